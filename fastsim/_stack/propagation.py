"""The laws of a hop's entry as a function of the sideways offset. Lengths are in wavelengths."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastsim._base import Complexes, InputError, Reals, checks, one_line
from fastsim._stack.angular import angular
from fastsim._stack.rayleigh import rayleigh

OffsetFunction = Callable[[Reals, Reals, float], ArrayLike]
LAWS = ("rayleigh", "angular")


def called(name: str, function: Callable[..., Any], *arguments: Any) -> Any:
    """What a user's function returns. What it raises is the user's mistake."""
    try:
        return function(*arguments)
    except MemoryError:
        raise
    except Exception as error:
        raise InputError(f"{name} raised {type(error).__name__}: {one_line(error)}") from error


@dataclass(frozen=True, eq=False)
class OwnLaw:
    """A user's function, whose every result is checked. It has no use for the area."""

    function: OffsetFunction

    def __call__(self, dx: Reals, dy: Reals, gap: float, area: float) -> Complexes:
        dx, dy = (np.array(offsets) for offsets in np.broadcast_arrays(dx, dy))
        with np.errstate(all="ignore"):
            name = "the propagation function, called with arrays dx and dy and a gap,"
            result = called(name, self.function, dx.copy(), dy.copy(), gap)
        entries = checks.numeric_array("the propagation function's result", result)
        if entries.shape != dx.shape:
            raise InputError(
                f"the propagation function must return one entry for each offset, {dx.shape}; "
                f"got {entries.shape}"
            )
        if not (finite := np.isfinite(entries)).all():
            at = np.unravel_index(np.argmin(finite), dx.shape)
            raise InputError(
                "the propagation function returned NaN or infinity "
                f"at dx={dx[at]:g}, dy={dy[at]:g}, gap={gap:g}"
            )
        return entries.astype(complex)


Law = str | OwnLaw


def checked_law(propagation: str | OffsetFunction) -> Law:
    if callable(propagation):
        return OwnLaw(propagation)
    return checks.choice("propagation, unless it is a function f(dx, dy, gap),", propagation, LAWS)


def formula(law: Law) -> Callable[[Reals, Reals, float, float], Complexes]:
    return law if isinstance(law, OwnLaw) else {"rayleigh": rayleigh, "angular": angular}[law]
