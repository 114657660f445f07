"""The kernels as operations of PyTorch's autograd.

Tensors become arrays only inside these operations, which `torch.jit.trace` records and runs again;
an array made outside would enter the trace as a constant.
"""

from __future__ import annotations

import ctypes
import functools
import importlib
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from fastsim._base import InputError, Reals, checks, import_extra, machine
from fastsim._stack import Engine, Pass, Stack, engine_of, paired_axes, untargeted

if TYPE_CHECKING:
    import torch

    from fastsim import _native
else:
    torch = import_extra("torch", "torch")

# A sweep costs at least this many complex products for each atom that it passes.
_PRODUCTS_PER_ATOM = 32
_LARGE = 2**14  # complex numbers: PyTorch shares out operations on twice as many reals
_DOUBLE = {torch.float64, torch.complex128}
_NOT_IN_NUMPY = {torch.bfloat16, torch.complex32}

# From positions to the layers' values, and their derivatives by position; None stands for 1.
AtomModel = Callable[[Reals], tuple[NDArray[Any], NDArray[Any] | None]]
_Gradients = tuple[torch.Tensor | None, ...]


class Kernels:
    """A stack's native plan, made again when the precision or the threads change."""

    def __init__(self, stack: Stack) -> None:
        self._engine = engine_of(stack)
        self._plan: tuple[tuple[bool, int, int], _native.Plan] | None = None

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
        # Around tensors this large PyTorch's threads are spinning, so they get the work.
        large = not torch.jit.is_tracing() and any(
            tensor is not None and tensor.numel() >= _LARGE for tensor in (layers, inputs)
        )
        key = not double, threads, available if large else 0
        plan = self._plan
        if plan is None or plan[0] != key:
            native = untargeted(self._engine, *key[:2])
            if large and (parallel := _openmp_entry()):
                native.share_threads(parallel, available)
            plan = self._plan = key, native
        dtype = np.complex128 if double else np.complex64
        call = _Call(self._engine, plan[1], dtype, paired, torch.is_grad_enabled())
        if inputs is None or not self._response_is_cheaper(layers, inputs, paired):
            return apply(_Propagation, layers, inputs, call)
        checks.require_finite("inputs", _values(inputs))
        response = _Propagation.apply(layers, None, call)
        fields = inputs.to(response.dtype)
        if paired:
            bands = "f" * len(self._engine.band_axes)
            return torch.einsum(f"...{bands}oi,...i->...{bands}o", response, fields)
        rows = fields.reshape(-1, self._engine.inputs) @ response.mT
        return rows.reshape(*response.shape[:-2], *inputs.shape[:-1], self._engine.outputs)

    def _response_is_cheaper(
        self, layers: torch.Tensor, inputs: torch.Tensor, paired: bool
    ) -> bool:
        """Whether to sweep the stack's few ports and multiply, instead of sweeping every field."""
        outputs, sources = self._engine.outputs, self._engine.inputs
        # A trace must not hold a choice that was made from one call's shapes.
        if torch.jit.is_tracing() or inputs.numel() < 2 * min(outputs, sources) * sources:
            return False
        if outputs * sources > _PRODUCTS_PER_ATOM * self._engine.size:
            return False
        if inputs.shape[-1:] != (sources,):
            return False
        fields, problems = tuple(inputs.shape[:-1]), 1
        if paired:
            batch = tuple(layers.shape[:-1])
            fields, problems = paired_axes(batch, fields), math.prod(batch)
        return math.prod(fields) >= 2 * min(outputs, sources) * problems > 0


@functools.cache
def _openmp_entry() -> int | None:
    """The address of GOMP_parallel in the OpenMP runtime that PyTorch is linked to, if any."""
    try:
        library = ctypes.CDLL(importlib.import_module("torch._C").__file__)
        return ctypes.cast(library.GOMP_parallel, ctypes.c_void_p).value
    except (OSError, AttributeError):
        return None


@dataclass(repr=False)
class _Call:
    engine: Engine
    plan: _native.Plan
    dtype: type
    paired: bool
    grad_enabled: bool

    def on(self, layers: torch.Tensor, inputs: torch.Tensor | None) -> Pass:
        arrays = as_array("phases", layers), None if inputs is None else _values(inputs)
        return Pass(self.engine, self.plan, *arrays, self.dtype, self.paired)

    def __repr__(self) -> str:
        return "fastsim"  # torch.jit.trace compares two traces as text


def _backward(step: Callable[[Any, NDArray[Any]], _Gradients]) -> Callable[..., _Gradients]:
    """A backward pass on arrays, which lets overflow through for GradScaler to find."""

    @np.errstate(over="ignore", invalid="ignore")
    def first_order(context: Any, cotangent: torch.Tensor) -> _Gradients:
        return step(context, _values(cotangent))

    guarded = torch.autograd.function.once_differentiable(first_order)
    # The guard takes time, and does nothing unless a second derivative is being prepared.
    return lambda *operands: (guarded if torch.is_grad_enabled() else first_order)(*operands)


class _Propagation(torch.autograd.Function):
    @staticmethod
    def forward(
        context: Any, layers: torch.Tensor, inputs: torch.Tensor | None, call: _Call
    ) -> torch.Tensor:
        context.save_for_backward(layers, inputs)
        context.call, context.operands = call, call.on(layers, inputs)
        keep = call.grad_enabled and any(context.needs_input_grad)
        return torch.from_numpy(context.operands.forward(keep))

    @staticmethod
    @_backward
    def backward(context: Any, cotangent: NDArray[Any]) -> _Gradients:
        layers, inputs = context.saved_tensors
        # The arrays go with the saved tensors. Only a graph that was retained makes them again.
        operands, context.operands = context.operands or context.call.on(layers, inputs), None
        by_layers, by_inputs = operands.backward(
            cotangent, context.needs_input_grad[1], require_finite=False
        )
        return _gradient_of(layers, by_layers), _gradient_of(inputs, by_inputs), None


class Atoms(torch.autograd.Function):
    """Applies an `AtomModel`, in double precision."""

    @staticmethod
    def forward(context: Any, positions: torch.Tensor, model: AtomModel) -> torch.Tensor:
        context.save_for_backward(positions)
        values, context.slopes = model(checks.real_array("phases", as_array("phases", positions)))
        return torch.from_numpy(values)

    @staticmethod
    @_backward
    def backward(context: Any, cotangent: NDArray[Any]) -> _Gradients:
        gradient = cotangent if context.slopes is None else cotangent * context.slopes.conj()
        return _gradient_of(context.saved_tensors[0], gradient), None


def apply(operation: type[torch.autograd.Function], *operands: Any) -> torch.Tensor:
    if not torch.jit.is_tracing():
        return operation.apply(*operands)
    if torch.onnx.is_in_onnx_export():  # which would look inside, and find only constants
        raise InputError("ONNX cannot hold fastsim's kernels; export the response as a matrix")
    with warnings.catch_warnings(action="ignore", category=torch.jit.TracerWarning):
        return operation.apply(*operands)


def is_double(phases: torch.Tensor, inputs: torch.Tensor | None) -> bool:
    return phases.dtype in _DOUBLE or (inputs is not None and inputs.dtype in _DOUBLE)


def require_tensor(name: str, tensor: object) -> None:
    if not isinstance(tensor, torch.Tensor):
        raise InputError(f"{name} must be a torch.Tensor, not {type(tensor).__name__}")
    if not tensor.is_cpu:
        raise InputError(
            f"fastsim runs on the CPU only, but the {name} are on '{tensor.device}'; "
            f"keep fastsim's layers on the CPU and pass {name}.cpu()"
        )
    if tensor.layout != torch.strided or tensor.is_nested:
        raise InputError(f"{name} must be a dense tensor, not a sparse or nested one")


def as_array(name: str, tensor: torch.Tensor) -> NDArray[Any]:
    require_tensor(name, tensor)
    return _values(tensor)


def _values(tensor: torch.Tensor) -> NDArray[Any]:
    """Uncopied where NumPy can read them as they lie."""
    if tensor.dtype in _NOT_IN_NUMPY:
        tensor = tensor.to(torch.promote_types(tensor.dtype, torch.float32))
    if tensor.is_conj():
        return tensor.conj().numpy(force=True).conj()
    return tensor.numpy(force=True)


def _gradient_of(tensor: torch.Tensor, values: NDArray[Any] | None) -> torch.Tensor | None:
    if values is None:
        return None
    single = np.complex64 if tensor.is_complex() else np.float32
    part = values if tensor.is_complex() else values.real
    return torch.from_numpy(
        np.asarray(part, None if tensor.dtype in _DOUBLE else single, order="C")
    )
