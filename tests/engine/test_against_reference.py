"""Every kernel path, on every instruction set, against the literal equations."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from stacks import (
    CASES,
    TOLERANCE,
    check_loss_and_gradient,
    gaussian,
    geometric,
    grid,
    prefer,
    relative_error,
)

import fastsim as fs
from fastsim import reference
from fastsim._stack import lattices


@pytest.mark.sampled
@pytest.mark.parametrize("structure", ["dense", "mirror", "hybrid", "convolution", "blocks"])
@pytest.mark.parametrize("name", CASES)
def test_every_structure_on_every_stack(name, structure, instruction_set, dtype, rng, monkeypatch):
    prefer(monkeypatch, structure)
    case = CASES[name](rng)
    for batch in (1, 16):
        check_loss_and_gradient(case, rng, batch, dtype)


@pytest.mark.sampled
@pytest.mark.parametrize("gain", ["none", "real", "rows", "columns", "blocks"])
@pytest.mark.parametrize("name", ["to ports", "walls", "probe"])
@pytest.mark.parametrize("batch", [1, 15])
def test_every_gain(gain, name, batch, instruction_set, dtype, rng, lanes):
    check_loss_and_gradient(
        CASES[name](rng), rng, batch, dtype, gain, 2 if gain == "blocks" else None
    )


@pytest.mark.sampled
@pytest.mark.parametrize(
    ("gain", "blocks"),
    [("rows", None), ("columns", None), ("blocks", 2), ("blocks", 8), ("blocks", 10)],
)
@pytest.mark.parametrize("batch", [1, 16])
def test_gains_that_lie_within_chunks_or_across_them(
    gain, blocks, batch, instruction_set, dtype, rng, lanes
):
    case = geometric(grid(8, 5), [grid(8, 6), grid(10, 8)])
    check_loss_and_gradient(case, rng, batch, dtype, gain, blocks)


@pytest.mark.sampled
@pytest.mark.parametrize(
    "side", [1, 5, 6, 9, 11, 13, 17, 20, 23, 30, 33, 40, 48, 64, 70, 100, 128, 400]
)
def test_every_transform_length(side, instruction_set, dtype, rng, monkeypatch, lanes):
    prefer(monkeypatch, "convolution")
    for plane in (grid(side, 1), grid(1, side)):
        # With two inputs and one atom the gain can fit so well that one rounding passes the bound.
        case = geometric(grid(3, 2), [plane, plane])
        assert case.stack.hop_structures() == ["convolution"] * 2
        check_loss_and_gradient(case, rng, 1, dtype)


@pytest.mark.sampled
def test_every_row_transform_of_the_hybrid(instruction_set, dtype, rng, monkeypatch):
    prefer(monkeypatch, "hybrid")
    for line, radix in lattices._ROW_PLANS:
        monkeypatch.setattr(lattices, "_ROW_PLANS", [(line, radix)])
        # A single row below two can only be transformed along x.
        planes = [grid(line * radix, 1), grid(line * radix, 2)]
        case = geometric(grid(2, 1), planes)
        assert case.stack.hop_structures()[1] == "hybrid"
        check_loss_and_gradient(case, rng, 1, dtype)


@pytest.mark.parametrize(
    "heights", [(1, 1), (2, 2), (5, 5), (3, 9), (8, 2), (8, 8), (10, 10), (12, 11), (20, 23)]
)
def test_every_height_of_the_hybrid(heights, instruction_set, dtype, rng, monkeypatch):
    prefer(monkeypatch, "hybrid")
    case = geometric(grid(1, 2), [grid(7, height) for height in heights])
    assert case.stack.hop_structures()[1] == "hybrid"
    check_loss_and_gradient(case, rng, 1, dtype)


@pytest.mark.parametrize("fields", [1, 2, 3, 4, 5, 8, 9])
def test_a_hybrid_hop_with_empty_lanes(fields, instruction_set, dtype, rng):
    case = geometric(grid(fields, 1), [grid(10, 10)] * 3)
    assert case.stack.hop_structures()[1:] == ["hybrid"] * 2
    check_loss_and_gradient(case, rng, 1, dtype)


def test_a_hybrid_hop_across_holes(instruction_set, dtype, rng, monkeypatch):
    prefer(monkeypatch, "hybrid")
    full = grid(19, 7).positions
    corners = np.all(np.abs(full) == full.max(axis=0), axis=1)
    planes = [fs.Plane(rng.permutation(full[corners | (rng.random(133) < 0.7)])) for _ in range(2)]
    case = geometric(grid(2, 1), planes)
    assert case.stack.hop_structures()[1] == "hybrid"
    for batch in (1, 16):
        check_loss_and_gradient(case, rng, batch, dtype)


@pytest.mark.parametrize("batch", [1, 16])
def test_one_phase_far_from_zero_keeps_its_precision(batch, instruction_set, rng):
    stack = CASES["to ports"](rng).stack
    plan = stack.plan(gaussian(rng, batch, *stack.shape), dtype="complex64")
    near = rng.uniform(0, 6, (batch, stack.size))
    far = near.copy()
    far[-1, 5] += 2e7 * np.pi
    assert relative_error(plan.value_and_grad(far)[1], plan.value_and_grad(near)[1]) < 1e-4


sides = st.tuples(st.integers(1, 9), st.integers(1, 6))


@settings(max_examples=30, deadline=None, derandomize=True)
@given(
    st.lists(sides, min_size=1, max_size=3),
    st.integers(2, 19),
    st.integers(1, 10),
    st.floats(0.3, 3),
)
def test_random_shapes(layers, inputs, batch, gap):
    case = geometric(grid(inputs, 1), [grid(*shape) for shape in layers], gap=gap)
    check_loss_and_gradient(case, np.random.default_rng(inputs), batch, "complex128")


@pytest.mark.parametrize("sign", [1, -1])
def test_shared_gain_is_one_real_number_for_the_batch(sign, instruction_set, dtype, rng):
    case = CASES["to ports"](rng)
    phases = rng.uniform(0, 7, (5, case.stack.size))
    responses = case.stack.response(phases)
    target = sign * 30 * responses + gaussian(rng, *responses.shape)
    gain = reference.shared_gain(responses, target)
    loss, gradient = case.stack.plan(target, gain="shared", dtype=dtype).value_and_grad(phases)
    for i in range(5):
        value, slope = reference.value_and_grad(case.hops, phases[i], target[i] / gain, "none")
        assert relative_error(loss[i], gain**2 * value) < TOLERANCE[dtype]
        assert relative_error(gradient[i], gain**2 * slope) < TOLERANCE[dtype]


def test_both_gradients_of_the_paper_at_its_size(instruction_set, dtype, rng):
    atoms = grid(12, 8)
    sim1 = geometric(grid(8, 8), [atoms] * 7)
    precoders, phases = reference.zf_target(gaussian(rng, 16, 4, 6)), rng.uniform(0, 7, 672)
    target = np.einsum("kns,kq->knqs", precoders, np.eye(16)).reshape(96, 64)
    loss, gradient = sim1.stack.plan(target, gain="blocks", blocks=16, dtype=dtype).value_and_grad(
        phases
    )
    expected = reference.sim1_value_and_grad(sim1.hops, phases, precoders)
    assert relative_error(loss, expected[0]) < TOLERANCE[dtype]
    assert relative_error(gradient, expected[1]) < TOLERANCE[dtype]

    sim2 = geometric(atoms, [atoms] * 10 + [grid(3, 2, 2.0)])
    ideal, phases = reference.ofdm_target(6, 16, 0)[5:7], rng.uniform(0, 7, (2, 966))
    loss, gradient = sim2.stack.plan(ideal, gain="rows", dtype=dtype).value_and_grad(phases)
    expected = reference.sim2_value_and_grad(sim2.hops, phases, ideal)
    assert relative_error(loss.sum(), expected[0]) < TOLERANCE[dtype]
    assert relative_error(gradient, expected[1]) < TOLERANCE[dtype]


@pytest.mark.parametrize("gain", ["none", "scalar", "real", "rows", "columns", "blocks", "shared"])
def test_gradient_against_finite_differences(gain, rng):
    stack = CASES["to ports"](rng).stack
    phases, direction = rng.normal(size=(2, 3, stack.size))
    target = stack.response(phases + rng.normal(size=phases.shape))
    plan = stack.plan(target, gain=gain, blocks=2 if gain == "blocks" else None)
    ahead, behind = (plan.value(phases + step * direction).sum() for step in (1e-6, -1e-6))
    slope = np.sum(plan.value_and_grad(phases)[1] * direction)
    assert slope == pytest.approx((ahead - behind) / 2e-6, rel=1e-6)


@pytest.mark.parametrize("name", CASES)
def test_response_and_factors(name, instruction_set, rng, lanes):
    case = CASES[name](rng)
    phases, coefficients = rng.uniform(0, 7, case.stack.size), gaussian(rng, case.stack.size)
    for layers in (phases, coefficients, phases * 1e9):
        assert relative_error(case.stack.response(layers), case.response(layers)) < 1e-11
    expected = reference.factors(case.hops, phases, case.readout)
    for pair, expected_pair in zip(case.stack.factors(phases), expected, strict=True):
        assert relative_error(pair[0], expected_pair[0]) < 1e-11
        assert relative_error(pair[1], expected_pair[1]) < 1e-11
    for hop, expected_hop in zip(case.stack.hops(), case.hops, strict=False):
        assert relative_error(hop, expected_hop) < 1e-13


@pytest.mark.parametrize("name", ["to ports", "probe", "deep", "leaky walls", "matrices"])
@pytest.mark.parametrize(("batch", "fields"), [(1, 1), (1, 70), (9, 2)])
@pytest.mark.sampled
def test_vector_jacobian_products(name, batch, fields, instruction_set, dtype, rng, lanes):
    case = CASES[name](rng)
    plan, (outputs, sources) = case.stack.plan(dtype=dtype), case.stack.shape
    phases, inputs = rng.uniform(0, 7, (batch, case.stack.size)), gaussian(rng, fields, sources)
    responses = np.array([case.response(one) for one in phases])
    assert relative_error(plan.forward(phases, inputs), inputs @ responses.mT) < TOLERANCE[dtype]

    cotangent = gaussian(rng, batch, fields, outputs)
    whole = cotangent.mT @ inputs.conj()
    # |y - t|^2 has the cotangent 2 (y - t), so the reference gives any product.
    size = np.abs(responses).mean()
    expected = [
        reference.value_and_grad(case.hops, *pair, "none", case.readout)[1] / size
        for pair in zip(phases, responses - whole * size / 2, strict=True)
    ]
    gradient, input_gradient = plan.vjp(phases, cotangent, inputs, with_inputs=True)
    assert relative_error(gradient, np.array(expected)) < TOLERANCE[dtype]
    assert relative_error(plan.vjp(phases, whole), np.array(expected)) < TOLERANCE[dtype]
    assert relative_error(input_gradient, (cotangent @ responses.conj()).sum(0)) < TOLERANCE[dtype]


@pytest.mark.sampled
@pytest.mark.parametrize("gain", ["none", "scalar", "rows"])
@pytest.mark.parametrize("batch", [1, 8])
def test_deep_lossy_stack_does_not_underflow(gain, batch, instruction_set, dtype, rng, lanes):
    case = geometric(grid(3, 3), [grid(4, 3)] * 60, gap=1.5, area=0.02)
    assert np.abs(case.response(np.zeros(case.stack.size))).max() < 1e-45
    check_loss_and_gradient(case, rng, batch, dtype, gain)


def test_coherent_deep_stack_does_not_overflow(dtype):
    case = geometric(grid(2, 1), [grid(6, 6)] * 80, gap=30.0, area=1.0)
    phases = np.zeros(case.stack.size)
    response = case.stack.plan(dtype=dtype).forward(phases)
    assert relative_error(response, case.response(phases)) < TOLERANCE[dtype]
