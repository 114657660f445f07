"""The kernels as an operation of PyTorch's autograd: the ordinary forward and backward pass.

Tensors become arrays only inside these operations, which `torch.jit.trace` records and runs again;
an array made outside would enter the trace as a constant. Every other route to a derivative
goes through `Call`, which has more overhead.
"""

from __future__ import annotations

import ctypes
import functools
import importlib
from typing import Any

import numpy as np

from fastsim._base import checks, machine
from fastsim._stack import NativePlans, Pass, Stack, engine_of, response_is_cheaper
from fastsim.adapters import _transforms
from fastsim.adapters._derivatives import Call
from fastsim.adapters._tensors import gradient_of, torch, values_of
from fastsim.adapters._transforms import Operand, Operands, Operation

_LARGE = 2**14  # complex numbers: PyTorch shares out operations on twice as many reals


class Kernels:
    """A stack's native plans, made again when the precision or the threads change."""

    def __init__(self, stack: Stack) -> None:
        self._engine = engine_of(stack)
        self._plan: tuple[tuple[bool, int, int], NativePlans] | None = None

    def run(
        self,
        layers: torch.Tensor,
        inputs: torch.Tensor | None,
        *,
        double: bool,
        threads: int | None,
        paired: bool,
    ) -> torch.Tensor:
        available = torch.get_num_threads()
        threads = threads or min(available, machine.default_threads())
        tracing = torch.jit.is_tracing()
        # Around tensors this large PyTorch's threads are spinning, so they get the work.
        large = not tracing and (
            layers.numel() >= _LARGE or (inputs is not None and inputs.numel() >= _LARGE)
        )
        key = not double, threads, available if large else 0
        plan = self._plan
        if plan is None or plan[0] != key:
            team = (parallel, available) if large and (parallel := _openmp_entry()) else None
            plan = self._plan = key, NativePlans(self._engine, *key[:2], team)
        dtype = np.complex128 if double else np.complex64
        call = Call(self._engine, plan[1], dtype, paired, torch.is_grad_enabled())
        if tracing:  # a trace must not hold a choice that was made from one call's shapes
            return _transforms.traced(_Propagation, call, layers, inputs)
        plain = not _transforms.transformed()
        propagated = _Propagation.apply if plain else Call.outputs
        if inputs is None or not response_is_cheaper(
            self._engine, layers.shape, inputs.shape, paired
        ):
            return propagated(call, layers, inputs)
        if plain:
            checks.require_finite("inputs", values_of(inputs))
        else:
            _FiniteInputs.of(None, inputs.detach())
        response = propagated(call, layers, None)
        fields = inputs.to(response.dtype)
        if paired:
            bands = "f" * len(self._engine.band_axes)
            return torch.einsum(f"...{bands}oi,...i->...{bands}o", response, fields)
        rows = fields.reshape(-1, self._engine.inputs) @ response.mT
        return rows.reshape(*response.shape[:-2], *inputs.shape[:-1], self._engine.outputs)


@functools.cache
def _openmp_entry() -> int | None:
    """The address of GOMP_parallel in the OpenMP runtime that PyTorch is linked to, if any."""
    try:
        library = ctypes.CDLL(importlib.import_module("torch._C").__file__)
        return ctypes.cast(library.GOMP_parallel, ctypes.c_void_p).value
    except (OSError, AttributeError):
        return None


def _pass(call: Call, layers: torch.Tensor, inputs: Operand) -> Pass:
    arrays = values_of(layers), None if inputs is None else values_of(inputs)
    return Pass(call.engine, call.plans, *arrays, call.dtype, call.paired)


class _Propagation(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, call: Call, layers: torch.Tensor, inputs: Operand) -> torch.Tensor:
        context.save_for_backward(layers, inputs)
        context.call, context.operands = call, _pass(call, layers, inputs)
        keep = call.grad_enabled and any(context.needs_input_grad)
        return torch.from_numpy(context.operands.forward(keep))

    @staticmethod
    @_transforms.on_arrays
    def backward(context: Any, cotangent: torch.Tensor) -> Operands:
        layers, inputs = context.saved_tensors
        # The arrays go with the saved tensors. Only a graph that was retained makes them again.
        operands, context.operands = context.operands, None
        if not _transforms.is_plain_backward(cotangent):
            return None, *context.call.gradients(layers, inputs, cotangent)
        by_layers, by_inputs = (operands or _pass(context.call, layers, inputs)).backward(
            values_of(cotangent), context.needs_input_grad[2], require_finite=False
        )
        return None, gradient_of(layers, by_layers), gradient_of(inputs, by_inputs)


class _FiniteInputs(Operation):
    """Only an operation can see the values of a batched tensor."""

    @staticmethod
    def compute(_: None, inputs: Any) -> tuple[Any, ...]:
        checks.require_finite("inputs", inputs)
        return ()
