"""A fit's history, and a figure of merit against a fault."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from fastsim._base import Reals
from fastsim._draw.axes import given_or_new


def convergence(ax: Axes | None, history: Reals, style: dict[str, Any]) -> Axes:
    ax = given_or_new(ax)
    ax.plot(np.arange(1, len(history) + 1), history, **style)
    _choose_y_scale(ax)
    ax.xaxis.set_major_locator(
        MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True, min_n_ticks=1)
    )
    ax.set(xlabel="Step", ylabel="Objective")
    return ax


def spread(
    ax: Axes | None, levels: NDArray[Any], values: Reals, nominal: float, style: dict[str, Any]
) -> Axes:
    """The mean of `values` `(levels, trials)`, their middle 80%, and a dashed line at `nominal`."""
    ax = given_or_new(ax)
    named = levels.dtype.kind != "f"
    if named:
        levels = np.array([getattr(level, "__name__", str(level)) for level in levels])
    else:
        order = np.argsort(levels)
        levels, values = levels[order], values[order]
    look: dict[str, Any] = {"marker": "o", "linestyle": "none" if named else "-"}
    (line,) = ax.plot(levels, values.mean(axis=1), **look)
    line.set(**style)
    if values.shape[1] > 1:
        low, high = np.quantile(values, [0.1, 0.9], axis=1)
        ax.fill_between(levels, low, high, color=line.get_color(), alpha=0.2, linewidth=0)
    ax.axhline(nominal, color=line.get_color(), linestyle="--", linewidth=0.8)
    if named:
        ax.set_xmargin(0.4)
    elif _spans_decades(levels):
        ax.set_xscale("log")
    _choose_y_scale(ax)
    return ax


def _spans_decades(values: Reals) -> bool:
    return values.size > 0 and values.min() >= 0 and values.max() > 10 * values.min() > 0


def _choose_y_scale(ax: Axes) -> None:
    """By every curve on the axes, so that several can share them."""
    values = np.concatenate([np.asarray(line.get_ydata(), float) for line in ax.lines])
    ax.set_yscale(
        "log" if _spans_decades(values[np.isfinite(values) & (values != 0)]) else "linear"
    )
