"""A user's own function of the response."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastsim._base import Complexes, InputError, Reals, checks, warn_of_model
from fastsim._fit.objectives.compiled import Compiled
from fastsim._fit.objectives.matrix import energy
from fastsim._fit.objectives.objective import Meter, Objective, without_target
from fastsim._stack import Engine, Problem, called

LossFunction = Callable[[Complexes], tuple[Any, ArrayLike]]


class Loss(Objective):
    """Any real function of the response: `function(response)` returns `(value, cotangent)`.

    It gets one response `([F,] out, in)` at a time, on the calling thread. The cotangent has that
    shape, and is `dL/dRe + 1j * dL/dIm`: `2 * (y - t)` for `|y - t|^2`. A list of functions is a
    batch. One from `numba.njit` runs in the native loop instead, on all threads at once.
    """

    def __init__(self, function: LossFunction | Sequence[LossFunction]) -> None:
        each = function if isinstance(function, list | tuple) else [function]
        if not each or not all(map(callable, each)):
            raise InputError("Loss needs a function of the response, or a list of them")
        self._function: Any = tuple(each) if each is function else function

    @property
    def function(self) -> LossFunction | Sequence[LossFunction]:
        return self._function

    def _bind(self, engine: Engine, start_batch: tuple[int, ...]) -> BoundLoss:
        return BoundLoss(engine, self, start_batch)


class BoundLoss:
    """The kernels see the value over `unit`, which keeps any scale within single precision."""

    figure = "value"

    def __init__(self, engine: Engine, objective: Loss, start_batch: tuple[int, ...]) -> None:
        given = objective.function
        self._functions: Sequence[LossFunction]
        if callable(given):
            self.batch, self._functions = start_batch, [given] * math.prod(start_batch)
        else:
            self.batch, self._functions = (len(given),), given
        if not self._functions:
            raise InputError("start is an empty batch")
        self.compiled: Compiled | None = None
        self.exchange = np.empty(engine.response_shape, complex)
        no_targets = np.empty((len(self._functions), 0), complex)
        self.problem = Problem(no_targets, "host", engine.outputs < engine.inputs, host=self)
        probe = engine.response(np.random.default_rng(0).uniform(0, 2 * np.pi, (1, engine.size)))[0]
        self._probe = probe
        outcomes = [self._ask(index, probe) for index in range(len(self._functions))]
        self._fingerprint = np.array([value for value, _ in outcomes], np.float64)
        slopes = [math.sqrt(energy(cotangent) * energy(probe)) for _, cotangent in outcomes]
        # One power of two for all, so that the history can be restored exactly.
        self.unit = 2.0 ** math.frexp(max(slopes) or np.abs(self._fingerprint).max())[1]

    @contextlib.contextmanager
    def for_fitting(self) -> Iterator[None]:
        """Functions of Numba's go into the native loop. Their faults are told as any function's."""
        self._warn_of_wrong_sign()
        self.compiled = Compiled.of(self._functions, self.exchange.shape)
        try:
            yield
        except ArithmeticError as error:
            if [*map(type, error.args)] != [int, bytes]:  # a callback's own
                raise
            target, response = error.args
        else:
            return
        self._ask(target, np.frombuffer(response, complex).reshape(self.exchange.shape))
        raise InputError(
            "the loss function raised an exception, or gave NaN, infinity or a cotangent of "
            "another shape; called again on that response, it did not"
        )

    def _warn_of_wrong_sign(self) -> None:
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
                warn_of_model(
                    f"the {name} part of the loss function's cotangent has the wrong sign; it must "
                    "be dL/dRe + 1j * dL/dIm, as PyTorch gives it, which is the conjugate of JAX's"
                )
                return

    def _ask(self, index: int, response: Complexes) -> tuple[float, Complexes]:
        outcome = called("the loss function", self._functions[index], response.copy())
        return _checked_outcome(outcome, response.shape)

    def __call__(self, target: int) -> float:
        value, cotangent = self._ask(target, self.exchange)
        np.divide(cotangent, self.unit, out=self.exchange)
        return value / self.unit

    def identity(self) -> dict[str, Any]:
        # To the digits that every machine agrees on.
        return {"objective": [f"{value:.6e}" for value in self._fingerprint]}

    def figures(self, responses: Complexes) -> dict[str, Any]:
        values = np.array([self._ask(*entry)[0] for entry in enumerate(responses)])
        return without_target(self.batch) | {"value": values.reshape(self.batch)[()]}

    def loss_at(self, levels: Reals) -> Reals:
        return levels / self.unit

    def meter(self, designed: Complexes) -> Meter:
        return "Loss", lambda each: float(np.mean([self._ask(*e)[0] for e in enumerate(each)]))


def _checked_outcome(outcome: object, shape: tuple[int, ...]) -> tuple[float, Complexes]:
    """What a `Loss` function has returned."""
    if not isinstance(outcome, tuple | list) or len(outcome) != 2:
        raise InputError(
            f"the loss function must return (value, cotangent), not {type(outcome).__name__}"
        )
    value = checks.real_array("the loss function's value", outcome[0], check_finite=False)
    if value.size != 1:
        raise InputError(f"the loss function's value must be one number; got shape {value.shape}")
    if not np.isfinite(value).all():
        raise InputError("the loss function's value is NaN or infinity")
    cotangent = checks.complex_array("the loss function's cotangent", outcome[1])
    if cotangent.shape != shape:
        raise InputError(
            f"the loss function's cotangent must have the response's shape {shape}; "
            f"got {cotangent.shape}"
        )
    return value.item(), cotangent
