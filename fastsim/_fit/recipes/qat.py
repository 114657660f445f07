"""The paper's two optimisers: quantisation-aware training, and its projected baseline."""

import numpy as np

from fastsim._fit.search.descent import Descent

DEFAULT_ITERATIONS = 2000


def schedule(iterations: int) -> Descent:
    """A continuous warm-up for a quarter of the steps, then straight-through steps.

    The steps are Adam's. They start large, which shakes the phases into a flat minimum where
    rounding costs little. The gain is refreshed every few steps: that is the paper's outer loop.
    """
    warm_up = iterations // 4
    cooling = np.linspace(1, 0, iterations - warm_up) ** 2
    rate = np.concatenate([np.linspace(0.6, 0.5, warm_up), 0.5 * cooling + 0.001])
    return Descent.of(
        rate,
        quantized=np.arange(iterations) >= warm_up,
        gain_every=4,
        momentum_decay=0.95,
    )


def projected_schedule(iterations: int, step: float) -> Descent:
    """Gradient steps, each rounded at once. The rate is how far the steepest atom moves.

    A rate under half a codebook `step` would move nothing, so it falls from large to just above.
    """
    last = max(0.6 * step, 0.01)
    first = max(3.0, 2 * last)
    return Descent.of(np.geomspace(first, last, iterations), quantized=True, projected=True)
