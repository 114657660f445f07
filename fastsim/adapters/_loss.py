"""A function of a tensor as the function of a `Loss`, with its cotangent from autograd."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from fastsim._base import Complexes
from fastsim.adapters._tensors import torch, values_of

TensorFunction = Callable[[torch.Tensor], torch.Tensor]


@dataclass(frozen=True)
class Differentiated:
    """`Loss` reports what this raises as the user's mistake."""

    function: TensorFunction

    def __call__(self, response: Complexes) -> tuple[float, Complexes]:
        with torch.inference_mode(False), torch.enable_grad():
            given = torch.from_numpy(response).requires_grad_()
            value = self.function(given.clone())  # which it may then change in place
            if not isinstance(value, torch.Tensor):
                raise TypeError(f"it must return a tensor, not {type(value).__name__}")
            if value.numel() != 1 or value.is_complex():
                raise TypeError(
                    f"it must return one real number, not {value.dtype} of shape "
                    f"{tuple(value.shape)}; take .abs(), .real or .sum()"
                )
            cotangent = None
            if value.requires_grad:
                (cotangent,) = torch.autograd.grad(value, given, allow_unused=True)
        if cotangent is None:
            raise ValueError(
                "its value has no gradient by the response; compute it with PyTorch's "
                "operations, without .detach(), .item() or NumPy"
            )
        return value.item(), values_of(cotangent)
