"""`torch.vmap` is a loop, over any axes of the phases and the inputs."""

from functools import partial

import numpy as np
import pytest
from stacks import gaussian

import fastsim as fs

torch = pytest.importorskip("torch", reason="the torch extra is not installed")
from embedding.torch_models import (  # noqa: E402
    MANY,
    STACKS,
    assert_same,
    functions,
    narrow,
    wideband,
)
from torch import func  # noqa: E402

from fastsim.adapters.torch import SimLayer, propagate  # noqa: E402


@pytest.mark.parametrize("seed", range(24))
def test_vmap_is_a_loop_over_any_axes(seed):
    """Twice nested, of the values and of the gradients."""
    rng = np.random.default_rng(seed)
    plain = STACKS[rng.choice(["narrow", "wideband", "reflecting"])](rng)
    ours, expected = functions(plain, rng.choice(["layer", "propagate", "response"]))
    batch, fields = [((), ()), ((), MANY), ((2,), ()), ((2, 1), (3,))][seed % 4]
    shapes, levels = [[*batch, plain.stack.size], [*fields, 2]], []
    for count in rng.integers(1, 4, 2).tolist():
        axes = [None, None]
        for at in [(0,), (1,), (0, 1)][rng.integers(3)]:
            axes[at] = int(rng.integers(len(shapes[at]) + 1))
            shapes[at].insert(axes[at], count)
        levels.append((tuple(axes), count))
    operands = torch.tensor(rng.normal(size=shapes[0])), torch.tensor(gaussian(rng, *shapes[1]))

    def with_gradients(function):
        def loss(*both):
            outputs = function(*both)
            return (outputs - 1).abs().sum(), outputs

        def flat(*both):
            gradients, outputs = func.grad(loss, (0, 1), has_aux=True)(*both)
            return *gradients, outputs

        return flat

    def looped(function, axes, count, *both):
        samples = [
            function(
                *(t if a is None else t.select(a, at) for t, a in zip(both, axes, strict=True))
            )
            for at in range(count)
        ]
        return [torch.stack(each) for each in zip(*samples, strict=True)]

    values, ours, expected = ours, with_gradients(ours), with_gradients(expected)
    for axes, count in levels:
        values, ours = torch.vmap(values, axes), torch.vmap(ours, axes)
        expected = partial(looped, expected, axes, count)
    wanted = expected(*operands)
    assert_same((*ours(*operands), values(*operands)), (*wanted, wanted[-1]))


def test_an_ensemble_of_layers_is_one_vmap(rng):
    plain, inputs = wideband(rng), torch.tensor(gaussian(rng, 3, 2))
    layers = [SimLayer(plain.stack, bits=2, dtype=torch.float64) for _ in range(4)]
    state, _ = func.stack_module_state(layers)
    outputs = torch.vmap(lambda own: func.functional_call(layers[0], own, (inputs,)))(state)
    assert_same(outputs, torch.stack([layer(inputs) for layer in layers]))


def test_soft_atoms_follow_the_randomness_of_vmap(rng):
    layer, inputs = SimLayer(narrow(rng).stack, bits=1), torch.ones(2, 2)
    layer.hardness = 0.5
    assert torch.equal(*torch.vmap(layer, randomness="same")(inputs))
    assert not torch.allclose(*torch.vmap(layer, randomness="different")(inputs))
    with pytest.raises(RuntimeError, match="randomness"):
        torch.vmap(layer)(inputs)


@pytest.mark.parametrize("fields", [(), MANY])
def test_bad_samples_are_refused_under_vmap(fields, rng):
    stack = narrow(rng).stack
    phases, inputs = torch.zeros(9, 9), torch.ones(9, *fields, 2)
    for operands, message in [
        ((phases[0], inputs), r"phases must have shape \(\.\.\., 9\)"),
        ((phases, inputs[..., :1]), r"inputs must have shape \(\.\.\., 2\)"),
        ((torch.zeros(9, 3, 9), torch.ones(9, 4, 2)), r"\(3,\), and of the inputs, \(4,\)"),
        ((phases / 0, inputs), "phases hold NaN"),
        ((phases, inputs / 0), "inputs holds NaN"),
    ]:
        with pytest.raises(fs.InputError, match=message):
            torch.vmap(partial(propagate, stack))(*operands)
