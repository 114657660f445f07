"""What a run of first-order steps does at each step."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastsim._base import Reals


@dataclass(frozen=True, eq=False)
class Schedule:
    """The per-step arrays and settings of a Descent in kernels/engine.hpp."""

    rate: Reals
    noise: Reals
    pull: Reals
    quantized: NDArray[np.bool_]
    projected: bool = False
    gain_every: int = 1
    momentum_decay: float = 0.9
    variance_decay: float = 0.99

    def __len__(self) -> int:
        return len(self.rate)

    @classmethod
    def of(
        cls,
        rate: Reals,
        *,
        noise: ArrayLike = 0.0,
        pull: ArrayLike = 0.0,
        quantized: ArrayLike = False,
        **settings: Any,
    ) -> Self:
        """A schedule as long as `rate`, with single values repeated for every step."""
        noise, pull = (np.full(rate.shape, values, float) for values in (noise, pull))
        return cls(rate, noise, pull, np.full(rate.shape, quantized, bool), **settings)
