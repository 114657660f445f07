"""What a run of first-order steps does at each step."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastsim._base import Reals


def line(first: float, last: float, steps: int) -> Reals:
    """`np.linspace` at a fifth of its cost, which tells in a fit of a millisecond."""
    return first + (last - first) / max(steps - 1, 1) * np.arange(steps)


@dataclass(frozen=True, eq=False)
class Descent:
    """One Descent of kernels/engine.hpp: its per-step arrays and its settings."""

    rate: Reals
    noise: Reals
    pull: Reals
    quantized: NDArray[np.bool_]
    capture: Reals
    link_noise: Reals
    projected: bool = False
    logarithmic: bool = False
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
        capture: ArrayLike = 0.0,
        link_noise: ArrayLike = 1.0,
        **settings: Any,
    ) -> Self:
        """A descent as long as `rate`, with single values repeated for every step."""
        rows = np.empty((4, len(rate)))
        rows[0], rows[1], rows[2], rows[3] = noise, pull, capture, link_noise
        flags = np.full(len(rate), quantized, bool)
        return cls(rate, rows[0], rows[1], flags, rows[2], rows[3], **settings)
