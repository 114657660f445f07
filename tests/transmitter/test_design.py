"""Designing: sizes, reuse, configs and mistakes."""

import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from stacks import gaussian

import fastsim as fs
from fastsim.files import Checkpoint
from fastsim.transmitter import (
    PRESETS,
    Config,
    architecture_for,
    design,
    design_sim2,
    metrics,
    random_channel,
    refit,
)


@pytest.mark.parametrize("preset", ["paper", "tiled", "ramp"])
def test_presets_have_the_papers_atom_counts(preset):
    config = Config(preset)
    kind = architecture_for(config)
    sim1, sim2 = (
        kind.sim1_blueprint(config).stack,
        kind.schedule(config).blueprint_for(config).stack,
    )
    assert (sim1.shape, sim1.layer_sizes) == ((96, 64), (96,) * 7)
    assert (sim2.shape, sim2.layer_sizes) == ((6, 96), (96,) * 10 + (6,))
    assert sim1.planes[-1] == sim2.planes[0]
    assert sim2.planes[-2] == fs.Plane.grid(12, 8)
    assert sim2.planes[-1] == fs.Plane.grid(3, 2, 2.0)


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize(
    ("ports", "streams", "subcarriers", "cp", "layers"),
    [(1, 1, 1, 0, (1, 2)), (4, 3, 13, 13, (2, 2)), (7, 7, 2, 1, (1, 3)), (11, 2, 3, 0, (2, 3))],
)
def test_any_sizes_run(preset, ports, streams, subcarriers, cp, layers):
    system = {"ports": ports, "streams": streams, "subcarriers": subcarriers, "cp": cp}
    values = {"system": system, "sim1.layers": layers[0], "sim2.layers": layers[1], "effort": 0.02}
    transmitter = design(Config(preset, values))
    assert 0 <= metrics(transmitter)["physical"]["leakage"] < 1
    assert transmitter.transmit(np.ones((subcarriers, streams))).shape == (subcarriers + cp, ports)
    if transmitter.sim2 is not None:
        assert transmitter.sim1.stack.planes[-1] == transmitter.sim2.stack.planes[0]


def test_the_ramp_switches_one_layer_and_has_no_ici(ramp):
    first, *still = ramp.sim2.stack.split(ramp.sim2.atoms())
    assert all(np.ptp(layer, axis=0).max() == 0 for layer in still)
    assert np.ptp(first, axis=0).max() > 0
    assert ramp.sim2.switching_atoms == first.shape[1]
    assert ramp.evaluate().ici < 1e-20


def test_the_design_is_the_same_on_any_threads_or_executor(small):
    config = small("tiled", {"system.subcarriers": 20, "sim2.layers": 3, "effort": 0.02})
    with ThreadPoolExecutor(2) as executor:
        one, other = design(config, threads=1), design(config, threads=3, executor=executor)
    assert np.array_equal(one.sim2.atoms(), other.sim2.atoms())
    assert np.array_equal(one.sim1.atoms, other.sim1.atoms)
    assert np.array_equal(one.sim1.loading, other.sim1.loading)


@pytest.mark.parametrize("preset", ["paper", "ramp", "direct"])
def test_path_loss_changes_only_the_snr(small, preset):
    config = small(preset)
    channel = random_channel(config)
    near, far = design(config, channel), design(config, channel * 2.0**-24)
    assert far.sim1.nmse == pytest.approx(near.sim1.nmse, rel=1e-6)
    shifted = far.evaluate(snr_db=30 + 480 * np.log10(2)).spectral_efficiency
    assert shifted == pytest.approx(near.evaluate(snr_db=30).spectral_efficiency, rel=1e-6)
    assert any("channel.normalize" in note for note in metrics(far)["notes"])
    normalised = design(config.updated({"channel.normalize": True}), channel * 1e-7, sim2=near.sim2)
    assert metrics(normalised)["channel_gain_db"] == pytest.approx(0, abs=1e-9)


def test_a_refit_keeps_sim2_and_follows_the_channel(small, rng):
    before = design(small("ramp", {"sim1.hidden": [3, 2], "effort": 0.5}))
    after = refit(before, before.channel + 0.2 * gaussian(rng, 4, 2, 3))
    assert np.array_equal(after.sim2.atoms(), before.sim2.atoms())
    assert len(after.sim1.history) < len(before.sim1.history)
    assert after.evaluate().leakage < 0.002


def test_a_separate_sim2_is_the_one_that_design_makes(small, ramp):
    assert np.array_equal(design(small(), sim2=design_sim2(small())).sim1.atoms, ramp.sim1.atoms)


def test_a_weak_user_is_not_abandoned(small):
    config = small("ramp", {"sim1.hidden": [3, 2], "effort": 0.5})
    channel = random_channel(config)
    channel[:, 1] = channel[:, 0] + 0.3 * channel[:, 1]
    assert design(config, channel).evaluate(snr_db=30).sinr.min() > 1


def test_many_subcarriers_need_no_dense_operator():
    system = {"ports": 8, "subcarriers": 512}
    config = Config("ramp", {"system": system, "sim1.layers": 2, "sim2.layers": 3, "effort": 0.005})
    tracemalloc.start()
    figures = design(config).evaluate()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert figures.sinr.shape[1:] == (512, 4)
    assert peak < 0.75 * 16 * 4096**2


def test_a_config_round_trips_and_follows_its_preset():
    config = Config(
        "tiled", {"bits": "continuous", "sim1": {"hidden": [4, 4]}, "sim2.loss_db": [0.5] * 11}
    )
    assert Config(values=config.to_dict()) == config
    assert (config.bits, config["sim1.hidden"]) == (None, (4, 4))
    assert config.updated({"preset": "paper"}).sim2.method == "qat"


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"sim1.layer": 3}, "did you mean 'sim1.layers'"),
        ({"subcarriers": 3}, "did you mean 'system.subcarriers'"),
        ({"system.streams": 7}, "more streams than ports"),
        ({"system.cp": 17}, "cannot exceed"),
        ({"system.ports": "6"}, "whole number"),
        ({"bits": "4"}, "the quotes make it text"),
        ({"channel.normalize": "true"}, "the quotes make it text"),
        ({"sim2.gap": "automatic"}, 'a number or "auto"'),
        ({"sim1.gap": [1, 2]}, "one for each layer"),
        ({"hardware.return_loss_db": 10}, "hardware.return_loss_db is modelled only in"),
        ({"preset": "direct", "sim1.structure": "tiled"}, "no walls"),
        ({"preset": "direct", "sim2.reuse": "run"}, "no SIM2"),
        ({"preset": "direct", "system.bandwidth_hz": 1e11}, "system.bandwidth_hz"),
        ({"preset": "direct", "system.subcarriers": 10**9}, "GiB"),
        ({"preset": "direct", "sim1.hidden": [10**5, 10**5]}, "GiB"),
        ({"bits": 17}, "from 1 to 16"),
        ({"sim2.hidden": [12]}, r"\[nx, ny\]"),
        ({"sim2.gap": float("nan")}, "sim2.gap"),
        ({"sim2.loss_db": [1, 2]}, "one for each layer"),
        ({"sim1.structure": "open"}, "ramp"),
        ({"preset": "tile"}, "did you mean 'tiled'"),
        ({"system.subcarriers": 10**9}, "GiB"),
        ({"sim1.hidden": [10**5, 10**5]}, "GiB"),
        ({"effort": 100, "sim2.effort": 100}, "effort times sim2.effort"),
        ({"effort": 0.001, "sim1.layers": 70, "sim1.loss_db": 100}, "SIM1's power gain"),
        ({"channel.file": "h.npy"}, "pass channel="),
    ],
)
def test_bad_configs_are_named(values, message):
    with pytest.raises(fs.InputError, match=message):
        design(Config(values=values))


def test_bad_channels_and_mismatched_designs_are_named(small, ramp):
    channel = ramp.channel.copy()
    channel[2, 1] = 1j * channel[2, 0]
    blocked = ramp.channel * [[1], [0]]
    faded = np.where(np.arange(4)[:, None, None] % 2, blocked, ramp.channel)
    for arguments, message in [
        ({"channel": blocked}, "user 1 is all zero at every subcarrier.*channel.users"),
        ({"channel": faded}, "user 1 is all zero at subcarrier 1 and 1 more"),
        ({"channel": channel}, "where users 0 and 1 cannot be separated"),
        ({"channel": 0 * channel}, "all zero, on every subcarrier"),
        ({"config": small("direct"), "sim2": ramp.sim2}, "no SIM2"),
        ({"config": small("direct"), "warm_start": ramp}, "sim1.warm_start was designed"),
        ({"channel": channel.astype(np.complex64)}, "rank-deficient at subcarrier 2"),
        ({"channel": channel * np.nan}, "NaN"),
        ({"channel": channel.T}, r"\(4, 2, 3\); got \(3, 2, 4\)"),
        ({"config": small("tiled"), "sim2": ramp.sim2}, "sim2.schedule"),
        ({"config": small("ramp", {"bits": 3}), "sim2": ramp.sim2}, "other bits"),
        ({"config": small("ramp", {"sim1.layers": 2}), "warm_start": ramp}, "sim1.layers"),
    ]:
        with pytest.raises(fs.InputError, match=message):
            design(**{"config": small()} | arguments)


def test_a_checkpoint_of_another_design_is_refused(small, ramp, tmp_path):
    first = design(small(), checkpoint=Checkpoint(tmp_path))
    again = design(small(), checkpoint=Checkpoint(tmp_path))
    assert np.array_equal(first.sim1.atoms, again.sim1.atoms)
    for other in (
        lambda store: design(small(), ramp.channel.conj(), checkpoint=store),
        lambda store: design(small("ramp", {"sim1.gap": 0.6}), checkpoint=store),
        lambda store: design_sim2(small("ramp", {"bits": 3}), checkpoint=store),
    ):
        with pytest.raises(fs.InputError, match="belongs to a design with another"):
            other(Checkpoint(tmp_path))


@pytest.mark.exhaustive
def test_an_automatic_gap_gives_a_wide_ramp_a_passive_and_accurate_sim2():
    config = Config("ramp", {"system": {"ports": 8, "subcarriers": 64}, "sim2.gap": "auto"})
    assert config.sim2.ramp_gap < config.sim2.gap
    sim2 = design_sim2(config)
    assert sim2.stack.hop_gains().max() < 1.005 and sim2.nmse < 0.06


def test_the_note_on_passivity_names_the_key():
    notes = metrics(design(Config("ramp", {"effort": 0.002})))["notes"]
    assert any('sim2.gap="auto"' in note for note in notes)
