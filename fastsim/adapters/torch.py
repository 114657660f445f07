"""A stack as a PyTorch layer, whose forward and backward passes are fastsim's kernels."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastsim._base import InputError, Reals, checks, import_extra, machine
from fastsim._fit import MAX_BITS, Codebook
from fastsim._stack import Plan, Stack

if TYPE_CHECKING:
    import torch
else:
    torch = import_extra("torch", "torch")

__all__ = ["SimLayer"]

# A sweep costs at least this many complex products for each atom that it passes.
_PRODUCTS_PER_ATOM = 32


class SimLayer(torch.nn.Module):
    """Sends input fields `(fields..., in)` through a stack, to `(fields..., out)`.

    The one parameter is `phases`, `(size,)`, drawn from PyTorch's generator unless given. Given
    phases may have leading axes: each set gets all the inputs, and those axes lead the output.
    With `bits`, the forward pass rounds the phases and the gradient passes straight through.
    `dtype` is the precision of the phases. `threads` defaults to PyTorch's own thread count.
    """

    def __init__(
        self,
        stack: Stack,
        *,
        phases: ArrayLike | torch.Tensor | None = None,
        bits: int | None = None,
        dtype: torch.dtype | None = None,
        threads: int | None = None,
    ) -> None:
        super().__init__()
        if not isinstance(stack, Stack):
            raise InputError(f"stack must be a fastsim.Stack, not {type(stack).__name__}")
        dtype = torch.get_default_dtype() if dtype is None else dtype
        if dtype not in (torch.float32, torch.float64):
            raise InputError(f"dtype must be torch.float32 or torch.float64, not {dtype!r}")
        self._stack = stack
        self._threads = None if threads is None else machine.resolve_threads(threads)
        self._plan: Plan | None = None
        self.bits = bits
        if phases is None:
            self.phases = torch.nn.Parameter(torch.empty(stack.size, dtype=dtype))
            self.reset_parameters()
        else:
            given = _array("phases", phases) if isinstance(phases, torch.Tensor) else phases
            angles = checks.real_array("phases", given)
            checks.require_last_axes("phases", angles, (stack.size,), "the layers end to end")
            self.phases = torch.nn.Parameter(torch.tensor(angles.copy(), dtype=dtype))

    @property
    def stack(self) -> Stack:
        return self._stack

    @property
    def bits(self) -> int | None:
        """May be set between steps, for instance after a continuous warm-up."""
        return self._bits

    @bits.setter
    def bits(self, bits: int | None) -> None:
        self._bits = None if bits is None else checks.integer("bits", bits, 1, MAX_BITS)
        self._codebook = Codebook(self._bits)

    def reset_parameters(self) -> None:
        torch.nn.init.uniform_(self.phases, 0, 2 * math.pi)

    def applied_phases(self) -> Reals:
        """The phases that the forward pass uses, as an array: in [0, 2 pi), and rounded."""
        return self._codebook.snap(checks.real_array("phases", _array("phases", self.phases)))

    @torch.compiler.disable
    def response(self) -> torch.Tensor:
        """The whole differentiable operator, `(..., out, in)`."""
        return self._propagate(None, self.phases.dtype == torch.float64)

    @torch.compiler.disable
    def forward(self, inputs: torch.Tensor) -> torch.Tensor:
        """The result is complex128 if phases or inputs are in double precision, else complex64."""
        if not isinstance(inputs, torch.Tensor):
            raise InputError(f"inputs must be a torch.Tensor, not {type(inputs).__name__}")
        _require_dense_cpu("inputs", inputs)
        double = bool({self.phases.dtype, inputs.dtype} & {torch.float64, torch.complex128})
        outputs, sources = self._stack.shape
        many = inputs.numel() >= 2 * min(outputs, sources) * sources
        if not many or outputs * sources > _PRODUCTS_PER_ATOM * self._stack.size:
            return self._propagate(inputs, double)

        # Sweeping the stack's few ports and multiplying is cheaper than sweeping every field.
        fields = _array("inputs", inputs)
        checks.require_last_axes("inputs", fields, (sources,), "one field in each row")
        checks.require_finite("inputs", fields)
        response = self._propagate(None, double)
        rows = inputs.reshape(-1, sources).to(response.dtype) @ response.mT
        return rows.reshape(*response.shape[:-2], *inputs.shape[:-1], outputs)

    def _propagate(self, inputs: torch.Tensor | None, double: bool) -> torch.Tensor:
        dtype = np.dtype(np.complex128 if double else np.complex64)
        threads = self._threads or min(torch.get_num_threads(), machine.default_threads())
        plan = self._plan
        if plan is None or (plan.dtype, plan.threads) != (dtype, threads):
            plan = self._plan = self._stack.plan(dtype=dtype, threads=threads)
        angles = self.applied_phases() if self._bits else _array("phases", self.phases)
        return _Propagation.apply(self.phases, inputs, plan, angles)

    def extra_repr(self) -> str:
        return f"{self._stack!r}, bits={self._bits}"

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__() | {"_plan": None}
        del state["_codebook"]
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self.bits = self._bits


class _Propagation(torch.autograd.Function):
    """`angles` are the values that stand in for `phases`, which receive their gradient.

    NumPy does all the casting: a PyTorch cast of a large tensor would wake its OpenMP threads,
    which then spin on the cores that the kernels are about to use.
    """

    @staticmethod
    def forward(
        context: Any,
        phases: torch.Tensor,
        inputs: torch.Tensor | None,
        plan: Plan,
        angles: NDArray[Any],
    ) -> torch.Tensor:
        context.save_for_backward(phases, inputs)
        context.plan, context.angles = plan, angles.copy()
        outputs = plan.forward(angles, None if inputs is None else _array("inputs", inputs))
        return torch.from_numpy(outputs.astype(plan.dtype, copy=False))

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(context: Any, cotangent: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        phases, inputs = context.saved_tensors
        fields = None if inputs is None else _array("inputs", inputs)
        operands = context.angles, _array("cotangent", cotangent), fields
        if not context.needs_input_grad[1]:
            return _gradient_of(phases, context.plan.vjp(*operands)), None, None, None
        by_phases, by_inputs = context.plan.vjp(*operands, with_inputs=True)
        return _gradient_of(phases, by_phases), _gradient_of(inputs, by_inputs), None, None


def _require_dense_cpu(name: str, tensor: torch.Tensor) -> None:
    if tensor.device.type != "cpu":
        raise InputError(
            f"fastsim runs on the CPU only, but the {name} are on '{tensor.device}'; "
            "keep the layer on the CPU and pass it inputs.cpu()"
        )
    if tensor.layout != torch.strided or tensor.is_nested:
        raise InputError(f"{name} must be a dense tensor, not a sparse or nested one")


def _array(name: str, tensor: torch.Tensor) -> NDArray[Any]:
    """The tensor's values, uncopied where NumPy can read them as they lie."""
    _require_dense_cpu(name, tensor)
    tensor = tensor.detach().resolve_neg()
    if tensor.dtype in (torch.bfloat16, torch.complex32):
        tensor = tensor.to(torch.promote_types(tensor.dtype, torch.float32))
    return tensor.conj().numpy().conj() if tensor.is_conj() else tensor.numpy()


def _gradient_of(tensor: torch.Tensor, values: NDArray[Any]) -> torch.Tensor:
    single = np.complex64 if tensor.is_complex() else np.float32
    wide = tensor.dtype in (torch.float64, torch.complex128)
    part = values if tensor.is_complex() else values.real
    return torch.from_numpy(np.asarray(part, None if wide else single, order="C"))
