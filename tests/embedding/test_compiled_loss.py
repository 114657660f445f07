"""A `Loss` that Numba has compiled runs in the native loop."""

import os
import subprocess
import sys

import numpy as np
import pytest
from stacks import gaussian, grid

import fastsim as fs
from fastsim._fit.objectives.loss import BoundLoss

numba = pytest.importorskip("numba")

STACK = fs.Stack(grid(3, 1), [grid(5, 5)] * 3, 1.0, probe=grid(2, 1))
TARGET = gaussian(np.random.default_rng(2), 2, 3) / 20
OPTIONS = {"iterations": 30, "restarts": 9}


def squared_error(response):
    error = response - TARGET
    return (error.real**2 + error.imag**2).sum(), 2 * error


COMPILED = numba.njit(squared_error)


@pytest.fixture
def calls_into_python(monkeypatch):
    calls, call = [], BoundLoss.__call__
    monkeypatch.setattr(BoundLoss, "__call__", lambda *each: calls.append(1) or call(*each))
    return calls


@pytest.mark.sampled("None")
@pytest.mark.parametrize("frequencies", [None, [0.9, 1.1]])
def test_it_takes_the_steps_of_the_python_function_without_python(calls_into_python, frequencies):
    stack = STACK.replace(frequencies=frequencies)
    results = [fs.fit(stack, fs.Loss(COMPILED), threads=count, **OPTIONS) for count in (1, 3)]
    assert not calls_into_python and np.array_equal(results[0].phases, results[1].phases)
    plain = fs.fit(stack, fs.Loss(squared_error), **OPTIONS)
    assert calls_into_python
    np.testing.assert_allclose(results[0].history[:15], plain.history[:15], 1e-8)
    assert results[0].value == pytest.approx(squared_error(stack.response(results[0].phases))[0])


def test_a_list_with_a_python_function_stays_in_python(calls_into_python):
    result = fs.fit(STACK, fs.Loss([COMPILED, squared_error]), **OPTIONS)
    assert calls_into_python and result.value.max() < 0.1 * np.sum(np.abs(TARGET) ** 2)


@pytest.mark.sampled("raises")
@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("raises", "raised ValueError: too near"),
        ("value", "value is NaN or infinity"),
        ("cotangent", "cotangent .* NaN"),
        ("shape", r"shape \(2, 3\); got \(1, 3\)"),
    ],
)
def test_a_fault_on_the_way_is_a_clear_error(fault, cause, calls_into_python):
    near, code = (
        0.02 * np.sum(np.abs(TARGET) ** 2),
        ["raises", "value", "cotangent", "shape"].index(fault),
    )

    @numba.njit
    def failing(response):
        value, cotangent = COMPILED(response)
        response[0, 0] = 7  # which must not hide the fault
        if value < near and code == 0:
            raise ValueError("too near")
        if value < near and code == 2:
            cotangent[1, 2] = np.nan
        if value < near and code == 3:
            cotangent = cotangent[:1]
        return np.nan if value < near and code == 1 else value, cotangent

    with pytest.raises(fs.InputError, match=cause):
        fs.fit(STACK, fs.Loss([COMPILED, failing]), threads=2, iterations=200, restarts=9)
    assert not calls_into_python


@pytest.mark.exhaustive
def test_a_result_that_numba_cannot_hand_over_goes_through_python(calls_into_python):
    @numba.njit
    def in_an_array(response):
        value, cotangent = COMPILED(response)
        return np.array([value]), cotangent

    with pytest.warns(fs.ModelWarning, match="called through Python"):
        assert fs.fit(STACK, fs.Loss(in_an_array), **OPTIONS).value < 0.1 and calls_into_python


PARALLEL = """
import numba, numpy as np, fastsim as fs
from fastsim._fit.objectives.compiled import Compiled

@numba.njit(parallel=True)
def energy(values):
    total = 0.0
    for i in numba.prange(len(values)):
        total += abs(values[i]) ** 2
    return total

parallel = numba.njit(lambda y: (energy((y - 0.1).ravel()), 2 * (y - 0.1)))
serial = numba.njit(lambda y: ((np.abs(y - 0.1) ** 2).sum(), 2 * (y - 0.1)))
stack = fs.Stack(fs.Plane.grid(2, 1), [fs.Plane.grid(4, 4)] * 2)
for function in parallel, serial:
    fs.fit(stack, fs.Loss(function), threads=4, restarts=32, iterations=200)
    print(Compiled.of([function], stack.shape).needs_one_thread)
"""


@pytest.mark.exhaustive
def test_only_a_parallel_loss_on_numbas_own_pool_is_kept_to_one_thread():
    environment = os.environ | {"NUMBA_THREADING_LAYER": "workqueue"}
    printed = subprocess.check_output([sys.executable, "-c", PARALLEL], env=environment, text=True)
    assert printed.split() == ["True", "False"]
