"""What a fit returns, evaluated afresh in double precision."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

from fastsim._base import Integers, Reals
from fastsim._fit.codebooks.codebook import Codebook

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
    stop_reason: "reached" (the goal of `stop_at`), "tolerance", "iterations" or "callback".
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
