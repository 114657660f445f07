import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from stacks import CASES, gaussian, relative_error

import fastsim as fs

# Python 3.12 warns of any fork from a process with threads, which is the case under test.
pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")


@pytest.fixture(scope="module", params=["fork", "spawn"])
def pool(request):
    # Start our own threads first: a forked child inherits their pool, but not them.
    stack = fs.Stack(fs.Plane.grid(4, 4), [fs.Plane.grid(8, 8)] * 2)
    stack.response(np.zeros((64, stack.size)), threads=2)
    with ProcessPoolExecutor(2, multiprocessing.get_context(request.param)) as executor:
        yield executor


@pytest.mark.parametrize("name", CASES)
def test_a_stack_travels(pool, name, rng):
    case = CASES[name](rng)
    phases = rng.normal(size=(20, case.stack.size))
    here = case.stack.response(phases)
    there = pool.submit(case.stack.response, phases, threads=2).result()
    np.testing.assert_array_equal(there, here)
    assert relative_error(there[0], case.response(phases[0])) < 1e-11


@pytest.mark.parametrize(
    "options",
    [{}, {"gain": "blocks", "blocks": 2}, {"gain": "shared", "dtype": "complex64", "threads": 2}],
)
def test_a_plan_travels_with_its_target_and_options(pool, options, rng):
    ports = fs.Plane.grid(2, 2)
    stack = fs.Stack(ports, [fs.Plane.grid(4, 3)] * 2, probe=ports, loss_db=[1.0, 2.0])
    plan = stack.plan(gaussian(rng, 20, *stack.shape), **options)
    phases = rng.normal(size=(20, stack.size))
    for method in (plan.value_and_grad, plan.forward, stack.plan().forward):
        np.testing.assert_equal(pool.submit(method, phases).result(), method(phases))


@pytest.mark.parametrize("options", [{}, {"bits": 3}, {"codebook": [1, 0.8j, -0.9, -0.7j]}])
def test_a_result_comes_back_whole(pool, options, rng):
    stack = CASES["matrices"](rng).stack
    target = gaussian(rng, 2, *stack.shape)
    options = {"seed": 3, "iterations": 60, **options}
    there = pool.submit(fs.fit, stack, target, threads=1, **options).result()
    here = fs.fit(stack, target, **options)
    for name in ("phases", "nmse", "gain", "iterations", "history", "insertion_loss_db"):
        np.testing.assert_array_equal(getattr(there, name), getattr(here, name))


def test_an_error_comes_back_as_itself(pool, rng):
    with pytest.raises(fs.InputError, match="phases must have shape"):
        pool.submit(CASES["matrices"](rng).stack.response, np.zeros(3)).result()
