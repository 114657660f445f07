import importlib.util
import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from stacks import CASES, TOLERANCE, gaussian, relative_error

import fastsim as fs
from fastsim import reference

pytest.importorskip("Cython", reason="the test extra is not installed")

HERE = Path(__file__).parent
EXTENSIONS = HERE.parents[1] / "examples" / "extensions"
OK, NULL, SIZE, NOT_FINITE, NO_TARGET = range(5)  # consumers have these numbers compiled in


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    folder = tmp_path_factory.mktemp("consumers")
    shutil.copytree(HERE / "consumers", folder, dirs_exist_ok=True)
    shutil.copy(EXTENSIONS / "setup.py", folder)
    run = subprocess.run(
        [sys.executable, "setup.py", "build_ext", "--inplace"],
        cwd=folder,
        env=os.environ | {"CFLAGS": "-O0 -std=c99 -Wall -Werror"},
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stdout + run.stderr
    return folder


def load(folder, name):
    path = folder / (name + sysconfig.get_config_var("EXT_SUFFIX"))
    spec = importlib.util.spec_from_file_location(name, path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@pytest.fixture(scope="module", params=["from_c", "from_cython"])
def consumer(built, request):
    return load(built, request.param)


def call(consumer, name, plan, *operands):
    """The status and its text. Arrays are passed by address, and None as NULL."""
    raw = [one.ctypes.data if isinstance(one, np.ndarray) else one or 0 for one in operands]
    return consumer.call(name, plan, *raw)


@pytest.mark.parametrize("dtype", TOLERANCE)
@pytest.mark.parametrize("name", ["one layer", "matrices"])
def test_results_agree_with_the_reference(consumer, name, dtype, rng):
    case = CASES[name](rng)
    size, (ends, sources) = case.stack.size, case.stack.shape
    targets, phases = gaussian(rng, 2, ends, sources), rng.normal(size=(2, size))
    plan = case.stack.plan(targets, gain="none", dtype=dtype)
    responses = np.array([case.response(row) for row in phases])
    expected = [
        reference.value_and_grad(case.hops, row, target, "none", case.readout)
        for row, target in zip(phases, targets, strict=True)
    ]
    losses, gradients = map(np.array, zip(*expected, strict=True))
    assert consumer.counts(plan) == (size, sources, ends, 2)

    def check(name, operands, *results):
        """Each expected result gets a buffer, which follows the operands. None stays NULL."""
        buffers = [
            None if one is None else np.full(one.shape, np.nan, one.dtype) for one in results
        ]
        assert call(consumer, name, plan, *operands, *buffers) == (OK, "no error")
        for found, result in zip(buffers, results, strict=True):
            assert result is None or relative_error(found, result) < TOLERANCE[dtype]

    inputs, cotangent = gaussian(rng, 3, sources), gaussian(rng, 2, 3, ends)
    by_phases = plan.vjp(phases, cotangent.swapaxes(1, 2) @ inputs.conj())
    check("value_and_grad", [phases], losses, gradients)
    check("value_and_grad", [phases], losses, None)
    check("forward", [2, phases, 0, None], responses)
    check("forward", [2, phases, 3, inputs], inputs @ responses.swapaxes(1, 2))
    check("vjp", [2, phases, 0, None, 2 * (responses - targets)], gradients, None)
    check("vjp", [2, phases, 3, inputs, cotangent], by_phases, cotangent @ responses.conj())


def test_frequencies_are_more_outputs_so_any_program_sizes_its_arrays_rightly(consumer, dense, rng):
    plan = dense.stack.plan()
    size, sources, ends, _ = consumer.counts(plan)
    phases, inputs = rng.normal(size=(2, size)), gaussian(rng, 5, sources)
    responses, cotangent = dense.response(phases), gaussian(rng, 2, 5, ends)
    tall = responses.reshape(2, ends, sources)
    by_phases = plan.vjp(phases, (cotangent.mT @ inputs.conj()).reshape(responses.shape))

    def check(name, operands, *results):
        buffers = [np.full(2 * one.size, 7, one.dtype) for one in results]
        assert call(consumer, name, plan, *operands, *buffers)[0] == OK
        for buffer, result in zip(buffers, results, strict=True):
            written, beyond = buffer.reshape(2, *result.shape)
            assert relative_error(written, result) < 1e-12
            assert (beyond == 7).all()

    check("forward", [2, phases, 0, None], tall)
    check("forward", [2, phases, 5, inputs], inputs @ tall.mT)
    made = plan._native.forward_sweeps
    check("vjp", [2, phases, 5, inputs, cotangent], by_phases, cotangent @ tall.conj())
    assert plan._native.forward_sweeps == made
    assert call(consumer, "vjp", plan, 2**62, phases, 5, inputs, *[cotangent] * 3)[0] == SIZE
    assert consumer.frequencies(plan) == len(dense.routes)


def test_errors_are_codes_and_nothing_is_written(consumer, rng):
    stack = CASES["matrices"](rng).stack
    plan = stack.plan(np.ones(stack.shape))
    good, bad, out = np.zeros(64), np.full(64, np.inf), np.full(64, 7.0)
    texts = {NULL: "NULL", SIZE: "count", NOT_FINITE: "NaN", NO_TARGET: "without a target"}
    for expected, *arguments in [
        (NULL, "value_and_grad", None, good, out, out),
        (NULL, "value_and_grad", plan, None, out, out),
        (NULL, "value_and_grad", plan, good, None, out),
        (NULL, "forward", None, 1, good, 1, good, out),
        (NULL, "forward", plan, 1, good, 1, good, None),
        (NULL, "vjp", None, 1, good, 1, good, good, out, out),
        (NULL, "vjp", plan, 1, good, 1, good, None, out, out),
        (NULL, "vjp", plan, 1, good, 1, good, good, None, out),
        (SIZE, "forward", plan, -1, good, 1, good, out),
        (SIZE, "forward", plan, 2**62, good, 1, good, out),
        (SIZE, "vjp", plan, 1, good, -1, good, good, out, out),
        (NOT_FINITE, "value_and_grad", plan, bad, out, out),
        (NOT_FINITE, "forward", plan, 1, good, 1, bad, out),
        (NOT_FINITE, "vjp", plan, 1, good, 1, good, bad, out, out),
        (NO_TARGET, "value_and_grad", stack.plan(), good, out, out),
    ]:
        status, text = call(consumer, *arguments)
        assert status == expected, arguments
        assert texts[status] in text
        assert (out == 7).all()


def test_only_a_plan_gives_a_table(consumer):
    with pytest.raises(TypeError, match=r"fastsim\.Plan"):
        consumer.counts(object())
    with pytest.raises(ValueError, match="PyCapsule"):
        consumer.counts(SimpleNamespace(capsule=3))


def test_status_codes_keep_their_numbers(built):
    assert list(range(7)) == load(built, "from_cython").STATUSES


@pytest.mark.parametrize("source", [Path(fs.get_include(), "fastsim.h"), EXTENSIONS / "in_c.c"])
def test_the_header_alone_and_the_example_are_clean_c99(source):
    compiler = os.environ.get("CC", sysconfig.get_config_var("CC")).split()
    flags = ["-std=c99", "-pedantic", "-Wall", "-Werror", "-fsyntax-only", "-x", "c", "-"]
    folders = ["-I", fs.get_include(), "-isystem", sysconfig.get_path("include")]
    subprocess.run(
        [*compiler, *folders, *flags], input=f'#include "{source}"\n'.encode(), check=True
    )
