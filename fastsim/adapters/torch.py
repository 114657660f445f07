"""A stack as a PyTorch function or layer, with fastsim's kernels forward and backward."""

from __future__ import annotations

import functools
import math
import warnings
import weakref
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastsim._base import Complexes, InputError, Integers, Reals, checks, machine
from fastsim._fit import MAX_BITS, Codebook, Loss
from fastsim._stack import Stack, TwoPorts
from fastsim.adapters._autograd import Kernels
from fastsim.adapters._checks import require_stack
from fastsim.adapters._coarse import Chords, CoarseAtoms, coarse_layers
from fastsim.adapters._loss import Differentiated, TensorFunction
from fastsim.adapters._tensors import as_array, is_double, require_tensor, torch

__all__ = ["SimLayer", "loss", "propagate"]

_kernels: weakref.WeakKeyDictionary[Stack, Kernels] = weakref.WeakKeyDictionary()


@torch.compiler.disable
def propagate(
    stack: Stack,
    phases: torch.Tensor,
    inputs: torch.Tensor | None = None,
    *,
    threads: int | None = None,
) -> torch.Tensor:
    """Outputs `(..., out)` for phases `(..., size)` and inputs `(..., in)`; both get gradients.

    The leading axes broadcast, so batches pair up. Complex `phases` are the atoms' coefficients.
    Without `inputs`, the result is the response `(..., out, in)`. A wideband stack adds an axis of
    frequencies before `out`. The result is complex128 if either tensor is double, else complex64.
    """
    require_stack(stack)
    require_tensor("phases", phases)
    if inputs is not None:
        require_tensor("inputs", inputs)
    kernels = _kernels.get(stack) or _kernels.setdefault(stack, Kernels(stack))
    threads = None if threads is None else machine.resolve_threads(threads)
    return kernels.run(
        phases, inputs, double=is_double(phases, inputs), threads=threads, paired=True
    )


def loss(function: TensorFunction | Sequence[TensorFunction]) -> Loss:
    """An objective for `fastsim.fit`, from a function of a tensor: autograd gives its cotangent.

    `function(response)` gets one complex128 response `([F,] out, in)`, and returns one real number
    as a tensor. A list of functions is a batch.
    """
    if callable(function):
        return Loss(Differentiated(function))
    if not (isinstance(function, list | tuple) and function and all(map(callable, function))):
        raise InputError("loss needs a function of the response, or a list of them")
    return Loss([Differentiated(each) for each in function])


class SimLayer(torch.nn.Module):
    """Sends input fields `(fields..., in)` through a stack, to `(fields..., out)`.

    The one parameter is `phases`, `(size,)`, drawn from PyTorch's generator unless given. Given
    phases may have leading axes: each set gets all the inputs, and those axes lead the output,
    followed by the frequencies of a wideband stack. For phases that a network chooses, use
    `propagate`. With `bits`, or a `codebook` of complex states, each atom takes its nearest state
    and the gradient passes straight through; to train coarse atoms, see `hardness`.
    `dtype` is the precision of the phases. `threads` defaults to PyTorch's own thread count.
    """

    def __init__(
        self,
        stack: Stack,
        *,
        phases: ArrayLike | torch.Tensor | None = None,
        bits: int | None = None,
        codebook: ArrayLike | torch.Tensor | None = None,
        dtype: torch.dtype | None = None,
        threads: int | None = None,
    ) -> None:
        super().__init__()
        require_stack(stack)
        dtype = torch.get_default_dtype() if dtype is None else dtype
        if dtype not in (torch.float32, torch.float64):
            raise InputError(f"dtype must be torch.float32 or torch.float64, not {dtype!r}")
        if isinstance(codebook, TwoPorts):
            raise InputError(
                "a layer's codebook cannot be two-ports; give their .transmission, and the stack "
                "a return_loss_db"
            )
        self._stack = stack
        self._threads = None if threads is None else machine.resolve_threads(threads)
        self._kernels = Kernels(stack)
        self._hardness: float | None = None
        self._use_states(bits, None if codebook is None else _copied("codebook", codebook))
        if phases is None:
            self.phases = torch.nn.Parameter(torch.empty(stack.size, dtype=dtype))
            self.reset_parameters()
            return
        start = _copied("phases", phases)
        checks.require_last_axes("phases", start, (stack.size,), "the layers end to end")
        if codebook is None:
            start = checks.real_array("phases", start)
        else:
            checks.require_finite("phases", start)
            start = self._states.positions(start)
        self.phases = torch.nn.Parameter(torch.tensor(start, dtype=dtype))

    @property
    def stack(self) -> Stack:
        return self._stack

    @property
    def bits(self) -> int | None:
        """May be set between steps, for instance after a continuous warm-up."""
        return self._bits

    @bits.setter
    def bits(self, bits: int | None) -> None:
        self._use_states(bits, self.codebook)

    @property
    def codebook(self) -> Complexes | None:
        return None if self._states.uniform else self._states.states

    @property
    def hardness(self) -> float | None:
        """Raise it evenly from 0 to 1 over the training of coarse atoms. None is straight-through.

        Below 1 and in training mode, an atom is a noisy mix of its two nearest states, which
        sharpens as this grows. At 1, and always after `eval()`, it is exactly its nearest state.
        """
        return self._hardness

    @hardness.setter
    def hardness(self, hardness: float | torch.Tensor | None) -> None:
        if hardness is not None and not self._states.discrete:
            raise InputError("hardness needs atoms of a few states; give bits or a codebook")
        if isinstance(hardness, torch.Tensor) and hardness.numel() == 1:
            hardness = hardness.item()
        self._hardness = None if hardness is None else checks.number("hardness", hardness, 0, 1)

    def reset_parameters(self) -> None:
        torch.nn.init.uniform_(self.phases, 0, 2 * math.pi)

    def applied_phases(self) -> Reals:
        """The phases that the atoms take, as an array: in [0, 2 pi), and of the nearest states."""
        if self._states.uniform:
            return self._states.snap(self._positions())
        return self._states.phases(self.applied_codewords())

    def applied_codewords(self) -> Integers:
        """Each atom's nearest state: its index in the codebook, or multiple of 2 pi / 2^bits."""
        if not self._states.discrete:
            raise InputError("continuous atoms have no codewords; give bits or a codebook")
        return self._states.indices(self._positions())

    @torch.compiler.disable
    def response(self) -> torch.Tensor:
        """The whole differentiable operator, `(..., out, in)`."""
        return self._run(None)

    @torch.compiler.disable
    def forward(self, inputs: torch.Tensor) -> torch.Tensor:
        """The result is complex128 if phases or inputs are in double precision, else complex64."""
        require_tensor("inputs", inputs)
        return self._run(inputs)

    def _run(self, inputs: torch.Tensor | None) -> torch.Tensor:
        layers: torch.Tensor = self.phases
        require_tensor("phases", layers)
        double = is_double(layers, inputs)
        if self._states.discrete:
            layers = coarse_layers(layers, self._coarse_atoms)
        return self._kernels.run(layers, inputs, double=double, threads=self._threads, paired=False)

    def _coarse_atoms(self) -> CoarseAtoms:
        states, hardness = self._states, self._hardness
        chords = None if hardness is None and states.uniform else self._chords()
        soft = hardness is not None and hardness < 1 and self.training
        return CoarseAtoms(states, chords, hardness or 0, soft)

    def _use_states(self, bits: int | None, codebook: ArrayLike | None) -> None:
        bits = None if bits is None else checks.integer("bits", bits, 1, MAX_BITS)
        self._states, self._bits = Codebook(bits, codebook), bits
        self._chords = functools.cache(functools.partial(Chords, self._states))

    def _positions(self) -> Reals:
        return checks.real_array("phases", as_array("phases", self.phases))

    def extra_repr(self) -> str:
        states = f"bits={self._bits}" if self.codebook is None else f"{len(self.codebook)} states"
        return f"{self._stack!r}, {states}"

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__() | {"_states": self.codebook}
        del state["_kernels"], state["_chords"]
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._kernels = Kernels(self._stack)
        self._use_states(self._bits, state["_states"])


def _copied(name: str, given: ArrayLike | torch.Tensor) -> NDArray[Any]:
    if not isinstance(given, torch.Tensor):
        return np.array(checks.numeric_array(name, given))
    if given.requires_grad or torch.autograd.forward_ad.unpack_dual(given).tangent is not None:
        warnings.warn(
            f"SimLayer copies its {name}, so the tensor given, and any network that made it, gets "
            "no gradient; use fastsim.adapters.torch.propagate(stack, phases, inputs) to train "
            f"that, or pass {name}.detach() for a start",
            stacklevel=3,
        )
    return np.array(as_array(name, given))
