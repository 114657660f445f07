"""The time-domain link against the frequency-domain figures, and against theory."""

import numpy as np
import pytest
from scipy.stats import norm
from stacks import gaussian

from fastsim.transmitter import design, metrics, simulate


def gray_qam_ber(side, sinr):
    """Exact: every sent level against every decision region."""
    levels = np.arange(side)
    labels = levels ^ (levels >> 1)
    edges = np.concatenate([[-np.inf], 2.0 * levels[1:] - side, [np.inf]])
    deviation = np.sqrt((side**2 - 1) / 3 / sinr)
    chances = np.diff(norm.cdf((edges - (2 * levels - side + 1)[:, None]) / deviation), axis=1)
    return np.sum(chances * np.bitwise_count(labels[:, None] ^ labels)) / (side * np.log2(side))


def test_measured_sinr_matches_the_figures(transmitter):
    measured = simulate(transmitter, snr_db=25, blocks=6000)
    expected = transmitter.evaluate(snr_db=25).sinr[0]
    # A stream that is drowned in interference has no gain to measure.
    audible = expected > 0.3
    assert audible.any()
    assert measured.sinr[audible] == pytest.approx(expected[audible], rel=0.12)
    assert measured.evm == pytest.approx(np.sqrt(np.mean(1 / measured.sinr[expected > 0])))


@pytest.mark.parametrize(
    ("modulation", "side", "sinr_db"),
    [("QPSK", 2, 5), ("16-QAM", 4, 12), ("64qam", 8, 18), ("256qam", 16, 24)],
)
def test_ideal_operators_give_the_theoretical_ber(ramp, modulation, side, sinr_db):
    snr_db = sinr_db - 10 * np.log10(ramp.evaluate("digital", snr_db=0).sinr.mean())
    measured = simulate(
        ramp, modulation=modulation, snr_db=snr_db, blocks=10000, accounting="digital"
    )
    assert measured.ber == pytest.approx(gray_qam_ber(side, 10 ** (sinr_db / 10)), rel=0.05)


@pytest.mark.parametrize(("taps", "clean"), [(3, True), (4, False)])
def test_the_prefix_protects_against_echoes_within_it_only(small, taps, clean, rng):
    channel = np.fft.fft(gaussian(rng, taps, 2, 3), 4, axis=0)
    transmitter = design(small(), channel)
    measured = simulate(transmitter, snr_db=200, blocks=50, accounting="digital", tail="linear")
    assert (measured.evm < 1e-8) == clean
    assert (measured.tail_share < 1e-20) == clean
    assert simulate(transmitter, snr_db=200, blocks=50, accounting="digital").evm < 1e-8


@pytest.mark.parametrize("guards", [[], [0, 1, 8, 15]])
def test_the_rate_with_late_taps_is_the_simulated_one(small, guards, rng):
    channel = np.fft.fft(gaussian(rng, 9, 2, 3), 16, axis=0) / 3
    channel[guards] = 0
    config = small("ramp", {"system.subcarriers": 16, "snr_db": [30]})
    transmitter = design(config, channel)
    data = metrics(transmitter)
    measured = simulate(transmitter, snr_db=30, blocks=3000, tail="linear")
    (rate,) = data["prefix"]["spectral_efficiency"]
    assert rate == pytest.approx(np.log2(1 + measured.sinr).sum() / 16, rel=0.02)
    assert data["prefix"]["tail_share"] == measured.tail_share
    assert data["note_severities"][0] == "warning" and f"is {rate:.3g} bit" in data["notes"][0]

    # Guards must not make a channel that fits its prefix look as if it did not.
    longer = metrics(design(config.updated({"system.cp": 8}), channel, sim2=transmitter.sim2))
    assert not any("prefix" in note for note in longer["notes"])
    assert longer["prefix"]["spectral_efficiency"] == pytest.approx(
        longer["physical"]["spectral_efficiency"], rel=1e-4
    )
