"""Each kind of objective, restated for the kernels, and its figures for the result."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from fastsim._base import Complexes, InputError, ModelWarning, Reals, one_line
from fastsim._fit.allocation import allocate, link_rates
from fastsim._fit.link_search import diffuse_gains
from fastsim._fit.objectives import Loss, LossFunction, MinRate, Rate, checked_outcome
from fastsim._fit.result import energy, score
from fastsim._stack import (
    Engine,
    Link,
    Problem,
    Surrogate,
    batch_of,
    checked_target,
    host_problem,
    least_squares,
    link_problem,
)

_FURTHEST_LEVEL = 1e14  # of the signal from the noise, either way

Meter = tuple[str, Callable[[Complexes], float]]


class Goal(Protocol):
    batch: tuple[int, ...]
    problem: Problem

    def identity(self) -> dict[str, Any]:
        """What tells this goal from others, for a checkpoint."""

    def figures(self, responses: Complexes, history: Reals) -> dict[str, Any]:
        """The fields of the result that depend on the goal. The arrays have one batch axis."""

    def meter(self, designed: Complexes) -> Meter:
        """The batch's one figure: its name, and its function of responses near `designed`."""


def make_goal(
    engine: Engine,
    target: ArrayLike | Rate | Loss,
    gain: str,
    blocks: int | None,
    start_batch: tuple[int, ...],
) -> Goal:
    if not isinstance(target, Rate | Loss):
        if callable(target):
            raise InputError("to fit a function of the response, pass fastsim.Loss(function)")
        return Operator(engine, target, gain, blocks)
    if gain != "scalar" or blocks is not None:
        raise InputError(f"gain and blocks are for a target matrix, not {type(target).__name__}")
    return (
        Rates(engine, target) if isinstance(target, Rate) else OwnLoss(engine, target, start_batch)
    )


class Operator:
    def __init__(self, engine: Engine, target: ArrayLike, gain: str, blocks: int | None) -> None:
        wanted = checked_target(engine, target)
        self.batch, self.problem = (
            batch_of(engine, wanted),
            least_squares(engine, wanted, gain, blocks),
        )
        self._gain, self._blocks = gain, blocks
        targets = self.problem.targets
        empty = np.flatnonzero(np.abs(targets).reshape(len(targets), -1).max(axis=1) < 1e-140)
        if len(empty):
            where = f"entry {empty[0]} of the target" if self.batch else "the target"
            raise InputError(f"{where} is zero, so it has no NMSE to minimise")

    def identity(self) -> dict[str, Any]:
        return {"gain": self._gain, "blocks": self._blocks, "target": self.problem.targets}

    def figures(self, responses: Complexes, history: Reals) -> dict[str, Any]:
        final = score(responses, self.problem.targets, self._gain, self._blocks)
        shared = self._gain == "shared"
        return {
            "nmse": float(final.errors.sum() / final.energies.sum()),
            "nmse_each": (final.errors / final.energies).reshape(self.batch),
            "gain": final.gain
            if shared
            else final.gain.reshape(self.batch + final.gain.shape[1:])[()],
            "history": history,
        }

    def meter(self, designed: Complexes) -> Meter:
        return "NMSE", lambda responses: self.figures(responses, np.empty(0))["nmse"]


class Rates:
    def __init__(self, engine: Engine, objective: Rate) -> None:
        channel, self._snr_db = objective.channel, objective.snr_db
        if channel.ndim == 2:
            channel = np.broadcast_to(channel, engine.band_axes + channel.shape)
        shape = (*engine.band_axes, engine.inputs, engine.outputs)
        if channel.shape[-len(shape) :] != shape:
            raise InputError(
                f"the channel must have shape (..., {', '.join(map(str, shape))}): "
                f"{'frequencies by ' * len(engine.band_axes)}a user for each input of the stack, "
                f"by its outputs; got {objective.channel.shape}"
            )
        self.batch, self._engine = channel.shape[: -len(shape)], engine
        self._channels = channel.reshape(-1, engine.bands, *shape[-2:])
        self._fair = isinstance(objective, MinRate)
        self._require_usable()
        scaled = self._channels * (10 ** (self._snr_db / 20) / math.sqrt(engine.inputs))
        link = Link(np.ones((engine.bands, 1), complex), engine.inputs, band_stride=1)
        surrogate = Surrogate(sharing="balanced" if self._fair else "best_sum")
        self.problem = link_problem(engine, np.ascontiguousarray(scaled), link, surrogate)

    def _require_usable(self) -> None:
        heard, noise = diffuse_gains(self._engine, self._channels), 10 ** (-self._snr_db / 10)
        if heard.min() > noise / _FURTHEST_LEVEL and heard.max() < noise * _FURTHEST_LEVEL:
            return
        peaks = np.abs(self._channels).max(axis=-1)
        for entry, own in enumerate(peaks):
            where = f"entry {entry} of the channel" if self.batch else "the channel"
            if not own.any():
                raise InputError(f"{where} is zero, so it has no rate to maximise")
            # A frequency that no user hears is a guard, and carries nothing.
            deaf = np.argwhere((own == 0) & own.any(axis=1, keepdims=True))
            if self._fair and len(deaf):
                band, user = deaf[0]
                why = (
                    f" at frequency {band}, and MinRate levels the users at every frequency"
                    if own[:, user].any()
                    else ", so the worst rate is zero whatever the phases"
                )
                raise InputError(f"in {where}, user {user} receives nothing{why}")
            if not heard[entry].any():
                raise InputError(f"nothing that the stack is fed gets through it and {where}")
            level = 10 * math.log10(heard[entry].max()) + self._snr_db
            if abs(level) > 10 * math.log10(_FURTHEST_LEVEL):
                raise InputError(
                    f"at random phases, {where} and snr_db put the signal {level:.0f} dB from the "
                    "noise; snr_db is the fed power over the noise, before the channel's path loss"
                )

    def identity(self) -> dict[str, Any]:
        return {"target": self.problem.targets, "objective": self.problem.surrogate.sharing}

    def figures(self, responses: Complexes, history: Reals) -> dict[str, Any]:
        links, sharing = self._links(responses), self.problem.surrogate.sharing
        powers = allocate(links, sharing)
        rates, total = link_rates(links, powers, sharing)
        return _without_target(self.batch) | {
            "rate": total.reshape(self.batch)[()],
            "user_rates": rates.reshape(*self.batch, -1),
            "powers": powers.reshape(*self.batch, *self._engine.band_axes, -1),
            "history": history,
        }

    def meter(self, designed: Complexes) -> Meter:
        sharing = self.problem.surrogate.sharing
        powers = allocate(self._links(designed), sharing)

        def mean_rate(responses: Complexes) -> float:
            return float(link_rates(self._links(responses), powers, sharing)[1].mean())

        return f"{'Worst' if self._fair else 'Sum'} rate (bit/s/Hz)", mean_rate

    def _links(self, responses: Complexes) -> Complexes:
        """`(batch, bands, users, streams)`, over the noise at equal powers."""
        return self.problem.targets @ responses.reshape(len(responses), -1, *responses.shape[-2:])


class OwnLoss:
    """The kernels see the value over `_unit`, which keeps any scale within single precision."""

    def __init__(self, engine: Engine, objective: Loss, start_batch: tuple[int, ...]) -> None:
        given = objective.function
        self._functions: Sequence[LossFunction]
        if callable(given):
            self.batch, self._functions = start_batch, [given] * math.prod(start_batch)
        else:
            self.batch, self._functions = (len(given),), given
        if not self._functions:
            raise InputError("start is an empty batch")
        self.exchange = np.empty(engine.response_shape, complex)
        self.problem = host_problem(engine, self, len(self._functions))
        probe = engine.response(np.random.default_rng(0).uniform(0, 2 * np.pi, (1, engine.size)))[0]
        self._probe = probe
        outcomes = [self._ask(index, probe) for index in range(len(self._functions))]
        self._fingerprint = np.array([value for value, _ in outcomes], np.float64)
        slopes = [math.sqrt(energy(cotangent) * energy(probe)) for _, cotangent in outcomes]
        # One power of two for all, so that the history can be restored exactly.
        self._unit = 2.0 ** math.frexp(max(slopes) or np.abs(self._fingerprint).max())[1]

    def warn_of_wrong_sign(self) -> None:
        """A negated or conjugated cotangent would send the fit uphill, and nothing would fail."""
        value, cotangent = self._ask(0, self._probe)
        real = cotangent.real.astype(complex)
        for name, part in (("real", real), ("imaginary", cotangent - real)):
            if not energy(part) > 1e-6 * energy(cotangent):
                continue
            step = part / np.abs(part).max() * np.abs(self._probe).max() * 1e-3
            ahead, behind = (self._ask(0, self._probe + side * step)[0] for side in (1, -1))
            fall = (behind - ahead) / 2
            # Neither noise nor a kink gives a straight line of about the promised slope.
            straight = abs(ahead + behind - 2 * value) < 0.02 * fall
            if straight and 0.2 * fall < np.vdot(part, step).real < 5 * fall:
                warnings.warn(
                    f"the {name} part of the loss function's cotangent has the wrong sign; it must "
                    "be dL/dRe + 1j * dL/dIm, as PyTorch gives it, which is the conjugate of JAX's",
                    ModelWarning,
                    stacklevel=3,
                )
                return

    def _ask(self, index: int, response: Complexes) -> tuple[float, Complexes]:
        try:
            outcome = self._functions[index](response.copy())
        except MemoryError:
            raise
        except Exception as error:
            raise InputError(
                f"the loss function raised {type(error).__name__}: {one_line(error)}"
            ) from error
        return checked_outcome(outcome, response.shape)

    def __call__(self, target: int) -> float:
        value, cotangent = self._ask(target, self.exchange)
        np.divide(cotangent, self._unit, out=self.exchange)
        return value / self._unit

    def identity(self) -> dict[str, Any]:
        # To the digits that every machine agrees on.
        return {"objective": [f"{value:.6e}" for value in self._fingerprint]}

    def figures(self, responses: Complexes, history: Reals) -> dict[str, Any]:
        values = np.array([self._ask(*entry)[0] for entry in enumerate(responses)])
        own = {"value": values.reshape(self.batch)[()], "history": history * self._unit}
        return _without_target(self.batch) | own

    def meter(self, designed: Complexes) -> Meter:
        return "Loss", lambda each: float(np.mean([self._ask(*e)[0] for e in enumerate(each)]))


def _without_target(batch: tuple[int, ...]) -> dict[str, Any]:
    return {"nmse": math.nan, "nmse_each": np.full(batch, math.nan), "gain": None}
