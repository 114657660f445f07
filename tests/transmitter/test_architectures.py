"""What every architecture must do, besides agreeing with the literal link of test_link.py."""

import json

import numpy as np
import pytest
from literal import literal
from stacks import gaussian, relative_error

from fastsim import files, reference
from fastsim.transmitter import (
    PRESETS,
    Config,
    architecture_of,
    design,
    metrics,
    random_channel,
    refit,
    simulate,
)
from fastsim.transmitter._evaluation import prefix


def test_the_power_budget_and_best_digital(transmitter):
    (P, Q, _), data, config = literal(transmitter), metrics(transmitter), transmitter.config
    expected = reference.power_budget(
        transmitter.channel,
        P,
        Q[config.system.cp :],
        transmitter.sim1.loading,
        config.snr_db,
        config.system.dc == "centre",
    )
    for key, value in expected.items():
        assert data["power"][key] == pytest.approx(value, rel=1e-8), key
    best = [reference.best_digital(transmitter.channel, level) for level in config.snr_db]
    assert data["best_digital"]["spectral_efficiency"] == pytest.approx(best, rel=1e-9)
    assert np.all(np.array(best) > np.array(data["digital"]["spectral_efficiency"]) - 1e-12)


def test_the_rate_with_late_taps(transmitter, rng):
    config, system = transmitter.config, transmitter.config.system
    channel = transmitter.channel * (1 + 0.3 * gaussian(rng, *transmitter.channel.shape))
    other = refit(transmitter, channel)
    (P, Q, _), data = literal(other), metrics(other)
    samples = Q @ P * other.sim1.loading
    samples *= np.sqrt(system.subcarriers) / np.linalg.norm(samples[system.cp :])
    taps, used = prefix.impulse_response(config, channel), channel.any(axis=2).ravel()
    rates = reference.late_tap_rates(taps, samples, 30, system.dc == "centre")
    # The transmitter's own ICI is only estimated.
    error = 1e-7 if data["physical"]["ici"] < 1e-15 else 0.15
    rate = data["prefix"]["spectral_efficiency"][config.snr_db.index(30)]
    assert rate == pytest.approx(rates[used].sum() / system.subcarriers, rel=error)


def test_metrics_have_the_same_keys_and_are_plain_data(transmitter, ramp):
    def shape(data):
        return {key: shape(v) if isinstance(v, dict) else type(v) for key, v in data.items()}

    data = metrics(transmitter)
    assert shape(data) == shape(metrics(ramp))
    assert json.loads(json.dumps(data, allow_nan=False)) == data
    assert len(data["notes"]) == len(data["note_severities"])
    assert any("--preset direct" in note for note in data["notes"]) == bool(transmitter.sim2)


def test_only_guards_carry_nothing(transmitter, rng):
    guards = ~transmitter.channel.any(axis=(1, 2))
    assert metrics(transmitter)["guards"] == np.flatnonzero(guards).tolist()
    loading = transmitter.sim1.loading.reshape(len(guards), -1)
    assert not loading[guards].any() and loading[~guards].all()
    assert not transmitter.transmit(gaussian(rng, *loading.shape) * guards[:, None]).any()
    assert simulate(transmitter, blocks=2).bits == 2 * 4 * loading[~guards].size


def test_a_stored_design_is_the_same_design(transmitter, tmp_path):
    files.save_design(tmp_path / "design.npz", transmitter)
    loaded = files.load_design(tmp_path / "design.npz")
    assert loaded.config == transmitter.config
    assert metrics(loaded) == metrics(transmitter)
    for suffix in ("npz", "mat", "csv"):
        assert files.export(loaded, tmp_path / f"export.{suffix}") == []


def test_what_a_report_draws(transmitter):
    inside, (_, streams, ports) = architecture_of(transmitter), transmitter.channel.shape
    window = slice(1, 3)
    corner = transmitter.effective_operator()[streams : 3 * streams, streams : 3 * streams]
    assert relative_error(inside.effective("physical", window), corner) < 1e-10
    assert {m.shape for m in inside.precoder_corner(window)} == {(2 * ports, 2 * streams)}
    assert {m.shape for m in inside.modulator_corner(window, 1)} == {(ports, 2 * ports)}

    lit = inside.illuminations(1)
    assert lit[0].intensities[0].sum() == pytest.approx(1)
    for each in lit:
        assert [*map(len, each.intensities)] == [*map(len, each.part.stack.planes)]
    (P, Q, _), loading = literal(transmitter), transmitter.sim1.loading
    radiated = np.sum(abs(Q[transmitter.config.system.cp + 1] @ P * loading) ** 2)
    # The direct design's picture is at the carrier alone.
    assert lit[-1].intensities[-1].sum() == pytest.approx(
        radiated / np.sum(abs(loading) ** 2), rel=1e-9 if transmitter.sim2 else 0.2
    )


@pytest.mark.parametrize("preset", PRESETS)
def test_the_law_of_propagation_reaches_every_stack(small, preset):
    values = {"hardware.propagation": "angular", "sim1.gap": 0.5, "effort": 0.002}
    transmitter = design(small(preset, values))
    assert {part.stack.propagation for part in architecture_of(transmitter).parts} == {"angular"}
    assert not any("not passive" in note for note in metrics(transmitter)["notes"])


class Cut(Exception):
    pass


@pytest.mark.parametrize("preset", PRESETS)
def test_a_cut_design_resumes_bit_for_bit_on_other_threads(small, preset, tmp_path):
    config, steps = small(preset), []
    whole = design(config, threads=1, callback=steps.append)
    remaining = iter(range(len(steps) * 3 // 4))

    def cut(_):
        if next(remaining, None) is None:
            raise Cut

    with pytest.raises(Cut), files.Checkpoint(tmp_path, seconds=0) as checkpoint:
        design(config, threads=1, callback=cut, checkpoint=checkpoint)
    with files.Checkpoint(tmp_path) as checkpoint:
        resumed = design(config, threads=2, checkpoint=checkpoint)
    assert metrics(resumed) == metrics(whole)


@pytest.mark.parametrize("preset", ["tiled", "ramp", "direct"])
def test_a_refit_serves_subcarriers_that_were_guards(small, preset):
    config = small(preset, {"effort": 0.3})
    channel = random_channel(config)
    guarded = design(config, channel * np.array([0, 1, 1, 0])[:, None, None])
    cold = design(config, channel, sim2=guarded.sim2).evaluate(snr_db=30).spectral_efficiency
    assert refit(guarded, channel).evaluate(snr_db=30).spectral_efficiency > 0.85 * cold


@pytest.mark.parametrize("preset", PRESETS)
def test_an_automatic_gap_is_passive_and_follows_the_size(preset):
    config = Config(preset, {"sim1.gap": "auto", "sim2.gap": "auto"})
    assert Config(values=config.to_dict()) == config and "auto" not in str(config.sim1.gap)
    data = metrics(design(config.updated({"effort": 0.002})))
    assert data["sim1"]["passive"] and data["sim2"]["passive"]
    larger = config.updated({"system.subcarriers": 256})
    assert np.max([larger.sim2.gap, np.max(larger.sim1.gap)]) > np.max(
        [config.sim2.gap, np.max(config.sim1.gap)]
    )
