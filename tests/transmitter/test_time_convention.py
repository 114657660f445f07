"""Hops, channel and IDFT agree on which way a delay turns the phase."""

import json
import warnings

import numpy as np
import pytest
from files.tiny_designs import LOSSY_STATES, SIZES
from scipy.io import loadmat

import fastsim as fs
from fastsim import files, reference
from fastsim._cli import main
from fastsim.sweeps import sweep
from fastsim.transmitter import Config, as_built, design, design_sim2, metrics

pytestmark = pytest.mark.filterwarnings("error::fastsim.ModelWarning")
PAPERS = {"hardware.conjugate": False}


def config(preset, values=()):
    return Config(preset, SIZES | {"snr_db": 30}).updated(dict(values))


def warnings_of(transmitter):
    data = metrics(transmitter)
    notes = zip(data["notes"], data["note_severities"], strict=True)
    return " ".join(text for text, severity in notes if severity == "warning")


@pytest.mark.parametrize(("values", "later"), [({}, 3), (PAPERS, -3)])
def test_a_longer_gap_delays_a_pulse(values, later):
    """A sample lasts ten periods of the carrier, so thirty wavelengths take three."""
    system = {"ports": 1, "streams": 1, "subcarriers": 16, "cp": 4, "bandwidth_hz": 2.8e9}
    values = {"system": system, "sim1.layers": 1, "sim1.gap": 200, "effort": 0.01, **values}
    near = design(Config("direct", values), np.ones((16, 1, 1)))
    far = as_built(near, stack=near.sim1.stack.replace(gap=230))
    pulse = np.exp(-2j * np.pi * 6 * np.arange(16) / 16)[:, None]
    samples = [np.abs(each.transmit(pulse)[4:, 0]) for each in (near, far)]
    assert [int(each.argmax()) for each in samples] == [6, 6 + later]
    assert all(each.max() ** 2 > 0.95 * np.sum(each**2) for each in samples)


@pytest.mark.parametrize("preset", ["direct", "ramp", "tiled"])
def test_by_default_every_hop_turns_the_phase_down_with_distance(preset, tmp_path):
    made = design(config(preset))
    assert files.export(made, tmp_path / "a.npz") == []
    data = np.load(tmp_path / "a.npz")
    for sim in ("sim1", "sim2")[: 1 + (made.sim2 is not None)]:
        offsets = data[f"{sim}_xy_3"][:, None] - data[f"{sim}_xy_2"]
        r = np.sqrt((offsets**2).sum(axis=2) + np.ravel(data[f"{sim}_gap"])[-1] ** 2)
        hop = data[f"{sim}_hop_3"]
        delay = np.exp(-2j * np.pi * r) * (1 / (2 * np.pi * r) + 1j)
        assert np.abs(np.angle(hop / delay)[hop != 0]).max() < 1e-12
    assert "convention" not in warnings_of(made)


def test_the_codewords_of_direct_keep_their_rate_on_hops_that_delay(tmp_path):
    made = design(config("direct", {"sim1.hidden": [6, 6], "effort": 0.3}))
    files.export(made, tmp_path / "a.npz")
    data = np.load(tmp_path / "a.npz")
    responses = []
    for f in data["frequency"]:
        field = np.eye(len(data["loading"]))
        for n, gap in enumerate(np.broadcast_to(data["sim1_gap"], 3), 1):
            ends = (f * data[f"sim1_xy_{m}"] for m in (n - 1, n))
            hop = reference.hop(*ends, f * gap, f * f * data["sim1_area"], conjugate=True)
            field = np.exp(1j * data[f"sim1_phase_{n}"])[:, None] * (hop @ field)
        responses.append(field)
    slots = reference.direct_slots(responses, data["feed_phase"][data["cp"] :])
    true = reference.link_figures(data["channel"], np.eye(10), slots, data["loading"], [30])
    assert true["spectral_efficiency"] == pytest.approx(made.evaluate().spectral_efficiency)
    assert true["spectral_efficiency"][0] > 0.8 * reference.best_digital(made.channel, 30)


@pytest.mark.parametrize("preset", ["direct", "ramp", "paper"])
@pytest.mark.parametrize("conjugate", [True, False])
def test_every_export_states_its_convention_and_warns_of_the_papers(preset, conjugate, tmp_path):
    made = design(config(preset, {"hardware.conjugate": conjugate}))
    for suffix in ("npz", "mat", "csv"):
        with warnings.catch_warnings(record=True, action="always") as caught:
            files.export(made, tmp_path / f"a.{suffix}")
        assert ["would fail" in str(each.message) for each in caught] == [True] * (not conjugate)
    assert np.load(tmp_path / "a.npz")["conjugate"] == conjugate
    assert loadmat(tmp_path / "a.mat")["conjugate"] == conjugate
    about = json.loads((tmp_path / "a.csv-metadata.json").read_text())
    assert about["url"] == "a.csv"
    assert f"exp({'+' if conjugate else '-'}j omega t)" in about["dc:description"]
    assert ("would fail" in warnings_of(made)) == (not conjugate)


def test_the_paper_keeps_its_formula():
    assert not Config("paper").hardware.conjugate


def test_only_our_own_metadata_is_replaced_unasked(tmp_path):
    made, table = design(config("ramp")), tmp_path / "a.csv"
    files.export(made, table)
    table.unlink()
    files.export(made, table)
    (theirs := tmp_path / "b.csv-metadata.json").write_text("{}")
    with pytest.raises(fs.InputError, match=r"b\.csv-metadata\.json already exists"):
        files.export(made, tmp_path / "b.csv")
    assert (theirs.read_text(), (tmp_path / "b.csv").exists()) == ("{}", False)


@pytest.mark.parametrize(
    ("preset", "values"),
    [
        ("ramp", {}),
        ("ramp", {"bits": "continuous", "sim2.gap": "auto"}),
        ("tiled", {"bits": 3, "system.dc": "centre"}),
        ("tiled", {"system.subcarriers": 4, "system.dc": "centre"}),
        ("paper", {}),
    ],
)
@pytest.mark.parametrize("states", [None, LOSSY_STATES], ids=["bits", "codebook"])
def test_a_sim2_serves_the_other_convention_just_as_well(preset, values, states, tmp_path):
    new = config(preset, values | {"system.cp": 0, "hardware.conjugate": True})
    saved = design_sim2(new.updated(PAPERS | {"codebook.conjugate": True}), codebook=states)
    made = design(new, codebook=states, sim2=saved)
    assert made.sim2.nmse == pytest.approx(saved.nmse, rel=1e-9)
    theirs, ours = (each.stack.response(each.atoms()) for each in (saved, made.sim2))
    np.testing.assert_allclose(ours, theirs[-np.arange(len(ours))].conj(), atol=1e-12)
    files.save_design(tmp_path / "a.npz", made)
    assert np.array_equal(files.load_design(tmp_path / "a.npz").sim2.atoms(), made.sim2.atoms())


def test_a_sim2_whose_states_have_no_conjugates_keeps_its_convention_and_says_so():
    saved = design_sim2(config("ramp", PAPERS), codebook=LOSSY_STATES)
    made = design(config("ramp"), codebook=LOSSY_STATES, sim2=saved)
    assert np.array_equal(made.sim2.atoms(), saved.atoms())
    assert "would fail" in warnings_of(made)
    with pytest.raises(fs.InputError, match=r"designed in exp\(-j omega t\).*fit SIM2 again"):
        design(config("ramp", {"hardware.conjugate": True}), codebook=LOSSY_STATES, sim2=saved)
    with pytest.raises(fs.InputError, match="these bits"):
        design(config("ramp", {"bits": 2}), sim2=design_sim2(config("ramp", PAPERS)))


def test_a_warm_start_from_the_other_convention_does_as_well_as_none():
    new = config("direct", {"sim1.hidden": [6, 6], "effort": 0.5})
    warm, cold = design(new, warm_start=design(new.updated(PAPERS))), design(new)
    assert warm.config.hardware.conjugate
    assert not np.array_equal(warm.sim1.atoms, cold.sim1.atoms)
    rates = [each.evaluate().spectral_efficiency[0] for each in (warm, cold)]
    assert rates[0] > 0.95 * rates[1]


def test_states_that_were_conjugated_for_the_earlier_hops_draw_a_warning(tmp_path, capsys):
    suited = config("ramp", {"codebook.conjugate": True})
    sim2 = design_sim2(suited.updated({"hardware.conjugate": True}), codebook=LOSSY_STATES)
    for call in (
        lambda: design(suited, codebook=LOSSY_STATES),
        lambda: design(suited, codebook=LOSSY_STATES, sim2=sim2),
        lambda: design_sim2(suited, codebook=LOSSY_STATES),
        lambda: sweep(suited, {"seeds": 1}, codebook=LOSSY_STATES),
    ):
        with pytest.warns(fs.ModelWarning, match="leave codebook.conjugate out"):
            call()
    confirmed = design(suited.updated({"hardware.conjugate": True}), codebook=LOSSY_STATES)
    assert any("were conjugated" in note for note in metrics(confirmed)["notes"])
    design(suited.updated({"preset": "paper"}), codebook=LOSSY_STATES)

    np.save(tmp_path / "atom.npy", LOSSY_STATES)
    keys = ("codebook.conjugate=true", f"codebook.file={tmp_path / 'atom.npy'}", "effort=0.02")
    options = [f"--set={key}" for key in (*keys, "system.subcarriers=2")]
    assert main(["run", *options, "--quiet", "--no-report", f"--out={tmp_path / 'run'}"]) == 0
    assert capsys.readouterr().out.count("Warning: codebook.conjugate=true") == 1


def test_the_advice_to_turn_the_hops_covers_states_that_suited_the_earlier_ones():
    suited = config("ramp", PAPERS | {"codebook.conjugate": True})
    assert "leave codebook.conjugate out" in warnings_of(design(suited, codebook=LOSSY_STATES))
    assert "codebook" not in warnings_of(design(config("ramp", PAPERS), codebook=LOSSY_STATES))


@pytest.mark.parametrize("conjugate", [True, False])
def test_a_stack_of_the_other_convention_gives_its_lengths_but_not_its_phases(conjugate):
    made = design(config("direct", {"hardware.conjugate": conjugate}))
    model = made.sim1.stack
    changes = {"gap": 1.1 * np.array(model.gaps), "atom_gains": np.full(model.size, 0.9)}
    other = fs.Stack(model.planes[0], model.planes[1:], 1, area=0.25, conjugate=not conjugate)
    ours, theirs = (as_built(made, stack=each.replace(**changes)) for each in (model, other))
    assert theirs.config.hardware.conjugate == conjugate
    assert np.array_equal(theirs.sim1.stack.hops()[0], ours.sim1.stack.hops()[0])
    assert theirs.evaluate().leakage == ours.evaluate().leakage != made.evaluate().leakage
    with pytest.raises(fs.InputError, match=f"time convention .* conjugate={conjugate}"):
        as_built(made, stack=other.replace(atom_gains=np.full(model.size, 1j)))


def test_a_sweep_says_how_each_preset_takes_the_states(tmp_path, capsys):
    np.save(tmp_path / "atom.npy", LOSSY_STATES)
    (tmp_path / "a.toml").write_text(
        'effort = 0.01\nsystem.subcarriers = 2\ncodebook.file = "atom.npy"\n'
        'sweep.preset = ["paper", "ramp"]'
    )
    options = ("--quiet", "--no-plots", f"--out={tmp_path / 'sweep'}")
    assert main(["sweep", str(tmp_path / "a.toml"), *options]) == 0
    out = capsys.readouterr().out
    assert all(f"taken to be in exp({sign}j omega t)" in out for sign in "+-")
