"""Tensors as the arrays that the kernels read, and back."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from fastsim._base import InputError, import_extra

if TYPE_CHECKING:
    import torch
else:
    torch = import_extra("torch", "torch")

_DOUBLE = {torch.float64, torch.complex128}
_NOT_IN_NUMPY = {torch.bfloat16, torch.complex32}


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
    return values_of(tensor)


def values_of(tensor: torch.Tensor) -> NDArray[Any]:
    """Uncopied where NumPy can read them as they lie."""
    if tensor.dtype in _NOT_IN_NUMPY:
        tensor = tensor.to(torch.promote_types(tensor.dtype, torch.float32))
    if tensor.is_conj():
        return tensor.conj().numpy(force=True).conj()
    return tensor.numpy(force=True)


def gradient_of(tensor: torch.Tensor, values: NDArray[Any] | None) -> torch.Tensor | None:
    if values is None:
        return None
    dtype = tensor.dtype
    part, single = (values, np.complex64) if dtype.is_complex else (values.real, np.float32)
    return torch.from_numpy(np.asarray(part, None if dtype in _DOUBLE else single, order="C"))
