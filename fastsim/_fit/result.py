"""What a fit returns, evaluated afresh in double precision."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fastsim._base import Complexes, Integers, Reals
from fastsim._fit.codebook import Codebook

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Terms(NamedTuple):
    """What defines a fit's problem, besides its stack and its objective."""

    gain: str = "scalar"
    blocks: int | None = None
    codebook: Codebook = Codebook()


@dataclass(frozen=True, eq=False)
class FitResult:
    """The fitted atoms, with the target's leading axes.

    phases: radians in [0, 2 pi).
    coefficients: the atoms' complex values. With a codebook, pass these to `Stack.response`.
        They are `TwoPorts` if the codebook is.
    codewords: each atom's index into the codebook; None for continuous phases.
    nmse: the squared error of the whole batch over the target's squared norm; `nmse_each` by entry.
        Without a target matrix, these are NaN and `gain` is None.
    gain: the closed-form scale; frequencies add an axis, and so do rows, columns and blocks.
    insertion_loss_db: against a lossless stack, whose squared norm is min(outputs, inputs). A
        chain's is that of its stacks added up, without its channels.
    history: the objective at each step, with that step's noise or rounding. For rates it is
        1 / SINR of a user with the mean rate.
    stop_reason: "tolerance", "iterations" or "callback".
    rate: of a `SumRate` or `MinRate`, in bit/s/Hz; `user_rates` `(..., users)` has each user's.
    powers: their shares of the fed power `(..., [F,] users)`, which sum to at most 1.
    value: of a `Loss`.
    """

    phases: Reals = field(repr=False)
    coefficients: Any = field(repr=False)
    codewords: Integers | None = field(repr=False)
    nmse: float
    nmse_each: Reals = field(repr=False)
    gain: Any = field(repr=False)
    insertion_loss_db: float
    history: Reals = field(repr=False)
    stop_reason: str
    rate: Any = None
    user_rates: Any = field(default=None, repr=False)
    powers: Any = field(default=None, repr=False)
    value: Any = None
    _terms: Terms | None = field(default=None, repr=False)

    @property
    def iterations(self) -> int:
        return len(self.history)

    def plot_convergence(self, *, ax: Axes | None = None, **style: Any) -> Axes:
        """`history` on `ax` or on new axes, which are returned. `style` is the line's."""
        from fastsim import _draw

        return _draw.convergence(ax, self.history, style)


def terms_of(result: FitResult) -> Terms:
    return result._terms or Terms()  # noqa: SLF001


@dataclass(frozen=True)
class Score:
    gain: Any
    errors: Reals
    energies: Reals  # of the targets


def energy(values: Complexes, axes: Any = None) -> Any:
    return (values.real**2 + values.imag**2).sum(axis=axes)


def diagonal_blocks(matrices: Complexes, count: int) -> Complexes:
    """`(..., count * rows, count * columns)` to `(..., count, rows, columns)`."""
    *batch, rows, columns = matrices.shape
    split = matrices.reshape(*batch, count, rows // count, count, columns // count)
    return np.einsum("...krkc->...krc", split)


def score(responses: Complexes, targets: Complexes, gain: str, blocks: int | None) -> Score:
    """Both arrays are `(batch, [F,] out, in)`."""
    # In units of the largest entry, since a deep stack's squares can underflow.
    unit = float(np.abs(responses).max()) or 1.0
    responses = responses / unit
    if blocks is not None:
        responses, targets = diagonal_blocks(responses, blocks), diagonal_blocks(targets, blocks)
    axes = {"rows": (-1,), "columns": (-2,), "shared": tuple(range(targets.ndim))}.get(
        gain, (-2, -1)
    )
    overlap = np.sum(targets * responses.conj(), axis=axes)
    scale = overlap / np.maximum(energy(responses, axes), 1e-300)
    if gain in ("real", "shared"):
        scale = scale.real
    if gain == "none":
        scale = np.full(scale.shape, unit)
    each = tuple(range(1, targets.ndim))
    errors = energy(np.expand_dims(scale, axes) * responses - targets, each)
    return Score(scale / unit, errors, energy(targets, each))
