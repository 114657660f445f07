"""Pieces of figures that both reports draw."""

import math
from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import ScaledTranslation
from numpy.typing import ArrayLike

from fastsim import _plotting
from fastsim._base import Reals, plain_number

DIGITAL: dict[str, Any] = {"color": "black", "linestyle": "-", "marker": "x"}
GUIDE: dict[str, Any] = {"color": "0.35", "linestyle": (0, (4, 2)), "linewidth": 0.8}
BACKED: dict[str, Any] = {"frameon": True, "edgecolor": "none"}  # a legend that a curve may cross
PRECODER_AXES = {"xlabel": "Input, kS + s", "ylabel": "Output, kN + n"}
MODULATOR_AXES = {"xlabel": "Input, kN + n", "ylabel": "Port, n"}
LINK_AXES = {"xlabel": "Sent, kS + s", "ylabel": "Received, kS + s"}
MAGNITUDE_LABEL = "Magnitude / target's peak"
LEVEL_LABEL = "Level against the diagonal (dB)"
_LEFT, _TOP, _BOTTOM = 0.56, 0.22, 0.38  # inches
_SMALLEST = 1e-16  # where a zero is drawn on a log axis
_MOST_MARKERS = 12


def grid(
    rows: int,
    columns: int,
    height: float,
    *,
    gaps: tuple[float, float] = (0.72, 0.62),
    right: float = 0.1,
    **options: Any,
) -> tuple[Figure, Any]:
    """Panels `height` inches high across the page, with `gaps` between columns and rows.

    They are placed by hand, as a layout pass costs as much as drawing.
    """
    total = _TOP + rows * height + (rows - 1) * gaps[1] + _BOTTOM
    width = (_plotting.PAGE - _LEFT - right - (columns - 1) * gaps[0]) / columns
    figure = _plotting.new_figure(_plotting.PAGE, total, layout=None)
    places = {
        "left": _LEFT / _plotting.PAGE,
        "right": 1 - right / _plotting.PAGE,
        "top": 1 - _TOP / total,
        "bottom": _BOTTOM / total,
        "wspace": gaps[0] / width,
        "hspace": gaps[1] / height,
    }
    # The grid lines serve as tick marks, which would add a tenth to the time.
    with mpl.rc_context({"xtick.bottom": False, "ytick.left": False}):
        panels = figure.subplots(rows, columns, squeeze=False, gridspec_kw=places, **options)
    for axes in panels.flat:
        place_label(axes.xaxis, (0.5, 0), (0, -0.19))
        place_label(axes.yaxis, (0, 0.5), (-0.4, 0))
    return figure, panels


def place_label(axis: Axis, anchor: tuple[float, float], inches: tuple[float, float]) -> None:
    """At a fixed way from a point of the axes, which saves measuring every tick label."""
    shift = ScaledTranslation(*inches, axis.axes.figure.dpi_scale_trans)
    axis.set_label_coords(*anchor, axis.axes.transAxes + shift)


def few_ticks(*axes: Axis) -> None:
    """Ticks are most of the time that a figure takes."""
    for axis in axes:
        axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))


def positive(values: ArrayLike) -> Reals:
    return np.maximum(values, _SMALLEST)


def log_y(axes: Axes, *series: ArrayLike) -> None:
    """A log axis of whole decades around these values, so that it always has ticks."""
    values = positive(np.concatenate([np.ravel(each) for each in series]))
    low = math.floor(math.log10(np.nanmin(values)))
    high = max(math.ceil(math.log10(np.nanmax(values)) - 0.02), low + 1)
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
    few_ticks(axes.xaxis, axes.yaxis)


def heatmap(axes: Axes, values: Reals, limits: tuple[float, float] = (0, 1)) -> AxesImage:
    image = axes.imshow(values, vmin=limits[0], vmax=limits[1], aspect="auto")
    axes.grid(False)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 4, 5, 10], integer=True, min_n_ticks=1))
    return image


def levels(magnitudes: Reals) -> Reals:
    return 20 * np.log10(positive(magnitudes))
