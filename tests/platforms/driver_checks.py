"""Tests of driver.cpp, whose command is in FASTSIM_TEST_DRIVER. `make check-windows` runs them."""

import os
import shlex
import subprocess
from unittest import mock

import numpy as np
import pytest

import fastsim as fs
from fastsim import _native

HOP_KINDS = ["identity", "blocks", "mirror", "convolution", "hybrid"]


def drive(*arguments, numbers=()):
    command = [*shlex.split(os.environ["FASTSIM_TEST_DRIVER"]), *arguments]
    text = " ".join(map(str, numbers))
    done = subprocess.run(command, input=text, stdout=subprocess.PIPE, text=True, timeout=120)
    assert done.returncode == 0
    return done.stdout.split()


def counted(array):
    values = np.ravel(array)
    values = values.view(float) if np.iscomplexobj(values) else values
    return [values.size, *values.tolist()]


def problem_numbers(sample):
    """The problem as driver.cpp reads it, with the hops that the package gives its own kernels."""
    calls, pack = [], _native.Cascade

    def record(forms, *rest):
        calls.append((list(forms), *rest))  # the package empties its list afterwards
        return pack(forms, *rest)

    with mock.patch.object(_native, "Cascade", record):
        sample.stack.plan(sample.target, dtype=sample.dtype)
    forms, links, (route,), *_ = calls[-1]
    yield len(forms)
    for form, link in zip(forms, links, strict=True):
        yield from (HOP_KINDS.index(form.kind), *form.shape, *link, *form.values.shape[-2:])
        yield from (*form.input_order.shape, *form.output_order.shape)
        yield from (form.transform_length, form.transform_radix, int(len(form.values) == 1))
        yield from (*counted(form.values), *counted(form.input_order), *counted(form.output_order))
    yield len(route)
    for use in route:
        yield from use
    yield from (sample.stack.size, *reversed(sample.stack.shape), len(sample.target))
    yield from (*counted(sample.target), *counted(sample.phases))


def test_it_finds_the_instruction_sets_of_this_cpu():
    assert drive("info") == list(fs.instruction_sets())


def test_denormals_are_flushed_on_both_threads_and_not_afterwards():
    assert drive("denormals") == ["0", "0", "1"]


def test_an_exception_crosses_threads():
    assert drive("cancel") == ["cancelled"]


@pytest.mark.parametrize("instruction_set", fs.instruction_sets())
def test_loss_and_gradient(sample, instruction_set):
    single = str(int(sample.dtype == "complex64"))
    printed = drive("loss", instruction_set, single, numbers=problem_numbers(sample))
    loss, gradient = np.split(np.array(printed, float), [len(sample.phases)])
    sample.check(loss, gradient.reshape(sample.phases.shape))
