"""Plan.forward and Plan.vjp: every kind of stack, and the fields kept from one to the other."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from stacks import CASES, TOLERANCE, gaussian, relative_error

import fastsim as fs


def sweeps(plan):
    return plan._native.forward_sweeps


@pytest.mark.parametrize("dtype", TOLERANCE)
@pytest.mark.parametrize("fields", [None, (), (2, 19)])
@pytest.mark.parametrize("batch", [(), (2,), (3, 5)])
def test_results_agree_with_the_reference_and_finite_differences(dense, batch, fields, dtype, rng):
    stack = dense.stack
    plan, phases = stack.plan(dtype=dtype), rng.normal(size=(*batch, stack.size))
    inputs = None if fields is None else gaussian(rng, *fields, stack.shape[1])

    def expected(phases, inputs=inputs):
        return dense.response(phases) if inputs is None else dense.outputs(phases, inputs)

    outputs = plan.forward(phases, inputs)
    assert relative_error(outputs, expected(phases)) < TOLERANCE[dtype]

    cotangent, step = gaussian(rng, *outputs.shape), 1e-5 * rng.normal(size=phases.shape)
    gradient = plan.vjp(phases, cotangent, inputs)
    change = np.vdot(cotangent, expected(phases + step) - expected(phases - step)).real / 2
    size = np.linalg.norm(gradient) * 1e-5
    assert abs(np.sum(gradient * step) - change) < max(TOLERANCE[dtype], 1e-7) * size
    if inputs is not None:
        other = gaussian(rng, *inputs.shape)
        by_inputs = plan.vjp(phases, cotangent, inputs, with_inputs=True)[1]
        error = np.vdot(by_inputs, other) - np.vdot(cotangent, expected(phases, other))
        assert abs(error) < TOLERANCE[dtype] * np.linalg.norm(by_inputs)


@pytest.mark.parametrize("fields", [None, 1, 70])
@pytest.mark.parametrize("batch", [1, 21])
def test_vjp_starts_from_the_kept_fields_with_the_same_result(dense, batch, fields, rng):
    stack = dense.stack
    plan, phases = stack.plan(threads=2), rng.normal(size=(batch, stack.size))
    inputs = None if fields is None else gaussian(rng, fields, stack.shape[1])
    shape = plan.forward(phases, inputs).shape
    made = sweeps(plan)
    for cotangent in gaussian(rng, 2, *shape):
        fresh = stack.plan(threads=1)
        expected = fresh.vjp(phases, cotangent, inputs)
        assert np.array_equal(plan.vjp(phases.copy(), cotangent, inputs), expected)
        assert sweeps(plan) == sweeps(fresh) == made > 0


def test_any_order_of_calls_and_changes_in_place_gives_a_fresh_plans_result(rng):
    stack = CASES["deep"](rng).stack
    plan, phases, inputs = stack.plan(), rng.normal(size=(2, stack.size)), gaussian(rng, 30, 2)
    for _ in range(300):
        changed = [phases, inputs, np.empty(1), np.empty(1)][rng.integers(4)]
        changed.flat[rng.choice([0, -1])] = rng.normal()
        given = [None, inputs[:2], inputs, inputs][rng.integers(4)]
        outputs = stack.plan().forward(phases, given)
        if rng.random() < 0.5:
            assert np.array_equal(plan.forward(phases, given), outputs)
        else:
            expected = stack.plan().vjp(phases, outputs, given)
            assert np.array_equal(plan.vjp(phases, outputs, given), expected)


def test_fields_beyond_the_room_are_swept_again(rng):
    stack = fs.Stack(fs.Plane.grid(1, 1), [fs.Plane.grid(2, 2)] * 200, area=0.25)
    plan, phases, inputs = stack.plan(), rng.normal(size=stack.size), gaussian(rng, 4000, 1)
    outputs = plan.forward(phases, inputs)  # 51 MB of fields
    whole = sweeps(plan)
    gradient = plan.vjp(phases, outputs, inputs)
    assert whole < sweeps(plan) < 2 * whole
    assert np.array_equal(gradient, stack.plan().vjp(phases, outputs, inputs))

    before = sweeps(plan)  # a plan that is asked for gradients gets more room
    assert np.array_equal(plan.vjp(phases, plan.forward(phases, inputs), inputs), gradient)
    assert sweeps(plan) == before + whole


def test_threads_that_share_a_plan_get_their_own_gradients(rng):
    stack = CASES["probe"](rng).stack
    plan, starts = stack.plan(), rng.normal(size=(200, stack.size))

    def gradient(phases):
        return plan.vjp(phases, plan.forward(phases) - 1)

    with ThreadPoolExecutor(4) as pool:
        assert np.array_equal(list(pool.map(gradient, starts)), list(map(gradient, starts)))


@pytest.mark.parametrize("dtype", TOLERANCE)
@pytest.mark.parametrize("size", [0, 1e-200, 1e200])
def test_the_gradient_by_the_inputs_does_not_depend_on_them(size, dtype, rng):
    case = CASES["deep"](rng)
    phases, cotangent = rng.normal(size=case.stack.size), gaussian(rng, 3, 6)
    inputs, plan = size * gaussian(rng, 3, 2), case.stack.plan(dtype=dtype)
    by_inputs = plan.vjp(phases, cotangent, inputs, with_inputs=True)[1]
    assert relative_error(by_inputs, cotangent @ case.response(phases).conj()) < TOLERANCE[dtype]


def test_bad_operands_are_named(dense):
    stack = dense.stack
    plan, phases, inputs = stack.plan(), np.zeros(stack.size), np.ones((4, stack.shape[1]))
    good = {"phases": phases, "cotangent": plan.forward(phases, inputs), "inputs": inputs}
    for name, array in good.items():
        spoiled = array.copy()
        spoiled.flat[-1] = np.inf
        for bad, message in (spoiled, "NaN or infinity"), (array[..., 1:], "shape"):
            with pytest.raises(fs.InputError, match=f"{name}.*{message}"):
                plan.vjp(**good | {name: bad})
