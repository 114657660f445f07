"""What is peculiar to the direct design: its export, its feeds, and refits for real hardware."""

import csv
import pickle
import tracemalloc

import numpy as np
import pytest
from literal import dense_response
from stacks import gaussian

import fastsim as fs
from fastsim import files, reference, sweeps
from fastsim.transmitter import (
    Config,
    as_built,
    design,
    design_sim2,
    metrics,
    random_channel,
    refit,
    tolerances,
)
from fastsim.transmitter._signals.tones import Tones


def exported(transmitter, folder):
    files.export(transmitter, folder / "export.npz")
    return dict(np.load(folder / "export.npz"))


def assert_follows_from_export(transmitter, folder):
    data, figures = exported(transmitter, folder), metrics(transmitter)
    layers = range(1, transmitter.config.sim1.layers + 1)
    coefficients = [
        np.exp(1j * data[f"sim1_phase_{n}"])
        * data.get(f"sim1_amplitude_{n}", 1)
        * data.get(f"sim1_gain_{n}", 1)
        for n in layers
    ]
    responses = [
        dense_response(
            [data[f"sim1_xy_{n}"] for n in (0, *layers)],
            np.broadcast_to(data["sim1_gap"], len(layers)),
            np.concatenate(coefficients),
            scale=scale,
            conjugate=data.get("conjugate"),
            return_loss_db=data.get("return_loss_db", np.inf),
        )
        for scale in data["frequency"]
    ]
    slots = reference.direct_slots(responses, data["feed_phase"][data["cp"] :])
    link = (data["channel"], np.eye(slots.shape[2]), slots, data["loading"], figures["snr_db"])
    expected = {
        "physical": reference.link_figures(*link, bool(data["dc"])),
        "power": reference.power_budget(*link, bool(data["dc"])),
    }
    for section, values in expected.items():
        for key in values.keys() - {"G", "sinr"}:
            assert figures[section][key] == pytest.approx(values[key], rel=1e-8, abs=1e-20), key


def test_every_figure_follows_from_the_export(transmitter, tmp_path):
    if transmitter.sim2 is not None:
        pytest.skip("tests/files/test_export.py has those with two stacks")
    assert_follows_from_export(transmitter, tmp_path)


def test_the_exports_variables_and_codewords(direct, tmp_path):
    data = exported(direct, tmp_path)
    layered = {f"sim1_{name}_{n}" for name in ("hop", "phase", "xy") for n in range(1, 5)}
    assert data.keys() - layered == {
        *("sim1_xy_0", "sim1_gap", "sim1_area", "feed_phase", "frequency"),
        *("loading", "channel", "cp", "bits", "dc", "conjugate"),
    }
    np.testing.assert_allclose(data["feed_phase"], reference.feed_phases(2, 4, 2, 6))

    files.export(direct, tmp_path / "export.csv")
    with (tmp_path / "export.csv").open() as file:
        rows = np.array(list(csv.reader(file))[1:], int)
    feeds, atoms = (rows[rows[:, 0] == sim, 4] * np.pi / 32 for sim in (0, 1))
    np.testing.assert_allclose(feeds, data["feed_phase"].ravel())
    np.testing.assert_allclose(atoms, direct.sim1.atoms)


@pytest.mark.parametrize("count", [1, 2, 7, 12, 16, 45, 96])
@pytest.mark.parametrize("bits", [1, 2, 5, None])
def test_a_tones_lines_are_its_dft(count, bits, rng):
    tones = Tones(count, count // 2, 2**bits if bits else 0)
    exact, rounded = (
        np.exp(1j * reference.feed_phases(1, count, 0, b, True)) for b in (None, bits)
    )
    lines, weights = exact.conj().T @ rounded / count, gaussian(rng, count, 2)
    leaks = abs(lines - np.diag(np.diag(lines))) ** 2
    for found, expected in [
        (tones.own, np.diag(lines)),
        (tones.spread(weights), lines @ weights),
        (tones.leaked(weights), leaks @ weights),
        (tones.overlaps(weights), (exact * (rounded * weights[:, 0]).conj()).sum(1) / count),
    ]:
        found = found[:, 0] if found.ndim > expected.ndim else found
        np.testing.assert_allclose(found, expected, atol=1e-12)


def test_many_subcarriers_need_no_dense_operator():
    sizes = {"system": {"ports": 4, "streams": 2, "subcarriers": 2048}, "sim1.hidden": [8, 8]}
    transmitter = design(Config("direct", sizes | {"sim1.layers": 2, "effort": 0.002}))
    tracemalloc.start()
    figures = transmitter.evaluate()
    transmitter.transmit(np.ones((2048, 2)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert figures.ici > 0 and peak < 0.5 * 16 * 2048**2


def test_there_is_no_sim2(direct, small):
    assert direct.sim2 is None
    assert metrics(direct)["sim2"]["switching_atoms"] == 8
    assert any("nothing uses sim2.layers" in note for note in metrics(direct)["notes"])
    with pytest.raises(fs.InputError, match="no SIM2"):
        design_sim2(small("direct"))


def test_a_sweep_sets_it_beside_the_others(small, direct):
    config = small("ramp", {"effort": 0.02})
    ramp, swept = sweeps.sweep(config, {"preset": ["ramp", "direct"]}).rows()
    alone = metrics(design(config.updated({"preset": "direct"})))
    assert swept["power.loss_db"] == pytest.approx(alone["power"]["loss_db"])
    assert swept["best_digital.spectral_efficiency"] == ramp["best_digital.spectral_efficiency"]


def test_a_resolved_config_gives_way_to_another_preset(tmp_path):
    from fastsim._storage import config_text

    values = {"system.subcarriers": 128}
    for stored, wanted in (("direct", "ramp"), ("ramp", "direct")):
        (tmp_path / "config.toml").write_text(config_text(Config(stored, values)))
        assert files.load_config(tmp_path / "config.toml", preset=wanted) == Config(wanted, values)


def rate(transmitter):
    return transmitter.evaluate(snr_db=30).spectral_efficiency[0]


def test_a_refit_keeps_the_stack_and_follows_the_channel(direct, rng):
    channel = direct.channel + 0.15 * gaussian(rng, *direct.channel.shape)
    after = refit(direct, channel)
    assert after.sim1.stack is direct.sim1.stack
    assert len(after.sim1.history) < len(direct.sim1.history)
    assert rate(after) > 0.93 * rate(design(direct.config, channel))
    again = refit(pickle.loads(pickle.dumps(direct)), channel)
    assert np.array_equal(again.sim1.atoms, after.sim1.atoms)


def test_the_return_loss_curve_is_the_link_with_those_atoms(direct, ramp):
    curve = tolerances(direct, trials=1)["return_loss_db"]
    assert curve.spectral_efficiency[0] < curve.spectral_efficiency[-1]
    stack = direct.sim1.stack.replace(return_loss_db=10)
    assert rate(as_built(direct, stack=stack)) == pytest.approx(curve.spectral_efficiency[0])
    assert rate(refit(direct, direct.channel, stack=stack)) > curve.spectral_efficiency[0]
    with pytest.raises(fs.InputError, match="return_loss_db is modelled only in"):
        tolerances(ramp, levels={"return_loss_db": [10]})


def test_a_design_for_known_hardware_is_stored_exported_and_followed(direct, rng, tmp_path):
    stack = direct.sim1.stack
    gains = (1 + 0.05 * rng.standard_normal(stack.size)) * np.exp(
        0.3j * rng.normal(size=stack.size)
    )
    built = stack.replace(gap=np.add(stack.gaps, [0.02, 0, -0.03, 0.01]), atom_gains=gains)
    stuck = {3: np.pi / 2, 50: 1.0, 51: 0j, 90: -0.5j}
    mended = refit(direct, direct.channel, stack=built, stuck=stuck)
    unmended = as_built(direct, stack=built, stuck=stuck)
    assert rate(mended) > 0.9 * rate(direct) > rate(unmended)
    assert_follows_from_export(unmended, tmp_path / "before")

    files.save_design(tmp_path / "design.npz", mended)
    loaded = files.load_design(tmp_path / "design.npz")
    assert metrics(loaded) == metrics(mended)
    later = refit(loaded, direct.channel + 0.1 * gaussian(rng, *direct.channel.shape))
    assert later.sim1.stack.gaps == built.gaps
    whole = np.exp(1j * later.sim1.atoms) * later.sim1.stack.atom_gains
    np.testing.assert_allclose(whole[list(stuck)], gains[list(stuck)] * [1j, np.exp(1j), 0, -0.5j])
    assert refit(later, later.channel, stuck=stuck).sim1.stack is later.sim1.stack
    assert_follows_from_export(later, tmp_path)
    with pytest.warns(UserWarning, match="not its calibration"):
        design(direct.config, warm_start=later)


def test_stuck_atoms_and_a_calibration_may_be_told_in_any_order(direct, rng, tmp_path):
    def whole(made):
        return np.exp(1j * made.sim1.atoms) * made.sim1.stack.atom_gains

    model, stuck = direct.sim1.stack, {3: 1.0, 4: 0j, 5: 0.5j, 6: np.pi}
    built = model.replace(atom_gains=np.exp(0.01j * rng.normal(size=model.size)))
    expected = whole(as_built(direct, stack=built, stuck=stuck))
    files.save_design(tmp_path / "design.npz", as_built(direct, stuck=stuck))
    first = files.load_design(tmp_path / "design.npz")
    own = first.sim1.stack.replace(atom_gains=first.sim1.stack.atom_gains * built.atom_gains)
    mistaken = as_built(direct, stack=built, stuck={3: 0.2j, 5: 2.0, 6: 0.5 + 0j})
    for made in (
        as_built(first, stack=built),
        as_built(first, stack=own),
        as_built(mistaken, stuck=stuck),
    ):
        np.testing.assert_allclose(whole(made), expected, atol=1e-12)
    assert whole(as_built(first, stuck={4: 0.0}))[4] == 1


def test_atoms_stuck_as_they_are(direct, rng):
    stuck = rng.random(direct.sim1.stack.size) < 0.1
    moved = refit(direct, direct.channel[::-1], stuck=stuck).sim1.atoms != direct.sim1.atoms
    assert not moved[stuck].any() and moved.mean() > 0.5


def test_hardware_that_a_design_cannot_hold_is_refused(direct, ramp):
    stack = direct.sim1.stack
    other_area = fs.Stack(stack.planes[0], stack.planes[1:], stack.gaps, area=0.2)
    for arguments, message in [
        ({"stack": "stack"}, "must be a Stack"),
        ({"stack": ramp.sim1.stack}, "must have the planes"),
        ({"stack": fs.Stack.from_matrices(stack.hops())}, "must have the planes"),
        ({"stack": other_area}, "may differ"),
        ({"stack": stack.replace(return_loss_db=[10, 20, 10, 10])}, "one return_loss_db"),
        ({"stack": stack.replace(propagation=lambda dx, dy, gap: dx + dy)}, "is a function"),
        ({"stuck": [1, 2]}, "booleans"),
        ({"stuck": {stack.size: 0.0}}, "a stuck atom must be from 0"),
        ({"stuck": {1: np.nan}}, "phase in radians"),
        ({"stuck": np.ones(stack.size, bool)}, "every atom is stuck"),
    ]:
        with pytest.raises(fs.InputError, match=message):
            refit(direct, direct.channel, **arguments)
    with pytest.raises(fs.InputError, match="only the preset direct"):
        refit(ramp, ramp.channel, stuck={0: 0.0})


def share_of_best(transmitter, name="physical"):
    data = metrics(transmitter)
    return data[name]["spectral_efficiency"][0] / data["best_digital"]["spectral_efficiency"][0]


@pytest.mark.sampled("{}")
@pytest.mark.parametrize(
    ("values", "rate", "with_loss"),
    [
        ({}, 0.97, 0.8),
        ({"bits": 3}, 0.87, 0.66),
        ({"system.bandwidth_hz": 2e9}, 0.93, 0.75),
        ({"bits": 1, "sim1.layers": 5, "sim1.hidden": [32, 32], "effort": 0.15}, 0.63, 0.43),
    ],
    ids=str,
)
def test_its_quality_on_the_built_in_channel(values, rate, with_loss):
    made = design(Config("direct", {"snr_db": [30], "effort": 0.4, **values}))
    assert share_of_best(made) > rate and share_of_best(made, "power") > with_loss
    assert made.evaluate().sinr.min() > 2 and metrics(made)["sim1"]["passive"]


def test_refit_follows_a_drift_in_few_steps_and_a_jump_in_many():
    config = Config("direct", {"snr_db": [30], "system.subcarriers": 4})
    first = made = design(config)
    for draw in range(1, 9):
        fresh = random_channel(config.updated({"channel.draw": draw}))
        before, made = made, refit(made, 0.99 * made.channel + 0.141 * fresh)
        assert share_of_best(made) > 0.93 and len(made.sim1.history) < 200
    again = refit(before, made.channel, threads=1)
    assert np.array_equal(again.sim1.atoms, made.sim1.atoms)
    assert len(refit(before, made.channel, effort=0.5).sim1.history) < 0.6 * len(made.sim1.history)
    jumped = refit(first, fresh)
    assert share_of_best(jumped) > 0.96 and len(jumped.sim1.history) > 1000


@pytest.mark.parametrize("states", [None, np.exp(6.28j * np.linspace(0, 1, 49)[1:] ** 1.1) * 0.97])
def test_a_brief_design_rounds_as_it_goes_and_abandons_no_stream(states):
    config = Config("direct", {"snr_db": [30], "system.subcarriers": 8, "sim1.iterations": 70})
    made = design(config, codebook=states)
    assert len(made.sim1.history) == 70 and made.evaluate().sinr.min() > 10
    assert share_of_best(made) > 0.9


@pytest.mark.parametrize(("bits", "snr_db"), [("continuous", 30), (10, 50), (5, 30), (6, 40)])
def test_refit_holds_the_rate_at_other_resolutions_and_noise_levels(bits, snr_db):
    values = {"snr_db": [snr_db], "sim1.design_snr_db": snr_db, "bits": bits, "effort": 0.3}
    config = Config("direct", values | {"system.subcarriers": 4})
    first = design(config)
    channel = 0.99 * first.channel + 0.141 * random_channel(config.updated({"seed": 1}))
    assert share_of_best(refit(first, channel, effort=1 / 0.3)) > 0.94 * share_of_best(first)


@pytest.mark.parametrize("effort", [0.01, 1])
def test_atoms_that_are_stuck_dark_stay_dark(effort):
    config = Config("direct", {"system.subcarriers": 2, "effort": 0.05})
    made = design(config, codebook=[0, 1, 1j, -1, -1j])
    mended = refit(made, made.channel, stuck={5: 0j, 6: 0j}, effort=effort)
    for each in (mended, refit(mended, mended.channel, effort=effort)):
        assert not each.sim1.atoms[5:7].any()


def test_designs_share_a_stack_only_where_it_is_the_same():
    config = Config("direct", {"system.subcarriers": 2, "sim1.iterations": 1})
    first = design(config).sim1.stack
    assert design(config.updated({"seed": 1, "bits": 5})).sim1.stack is first
    changes = {"sim1.gap": 2, "sim1.loss_db": 1, "sim1.layers": 3, "sim1.hidden": [9, 9]}
    for key, value in (changes | {"hardware.conjugate": False, "system.ports": 5}).items():
        assert design(config).sim1.stack is not design(config.updated({key: value})).sim1.stack


def test_refit_takes_many_steps_for_hardware_or_a_shadow_that_no_fit_has_seen(tmp_path):
    made = design(Config("direct", {"snr_db": [30], "system.subcarriers": 4, "effort": 0.2}))
    files.save_design(tmp_path / "built.npz", as_built(made, stuck=dict.fromkeys(range(40), 3.0)))
    built = files.load_design(tmp_path / "built.npz")
    mended = refit(built, made.channel)
    # Over seeds, and so over CPUs, it is 0.95 with a spread of 0.014.
    assert share_of_best(built) < 0.6 and share_of_best(mended) > 0.9

    def steps(transmitter, channel):
        return len(refit(transmitter, channel).sim1.history)

    few = max(steps(mended, 100 * made.channel), steps(as_built(made), made.channel))
    assert 2 * few < len(mended.sim1.history)
    assert 2 * few < steps(made, made.channel * np.array([1, 1, 1, 0.1])[:, None])


@pytest.mark.parametrize(
    ("bandwidth_hz", "gap", "noted"), [(1e8, 1, False), (2e9, 1, True), (2e9, "auto", False)]
)
def test_gain_at_the_top_of_the_band_is_noted_and_an_automatic_gap_has_none(
    bandwidth_hz, gap, noted
):
    values = {"system.bandwidth_hz": bandwidth_hz, "sim1.gap": gap, "sim1.iterations": 1}
    data = metrics(design(Config("direct", values | {"sim1.hidden": [16, 16]})))
    assert data["sim1"]["passive"]
    assert any("not at the highest subcarrier" in note for note in data["notes"]) == noted
