"""What a build for any platform must get right, in few enough tests for an emulator."""

import numpy as np
import pytest

import fastsim as fs

pytestmark = pytest.mark.parametrize("instruction_set", fs.instruction_sets())


def test_loss_and_gradient(sample, instruction_set, monkeypatch):
    monkeypatch.setenv("FASTSIM_ISA", instruction_set)
    plan = sample.stack.plan(sample.target, dtype=sample.dtype, threads=2)
    sample.check(*plan.value_and_grad(sample.phases))


def test_denormals_are_flushed_within_the_kernels_alone(instruction_set, dtype, monkeypatch):
    monkeypatch.setenv("FASTSIM_ISA", instruction_set)
    least = float(np.finfo(dtype).smallest_normal)
    plan = fs.Stack.from_matrices([np.eye(3)]).plan(dtype=dtype, threads=2)
    outputs = plan.forward(np.zeros((64, 3)), [1, 1024 * least, least / 1024])
    assert np.all(outputs == [1, 1024 * least, 0])
    assert np.finfo(dtype).smallest_normal / 1024 > 0
