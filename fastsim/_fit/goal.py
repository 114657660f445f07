"""The quality at which `fit` stops."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastsim._base import InputError, Reals, checks, warn_of_model

_MARGIN = 1e-4  # past the goal, for the rounding errors of single precision
_LEAST_SCALE = 1e-150  # of a goal: a miss is relative to it, and must not overflow
_NAMES = {"nmse": "an NMSE", "rate": "a rate", "value": "a value"}


class Goal:
    """`figure` names a field of the result: the batch's NMSE, or each entry's rate or value."""

    def __init__(self, stop_at: ArrayLike, figure: str, batch: tuple[int, ...]) -> None:
        if isinstance(stop_at, bool | np.bool_):
            raise InputError(f"stop_at must be {_NAMES[figure]}, not {stop_at}")
        self.figure, self.level = figure, checks.real_array("stop_at", stop_at)
        shape = () if figure == "nmse" else batch
        if self.level.shape not in ((), shape):
            each = f", or one for each entry of the batch {batch}" if shape else ""
            raise InputError(f"stop_at must be one number{each}; got shape {self.level.shape}")
        if figure != "value" and self.level.min() <= 0:
            raise InputError(f"stop_at is {_NAMES[figure]} here, and must be above 0")

    def with_margin(self, entries: int) -> Reals:
        """For each entry."""
        margin = _MARGIN * abs(self.level) * (1 if self.figure == "rate" else -1)
        return np.full(entries, np.ravel(self.level + margin))

    def compared(self, figures: dict[str, Any]) -> tuple[float, Reals]:
        """The shortfall, and how bad each entry is."""
        values, sign = figures[self.figure], -1 if self.figure == "rate" else 1
        scale = np.where(self.level, np.maximum(abs(self.level), _LEAST_SCALE), 1)
        missing = np.ravel(sign * (values - self.level) / scale)
        worst = float(missing.max())
        each = figures["nmse_each"].ravel() if self.figure == "nmse" else missing
        return math.log1p(worst) if worst > 0 else worst, each

    def warn_of_miss(self, figures: dict[str, Any]) -> None:
        reached, level, where = figures[self.figure], self.level, ""
        if np.ndim(reached):
            missing = self.compared(figures)[1]
            worst = np.unravel_index(missing.argmax(), reached.shape)
            reached, level = reached[worst], np.broadcast_to(level, reached.shape)[worst]
            where = f" for {np.count_nonzero(missing > 0)} of {missing.size} entries"
        warn_of_model(
            f"stop_at was not reached{where}: the best design found has {_NAMES[self.figure]} of "
            f"{reached:.4g}, against {level:.4g}; more effort, atoms or bits may reach it"
        )
