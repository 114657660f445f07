"""The transmitter's figures against the literal equations, built from positions and atoms alone."""

import pickle

import numpy as np
import pytest
from literal import literal
from scipy.linalg import block_diag
from stacks import gaussian, relative_error

from fastsim import reference
from fastsim.transmitter import _tolerance, design, metrics, tolerances
from fastsim.transmitter._evaluation import operators
from fastsim.transmitter._signals import tones

SNR = [0, 30]


def literal_figures(transmitter, P, Q, loading=None):
    system = transmitter.config.system
    loading = transmitter.sim1.loading if loading is None else loading
    return reference.link_figures(
        transmitter.channel, P, Q[system.cp :], loading, SNR, system.dc == "centre"
    )


def assert_agree(figures, expected):
    for name in ("leakage", "mui", "ici", "spectral_efficiency"):
        assert getattr(figures, name) == pytest.approx(expected[name], rel=1e-9, abs=1e-24), name
    assert figures.sinr.ravel() == pytest.approx(np.ravel(expected["sinr"]), rel=1e-9)


def test_all_accountings_and_ablations(transmitter):
    (P, Q, ideal), (count, streams, ports) = literal(transmitter), transmitter.channel.shape
    physical = literal_figures(transmitter, P, Q)
    assert_agree(transmitter.evaluate("physical", snr_db=SNR), physical)
    assert relative_error(transmitter.effective_operator(), physical["G"]) < 1e-10
    assert (
        relative_error(transmitter.effective_operator(subcarriers=2), physical["G"][:4, :4]) < 1e-10
    )
    assert_agree(
        transmitter.evaluate("digital", snr_db=SNR),
        reference.digital_figures(transmitter.channel, SNR),
    )

    precoder = block_diag(*reference.zf_target(transmitter.channel))
    assert_agree(
        transmitter.evaluate(snr_db=SNR, ideal="sim2"), literal_figures(transmitter, P, ideal)
    )
    assert_agree(
        transmitter.evaluate(snr_db=SNR, ideal="sim1"),
        literal_figures(transmitter, precoder, Q, np.ones(count * streams)),
    )

    if transmitter.config.sim2.gain == "rows":
        Q = np.array(
            [reference.beta(*pair)[:, None] * pair[0] for pair in zip(Q, ideal, strict=True)]
        )
    blocks = P * np.kron(np.eye(count), np.ones((ports, streams)))
    assert_agree(
        transmitter.evaluate("nominal", snr_db=SNR), literal_figures(transmitter, blocks, Q)
    )


def test_errors_and_losses(two_stacks):
    transmitter, fed = two_stacks, two_stacks.sim1.loading != 0
    (P, Q, ideal), data, system = (
        literal(transmitter),
        metrics(transmitter),
        transmitter.config.system,
    )
    assert data["sim1"]["insertion_loss_db"] == pytest.approx(
        -10 * np.log10(np.sum(abs(P[:, fed]) ** 2) / fed.sum())
    )
    assert np.array_equal(Q[: system.cp], Q[-system.cp :])
    if (
        transmitter.config.sim2.schedule == "ramp"
        and transmitter.config.hardware.isolation_db < np.inf
    ):
        return  # SIM2's own figures are those of the design, with perfect walls
    rows = transmitter.config.sim2.gain == "rows"
    gain = (
        np.array([*map(reference.beta, Q, ideal)])[..., None]
        if rows
        else reference.shared_gain(Q, ideal)
    )
    assert data["sim2"]["nmse"] == pytest.approx(
        np.sum(abs(gain * Q - ideal) ** 2) / np.sum(abs(ideal) ** 2)
    )
    passed = np.mean(np.sum(abs(Q[system.cp :]) ** 2, axis=2))
    assert data["sim2"]["insertion_loss_db"] == pytest.approx(-10 * np.log10(passed))
    if rows:
        assert np.abs(np.angle(gain)).max() < 0.09, "beta's angle belongs in the last layer"
        wanted = reference.zf_target(transmitter.channel)
        assert (
            relative_error(transmitter.sim1.loading[:: system.streams], reference.alpha(P, wanted))
            < 1e-10
        )


def test_transmit_radiates_the_literal_waveform(transmitter, rng):
    (P, Q, _), (count, streams, _) = literal(transmitter), transmitter.channel.shape
    operator = Q @ P * transmitter.sim1.loading
    operator *= np.sqrt(count / np.sum(abs(operator[-count:]) ** 2))
    symbols = gaussian(rng, 2, 3, count, streams)
    expected = np.einsum("tnj,abj->abtn", operator, symbols.reshape(2, 3, -1))
    assert relative_error(transmitter.transmit(symbols), expected) < 1e-10


def test_small_pieces_give_the_same_figures(transmitter, monkeypatch, rng):
    symbols = gaussian(rng, 5, *transmitter.channel.shape[:2])
    whole, waveform = metrics(transmitter), transmitter.transmit(symbols)
    monkeypatch.setattr(operators, "_PIECE", 80)
    monkeypatch.setattr(tones, "_PIECE", 10)
    fresh = pickle.loads(pickle.dumps(transmitter))
    in_pieces = metrics(fresh)
    for part in ("physical", "nominal", "sim1", "sim2"):
        for key, value in whole[part].items():
            assert in_pieces[part][key] == pytest.approx(value, rel=1e-9, abs=1e-24)
    assert relative_error(fresh.transmit(symbols), waveform) < 1e-12


def test_the_output_says_when_physical_is_far_worse(small, ramp):
    assert "off-block" in metrics(design(small("paper")))["notes"][0]
    assert not any("far worse" in note for note in metrics(ramp)["notes"])


def test_no_fault_changes_nothing_and_a_large_one_hurts(transmitter):
    levels = {"phase_error_deg": [0, 40], "stuck_share": [0, 0.5], "gap_error": [0, 0.2]}
    sound = transmitter.evaluate(snr_db=30)
    for curve in tolerances(transmitter, levels=levels, trials=2).values():
        assert curve.leakage[0] == pytest.approx(sound.leakage, rel=1e-9)
        assert curve.spectral_efficiency[0] == pytest.approx(sound.spectral_efficiency[0], rel=1e-9)
        # The paper's physical link is noise already, so a fault can only change it.
        change = curve.leakage[1] - curve.leakage[0]
        assert (abs(change) if transmitter.config.preset == "paper" else change) > 1e-4


def test_the_isolation_curve_is_the_link_with_those_walls(small, ramp, monkeypatch):
    leaky = design(small("ramp", {"hardware.isolation_db": 20})).evaluate(snr_db=30)
    exact = tolerances(ramp, levels={"isolation_db": [20]})["isolation_db"]
    assert exact.leakage[0] == pytest.approx(leaky.leakage, rel=1e-9)
    monkeypatch.setattr(_tolerance, "_EXACT_UP_TO", 0)
    sampled = tolerances(ramp, levels={"isolation_db": [20]})["isolation_db"]
    assert sampled.estimated and not exact.estimated
    assert sampled.leakage[0] == pytest.approx(leaky.leakage, rel=0.2)
    assert sampled.spectral_efficiency[0] == pytest.approx(leaky.spectral_efficiency[0], rel=0.05)
