"""Adam and L-BFGS for a batch of problems, one evaluation a step, on NumPy or under JAX's jit.

They have no branches, so that JAX compiles a whole stage, and a batch moves in step.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

MEMORY = 8  # of L-BFGS, in steps
_TINY = 1e-30

# (xp, data, the variables after the phases, response) -> what a `sweep.Head` returns, with the
# gradient in those variables last
Objective = Callable[[Any, Any, Any, Any], tuple[Any, Any, Any]]
Evaluate = Callable[[Any], tuple[Any, Any]]


class Run(NamedTuple):
    """One stage."""

    x: Any  # (problems, phases)
    more: Any  # (problems, other variables), or None
    free: Any  # ones and zeros, over both
    steps: Any
    settings: Any
    data: Any = None  # the objective's
    moments: Any = None  # Adam's


def adam(xp: Any, loop: Any, evaluate: Evaluate, x: Any, run: Run) -> tuple[Any, Any]:
    """The step falls linearly. The moments go on from the last stage."""
    first, last, mean_share, square_share = run.settings

    def step(index: Any, state: Any) -> Any:
        x, (mean, square, mean_weight, square_weight) = state
        grad = evaluate(x)[1]
        mean = mean + mean_share * (grad - mean)
        square = square + square_share * (grad * grad - square)
        mean_weight = mean_weight + mean_share * (1 - mean_weight)
        square_weight = square_weight + square_share * (1 - square_weight)
        rate = first + (last - first) * xp.asarray(index / run.steps, x.dtype)
        rate = rate * xp.sqrt(square_weight) / mean_weight
        x = x - rate * run.free * mean / xp.sqrt(square + _TINY)
        return x, (mean, square, mean_weight, square_weight)

    return loop(0, run.steps, step, (x, run.moments))


def lbfgs(xp: Any, loop: Any, evaluate: Evaluate, x: Any, run: Run) -> tuple[Any, Any]:
    """A step that fails is not taken, but its curvature is kept, and the next is shorter."""

    def dot(a: Any, b: Any) -> Any:
        return xp.vecdot(a, b)[:, None]

    def masked(x: Any) -> tuple[Any, Any]:
        loss, grad = evaluate(x)
        return loss[:, None], grad * run.free

    def step(_: Any, state: Any) -> Any:
        x, loss, grad, scale, length, history = state
        direction, shares = grad, []
        for s, y, inverse in history:
            shares.append(inverse * dot(s, direction))
            direction = direction - shares[-1] * y
        direction = scale * direction
        for (s, y, inverse), share in zip(history[::-1], shares[::-1], strict=True):
            direction = direction + (share - inverse * dot(y, direction)) * s
        s = -length * direction
        trial = x + s
        new_loss, new_grad = masked(trial)
        y = new_grad - grad
        curvature, change = dot(s, y), dot(y, y)
        curved, better = curvature > _TINY, new_loss < loss
        return (
            xp.where(better, trial, x),
            xp.where(better, new_loss, loss),
            xp.where(better, new_grad, grad),
            xp.where(curved, curvature / (change + _TINY), xp.where(better, 2 * scale, scale)),
            xp.where(better, 1, length / 2),
            ((s, y, curved / xp.maximum(curvature, _TINY)), *history[:-1]),
        )

    (first,) = run.settings  # the first step, root mean square
    loss, grad = masked(x)
    scale = first * xp.sqrt(dot(run.free, run.free) / (dot(grad, grad) + _TINY))
    history = ((xp.zeros_like(x), xp.zeros_like(x), xp.zeros_like(loss)),) * MEMORY
    state = x, loss, grad, scale, xp.ones_like(loss), history
    return loop(1, run.steps, step, state)[0], run.moments


def descend(
    xp: Any, loop: Any, fitted: Evaluate, through: Any, method: Any, objective: Any, run: Run
) -> tuple[Any, Any]:
    """The variables after a stage, and Adam's moments. No `objective` means the case's target."""
    size = run.x.shape[1]

    def evaluate(x: Any) -> tuple[Any, Any]:
        if objective is None:
            return fitted(x)
        loss, grad, more = through(x[:, :size], partial(objective, xp, run.data, x[:, size:]))
        return loss, grad if more is None else xp.concatenate([grad, more], axis=1)

    x = run.x if run.more is None else xp.concatenate([run.x, run.more], axis=1)
    return method(xp, loop, evaluate, x, run)


def python_loop(first: int, stop: int, step: Any, state: Any) -> Any:
    """What ``jax.lax.fori_loop`` compiles."""
    for index in range(first, stop):
        state = step(index, state)
    return state


def descend_in_python(peer: Any, share: Any, method: Any, objective: Any, run: Run) -> Any:
    """`Peer.descend` for a peer with `value_and_grad` and `through` on NumPy's arrays."""

    def through(phases: Any, head: Any) -> Any:
        return peer.through(phases, share, head)

    fitted = partial(peer.value_and_grad, share=share)
    return descend(np, python_loop, fitted, through, method, objective, run)
