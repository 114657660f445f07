"""Awkward arrays work, and bad ones are named."""

import numpy as np
import pytest
from stacks import gaussian, grid

import fastsim as fs

STACK = fs.Stack(grid(3, 2), [grid(4, 3)] * 2, probe=grid(2, 2))
TARGET = np.ones((4, 6))
PHASES = np.zeros(24)


def unaligned(array):
    return np.frombuffer(b"\0" + array.tobytes(), array.dtype, offset=1).reshape(array.shape)


@pytest.mark.parametrize(
    "disguise",
    [
        np.asfortranarray,
        lambda a: np.repeat(a, 2, axis=-1)[..., ::2],
        lambda a: a[::-1].copy()[::-1],
        lambda a: np.broadcast_to(a, a.shape),
        lambda a: a.astype(np.complex64 if a.dtype.kind == "c" else np.float16),
        lambda a: a.astype(np.clongdouble if a.dtype.kind == "c" else np.int8),
        lambda a: a.astype(a.dtype.newbyteorder()),
        np.ndarray.tolist,
        unaligned,
    ],
)
def test_awkward_arrays_give_the_same_result(disguise, rng):
    phases, target = (
        rng.integers(-5, 5, (3, 24)).astype(float),
        np.round(4 * gaussian(rng, 3, 4, 6)),
    )
    expected = STACK.plan(target).value_and_grad(phases)
    actual = STACK.plan(disguise(target)).value_and_grad(disguise(phases))
    assert all(map(np.array_equal, actual, expected))
    assert np.array_equal(STACK.response(disguise(phases)), STACK.response(phases))
    hops = [
        fs.Stack.from_matrices([hop]).response(phases[0, :4])
        for hop in (target[0], disguise(target[0]))
    ]
    assert np.array_equal(*hops)


def test_later_changes_to_an_argument_do_not_reach_the_plan(rng):
    hop, target = gaussian(rng, 2, 4, 6)
    plan = fs.Stack.from_matrices([hop]).plan(target)
    before = plan.value(np.ones(4))
    hop[:], target[:] = 0, 0
    assert plan.value(np.ones(4)) == before


def test_phases_and_targets_broadcast(rng):
    targets, phases = gaussian(rng, 3, 4, 6), rng.normal(size=(2, 1, 24))
    table = STACK.plan(targets).value(phases)
    assert table.shape == (2, 3)
    assert STACK.plan(targets[2]).value(phases[:, 0]) == pytest.approx(table[:, 2], rel=1e-12)
    assert STACK.plan(targets).value(phases[1, 0]) == pytest.approx(table[1], rel=1e-12)
    assert STACK.response(np.empty((0, 24))).shape == (0, 4, 6)


@pytest.mark.parametrize("gain", ["none", "scalar", "rows", "columns", "shared"])
def test_a_dead_stack_and_a_zero_target_give_finite_results(gain, dtype):
    dead = fs.Stack.from_matrices([np.zeros((4, 6))])
    loss, gradient = dead.plan(TARGET, gain=gain, dtype=dtype).value_and_grad(np.ones(4))
    assert loss == pytest.approx(24, rel=1e-5)
    assert not gradient.any()
    loss = STACK.plan(0 * TARGET, gain=gain, dtype=dtype).value(PHASES)
    assert loss == pytest.approx(
        np.sum(abs(STACK.response(PHASES)) ** 2) * (gain == "none"), rel=1e-5
    )


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: grid(0, 3), "nx must be at least 1"),
        (lambda: grid(2.5, 3), "whole number"),
        (lambda: grid(2, 3, np.nan), "pitch"),
        (lambda: grid(10**6, 10**6), "GiB"),
        (lambda: fs.Plane([[0, 0], [0, 0]]), "same place"),
        (lambda: fs.Plane([[0, np.inf]]), "NaN or infinity"),
        (lambda: fs.Plane([1, 2, 3]), r"\(atoms, 2\)"),
        (lambda: grid(3, 2).tiled(2, 2, (1, 1)), "too small"),
        (lambda: fs.Stack(grid(2, 2), []), "at least one layer"),
        (lambda: fs.Stack(grid(2, 2), grid(2, 2)), "must be a list"),
        (lambda: fs.Stack(grid(2, 2), [np.zeros((4, 2))]), "Plane objects"),
        (lambda: fs.Stack(grid(2, 2), [grid(2, 2)], gap=0), "gap must be"),
        (lambda: fs.Stack(grid(2, 2), [grid(2, 2)], gap=[1, 2]), "one for each hop"),
        (lambda: fs.Stack(grid(2, 2), [fs.Plane([[0, 0]])]), "area="),
        (lambda: fs.Stack.from_matrices([TARGET, TARGET]), r"hops\[1\] has 6 columns"),
        (lambda: fs.Stack.from_matrices([TARGET * np.nan]), r"hops\[0\] holds NaN"),
        (lambda: STACK.response(PHASES[1:]), r"shape \(..., 24\)"),
        (lambda: STACK.response(PHASES + np.nan), "NaN"),
        (lambda: STACK.response(["a"] * 24), "numbers"),
        (lambda: STACK.response(np.broadcast_to(0.0, (10**11, 24))), "GiB"),
        (lambda: STACK.plan(TARGET.T), r"shape \(..., 4, 6\)"),
        (lambda: STACK.plan(TARGET * np.inf), "target holds NaN or infinity"),
        (lambda: STACK.plan(np.broadcast_to(1.0, (10**11, 4, 6))), "GiB"),
        (lambda: STACK.plan(TARGET, gain="row"), "did you mean 'rows'"),
        (lambda: STACK.plan(TARGET, gain="blocks"), "blocks="),
        (lambda: STACK.plan(TARGET, gain="blocks", blocks=3), "no 3 equal blocks"),
        (lambda: STACK.plan(TARGET, dtype="float32"), "dtype"),
        (lambda: STACK.plan(TARGET, threads=0), "threads"),
        (lambda: STACK.plan(TARGET).value_and_grad(PHASES + np.inf), "NaN or infinity"),
        (lambda: STACK.plan(TARGET).value_and_grad(PHASES + 1j), "real"),
        (lambda: STACK.plan(TARGET).value(np.broadcast_to(0.0, (10**11, 24))), "GiB"),
        (lambda: STACK.plan([TARGET] * 2).value(np.zeros((3, 24))), "do not match"),
        (lambda: STACK.plan().value_and_grad(PHASES), "no target"),
        (lambda: STACK.plan().forward(PHASES, np.ones(5)), "inputs must have shape"),
        (lambda: STACK.plan().vjp(PHASES, TARGET.T), "cotangent"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises(fs.InputError, match=message):
        mistake()
