"""Pieces of figures that both reports draw."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.image import AxesImage
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from fastsim import _plotting
from fastsim._base import Reals, plain_number

DIGITAL: dict[str, Any] = {"color": "black", "linestyle": "-", "marker": "x"}
PRECODER_AXES = {"xlabel": "Input, kS + s", "ylabel": "Output, kN + n"}
MODULATOR_AXES = {"xlabel": "Input, kN + n", "ylabel": "Port, n"}
LINK_AXES = {"xlabel": "Sent, kS + s", "ylabel": "Received, kS + s"}
MAGNITUDE_LABEL = "Magnitude / target's peak"
LEVEL_LABEL = "Level against the diagonal (dB)"
_SMALLEST = 1e-16  # where a zero is drawn on a log axis
_MOST_MARKERS = 12


def positive(values: ArrayLike) -> Reals:
    return np.maximum(values, _SMALLEST)


def log_y(axes: Axes, *series: ArrayLike) -> None:
    """A log axis of whole decades around these values, so that it always has ticks."""
    values = positive(np.concatenate([np.ravel(each) for each in series]))
    low = math.floor(math.log10(values.min()))
    high = max(math.ceil(math.log10(values.max()) - 0.02), low + 1)
    margin = 0.04 * (high - low)
    axes.set_ylim(10 ** (low - margin), 10 ** (high + margin))
    axes.set_yscale("log")  # after the limits, as autoscaling fails on equal values
    axes.set_yticks(10.0 ** np.arange(high, low - 1, -math.ceil((high - low) / 5)))
    _plotting.plain_ticks(axes.yaxis)


def rate_unit(peak: float) -> tuple[float, str]:
    """A unit and its name, such that the tiny rates of a lossy channel have short tick labels."""
    if not 1e-300 < peak < 0.1:
        return 1.0, "bit/s/Hz"
    unit = 10.0 ** math.floor(math.log10(peak))
    return unit, f"{plain_number(unit)} bit/s/Hz"


def rate_curves(
    axes: Axes, snr_db: Sequence[float], curves: Sequence[tuple[str, ArrayLike, dict[str, Any]]]
) -> None:
    """Each curve is a label, its rates and its `plot` options."""
    order = np.argsort(snr_db)
    unit, name = rate_unit(max(float(np.max(rates)) for _, rates, _ in curves))
    every = math.ceil(len(order) / _MOST_MARKERS)
    for label, rates, look in curves:
        points = np.asarray(snr_db)[order], np.asarray(rates)[order] / unit
        axes.plot(*points, label=label, markevery=every, **look)
    axes.set(xlabel="SNR (dB)", ylabel=f"Spectral efficiency ({name})")


def heatmap(axes: Axes, values: Reals, limits: tuple[float, float] = (0, 1)) -> AxesImage:
    image = axes.imshow(values, vmin=limits[0], vmax=limits[1], aspect="auto")
    axes.grid(False)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(4, integer=True, min_n_ticks=1))
    return image


def levels(magnitudes: Reals) -> Reals:
    return 20 * np.log10(positive(magnitudes))
