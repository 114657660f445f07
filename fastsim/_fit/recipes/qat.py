"""The paper's two optimisers: quantisation-aware training, and its projected baseline."""

import numpy as np
from numpy.typing import ArrayLike

from fastsim._base import Reals
from fastsim._fit.search.descent import Descent

DEFAULT_ITERATIONS = 2000


def schedule(iterations: int) -> Descent:
    """A continuous warm-up for a quarter of the steps, then straight-through steps.

    The steps are Adam's. They start large, which shakes the phases into a flat minimum where
    rounding costs little. The gain is refreshed every few steps: that is the paper's outer loop.
    """
    warm_up = iterations // 4

    def columns(step: Reals) -> dict[str, ArrayLike]:
        warming = 0.6 - 0.1 * step / max(warm_up - 1, 1)
        cooling = 0.5 * (1 - (step - warm_up) / max(iterations - warm_up - 1, 1)) ** 2 + 0.001
        rate = np.where(step < warm_up, warming, cooling)
        return {"rate": rate, "quantized": step >= warm_up, "momentum_decay": 0.95}

    return Descent(iterations, columns, gain_every=4)


def projected_schedule(iterations: int, step: float) -> Descent:
    """Gradient steps, each rounded at once. The rate is how far the steepest atom moves.

    A rate under half a codebook `step` would move nothing, so it falls from large to just above.
    """
    last = max(0.6 * step, 0.01)
    first = max(3.0, 2 * last)
    fall = (last / first) ** (1 / max(iterations - 1, 1))
    return Descent(iterations, lambda at: {"rate": first * fall**at, "quantized": 1}, "projected")
