"""Few fields on large layers, whose atoms lie along the SIMD lanes."""

import gc
import tracemalloc

import numpy as np
import pytest
from scipy.signal import fftconvolve
from stacks import (
    CASES,
    TOLERANCE,
    check_loss_and_gradient,
    gaussian,
    geometric,
    grid,
    prefer,
    put_atoms_in_lanes,
    relative_error,
)

import fastsim as fs
from fastsim import _native, reference
from fastsim._fit import Codebook
from fastsim._stack import engine_of, least_squares


def has_atoms_in_lanes(stack, problems=1, fields=1):
    return engine_of(stack).cascade(problems, fields, True).atoms_in_lanes


@pytest.mark.sampled
@pytest.mark.parametrize("structure", ["dense", "convolution"])
@pytest.mark.parametrize("name", [name for name in CASES if "walls" not in name])
def test_every_stack(name, structure, instruction_set, dtype, rng, monkeypatch):
    put_atoms_in_lanes(monkeypatch), prefer(monkeypatch, structure)
    case = CASES[name](rng)
    assert has_atoms_in_lanes(case.stack)
    for batch in (1, 3):
        check_loss_and_gradient(case, rng, batch, dtype)


@pytest.mark.sampled
@pytest.mark.parametrize("order", ["rows", "columns", "holes"])
@pytest.mark.parametrize("sides", [((16, 16), (32, 17)), ((19, 35), (7, 3)), ((37, 9), (21, 18))])
def test_strips_of_any_size_and_order(sides, order, instruction_set, dtype, rng, monkeypatch):
    put_atoms_in_lanes(monkeypatch), prefer(monkeypatch, "convolution")
    places = [grid(*each).positions for each in sides]
    if order == "columns":
        places = [each[np.lexsort(each.T[::-1])] for each in places]
    if order == "holes":
        places = [rng.permutation(each[rng.random(len(each)) < 0.8]) for each in places]
    case = geometric(grid(2, 1), [fs.Plane(each) for each in places], grid(3, 1), gap=2.0)
    assert case.stack.hop_structures()[1] == "convolution"
    check_loss_and_gradient(case, rng, 1, dtype)


def test_chains_bands_gains_and_coefficients(dtype, rng, monkeypatch):
    def results():
        half = fs.Stack(grid(3, 1), [grid(5, 5), grid(7, 3)], frequencies=[0.9, 1.1])
        half = half.replace(atom_gains=gains)
        stack = fs.chain(half, channel, half.reversed())
        plan = stack.plan(target, dtype=dtype)
        yield has_atoms_in_lanes(stack)
        yield from plan.value_and_grad(np.angle(atoms))
        yield plan.forward(atoms, inputs)
        yield from plan.vjp(atoms, cotangent, inputs, with_inputs=True)

    shapes = (46,), (21, 21), (2, 3, 3), (92,), (4, 3), (2, 4, 3)
    gains, channel, target, atoms, inputs, cotangent = (gaussian(rng, *each) for each in shapes)
    before, *usual = results()
    put_atoms_in_lanes(monkeypatch)
    after, *own = results()
    assert after and not before
    assert max(map(relative_error, own, usual)) < TOLERANCE[dtype]


@pytest.mark.parametrize("codebook", [Codebook(), Codebook(states=[1, 0.8j, -0.9, -0.7j])])
def test_a_fits_loss_is_the_same_in_either_layout(codebook, rng, monkeypatch):
    def evaluated():
        engine = engine_of(fs.Stack(grid(2, 1), [grid(7, 5)] * 3))
        problem = least_squares(engine, target, "scalar", None)
        solver = _native.Solver(problem.cascade(engine, False, 1), problem, codebook.table, 1)
        loss, gradient = np.empty(2), np.empty(phases.shape)
        solver.evaluate(phases, loss, quantized=False, gradient=gradient)
        return loss, gradient

    target, phases = gaussian(rng, 2, 35, 2), rng.uniform(0, 7, (2, 105))
    usual = evaluated()
    put_atoms_in_lanes(monkeypatch)
    assert max(map(relative_error, evaluated(), usual)) < 1e-11


def test_a_large_layer_against_scipys_convolution(rng):
    side, gap = 140, 9.0
    stack = fs.Stack(grid(side, side), [grid(side, side)] * 2, gap)
    phases, field = rng.uniform(0, 7, stack.size), gaussian(rng, side, side)
    offsets = grid(2 * side - 1, 2 * side - 1).positions
    kernel = reference.hop([[0, 0]], offsets, gap, 0.25).reshape(2 * side - 1, -1)
    expected = field
    for layer in phases.reshape(2, side, side):
        expected = fftconvolve(expected, kernel, "same") * np.exp(1j * layer)
    assert has_atoms_in_lanes(stack)
    assert relative_error(stack.propagate(phases, field.ravel()), expected.ravel()) < 1e-11


@pytest.mark.parametrize("fields", [1, 4])
def test_threads_that_share_a_field_change_nothing(fields, rng):
    stack = fs.Stack(grid(fields, 1), [grid(130, 127)] * 2, 9.0)
    target, phases = gaussian(rng, *stack.shape), rng.uniform(0, 7, stack.size)
    rate = fs.SumRate(gaussian(rng, fields, stack.shape[0]), 10)

    def results(threads):
        options = {"dtype": "complex64", "threads": threads}
        plan = stack.plan(target, **options)
        yield from (*plan.value_and_grad(phases), plan.vjp(phases, target))
        for objective in (target, rate):
            yield fs.fit(stack, objective, bits=5, iterations=16, restarts=1, **options).phases

    assert all(map(np.array_equal, results(1), results(3)))


def test_the_lanes_hold_atoms_where_fields_would_leave_them_empty():
    medium = fs.Stack(grid(2, 2), [grid(48, 48)] * 3, 4.0)
    assert has_atoms_in_lanes(medium)
    assert not has_atoms_in_lanes(medium, fields=64) and not has_atoms_in_lanes(medium, problems=64)
    assert not has_atoms_in_lanes(fs.Stack(grid(2, 2), [grid(10, 10)] * 3))
    assert not has_atoms_in_lanes(medium.replace(return_loss_db=20))
    walled = grid(24, 24).tiled(2, 2, (12, 12))
    assert not has_atoms_in_lanes(fs.Stack(walled, [walled] * 2))


def test_a_large_layer_keeps_the_mirror_split_where_that_is_far_cheaper():
    stack = fs.Stack(grid(8, 4), [grid(128, 128)] * 2, 9.0)
    assert engine_of(stack).wants_atoms_in_lanes(1, 32, True)
    probed = fs.Stack(grid(8, 4), [grid(128, 128)] * 2, 9.0, probe=grid(24, 24, 1.3))
    assert not engine_of(probed).wants_atoms_in_lanes(1, 32, True)


def test_a_plan_keeps_no_second_copy_of_large_hops():
    stack = fs.Stack(grid(1, 1), [grid(128, 128)] * 3, gap=16)
    target = np.ones(stack.shape, complex)
    gc.disable()
    tracemalloc.start()
    try:
        plan = stack.plan(target)
        kept, _ = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
        gc.enable()
    # The plan has a copy of the target. The spectrum of a hop would be four more.
    assert plan.value(np.zeros(stack.size)) > 0 and kept < 4 * target.nbytes
