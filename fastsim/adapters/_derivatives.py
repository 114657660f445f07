"""The kernels under any transform, and derivatives of every order.

The outputs y are holomorphic in the atoms' coefficients c and linear in the inputs x. So all that
PyTorch can ask for is a derivative of the one number `sum(w * y)`, for weights w. Its gradients are
the kernels' adjoint sweep, and its Hessian is symmetric, so one product with it serves both forward
and reverse mode. Nothing is conjugated but on the way to and from PyTorch's cotangents.

c is `(..., size)`, x is `(..., in)` or None for the response, and w has the shape of y.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastsim._base import checks
from fastsim._stack import Engine, NativePlans, Pass, paired_axes
from fastsim.adapters._multiport import Multiport, ReflectingChange
from fastsim.adapters._tensors import torch
from fastsim.adapters._transforms import Operand, Operands, Operation, conjugate


@dataclass(repr=False)
class Call:
    """One use of a stack: all of it but the tensors."""

    engine: Engine
    plans: NativePlans
    dtype: type
    paired: bool
    grad_enabled: bool

    @functools.cached_property
    def multiport(self) -> Multiport:
        return Multiport(self.engine)

    def outputs(self, layers: torch.Tensor, inputs: Operand) -> torch.Tensor:
        (y,) = _Outputs.of(self, *self._paired(layers, inputs))
        if self._crosses_bands(inputs):
            return y.movedim(-2, layers.ndim - 1)
        return y

    def gradients(self, layers: torch.Tensor, inputs: Operand, cotangent: torch.Tensor) -> Operands:
        """By the layers and the inputs, as PyTorch defines them."""
        c, x = self._paired(layers, inputs)
        if self._crosses_bands(inputs):
            cotangent = cotangent.movedim(layers.ndim - 1, -2)
        by_c, *by_x = _Gradients.of(self, c, x, conjugate(cotangent))
        by_layers = conjugate(by_c) if layers.is_complex() else (1j * c * by_c).real
        by_layers = by_layers.reshape(layers.shape)
        if inputs is None:
            return by_layers, None
        by_inputs = conjugate(by_x[0]) if inputs.is_complex() else by_x[0].real
        return by_layers, by_inputs.reshape(inputs.shape)

    def _paired(self, layers: Any, inputs: Any) -> tuple[torch.Tensor, Operand]:
        """c and x, with equally many axes. Shapes are checked before a transform adds to them."""
        checks.require_last_axes("phases", layers, (self.engine.size,), "the layers end to end")
        c = layers.to(torch.complex128 if layers.is_complex() else torch.float64)
        if not c.is_complex():  # on exp(1j * c), PyTorch's vectorized forward-mode Hessian fails
            c = torch.complex(c.cos(), c.sin())
        if inputs is None:
            return c, None
        checks.require_last_axes("inputs", inputs, (self.engine.inputs,), "one field in each row")
        if not self.paired:
            c = c.reshape(*c.shape[:-1], *[1] * (inputs.ndim - 1), c.shape[-1])
        axes = len(paired_axes(tuple(c.shape[:-1]), tuple(inputs.shape[:-1]))) + 1
        x = inputs.to(torch.complex128 if self.dtype is np.complex128 else torch.complex64)
        return c[(None,) * (axes - c.ndim)], x[(None,) * (axes - x.ndim)]

    def _crosses_bands(self, inputs: Operand) -> bool:
        """Whether the frequencies come before the axes of the fields, not after them."""
        return bool(self.engine.band_axes) and not self.paired and inputs is not None

    def __repr__(self) -> str:
        return "fastsim"  # torch.jit.trace compares two traces as text


def _derivative_pass(call: Call, c: NDArray[Any], x: NDArray[Any] | None) -> tuple[Pass, float]:
    """A pass, and a factor for its results: NaN if a tangent overflowed, for GradScaler to find."""
    factor = 1.0
    if not (np.isfinite(c).all() and (x is None or np.isfinite(x).all())):
        c, x, factor = np.zeros_like(c), None if x is None else np.zeros_like(x), np.nan
    return Pass(call.engine, call.plans, c, x, call.dtype, paired=True), factor


class _Outputs(Operation):
    """y, of c and x."""

    @staticmethod
    def compute(call: Call, c: Any, x: Any) -> tuple[Any, ...]:
        sweep = Pass(call.engine, call.plans, c, x, call.dtype, paired=True)
        return (sweep.forward(keep=call.grad_enabled),)

    @staticmethod
    def tangents(call: Call, operands: Any, tangents: Any) -> Operands:
        return (_change_of_outputs(call, *operands, *tangents),)

    @staticmethod
    def cotangents(call: Call, operands: Any, cotangents: Any) -> Operands:
        return _conjugates(*_Gradients.of(call, *operands, conjugate(cotangents[0])), None)[:2]


class _TangentOutputs(_Outputs):
    """The same where c or x holds a tangent, which need not be finite."""

    @staticmethod
    def compute(call: Call, c: Any, x: Any) -> tuple[Any, ...]:
        sweep, factor = _derivative_pass(call, c, x)
        return (factor * sweep.forward(keep=False),)


class _Gradients(Operation):
    """Those of `sum(w * y)`: by c and, if there is one, by x."""

    sums_over_broadcast = True

    @staticmethod
    def compute(call: Call, c: Any, x: Any, w: Any) -> tuple[Any, ...]:
        sweep, factor = _derivative_pass(call, c, x)
        found = sweep.backward(w.conj(), with_inputs=True, require_finite=False)
        return tuple(factor * each.conj() for each in found if each is not None)

    @staticmethod
    def tangents(call: Call, operands: Any, tangents: Any) -> Operands:
        return _change_of_gradients(call, *operands, *tangents)

    @staticmethod
    def cotangents(call: Call, operands: Any, cotangents: Any) -> Operands:
        c, x, w = operands
        dc, dx = _conjugates(*cotangents, None)[:2]
        by_c, by_x = (*_change_of_gradients(call, c, x, w, dc, dx, None), None)[:2]
        return _conjugates(by_c, by_x, _change_of_outputs(call, c, x, dc, dx))


def _conjugates(*operands: Operand) -> Operands:
    return tuple(None if operand is None else conjugate(operand) for operand in operands)


def _change_of_outputs(call: Call, c: Any, x: Any, dc: Operand, dx: Operand) -> torch.Tensor:
    terms = [] if dc is None else [_along(call, c, dc).outputs(x)]
    if dx is not None:
        terms += _TangentOutputs.of(call, c, dx)
    return functools.reduce(torch.add, terms)


def _change_of_gradients(
    call: Call, c: Any, x: Any, w: Any, dc: Operand, dx: Operand, dw: Operand
) -> Operands:
    terms = [] if dc is None else [_along(call, c, dc).gradients(x, w)]
    if dx is not None:  # on which the gradient by x does not depend
        terms.append((_Gradients.of(call, c, dx, w)[0], torch.zeros_like(x)))
    if dw is not None:
        terms.append(_Gradients.of(call, c, x, dw))
    return tuple(functools.reduce(torch.add, parts) for parts in zip(*terms, strict=True))


def _along(call: Call, c: torch.Tensor, dc: torch.Tensor) -> _LayerByLayer | ReflectingChange:
    if call.engine.reflects:
        return ReflectingChange(call.multiport, c, dc, call.dtype)
    return _LayerByLayer(call, c, dc)


class _LayerByLayer:
    """The change along dc of a stack that does not reflect, and so is linear in each layer.

    It is a sum over copies of the stack, each with dc in the place of c in one layer.
    """

    def __init__(self, call: Call, c: torch.Tensor, dc: torch.Tensor) -> None:
        sizes = call.engine.layer_sizes
        replaced = np.eye(len(sizes), dtype=bool).repeat(sizes, axis=1)
        self._replaced = torch.from_numpy(replaced.reshape(len(sizes), *[1] * (c.ndim - 1), -1))
        self._call, self._copies = call, self._replaced * dc + ~self._replaced * c

    def outputs(self, x: Operand) -> torch.Tensor:
        return _TangentOutputs.of(self._call, self._copies, _for_each_copy(x))[0].sum(0)

    def gradients(self, x: Operand, w: torch.Tensor) -> tuple[torch.Tensor, ...]:
        weights = w.expand(len(self._copies), *w.shape)
        by_c, *by_x = _Gradients.of(self._call, self._copies, _for_each_copy(x), weights)
        return (~self._replaced * by_c).sum(0), *(each.sum(0) for each in by_x)


def _for_each_copy(x: Operand) -> Operand:
    return None if x is None else x.unsqueeze(0)
