"""Hardware that adds power is never passed off as passive, and faults begin from the design."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastsim as fs
from fastsim import files
from fastsim._cli.summary import summary
from fastsim.transmitter import as_built, design, metrics, refit, tolerances


def with_gains(made, gains):
    stack = made.sim1.stack
    return stack.replace(atom_gains=gains * np.ones(stack.size))


def warned(data):
    notes = zip(data["notes"], data["note_severities"], strict=True)
    return " ".join(text for text, severity in notes if severity == "warning")


def test_an_instruments_gain_is_warned_of_on_every_route_or_kept_out(direct, rng, tmp_path):
    model = direct.sim1.stack
    truth = with_gains(direct, np.exp(0.05j * rng.normal(size=model.size)))
    phases = direct.sim1.atoms + rng.normal(0, 0.5, (24, model.size))
    measured = 10 ** (15 / 20) * truth.response(phases)
    with pytest.warns(fs.ModelWarning, match=r"a gain of 15\.0 dB"):
        learned = fs.calibrate(model, phases, measured)
    with pytest.warns(fs.ModelWarning, match="not passive.* 15 dB over all layers") as caught:
        files.save_design(tmp_path / "design.npz", as_built(direct, stack=learned.stack))
    assert caught[0].filename == __file__
    with pytest.warns(fs.ModelWarning, match="not passive"):
        loaded = files.load_design(tmp_path / "design.npz")
    with pytest.warns(fs.ModelWarning, match="not passive"):
        refit(loaded, loaded.channel, effort=0.01)
    with pytest.warns(fs.ModelWarning, match="below the floor"):
        data = metrics(loaded)
    assert data["power"]["excess_db"] < 0 and not data["sim1"]["passive"]
    assert "not passive" in warned(data) and "below the floor" in warned(data)
    assert "Warning: The loss is" in summary(loaded, data)

    apart = fs.calibrate(model, phases, measured, instrument=True)
    data, true = (metrics(as_built(direct, stack=stack)) for stack in (apart.stack, truth))
    assert data["sim1"]["passive"] and not apart.notes and warned(data) == warned(true)
    assert data["power"]["excess_db"] == pytest.approx(true["power"]["excess_db"], abs=0.05)


def test_gains_that_are_given_by_hand(direct, rng):
    size = direct.sim1.stack.size
    scatter, first = 10 ** (rng.normal(0, 0.5, size) / 20), np.arange(size) == 0
    for told in (
        {"stack": with_gains(direct, 1.02)},
        {"stack": with_gains(direct, 1.1 * scatter)},
        {"stack": with_gains(direct, np.where(first, 3, scatter))},
        {"stack": with_gains(direct, np.where(rng.random(size) < 0.3, 0, 1.1))},
        {"stuck": {0: 1.2j}},
    ):
        with pytest.warns(fs.ModelWarning, match="not passive"):
            data = metrics(as_built(direct, **told))
        assert not data["sim1"]["passive"] and "not passive" in warned(data)
    lossy = with_gains(direct, 1.1).replace(loss_db=1)
    for stack in (with_gains(direct, scatter), with_gains(direct, ~first), lossy):
        assert metrics(as_built(direct, stack=stack))["sim1"]["passive"]


@pytest.mark.filterwarnings("ignore:The loss is:fastsim.ModelWarning")
@pytest.mark.parametrize("preset", ["direct", "ramp"])
def test_a_codebook_with_gain_is_not_passive(preset, small):
    config = small(preset, {"effort": 0.01, "sim1.gap": "auto"})
    with pytest.warns(fs.ModelWarning, match="codebook has a gain of up to 1.6 dB"):
        data = metrics(design(config, codebook=[1.2, 0.5j, -0.5, -0.5j]))
    assert not data["sim1"]["passive"] and "SIM1 is not passive" in warned(data)
    assert ("SIM2 is not passive" in warned(data)) == (preset == "ramp")


def test_hops_that_take_the_loss_below_the_floor_are_warned_of(small):
    made = design(small("direct", {"sim1.gap": 0.1, "effort": 0.02}))
    with pytest.warns(fs.ModelWarning, match="below the floor"):
        data = metrics(made)
    assert data["power"]["excess_db"] < 0 and "below the floor" in warned(data)


def assert_no_fault_changes_nothing(made):
    hardware, own = made.config.hardware, made.evaluate(snr_db=17)
    levels = {name: [0] for name in ("phase_error_deg", "stuck_share", "gap_error")}
    name = "return_loss_db" if made.sim2 is None else "isolation_db"
    levels[name] = [min(getattr(hardware, name), 400)]
    for curve in tolerances(made, levels=levels, snr_db=17, trials=1).values():
        assert_allclose(curve.spectral_efficiency, own.spectral_efficiency, 1e-8)
        assert_allclose(curve.leakage, own.leakage, 1e-8)


@pytest.mark.exhaustive
def test_tolerances_begin_from_the_designs_own_figures(transmitter):
    assert_no_fault_changes_nothing(transmitter)


def test_tolerances_keep_the_calibration_and_the_atoms_known_to_be_stuck(direct, rng):
    size = direct.sim1.stack.size
    stack = with_gains(direct, 0.9 * np.exp(0.1j * rng.normal(size=size)))
    stack = stack.replace(gap=1.1, loss_db=0.5, return_loss_db=20)
    assert_no_fault_changes_nothing(as_built(direct, stack=stack, stuck={1: 0j, 2: 0.4 + 0.1j}))
    rigid = as_built(direct, stuck=np.arange(size) > 0)
    curve = tolerances(rigid, levels={"stuck_share": [0, 1]}, snr_db=10)["stuck_share"]
    assert curve.spectral_efficiency[1] > 0.8 * curve.spectral_efficiency[0]
