"""Operations on arrays that take part in all of PyTorch's transforms.

PyTorch has no public way to ask which transforms are at work, so its private names are used here,
and nowhere else. Tried with 2.4 and 2.13.
"""

# ruff: noqa: SLF001

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from fastsim._base import InputError
from fastsim.adapters._tensors import torch, values_of

Operand = torch.Tensor | None
Operands = tuple[Operand, ...]

_forward_ad = torch.autograd.forward_ad
# Batched by `vectorize=True` or `is_grads_batched`, which use an older vmap than `torch.vmap`.
_is_vectorized = torch._C._functorch.is_legacy_batchedtensor
_MAKE_FX = torch._C._TorchDispatchModeKey.PROXY


def _refuse_make_fx() -> None:
    if torch._C._len_torch_dispatch_stack() and torch._C._get_dispatch_mode(_MAKE_FX) is not None:
        raise InputError(
            "torch.func.linearize and make_fx would record fastsim's results as constants; use "
            "torch.func.jvp, or take the response as a matrix"
        )


def transformed() -> bool:
    """Whether `torch.func`, `torch.vmap` or forward mode is at work."""
    _refuse_make_fx()
    return torch._C._are_functorch_transforms_active() or _forward_ad._current_level >= 0


def is_plain_backward(cotangent: torch.Tensor) -> bool:
    """Whether this backward pass is itself neither differentiated nor batched."""
    if torch._C._is_tracing():
        raise InputError(
            "torch.jit.trace would record fastsim's gradients as constants; trace the forward "
            "pass alone, and differentiate the trace"
        )
    return not (transformed() or torch.is_grad_enabled() or _is_vectorized(cotangent))


def on_arrays(step: Callable[..., Any]) -> Callable[..., Any]:
    """Hides a step from `torch.compile`, and lets overflow through for GradScaler to find."""
    return torch.compiler.disable(np.errstate(over="ignore", invalid="ignore")(step))


def conjugate(tensor: torch.Tensor) -> torch.Tensor:
    """The older vmap fails on the lazy view of `conj`, and the newer lacks `conj_physical`."""
    return 2 * tensor.real - tensor


def traced(operation: type[torch.autograd.Function], *operands: Any) -> torch.Tensor:
    """Applies it under `torch.jit.trace`."""
    if torch.onnx.is_in_onnx_export():  # which would look inside, and find only constants
        raise InputError("ONNX cannot hold fastsim's kernels; export the response as a matrix")
    with warnings.catch_warnings(action="ignore", category=torch.jit.TracerWarning):
        return operation.apply(*operands)


class Operation(torch.autograd.Function):
    """A function of tensors whose leading axes, equal in number, broadcast. `job` is all else.

    `compute` works on arrays. `tangents` and `cotangents` work on tensors, through PyTorch and
    other operations alone, so that they can be differentiated and batched in turn. None is zero.
    """

    sums_over_broadcast = False

    @staticmethod
    def compute(job: Any, *arrays: Any) -> tuple[Any, ...]:
        raise NotImplementedError

    @staticmethod
    def tangents(job: Any, operands: Any, tangents: Any) -> Operands:
        raise NotImplementedError

    @staticmethod
    def cotangents(job: Any, operands: Any, cotangents: Any) -> Operands:
        raise NotImplementedError

    @classmethod
    def of(cls, job: Any, *operands: Any) -> tuple[torch.Tensor, ...]:
        _refuse_make_fx()
        # The older vmap has no hook, and would drop a graph that was recorded on its wrappers.
        batches = [_outermost_batch(operand) for operand in operands]
        level, size = max(batches)
        if not level:
            return cls.apply(job, *operands)
        axes = [0 if batch[0] == level else None for batch in batches]
        unwrapped = [
            operand if axis is None else torch._remove_batch_dim(operand, level, size, 0)
            for operand, axis in zip(operands, axes, strict=True)
        ]
        results = cls._batched(job, unwrapped, axes, size)
        return tuple(torch._add_batch_dim(result, 0, level) for result in results)

    @classmethod
    def _batched(cls, job: Any, operands: Any, axes: Any, size: int) -> tuple[torch.Tensor, ...]:
        def batch_first(operand: Operand, axis: int | None) -> Operand:
            if operand is None:
                return None
            if axis is not None:
                return operand.movedim(axis, 0)
            return operand.expand(size if cls.sums_over_broadcast else 1, *operand.shape)

        return cls.of(job, *map(batch_first, operands, axes))

    @classmethod
    def forward(cls, job: Any, *operands: Operand) -> tuple[torch.Tensor, ...]:
        arrays = (None if operand is None else values_of(operand) for operand in operands)
        return tuple(map(torch.from_numpy, cls.compute(job, *arrays)))

    @staticmethod
    def setup_context(context: Any, arguments: Any, _: Any) -> None:
        context.job, *operands = arguments
        context.save_for_backward(*operands)
        context.save_for_forward(*operands)
        context.set_materialize_grads(False)

    @classmethod
    @on_arrays
    def backward(cls, context: Any, *cotangents: Operand) -> Operands:
        operands = context.saved_tensors
        if all(cotangent is None for cotangent in cotangents):
            return (None,) * (1 + len(operands))
        return None, *cls.cotangents(context.job, operands, cotangents)

    @classmethod
    @on_arrays
    def jvp(cls, context: Any, _: None, *tangents: Operand) -> Operands:
        # PyTorch turns forward mode off here, for an enclosing jvp too, which would then be wrong.
        with _forward_ad._set_fwd_grad_enabled(True):
            operands = [
                None if operand is None else _forward_ad.unpack_dual(operand).primal
                for operand in context.saved_tensors
            ]
            return cls.tangents(context.job, operands, tangents)

    @classmethod
    def vmap(cls, info: Any, axes: Any, job: Any, *operands: Operand) -> tuple[Any, int]:
        return cls._batched(job, operands, axes[1:], info.batch_size), 0


def _outermost_batch(operand: Operand) -> tuple[int, int]:
    """The highest level of the older vmap that batches this, and its size; level 0 if none does."""
    level = size = 0
    while operand is not None and _is_vectorized(operand):
        level += 1
        operand = torch._remove_batch_dim(operand, level, 1, 0)
        size = len(operand)
    return level, size
