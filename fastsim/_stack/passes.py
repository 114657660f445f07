"""Forward and backward passes on arrays of any shape, for plans and for autograd."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from fastsim import _native
from fastsim._base import ConvergenceError, InputError, checks, machine
from fastsim._stack.engine import Engine
from fastsim._stack.problem import Problem

Array = NDArray[Any]
Shape = tuple[int, ...]

# A sweep costs at least this many complex products for each atom that it passes.
_PRODUCTS_PER_ATOM = 32
_TYPICAL_FIELDS = 64  # a plan without a target cannot know how many it will be given


class Crossed:
    """Every set of phases gets all the fields: outputs are `(batch..., F, fields..., out)`.

    The kernels take inputs as `(fields, in)` or `(problems, fields, in)`, and their results are
    `(problems, F, fields, atoms)`.
    """

    def __init__(self, engine: Engine, batch: Shape, fields: Shape | None) -> None:
        ends = (engine.outputs, engine.inputs) if fields is None else (*fields, engine.outputs)
        self.output_shape = (*batch, *engine.band_axes, *ends)

    def input_rows(self, inputs: Array) -> Array:
        return inputs.reshape(-1, inputs.shape[-1])

    def output_rows(self, outputs: Array) -> Array:
        return outputs

    def outputs(self, rows: Array) -> Array:
        return rows.reshape(self.output_shape)

    def input_gradient(self, shares: Array, shape: Shape) -> Array:
        return (shares if shares.shape[:2] == (1, 1) else shares.sum((0, 1))).reshape(shape)


class Paired:
    """The leading axes of phases and inputs broadcast: outputs are `(..., F, out)`.

    Axes along which the phases vary become problems, and the others each problem's fields.
    """

    def __init__(self, engine: Engine, batch: Shape, fields: Shape) -> None:
        self._lead = lead = paired_axes(batch, fields)
        self.output_shape = (*lead, *engine.band_axes, engine.outputs)
        batch, self._given = ((1,) * (len(lead) - len(own)) + own for own in (batch, fields))
        problems = [axis for axis, length in enumerate(batch) if length != 1]
        others = [axis for axis, length in enumerate(batch) if length == 1]
        self._shared = all(self._given[axis] == 1 for axis in problems)
        self._counts = math.prod(batch), math.prod(lead[axis] for axis in others)
        self._bands = engine.bands
        # From (..., F, atoms) to the kernels' order.
        self._order = (*problems, len(lead), *others, len(lead) + 1)

    def input_rows(self, inputs: Array) -> Array:
        sources = inputs.shape[-1]
        fields = inputs.reshape(*self._given, 1, sources)
        if self._shared:
            return fields.reshape(-1, sources)
        fields = np.broadcast_to(fields, (*self._lead, 1, sources))
        return fields.transpose(self._order).reshape(*self._counts, sources)

    def output_rows(self, outputs: Array) -> Array:
        return outputs.reshape(*self._lead, self._bands, outputs.shape[-1]).transpose(self._order)

    def outputs(self, rows: Array) -> Array:
        arranged = self._arranged(rows, self.output_shape[-1])
        return np.ascontiguousarray(arranged).reshape(self.output_shape)

    def input_gradient(self, shares: Array, shape: Shape) -> Array:
        arranged = self._arranged(shares, shape[-1])
        repeated = [axis for axis, length in enumerate((*self._given, 1)) if length == 1]
        summed = tuple(axis for axis in repeated if arranged.shape[axis] != 1)
        return (arranged.sum(summed) if summed else arranged).reshape(shape)

    def _arranged(self, rows: Array, atoms: int) -> Array:
        lengths = (*self._lead, self._bands, atoms)
        inverse = sorted(range(len(lengths)), key=self._order.__getitem__)
        return rows.reshape([lengths[axis] for axis in self._order]).transpose(inverse)


def paired_axes(batch: Shape, fields: Shape) -> Shape:
    try:
        return batch if batch == fields else np.broadcast_shapes(batch, fields)
    except ValueError:
        raise InputError(
            f"the leading axes of the phases, {batch}, and of the inputs, {fields}, do not "
            "broadcast; to give every set of phases all the inputs, pass phases[:, None]"
        ) from None


def response_is_cheaper(engine: Engine, layers: Shape, inputs: Shape, paired: bool) -> bool:
    """Whether to sweep the stack's few ports and multiply, instead of sweeping every field."""
    outputs, sources = engine.outputs, engine.inputs
    if math.prod(inputs) < 2 * min(outputs, sources) * sources:
        return False
    if outputs * sources > _PRODUCTS_PER_ATOM * engine.size or inputs[-1:] != (sources,):
        return False
    fields, problems = tuple(inputs[:-1]), 1
    if paired:
        batch = tuple(layers[:-1])
        fields, problems = paired_axes(batch, fields), math.prod(batch)
    return math.prod(fields) >= 2 * min(outputs, sources) * problems > 0


def _require_room(name: str, shape: Shape) -> None:
    needed = 16 * math.prod(shape)
    if needed > 2**20:  # asking takes a system call
        machine.require_memory(needed, f"{name} of shape {shape}")


class NativePlans:
    """The kernels' plans for passes at one precision: one for each thing that lanes may hold.

    `host_team` is as for `share_threads`.
    """

    def __init__(
        self, engine: Engine, single: bool, threads: int, host_team: tuple[int, int] | None = None
    ) -> None:
        self._engine, self._single, self._threads = engine, single, threads
        self._host_team = host_team
        self._plans: dict[bool, _native.Plan] = {}

    def for_shape(self, problems: int = 1, fields: int = _TYPICAL_FIELDS) -> _native.Plan:
        atoms_in_lanes = self._engine.wants_atoms_in_lanes(problems, fields, self._single)
        if atoms_in_lanes not in self._plans:
            cascade = self._engine.cascade(1, _TYPICAL_FIELDS, self._single, atoms_in_lanes)
            plan = _native.Plan(cascade, None, self._threads)
            if self._host_team:
                plan.share_threads(*self._host_team)
            self._plans.setdefault(atoms_in_lanes, plan)
        return self._plans[atoms_in_lanes]

    def with_target(self, cascade: _native.Cascade, problem: Problem) -> _native.Plan:
        """The first such plan serves for passes too."""
        plan = _native.Plan(cascade, problem, self._threads)
        self._plans.setdefault(cascade.atoms_in_lanes, plan)
        return plan


class Pass:
    """One set of operands, checked and laid out for the kernels, which look for NaN themselves.

    `layers` is `(..., size)`: phases, or complex coefficients. Without `inputs`, the output is the
    response. Fields, in and out, are held as `dtype`; the gradient by `layers` is always double.
    """

    def __init__(
        self,
        engine: Engine,
        plans: NativePlans,
        layers: Array,
        inputs: Array | None,
        dtype: DTypeLike = np.complex128,
        paired: bool = False,
    ) -> None:
        checks.require_last_axes("phases", layers, (engine.size,), "the layers end to end")
        if inputs is not None:
            checks.require_last_axes("inputs", inputs, (engine.inputs,), "one field in each row")
        self._engine, self._dtype, self._inputs = engine, dtype, inputs
        self._axes: Crossed | Paired
        if paired and inputs is not None:
            self._axes = Paired(engine, layers.shape[:-1], inputs.shape[:-1])
        else:
            fields = None if inputs is None else inputs.shape[:-1]
            self._axes = Crossed(engine, layers.shape[:-1], fields)
        self.output_shape = self._axes.output_shape
        _require_room("an output", self.output_shape)
        self._layers = checks.for_kernels(layers, complex if layers.dtype.kind == "c" else float)
        self._fields = None
        if inputs is not None:
            self._fields = checks.for_kernels(self._axes.input_rows(inputs), dtype)
        count = min(engine.response_shape[-2:]) if self._fields is None else self._fields.shape[-2]
        self._native = plans.for_shape(layers.size // engine.size, count)

    def forward(self, keep: bool = True) -> Array:
        """With `keep`, the kernels hold on to the fields for a backward pass."""
        rows = np.empty(self.output_shape, self._dtype)
        if not self._native.propagate(self._layers, self._fields, outputs=rows, keep=keep):
            raise self._not_finite()
        return self._axes.outputs(rows)

    def backward(
        self, cotangent: Array, with_inputs: bool = False, require_finite: bool = True
    ) -> tuple[Array, Array | None]:
        """The gradients by the layers and, if wanted, by the inputs."""
        engine, shape = self._engine, self.output_shape
        if cotangent.shape != shape:
            raise InputError(
                f"cotangent must have the output's shape {shape}; got {cotangent.shape}"
            )
        gradient, shares = np.empty_like(self._layers), None
        if with_inputs and self._fields is not None:
            each = (gradient.size // engine.size, engine.bands, *self._fields.shape[-2:])
            _require_room("a gradient by the inputs", each)
            shares = np.empty(each, self._dtype)
        seed = checks.for_kernels(self._axes.output_rows(cotangent), self._dtype)
        try:
            if not self._native.propagate(
                self._layers,
                self._fields,
                cotangent=seed,
                gradient=gradient,
                input_gradient=shares,
                require_finite=require_finite,
            ):
                raise self._not_finite(cotangent)
        except ConvergenceError:
            if np.isfinite(seed).all():
                raise
            for result in gradient, shares:  # no reflections settle on an infinite wave
                if result is not None:
                    result.fill(np.nan)
        if shares is None or self._inputs is None:
            return gradient, None
        return gradient, self._axes.input_gradient(shares, self._inputs.shape)

    def _not_finite(self, cotangent: Array | None = None) -> InputError:
        for name, values in ("inputs", self._inputs), ("cotangent", cotangent):
            if values is not None:
                checks.require_finite(name, checks.for_kernels(values, self._dtype))
        return InputError("the phases hold NaN or infinity")
