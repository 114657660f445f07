from dataclasses import dataclass

import numpy as np
import pytest
from stacks import CASES, TOLERANCE, gaussian, prefer, relative_error

import fastsim as fs
from fastsim import reference


@dataclass
class Sample:
    stack: fs.Stack
    dtype: str
    phases: np.ndarray
    target: np.ndarray
    loss: np.ndarray
    gradient: np.ndarray

    def check(self, loss, gradient):
        assert relative_error(loss, self.loss) < TOLERANCE[self.dtype]
        assert relative_error(gradient, self.gradient) < TOLERANCE[self.dtype]


@pytest.fixture(params=["dense", "mirror", "hybrid", "convolution", "blocks"])
def case(request, rng, monkeypatch):
    prefer(monkeypatch, request.param)
    made = CASES["walls" if request.param == "blocks" else "to ports"](rng)
    assert request.param in made.stack.hop_structures()
    return made


@pytest.fixture(params=["complex64", "complex128"])
def dtype(request):
    return request.param


# The lanes hold one problem's fields, or else problems, of which each thread then has a group.
@pytest.fixture(params=[1, 32])
def sample(request, case, dtype, rng):
    """A problem for each hop form and precision, with the reference's loss and gradient."""
    phases = rng.uniform(-10, 10, (request.param, case.stack.size))
    responses = np.array([case.response(one) for one in phases])
    target = responses + gaussian(rng, *responses.shape) * np.abs(responses).mean()
    expected = [
        reference.value_and_grad(case.hops, *pair, "scalar", case.readout)
        for pair in zip(phases, target, strict=True)
    ]
    return Sample(case.stack, dtype, phases, target, *map(np.array, zip(*expected, strict=True)))
