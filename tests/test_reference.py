"""The reference is everyone else's oracle, so it is held to facts that do not come from it."""

import ast
from itertools import pairwise
from pathlib import Path

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

from fastsim import reference as ref

GAINS = ["none", "scalar", "real", "rows", "columns", "blocks"]


def gaussian(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def cascade(rng, *sizes):
    hops = [gaussian(rng, b, a) / np.sqrt(2 * a) for a, b in pairwise(sizes)]
    return hops, rng.uniform(0, 2 * np.pi, sum(sizes[1:]))


def central_differences(value, point, step=1e-5):
    shifts = step * np.eye(point.size).reshape(-1, *point.shape)
    slopes = [(value(point + shift) - value(point - shift)) / (2 * step) for shift in shifts]
    return np.reshape(slopes, point.shape)


def test_shares_no_code_with_the_engine():
    nodes = list(ast.walk(ast.parse(Path(ref.__file__).read_text())))
    names = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    names |= {a.name for node in nodes if isinstance(node, ast.Import) for a in node.names}
    assert names == {"collections.abc", "typing", "numpy", "numpy.typing", "scipy.integrate"}


def test_grid_is_centred_with_x_fastest():
    assert ref.grid(3, 2, 2.0).tolist() == [[-2, -1], [0, -1], [2, -1], [-2, 1], [0, 1], [2, 1]]


def test_hop_on_the_axis_and_its_conjugate():
    point = ref.grid(1, 1, 1)
    assert_allclose(ref.hop(point, point, 0.5, 0.25), [[-0.1591549 + 0.5j]], atol=1e-7)
    assert_allclose(ref.hop(point, point, 0.5, 0.25, True), [[-0.1591549 - 0.5j]], atol=1e-7)


def test_hop_is_the_normal_derivative_of_the_spherical_wave():
    source, dest = ref.grid(3, 2, 0.5), ref.grid(2, 2, 0.7)
    lateral = np.linalg.norm(dest[:, None] - source, axis=-1)
    near, far = (np.hypot(lateral, 0.8 + shift) for shift in (-1e-6, 1e-6))
    slope = (np.exp(2j * np.pi * far) / far - np.exp(2j * np.pi * near) / near) / 2e-6
    assert_allclose(ref.hop(source, dest, 0.8, 0.3), -0.3 * slope / (2 * np.pi), rtol=1e-7)


def test_response_propagates_a_field_layer_by_layer(rng):
    hops, phases = cascade(rng, 3, 5, 4)
    readout, field = gaussian(rng, 2, 4), gaussian(rng, 3)
    layers = np.exp(1j * phases)
    expected = layers[5:] * (hops[1] @ (layers[:5] * (hops[0] @ field)))
    assert_allclose(ref.response(hops, phases) @ field, expected)
    assert_allclose(ref.response(hops, 0.5 * layers, readout) @ field, readout @ expected / 4)


def test_response_of_the_tu_berlin_stack(outside_data):
    def matrix(dataset):
        return (dataset["real"] + 1j * dataset["imag"]).T

    with h5py.File(outside_data / "SIM_training_CST_single_zeta_Nx_4_28_GHz.mat") as file:
        layers = [np.diag(matrix(file[cell][()])) for cell in file["Upsilon"][()].ravel()]
        expected = matrix(file["G"][()])
    edge, atoms = ref.grid(4, 4, 0.5), ref.grid(15, 15, 4 / 9)
    planes = [edge, *[atoms] * 13, edge]
    *hops, readout = (ref.hop(planes[i], planes[i + 1], 12 / 13, 0.25) for i in range(14))
    error = ref.response(hops, np.concatenate(layers), readout) - expected
    assert np.linalg.norm(error) < 5e-4 * np.linalg.norm(expected)


@pytest.mark.parametrize("sizes", [(3, 4), (3, 5, 2, 4)])
@pytest.mark.parametrize("probed", [False, True])
def test_factors_rebuild_the_response(rng, sizes, probed):
    hops, phases = cascade(rng, *sizes)
    readout = gaussian(rng, 2, 4) if probed else None
    layers = np.split(np.exp(1j * phases), np.cumsum(sizes[1:-1]).astype(int))
    for (A, B), layer in zip(ref.factors(hops, phases, readout), layers, strict=True):
        assert_allclose(A * layer @ B, ref.response(hops, phases, readout))


@pytest.mark.parametrize("gain", GAINS[1:])
def test_gain_is_the_least_squares_solution(rng, gain):
    realised, target = gaussian(rng, 6, 4), gaussian(rng, 6, 4)
    row, column = np.indices(realised.shape)
    on_block = np.where(row // 3 == column // 2, row // 3, -1)
    part = {"rows": row, "columns": column, "blocks": on_block}.get(gain, 0 * row)
    masks = np.array([part == index for index in range(part.max() + 1)])
    basis, wanted = (masks * realised).reshape(len(masks), -1).T, target.ravel()
    if gain == "real":
        basis, wanted = np.vstack([basis.real, basis.imag]), np.hstack([wanted.real, wanted.imag])
    expected = np.tensordot(np.linalg.lstsq(basis, wanted)[0], masks, 1)
    assert_allclose(ref.gain_matrix(realised, target, gain, blocks=2), expected)


def test_real_gains_may_be_negative_and_a_dark_row_gets_none(rng):
    batch = gaussian(rng, 2, 3, 4)
    assert ref.shared_gain(batch, (-2 + 5j) * batch) == pytest.approx(-2)
    assert ref.shared_gain([[[1]], [[2]]], [[[3]], [[1]]]) == pytest.approx(1)
    assert ref.gain_matrix([[0], [2]], [[1], [1]], "rows").tolist() == [[0], [0.5]]


@pytest.mark.parametrize("gain", GAINS)
@pytest.mark.parametrize("probed", [False, True])
def test_gradient_matches_finite_differences(rng, gain, probed):
    hops, phases = cascade(rng, 4, 5, 3, 6)
    readout, target = gaussian(rng, 6, 6) if probed else None, gaussian(rng, 6, 4)

    def evaluate(point):
        return ref.value_and_grad(hops, point, target, gain, readout, blocks=2)

    slopes = central_differences(lambda point: evaluate(point)[0], phases)
    assert_allclose(evaluate(phases)[1], slopes, atol=1e-7)


def test_value_is_the_squared_error(rng):
    hops, phases = cascade(rng, 3, 4, 2)
    value, _ = ref.value_and_grad(hops, phases, ref.response(hops, phases) + 2j)
    assert value == pytest.approx(4 * 6)


def test_sim1_formula_is_the_block_gain_and_ignores_off_block_entries(rng):
    hops, phases = cascade(rng, 6, 7, 9)
    blocks = gaussian(rng, 3, 3, 2)
    target = block_diag(*blocks)
    target[target == 0] = 7
    value, gradient = ref.sim1_value_and_grad(hops, phases, blocks)
    expected = ref.value_and_grad(hops, phases, target, "blocks", blocks=3)
    assert_allclose(value, expected[0])
    assert_allclose(gradient, expected[1], atol=1e-12)


def test_sim2_formula_is_the_row_gain_slot_by_slot(rng):
    hops, _ = cascade(rng, 6, 5, 2)
    schedule, target = rng.uniform(0, 6, (4, 7)), ref.ofdm_target(2, 3, 1)
    value, gradient = ref.sim2_value_and_grad(hops, schedule, target)
    slots = [ref.value_and_grad(hops, schedule[t], target[t], "rows") for t in range(4)]
    assert_allclose(value, sum(slot[0] for slot in slots))
    assert_allclose(gradient, [slot[1] for slot in slots], atol=1e-12)
    assert_allclose(ref.sim2_value_and_grad(hops, schedule[1], target[1])[1], gradient[1])


def test_alpha_and_beta_recover_known_gains(rng):
    blocks, gains = gaussian(rng, 3, 4, 2), gaussian(rng, 3)
    assert_allclose(ref.alpha(blocks, gains[:, None, None] * blocks), gains)
    assert_allclose(ref.alpha(block_diag(*blocks), gains[:, None, None] * blocks), gains)
    slot = gaussian(rng, 3, 5)
    assert_allclose(ref.beta(slot, gains[:, None] * slot), gains)


@pytest.mark.parametrize("bits", [1, 2, 6, 16])
def test_quantiser_picks_the_nearest_codeword(rng, bits):
    phases = np.append(rng.uniform(-20, 20, 500), [-1e-17, 2 * np.pi])
    rounded, step = ref.quantize(phases, bits), 2 * np.pi / 2**bits
    assert np.all((rounded >= 0) & (rounded < 2 * np.pi))
    assert_allclose(rounded / step, np.rint(rounded / step), atol=1e-9)
    assert np.abs(np.angle(np.exp(1j * (rounded - phases)))).max() <= step / 2


def test_zero_forcing_is_the_pseudo_inverse(rng):
    channel = gaussian(rng, 3, 2, 4)
    assert_allclose(ref.zf_target(channel), np.linalg.pinv(channel))


@pytest.mark.parametrize(("subcarriers", "cp"), [(4, 0), (5, 2), (6, 6)])
@pytest.mark.parametrize("centred", [False, True])
def test_modulator_is_an_inverse_fft_with_a_prefix(rng, subcarriers, cp, centred):
    symbols = gaussian(rng, subcarriers, 3)
    body = np.fft.ifft(np.fft.ifftshift(symbols, 0) if centred else symbols, axis=0, norm="ortho")
    samples = ref.ofdm_target(3, subcarriers, cp, centred) @ symbols.ravel()
    assert_allclose(samples, body[np.arange(-cp, subcarriers)])


def test_centred_modulator_gives_sionnas_waveform(outside_data):
    with np.load(outside_data / "sionna_ofdm.npz") as data:
        symbols, waveform = data["grid"], data["waveform"]
    modulator = ref.ofdm_target(6, 16, 4, centred=True).reshape(20, 6, 16, 6)
    samples = np.einsum("tpkn,nbk->pbt", modulator, symbols).reshape(6, 60)
    assert_allclose(samples, waveform, rtol=0, atol=1e-12)


@pytest.mark.parametrize("centred", [False, True])
def test_ideal_operators_give_the_digital_rate(rng, centred):
    channel, snr_db = gaussian(rng, 5, 2, 3), np.array([0.0, 20.0])
    precoders = np.linalg.pinv(channel)
    rate = 2 * np.log2(1 + 10 ** (snr_db / 10) * 5 / np.linalg.norm(precoders) ** 2)
    loading, modulator = gaussian(rng, 10), ref.ofdm_target(3, 5, 0, centred)
    P = block_diag(*precoders) / loading
    link = ref.link_figures(channel, P, modulator, loading, snr_db, centred)
    for figures in (link, ref.digital_figures(channel, snr_db)):
        assert figures["leakage"] < 1e-25
        assert figures["sinr"].shape == (2, 10)
        assert_allclose(figures["spectral_efficiency"], rate)


def test_leakage_splits_into_mui_and_ici():
    P = np.eye(4)
    P[0, 1], P[0, 2] = 1, 2
    figures = ref.link_figures([np.eye(2)] * 2, P, ref.ofdm_target(2, 2, 0), np.ones(4), 0)
    assert_allclose(figures["G"], P * np.sqrt(2 / 9), atol=1e-15)
    assert_allclose([figures[key] for key in ("mui", "ici", "leakage")], [1 / 9, 4 / 9, 5 / 9])
    assert_allclose(figures["sinr"], [2 / 19, 2 / 9, 2 / 9, 2 / 9])


def test_mistakes_are_named():
    with pytest.raises(ValueError, match="one vector of 2"):
        ref.response([np.eye(2)], np.zeros(3))
    with pytest.raises(ValueError, match="unknown gain 'row'"):
        ref.gain_matrix(np.eye(2), np.eye(2), "row")
    with pytest.raises(ValueError, match="divides 4 and 4"):
        ref.gain_matrix(np.eye(4), np.eye(4), "blocks", blocks=3)
