"""The peers' QAT-GD: fastsim's schedule and steps, on any array library.

A continuous warm-up, then Adam steps with a straight-through quantiser, keeping each slot's best
quantised iterate. `schedule` is the object that ``fastsim._fit.recipes.qat.schedule`` returns.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from bench.cases import Array

EPSILON = 1e-15

# (cos, sin, held gain, whether to refresh it) -> (loss, gradient, gain)
Evaluate = Callable[[Any, Any, Any, Any], tuple[Any, Any, Any]]


class State(NamedTuple):
    hidden: Any
    mean: Any
    square: Any
    gain: Any
    best_loss: Any
    best_codes: Any


def begin(start: Any, gain: Any, xp: Any) -> State:
    zeros, unbeaten = xp.zeros_like(start), xp.full(len(start), xp.inf, start.dtype)
    return State(start, zeros, zeros, gain, unbeaten, zeros.astype(xp.int32))


def stages(schedule: Any, real: Any) -> dict[bool, tuple[Array, ...]]:
    """The settings of each step, for the warm-up (False) and then the quantised stage (True)."""
    quantized, done = schedule.column("quantized") != 0, np.arange(schedule.steps)
    unknown = schedule.column("noise"), schedule.column("pull"), quantized[:-1] > quantized[1:]
    if any(map(np.any, unknown)) or schedule.stepper != "adam":
        raise ValueError("fastsim's schedule is not the algorithm here; update the peers")
    beta1, beta2 = schedule.column("momentum_decay"), schedule.variance_decay
    # Adam's bias corrections, folded into the rate.
    rate = schedule.column("rate") * np.sqrt(1 - beta2 ** (done + 1)) / (1 - beta1 ** (done + 1))
    columns = [np.full(done.shape, values, real) for values in (rate, 1 - beta1, 1 - beta2)]
    columns.append(done % schedule.gain_every == 0)
    return {on: tuple(column[quantized == on] for column in columns) for on in (False, True)}


def stepper(evaluate: Evaluate, levels: int | None, real: Any, xp: Any) -> Callable[..., State]:
    """One step, on `levels` codewords or continuous."""
    angles = np.linspace(0, 2 * np.pi, levels or 1, endpoint=False)
    cos, sin = xp.asarray(np.cos(angles), real), xp.asarray(np.sin(angles), real)

    def step(state: State, settings: tuple[Any, ...]) -> State:
        hidden, mean, square, gain, best_loss, best_codes = state
        rate, mean_share, square_share, refresh = settings
        if levels:
            codes = xp.rint(hidden * (levels / (2 * np.pi))).astype(xp.int32) & (levels - 1)
            loss, grad, gain = evaluate(cos.take(codes), sin.take(codes), gain, refresh)
            best_codes = xp.where((loss < best_loss)[:, None], codes, best_codes)
            best_loss = xp.minimum(loss, best_loss)
        else:
            _, grad, gain = evaluate(xp.cos(hidden), xp.sin(hidden), gain, refresh)
        mean = mean + mean_share * (grad - mean)
        square = square + square_share * (grad * grad - square)
        hidden = hidden - rate * mean / (xp.sqrt(square) + EPSILON)
        return State(hidden, mean, square, gain, best_loss, best_codes)

    return step


def run(evaluate: Evaluate, start: Array, schedule: Any, levels: int) -> Array:
    """The whole fit as a Python loop. JAX scans over the same steps instead."""
    state = begin(start, None, np)
    for quantized, columns in stages(schedule, start.dtype).items():
        step = stepper(evaluate, levels if quantized else None, start.dtype, np)
        for settings in zip(*columns, strict=True):
            state = step(state, settings)
    return state.best_codes * (2 * np.pi / levels)
