"""Multiple reflections, against the reference's dense solve and finite differences."""

import ctypes
import pickle

import numpy as np
import pytest
from stacks import CASES, gaussian, geometric, grid, prefer, relative_error

import fastsim as fs
from fastsim import reference

TOLERANCE = {"complex128": 1e-10, "complex64": 2e-4}
GEOMETRIC = [name for name in CASES if "matrices" not in name]


def dense_response(case, coefficients, return_loss_db):
    inputs = case.stack.shape[1]
    gaps = [reference.matched_gap(hop) for hop in case.hops]
    readout = None if case.readout is None else reference.matched_gap(case.readout)
    atoms = reference.two_ports(coefficients, return_loss_db)
    return reference.network(gaps, atoms, inputs, readout)[inputs:, :inputs]


def slope(function, point, direction, step=1e-5):
    return (function(point + step * direction) - function(point - step * direction)) / (2 * step)


def small(layers=3, **options):
    return geometric(grid(2, 2), [grid(4, 3)] * layers, grid(3, 1), gap=0.8, **options)


@pytest.mark.sampled
@pytest.mark.parametrize("name", GEOMETRIC)
def test_response_loss_and_gradient(name, instruction_set, dtype, rng):
    case = CASES[name](rng)
    stack = case.stack.replace(return_loss_db=10)
    phases = rng.uniform(-10, 10, (16, stack.size))
    target, direction = gaussian(rng, *stack.shape), rng.normal(size=stack.size)
    expected = dense_response(case, np.exp(1j * phases[0]), 10)
    target *= np.abs(expected).mean()

    def loss(point):
        return np.sum(np.abs(dense_response(case, np.exp(1j * point), 10) - target) ** 2)

    expected_slope = slope(loss, phases[0], direction)
    plan = stack.plan(target, gain="none", dtype=dtype)
    for batch in (phases[:1], phases):
        value, gradient = plan.value_and_grad(batch)
        by_vjp = plan.vjp(batch, 2 * (plan.forward(batch) - target))
        assert relative_error(plan.forward(batch)[0], expected) < TOLERANCE[dtype]
        assert value[0] == pytest.approx(loss(phases[0]), rel=TOLERANCE[dtype])
        error = abs(gradient[0] @ direction - expected_slope) / np.linalg.norm(gradient[0])
        assert error < max(3 * TOLERANCE[dtype], 1e-7)
        assert relative_error(by_vjp, gradient) < 3 * TOLERANCE[dtype]


@pytest.mark.sampled
@pytest.mark.parametrize("structure", ["dense", "mirror", "hybrid", "convolution"])
@pytest.mark.parametrize("return_loss_db", [20, 6, 3, 1])
@pytest.mark.parametrize("spread", [0, 10])
def test_strong_reflections_and_resonances(structure, return_loss_db, spread, rng, monkeypatch):
    prefer(monkeypatch, structure)
    case = geometric(grid(3, 2), [grid(6, 6)] * 4, gap=1.0)
    stack = case.stack.replace(return_loss_db=return_loss_db)
    phases = spread * rng.normal(size=stack.size)
    expected = dense_response(case, np.exp(1j * phases), return_loss_db)
    assert relative_error(stack.response(phases), expected) < 1e-10
    assert relative_error(stack.plan(dtype="complex64").forward(phases), expected) < 5e-4


def test_layer_loss_gains_and_coefficients_scale_the_whole_atom(rng):
    case, losses, return_losses = small(), [1.0, 0.0, 2.5], [8, np.inf, 12]
    gains, coefficients = 0.6 * gaussian(rng, 2, case.stack.size)
    stack = case.stack.replace(loss_db=losses, atom_gains=gains, return_loss_db=return_losses)
    total = coefficients * gains * np.repeat(10 ** (-np.array(losses) / 20), 12)
    expected = dense_response(case, total, np.repeat(return_losses, 12))
    assert relative_error(stack.response(coefficients), expected) < 1e-10
    backwards = np.concatenate(stack.split(coefficients)[::-1])
    assert relative_error(stack.reversed().response(backwards), expected.T) < 1e-10


def test_gradients_by_coefficients_and_inputs(rng):
    gains = 1 + 0.2 * gaussian(rng, 36)
    plan = small().stack.replace(return_loss_db=6, atom_gains=gains, loss_db=1).plan()
    point, direction = 0.5 * gaussian(rng, 2, 36)
    (inputs, shift), weights = gaussian(rng, 2, 5, 4), gaussian(rng, 5, 3)
    by_atoms, by_inputs = plan.vjp(point, weights, inputs, with_inputs=True)
    assert np.vdot(by_atoms, direction).real == pytest.approx(
        slope(lambda c: np.vdot(weights, plan.forward(c, inputs)).real, point, direction), rel=1e-6
    )
    assert np.vdot(by_inputs, shift) == pytest.approx(np.vdot(weights, plan.forward(point, shift)))


def test_the_other_time_convention_conjugates(rng):
    phases = rng.normal(size=36)
    ours, theirs = (small(conjugate=flag).stack.replace(return_loss_db=8) for flag in (False, True))
    assert relative_error(theirs.response(-phases), ours.response(phases).conj()) < 1e-10


def test_each_frequency_has_its_own_reflections(rng):
    stack = small().stack.replace(return_loss_db=9)
    band, phases = stack.replace(frequencies=[0.9, 1, 1.15]), rng.normal(size=36)
    alone = [stack.replace(frequencies=[f]).response(phases)[0] for f in band.frequencies]
    assert relative_error(band.response(phases), np.array(alone)) < 1e-12
    assert relative_error(alone[1], stack.response(phases)) < 1e-12
    plan, direction = band.plan(gaussian(rng, 3, *band.shape)), rng.normal(size=36)
    gradient = plan.value_and_grad(phases)[1]
    assert gradient @ direction == pytest.approx(slope(plan.value, phases, direction), rel=1e-6)


@pytest.mark.parametrize("second_reflects", [True, False])
def test_no_wave_returns_from_one_part_of_a_chain_to_another(second_reflects, rng):
    first = small().stack.replace(return_loss_db=6)
    second = small(2).stack.replace(return_loss_db=9 if second_reflects else None).reversed()
    phases = rng.normal(size=60)
    for middle in ([], [gaussian(rng, 3, 3)]):
        chain = fs.chain(first, *middle, second)
        parts = [second.response(phases[36:]), *middle, first.response(phases[:36])]
        assert relative_error(chain.response(phases), np.linalg.multi_dot(parts)) < 1e-10


def test_a_deep_lossy_stack_stays_in_range(rng):
    case = geometric(grid(2, 1), [grid(2, 2)] * 70, gap=3.0)
    stack, phases = case.stack.replace(return_loss_db=6, loss_db=3), rng.normal(size=280)
    expected = stack.response(phases)
    assert 0 < np.abs(expected).max() < 1e-40
    assert relative_error(stack.plan(dtype="complex64").forward(phases), expected) < 2e-4


def test_without_reflections_nothing_changes(rng):
    plain, phases = small().stack, rng.normal(size=36)
    matched = plain.replace(return_loss_db=np.inf)
    assert not matched.reflects
    assert np.array_equal(matched.response(phases), plain.response(phases))
    assert (
        relative_error(plain.replace(return_loss_db=200).response(phases), plain.response(phases))
        < 1e-12
    )


def test_a_plan_has_no_memory_of_earlier_calls(rng):
    stack = small().stack.replace(return_loss_db=8)
    plan = stack.plan(gaussian(rng, *stack.shape))
    phases, other = rng.normal(size=(2, 36))
    first = plan.value_and_grad(phases)
    plan.value_and_grad(other)
    for again in (plan, pickle.loads(pickle.dumps(plan))):
        assert all(map(np.array_equal, first, again.value_and_grad(phases)))


@pytest.mark.parametrize("options", [{}, {"bits": 4}])
def test_a_fit_through_the_reflections_undoes_them(options, dtype, rng):
    plain = geometric(grid(3, 1), [grid(5, 5)] * 3, grid(3, 1), gap=1.0).stack
    real, target = plain.replace(return_loss_db=5), gaussian(rng, 3, 3)
    options = {**options, "dtype": dtype, "iterations": 400, "restarts": 2}
    blind = real.response(fs.fit(plain, target, **options).coefficients)
    blind_error = relative_error(reference.gain_matrix(blind, target, "scalar") * blind, target)
    assert fs.fit(real, target, **options).nmse < 0.2 * blind_error**2


def test_warm_steps_follow_the_true_loss(rng):
    stack, target = small().stack.replace(return_loss_db=6), gaussian(rng, 3, 4)
    states = 0.7 * 1j ** np.arange(0, 4, 0.5)
    result = fs.fit(stack, target, codebook=states, method="pgd", iterations=60, restarts=1)
    assert result.history.min() == pytest.approx(result.nmse, rel=0.01)


@pytest.mark.parametrize("problems", [1, 20])
def test_a_seed_gives_one_design_at_any_thread_count(problems, rng):
    stack = geometric(grid(4, 3), [grid(4, 4)] * 2, gap=1.0).stack.replace(return_loss_db=8)
    target = gaussian(rng, problems, *stack.shape)
    fits = [fs.fit(stack, target, bits=3, iterations=30, restarts=1, threads=n) for n in (1, 2, 3)]
    assert all(np.array_equal(each.history, fits[0].history) for each in fits)


def test_a_resumed_fit_is_the_same_and_another_return_loss_is_other_work(tmp_path, rng):
    stack, target = small().stack.replace(return_loss_db=8), gaussian(rng, 3, 4)
    options = {"bits": 3, "iterations": 300, "restarts": 1}
    whole, saved = fs.fit(stack, target, **options), fs.files.Checkpoint(tmp_path, seconds=0)
    fs.fit(stack, target, checkpoint=saved, callback=lambda _: True, **options)
    with pytest.raises(fs.InputError, match="another"):
        fs.fit(stack.replace(return_loss_db=9), target, checkpoint=saved, **options)
    assert np.array_equal(fs.fit(stack, target, checkpoint=saved, **options).history, whole.history)


@pytest.fixture
def lasing(rng):
    """Hops with so much gain that the round trips' eigenvalues surround 1."""
    hops = [gaussian(rng, 40, 1)] + [gaussian(rng, 40, 40)] * 7
    return fs.Stack.from_matrices(hops, return_loss_db=3)


def test_reflections_that_do_not_converge_say_so(lasing, dtype):
    phases, target = np.arange(lasing.size) ** 2.0, np.ones(lasing.shape)
    plan = lasing.plan(target, dtype=dtype)
    for call in (
        lambda: lasing.response(phases),
        lambda: plan.forward(phases),
        lambda: plan.value_and_grad(phases),
        lambda: fs.fit(lasing, target, dtype=dtype, restarts=1),
    ):
        with pytest.raises(fs.ConvergenceError, match="hop_gains"):
            call()


@pytest.mark.parametrize("detuning", [1e-2, 1e-4, 1e-6])
def test_at_the_threshold_of_oscillation_an_answer_is_right_or_refused(detuning, dtype):
    # Two atoms of rho = 1/2, and a hop whose gain makes up for them.
    hop = 2j * np.sqrt(1 - detuning)
    stack = fs.Stack.from_matrices([[[1]], [[hop]]], return_loss_db=20 * np.log10(2))
    try:
        response = stack.plan(dtype=dtype).forward(np.zeros(2))
    except fs.ConvergenceError:
        assert detuning < 1e-3
    else:
        # Rounding the hop alone moves the resonance.
        limit = TOLERANCE[dtype] + 2 * float(np.finfo(dtype).eps) / detuning
        assert response.item() * detuning == pytest.approx(0.75 * hop, rel=limit)


def test_and_say_so_in_c(lasing):
    plan, pointer = lasing.plan(), ctypes.c_void_p
    address = ctypes.PYFUNCTYPE(pointer, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", ctypes.pythonapi)
    )(plan.capsule, b"fastsim.plan.v1")
    count = ctypes.c_int64
    forward = ctypes.CFUNCTYPE(ctypes.c_int, pointer, count, pointer, count, pointer, pointer)(
        pointer.from_address(address + 5 * 8).value
    )
    phases, outputs = np.arange(lasing.size) ** 2.0, np.empty(lasing.shape, complex)
    assert forward(address, 1, phases.ctypes.data, 0, None, outputs.ctypes.data) == 7


@pytest.mark.exhaustive
def test_and_say_so_under_numba(lasing):
    numba = pytest.importorskip("numba")
    from fastsim.adapters import numba as _  # noqa: F401

    with pytest.raises(fs.ConvergenceError, match="did not converge"):
        numba.njit(lambda plan, x: plan.forward(x))(lasing.plan(), np.arange(lasing.size) ** 2.0)


@pytest.mark.parametrize("value", [0, -10, np.nan, "10", [10, 10], True])
def test_bad_return_losses_are_refused(value):
    with pytest.raises(fs.InputError, match="return_loss_db"):
        fs.Stack(grid(2, 2), [grid(3, 3)] * 3, return_loss_db=value)


def test_a_reflecting_stack_has_no_factors():
    with pytest.raises(fs.InputError, match="reflect"):
        small().stack.replace(return_loss_db=10).factors(np.zeros(36))
