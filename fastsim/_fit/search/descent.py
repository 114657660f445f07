"""What a run of steps does at each of them."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fastsim._base import Reals

# The members of a Step of kernels/engine.hpp, in order, each with the value that changes nothing.
_STEP = {
    "rate": 0.0,
    "momentum_decay": 0.9,
    "noise": 0.0,
    "pull": 0.0,
    "quantized": 0.0,
    "free_share": 1.0,
    "roundness": 0.0,
    "drowning": 0.0,
    "level_share": 0.0,
    "floor": 0.0,
    "boost": 1.0,
    "exponent": 0.0,
    "power_rounds": 400.0,
}
COLUMNS = {name: index for index, name in enumerate(_STEP)}
_PLAIN = np.array(list(_STEP.values()))


class RoundingOrder(NamedTuple):
    """One RoundingOrder of kernels/engine.hpp."""

    leniency: float = 0.0
    sensitivity_power: float = 0.0


_NO_ORDER = RoundingOrder()


@dataclass(frozen=True, eq=False)
class Descent:
    """One Descent of kernels/engine.hpp. `columns` gives members of the Steps, by number."""

    steps: int
    columns: Callable[[Reals], Mapping[str, ArrayLike]]
    stepper: str = "adam"
    logarithmic: bool = False
    gain_every: int = 1
    variance_decay: float = 0.99
    leak_tolerance: float = 0.0
    order: RoundingOrder = _NO_ORDER

    def schedule(self, first: int, end: int) -> Reals:
        """The last few are kept, as short fits come by the thousand."""
        return _kept_table(self, first, end)

    def column(self, name: str) -> Reals:
        return _table(self, 0, self.steps)[:, COLUMNS[name]]


def _table(descent: Descent, first: int, end: int) -> Reals:
    table = np.empty((end - first, len(_PLAIN)))
    table[:] = _PLAIN
    for name, values in descent.columns(np.arange(first, end, dtype=float)).items():
        table[:, COLUMNS[name]] = values
    return table


_kept_table = functools.lru_cache(32)(_table)
