"""Plan once, evaluate often."""

from __future__ import annotations

import dataclasses
import functools
import math
from typing import Any, Literal, overload

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from fastsim import _native
from fastsim._base import Complexes, InputError, Reals, checks, machine
from fastsim._stack import problem
from fastsim._stack.engine import HasEngine, engine_of
from fastsim._stack.passes import NativePlans, Pass


class Plan:
    """A stack made ready for one precision, thread count and, optionally, target.

    Made by `Stack.plan`. Threads may share a plan: their calls take turns. Results are in double
    precision whatever the plan computes in.
    """

    def __init__(
        self,
        stack: HasEngine,
        target: ArrayLike | None = None,
        *,
        gain: str = "scalar",
        blocks: int | None = None,
        dtype: DTypeLike = "complex128",
        threads: int | None = None,
    ) -> None:
        self._stack = stack
        self._engine = engine = engine_of(stack)
        self._single = problem.is_single(dtype)
        self._threads = machine.resolve_threads(threads)
        self._options = {"gain": gain, "blocks": blocks, "dtype": self.dtype, "threads": threads}
        self._target: Complexes | None = None
        self._problem: problem.Problem | None = None
        if target is not None:
            self._target = problem.checked_target(engine, target)
            self._problem = problem.least_squares(engine, self._target, gain, blocks)
        self._plans = NativePlans(engine, self._single, self._threads)
        self._native = self._compile(self._problem)
        self._broadcast: tuple[tuple[int, ...], _native.Plan] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return functools.partial(Plan, **self._options), (self._stack, self._target)  # type: ignore[arg-type]

    @property
    def stack(self) -> Any:
        """The `Stack` that this plan is for."""
        return self._stack

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(np.complex64 if self._single else np.complex128)

    @property
    def threads(self) -> int:
        return self._threads

    @property
    def batch_shape(self) -> tuple[int, ...] | None:
        """The target's leading axes, or None for a plan without a target."""
        return None if self._target is None else problem.batch_of(self._engine, self._target)

    @property
    def flops(self) -> float:
        """Floating-point operations that one `value_and_grad` executes in its hops."""
        return self._native.flops

    @property
    def capsule(self) -> object:
        """The plan for C callers (see fastsim.h). The capsule keeps it alive."""
        return self._native.capsule

    def value_and_grad(self, phases: ArrayLike) -> tuple[Any, Reals]:
        """The squared error of each batch entry at its best gain, and the gradient by the phases.

        The leading axes of phases and target broadcast.
        """
        native, angles = self._for_batch(phases)
        loss, gradient = np.empty(angles.shape[:-1]), np.empty(angles.shape)
        native.loss(angles, loss, gradient)
        return loss[()], gradient

    def value(self, phases: ArrayLike) -> Any:
        """The squared error alone, in about half the time."""
        native, angles = self._for_batch(phases)
        loss = np.empty(angles.shape[:-1])
        native.loss(angles, loss, None)
        return loss[()]

    def forward(self, phases: ArrayLike, inputs: ArrayLike | None = None) -> Complexes:
        """The response `(..., out, in)`, or the outputs for input fields `(fields..., in)`.

        Every set of phases gets all the inputs, so outputs are `(..., fields..., out)`. A wideband
        stack has its frequencies after the phases' leading axes. Fields are kept for `vjp`.
        Complex `phases` are the atoms' coefficients, and `vjp` then gives a complex gradient.
        """
        return self._pass(phases, inputs).forward()

    @overload
    def vjp(
        self,
        phases: ArrayLike,
        cotangent: ArrayLike,
        inputs: ArrayLike | None = None,
        *,
        with_inputs: Literal[False] = False,
    ) -> Reals: ...

    @overload
    def vjp(
        self,
        phases: ArrayLike,
        cotangent: ArrayLike,
        inputs: ArrayLike,
        *,
        with_inputs: Literal[True],
    ) -> tuple[Reals, Complexes]: ...

    def vjp(
        self,
        phases: ArrayLike,
        cotangent: ArrayLike,
        inputs: ArrayLike | None = None,
        *,
        with_inputs: bool = False,
    ) -> Reals | tuple[Reals, Complexes]:
        """The gradient by the phases of any real loss L of `forward(phases, inputs)`.

        `cotangent` is `dL/dRe + 1j * dL/dIm` of that output, as in PyTorch: `2 * (y - t)` for
        `|y - t|^2`. With `with_inputs`, the gradient by the inputs is returned too.
        """
        if with_inputs and inputs is None:
            raise InputError("with_inputs needs the input fields, inputs=")
        seed = checks.numeric_array("cotangent", cotangent)
        by_phases, by_inputs = self._pass(phases, inputs).backward(seed, with_inputs)
        return by_phases if by_inputs is None else (by_phases, by_inputs)

    def _pass(self, phases: ArrayLike, inputs: ArrayLike | None) -> Pass:
        fields = None if inputs is None else checks.numeric_array("inputs", inputs)
        return Pass(self._engine, self._plans, checks.numeric_array("phases", phases), fields)

    def _compile(self, spec: problem.Problem | None) -> _native.Plan:
        if spec is None:
            return self._plans.for_shape()
        cascade = spec.cascade(self._engine, self._single, self._threads)
        return self._plans.with_target(cascade, spec)

    def _for_batch(self, phases: ArrayLike) -> tuple[_native.Plan, Reals]:
        if self._target is None or self._problem is None:
            raise InputError("this plan has no target; make one with stack.plan(target)")
        # The kernels look for NaN themselves, at a tenth of NumPy's cost.
        angles = checks.real_array("phases", phases, check_finite=False)
        checks.require_last_axes("phases", angles, (self._engine.size,), "the layers end to end")
        own = problem.batch_of(self._engine, self._target)
        if angles.shape[:-1] == own:
            return self._native, angles
        try:
            batch = np.broadcast_shapes(angles.shape[:-1], own)
        except ValueError:
            batch = (0,)
        if 0 in batch:
            raise InputError(
                f"phases of shape {angles.shape} do not match the target's batch {own}"
            )
        angles = np.ascontiguousarray(np.broadcast_to(angles, (*batch, angles.shape[-1])))
        if batch == own:
            return self._native, angles
        cached = self._broadcast
        if cached is None or cached[0] != batch:
            if math.prod(own) == 1:
                spec = dataclasses.replace(self._problem, restarts=math.prod(batch))
            else:
                shape = self._engine.response_shape
                targets = np.broadcast_to(self._target, batch + shape)
                targets = problem.checked_target(self._engine, targets).reshape(-1, *shape)
                spec = dataclasses.replace(self._problem, targets=targets)
            cached = self._broadcast = (batch, self._compile(spec))
        return cached[1], angles


def address_of(plan: Plan) -> int:
    """Of its struct fastsim_plan."""
    return plan._native.address  # noqa: SLF001
