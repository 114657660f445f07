"""The axes to draw on, and the size to draw an atom."""

import math

import numpy as np
from matplotlib.axes import Axes

from fastsim._base import InputError, Reals


def given_or_new(ax: Axes | None) -> Axes:
    if ax is None:
        # Through pyplot, so that notebooks and plt.show() find the figure.
        from matplotlib import pyplot

        return pyplot.subplots(figsize=(6.4, 4), layout="constrained")[1]
    if not isinstance(ax, Axes) or ax.name != "rectilinear":
        raise InputError(f"ax must be one ordinary Matplotlib Axes, not {type(ax).__name__}")
    return ax


def atom_side(positions: Reals, pitch: float | None) -> float:
    """The pitch, unless two scattered atoms that lie close would shrink all to nothing."""
    return max(pitch or 0.5, 0.4 * math.sqrt(np.prod(np.ptp(positions, axis=0)) / len(positions)))
