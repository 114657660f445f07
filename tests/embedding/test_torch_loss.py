"""A `Loss` whose cotangent comes from autograd."""

import pickle

import numpy as np
import pytest
from stacks import gaussian, grid

import fastsim as fs

torch = pytest.importorskip("torch")

from fastsim.adapters.torch import loss  # noqa: E402

STACK = fs.Stack(grid(2, 1), [grid(4, 4)] * 2, 1.0, probe=grid(3, 1))


def first_entry_in_place(response):
    return response.mul_(1j).conj()[0, 0].real


@pytest.mark.parametrize("mode", [torch.enable_grad, torch.no_grad, torch.inference_mode])
def test_the_cotangent_is_that_of_finite_differences(rng, mode):
    weights, (response, way) = torch.tensor(gaussian(rng, 3, 2)), gaussian(rng, 2, 3, 2)
    for function in (lambda r: (r * weights).sum().sin().abs()), first_entry_in_place:
        pair = loss(function).function
        with mode():
            _, cotangent = pair(response)
        slope = (pair(response + 1e-6 * way)[0] - pair(response - 1e-6 * way)[0]) / 2e-6
        assert np.vdot(cotangent, way).real == pytest.approx(slope, 1e-6)


def test_a_batch_of_wideband_fits_equals_that_with_cotangents_by_hand():
    stack, options = STACK.replace(frequencies=[0.98, 1.02]), {"bits": 3, "iterations": 40}

    def by_hand(port):
        chosen = np.arange(3)[:, None] == port
        return lambda r: (-np.sum(chosen * np.abs(r) ** 2), -2 * chosen * r)

    functions = [lambda r, port=port: -r[:, port].abs().square().sum() for port in (0, 2)]
    ours = fs.fit(stack, loss(functions), **options)
    theirs = fs.fit(stack, fs.Loss([by_hand(0), by_hand(2)]), **options)
    assert np.array_equal(ours.codewords, theirs.codewords)
    assert np.allclose(ours.value, theirs.value)


def test_it_pickles_and_leaves_no_gradient_on_a_network():
    assert pickle.loads(pickle.dumps(loss(first_entry_in_place))).function(np.eye(2) * 1j)[0] == -1
    network = torch.nn.Linear(2, 1, dtype=torch.float64)
    fs.fit(STACK, loss(lambda r: network(r.abs()).sum()), iterations=3)
    assert network.weight.grad is None


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda r: r.abs().sum().item(), "must return a tensor, not float"),
        (lambda r: r.sum(), "one real number, not torch.complex128"),
        (lambda r: r.abs(), r"one real number, not torch.float64 of shape \(3, 2\)"),
        (lambda r: r.detach().abs().sum(), "no gradient by the response"),
        (lambda r: torch.ones(1, requires_grad=True).sum(), "no gradient by the response"),
        (lambda r: r.real.sum() * np.nan, "NaN"),
        (lambda r: r[5, 0].real, "raised IndexError"),
        ([], "needs a function"),
        (3, "needs a function"),
    ],
)
def test_bad_functions(function, cause):
    with pytest.raises(fs.InputError, match=cause):
        fs.fit(STACK, loss(function), iterations=2)
