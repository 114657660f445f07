import gc
import os
import pickle
import shutil
import subprocess
import sys
import tomllib
import traceback
import weakref
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("numba")

import numba
from numba.core.errors import TypingError
from numba.typed import List
from stacks import CASES, TOLERANCE, gaussian, relative_error

import fastsim as fs
from fastsim import reference
from fastsim.adapters.numba import plan_type, wideband_plan_type


@numba.njit(nogil=True)
def value_and_grad(plan, phases):
    return plan.value_and_grad(phases)


@numba.njit
def value(plan, phases):
    return plan.value(phases)


@numba.njit
def response(plan, phases):
    return plan.forward(phases)


@numba.njit
def forward(plan, phases, inputs):
    return plan.forward(phases, inputs)


@numba.njit
def response_vjp(plan, phases, cotangent):
    return plan.vjp(phases, cotangent)


@numba.njit
def vjp(plan, phases, cotangent, inputs):
    return plan.vjp(phases, cotangent, inputs=inputs, with_inputs=True)


@numba.njit(parallel=True)
def parallel_gradients(plan, starts):
    losses, gradients = np.full(len(starts), np.nan), np.empty(starts.shape)
    for i in numba.prange(len(starts)):
        losses[i], gradients[i] = plan.value_and_grad(starts[i])
    return losses, gradients


@pytest.fixture
def stack(rng):
    return CASES["matrices"](rng).stack


@pytest.fixture
def plan(stack, rng):
    return stack.plan(gaussian(rng, *stack.shape))


@pytest.mark.parametrize("dtype", TOLERANCE)
@pytest.mark.parametrize("name", ["one layer", "to ports", "probe", "matrices"])
def test_compiled_calls_agree_with_the_reference(name, dtype, rng):
    case = CASES[name](rng)
    target, phases = gaussian(rng, *case.stack.shape), rng.uniform(0, 7, case.stack.size)
    plan = case.stack.plan(target, gain="none", dtype=dtype)
    loss, gradient = reference.value_and_grad(case.hops, phases, target, "none", case.readout)
    expected = case.response(phases)

    found = value_and_grad(plan, phases)
    assert isinstance(found[0], float)
    assert found[0] == pytest.approx(loss, rel=TOLERANCE[dtype])
    assert value(plan, phases) == pytest.approx(loss, rel=TOLERANCE[dtype])
    assert relative_error(found[1], gradient) < TOLERANCE[dtype]
    assert relative_error(response(plan, phases), expected) < TOLERANCE[dtype]
    pulled_back = response_vjp(plan, phases, 2 * (expected - target))
    assert relative_error(pulled_back, gradient) < TOLERANCE[dtype]


@pytest.mark.exhaustive
@pytest.mark.parametrize(("batch", "fields"), [((2, 3), 4), ((1, 1), 1), ((2, 1), 0)])
def test_batches_equal_those_of_python(stack, rng, batch, fields):
    plan = stack.plan(gaussian(rng, *batch, *stack.shape))
    phases, inputs = rng.normal(size=(*batch, stack.size)), gaussian(rng, fields, stack.shape[1])
    cotangent = gaussian(rng, *batch, fields, stack.shape[0])
    np.testing.assert_equal(value_and_grad(plan, phases), plan.value_and_grad(phases))
    np.testing.assert_equal(forward(plan, phases, inputs), plan.forward(phases, inputs))
    expected = plan.vjp(phases, cotangent, inputs, with_inputs=True)
    for ours, theirs in zip(vjp(plan, phases, cotangent, inputs), expected, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-13)


def read_only(array):
    array.flags.writeable = False
    return array


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    "awkward",
    [
        lambda array: read_only(np.repeat(array, 2, axis=-1)[::-1, ..., ::2]),
        lambda array: np.asfortranarray(array.real, np.float32),
    ],
    ids=["strided and read-only", "Fortran float32"],
)
def test_awkward_arrays_give_the_result_of_clean_ones(plan, rng, awkward):
    outputs, sources = plan.stack.shape
    phases = awkward(rng.normal(size=(3, plan.stack.size)))
    inputs = awkward(gaussian(rng, 4, sources))
    cotangent = awkward(gaussian(rng, 3, outputs, sources))
    np.testing.assert_equal(forward(plan, phases, inputs), plan.forward(phases, inputs))
    np.testing.assert_equal(response_vjp(plan, phases, cotangent), plan.vjp(phases, cotangent))


def test_wrong_shapes_raise(stack, plan):
    assert (stack.size, stack.shape) == (20, (3, 5))
    phases, inputs = np.zeros((2, 3, 20)), np.ones((4, 5), complex)
    batched = stack.plan(np.ones((3, 2, 3, 5)))
    for call, message in [
        (lambda: value_and_grad(plan, np.zeros(19)), r"\(\.\.\., 20\); got \(19,\)"),
        (lambda: response(plan, np.zeros(0)), r"\(\.\.\., 20\); got \(0,\)"),
        (lambda: value_and_grad(plan, phases), r"\(2, 3, 20\) need the target's batch \(\)"),
        (lambda: value_and_grad(batched, phases), r"target's batch \(3, 2\)"),
        (lambda: value_and_grad(batched, np.zeros(20)), r"target's batch \(3, 2\)"),
        (lambda: forward(plan, phases, inputs.T.copy()), r"inputs .* 5\); got \(5, 4\)"),
        (lambda: response_vjp(plan, np.zeros(20), inputs), r"shape \(3, 5\); got \(4, 5\)"),
        (lambda: vjp(plan, phases, inputs, inputs), r"shape \(2, 3, 4, 3\); got \(4, 5\)"),
    ]:
        with pytest.raises(fs.InputError, match=message) as caught:
            call()
        assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


def test_error_codes_become_exceptions(stack, plan):
    with pytest.raises(fs.InputError, match="no target"):
        value_and_grad(stack.plan(), np.zeros(stack.size))
    for call in (value_and_grad, value, response):
        with pytest.raises(fs.InputError, match="NaN"):
            call(plan, np.full(stack.size, np.nan))
    with pytest.raises(fs.InputError, match="NaN"):
        response_vjp(plan, np.zeros(stack.size), np.full(stack.shape, np.inf, complex))


def test_wrong_types_are_refused_when_compiling(plan):
    phases = np.zeros(plan.stack.size)
    for function, message in [
        (lambda plan, x: plan.forward(x * 1j), "phases must be an array of real numbers"),
        (lambda plan, x: plan.forward(x, 1.0), "inputs must be an array of numbers"),
        (lambda plan, x: plan.vjp(x, x, with_inputs=True), "needs the input fields"),
        (lambda plan, x: plan.vjp(x, x, x, with_inputs=x[0] > 0), "write True or False"),
        (lambda _, x: plan.forward(x), "pass it as an argument"),
    ]:
        with pytest.raises(TypingError, match=message):
            numba.njit(function)(plan, phases)


def test_a_plan_that_was_never_set_up_raises(stack):
    with pytest.raises(AttributeError):
        response(fs.Plan.__new__(fs.Plan), np.zeros(stack.size))


@pytest.mark.exhaustive
def test_threads_share_a_plan(plan, rng):
    starts = rng.normal(size=(24, plan.stack.size))
    expected = [plan.value_and_grad(start) for start in starts]
    with ThreadPoolExecutor(3) as pool:
        np.testing.assert_equal(list(pool.map(value_and_grad, [plan] * 24, starts)), expected)
    np.testing.assert_equal(list(zip(*parallel_gradients(plan, starts), strict=True)), expected)


@pytest.mark.parametrize("bad", [0, 7])
def test_an_error_in_prange_raises_or_leaves_its_entry_unwritten(plan, bad):
    starts = np.zeros((8, plan.stack.size))
    starts[bad, 0] = np.inf
    try:
        losses, _ = parallel_gradients(plan, starts)
    except (fs.InputError, SystemError) as error:
        assert "hold NaN" in "".join(traceback.format_exception(error))
    else:  # Numba drops the exceptions of its worker threads
        assert np.isnan(losses[bad])


@pytest.mark.exhaustive
def test_compiled_code_keeps_a_plan_alive_and_then_lets_go(stack, rng):
    plan, phases = stack.plan(gaussian(rng, *stack.shape)), rng.normal(size=stack.size)
    expected, watcher = value(plan, phases), weakref.ref(plan)
    held = List.empty_list(plan_type)
    held.append(plan)
    del plan
    gc.collect()
    assert numba.njit(lambda plans, x: plans[0].value(x))(held, phases) == expected
    assert held[0] is watcher() is not None
    del held
    gc.collect()
    assert watcher() is None


USER_SCRIPT = """
import numba, numpy as np, fastsim as fs

@numba.njit(cache=True)
def gradient(plan, phases):
    return plan.value_and_grad(phases)[1]

stack = fs.Stack(fs.Plane.grid(2, 1), [fs.Plane.grid(3, 2)] * 2)
phases = np.arange(12.0)
for scale in (1, 2):
    plan = stack.plan(scale * np.ones(stack.shape))
    assert np.array_equal(gradient(plan, phases), plan.value_and_grad(phases)[1])
try:
    gradient(plan, phases[1:])
except fs.InputError as error:
    print(fs.__file__, sum(gradient.stats.cache_hits.values()), error, sep="|")
"""


@pytest.mark.exhaustive
def test_a_read_only_install_serves_a_cached_function_through_the_entry_point(tmp_path):
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    site, script = tmp_path / "site", tmp_path / "user.py"
    package = Path(fs.__file__).parent
    shutil.copytree(package, site / "fastsim", ignore=shutil.ignore_patterns("__pycache__"))
    record = site / f"fastsim_metasurface-{fs.__version__}.dist-info"
    record.mkdir()
    (record / "METADATA").write_text(f"Name: {project['name']}\nVersion: {fs.__version__}\n")
    hook = project["entry-points"]["numba_extensions"]["init"]
    (record / "entry_points.txt").write_text(f"[numba_extensions]\ninit = {hook}\n")
    script.write_text(USER_SCRIPT)
    (tmp_path / "home").touch()  # a file, so there is no per-user cache to fall back on

    environment = {key: text for key, text in os.environ.items() if "CACHE" not in key}
    environment |= {"PYTHONPATH": str(site), "HOME": str(tmp_path / "home")}
    installed = sorted(site.rglob("*"))
    for path in installed:
        path.chmod(0o555)
    try:
        for cache_hits in "01":
            command = [sys.executable, "-B", "-W", "error", script]
            run = subprocess.run(command, env=environment, capture_output=True, text=True)
            assert run.returncode == 0, run.stderr
            origin, hits, message = run.stdout.strip().split("|")
            assert Path(origin).is_relative_to(site)
            assert hits == cache_hits
            assert message.endswith("got (11,)")
        # Permissions do not bind root, so look for writes too.
        assert sorted(site.rglob("*")) == installed
    finally:
        for path in installed:
            path.chmod(0o755)


def test_the_adapters_package_loads_no_library():
    code = "import sys, fastsim.adapters; sys.exit(bool({'numba', 'torch'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.sampled("wideband chain")
def test_every_kind_of_stack_gives_what_python_does(dense, rng):
    stack = dense.stack
    phases, inputs = rng.normal(size=stack.size), gaussian(rng, 4, stack.shape[1])
    target = gaussian(rng, *dense.band_axes, *stack.shape)
    plan = stack.plan(target)
    assert numba.typeof(plan) == (wideband_plan_type if dense.band_axes else plan_type)
    assert relative_error(response(plan, phases), dense.response(phases)) < 1e-12
    assert np.array_equal(response_vjp(plan, phases, target), plan.vjp(phases, target))
    assert np.array_equal(value_and_grad(plan, phases)[1], plan.value_and_grad(phases)[1])

    phases = rng.normal(size=(2, stack.size))
    outputs = forward(plan, phases, inputs)
    assert relative_error(outputs, dense.outputs(phases, inputs)) < 1e-12
    made = plan._native.forward_sweeps
    gradients = vjp(plan, phases, outputs, inputs)
    assert plan._native.forward_sweeps == made
    for pair in zip(gradients, plan.vjp(phases, outputs, inputs, with_inputs=True), strict=True):
        assert relative_error(*pair) < 1e-13
