"""The paper's figures, at the widths of an IEEE column and page."""

from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fastsim import _plotting
from fastsim._base import percent
from fastsim._report import _matrices, _panels
from fastsim._study import ACCOUNTINGS, Fit, Study
from fastsim.transmitter import Transmitter

CURVES = {
    "digital": "Digital",
    "ideal_sim1": "Ideal SIM1, fitted SIM2",
    "ideal_sim2": "Fitted SIM1, ideal SIM2",
    "qat": "Full cascade, QAT-GD",
    "pgd": "Full cascade, PGD",
}
_LEAKAGE_RANGE_DB = (-50, 10)
_MARKERS = 6


def convergence(stack: str, fits: dict[int | None, Fit]) -> Figure:
    figure = _plotting.new_figure(_plotting.COLUMN, 2.7)
    axes = figure.subplots()
    steps, warm_up = len(fits[None].history), fits[None].warm_up
    every = max(1, steps // _MARKERS)
    for index, (bits, fit) in enumerate(fits.items()):
        # Dashes are lost in a noisy curve, so staggered markers tell these apart.
        look = _plotting.curve(index)
        look.update(linestyle="-", linewidth=0.6, markersize=4)
        if bits is None:
            look["color"] = "black"
        marked = (every * (index + 1) // (len(fits) + 1), every)
        points = np.arange(1, len(fit.history) + 1), _panels.positive(fit.history)
        label = "continuous" if bits is None else f"{bits} bit{'s' * (bits > 1)}"
        axes.plot(*points, label=label, markevery=marked, **look)
    _panels.log_y(axes, *(fit.history for fit in fits.values()))
    axes.axvline(warm_up, color="0.3", linestyle=(0, (4, 2)), linewidth=0.7)
    axes.annotate(
        "warm-up ends",
        (warm_up, 1),
        (0, 2),
        ("data", "axes fraction"),
        "offset points",
        ha="center",
        va="bottom",
        annotation_clip=False,
    )
    axes.set(xlabel="Step", ylabel=f"NMSE of {stack.upper()}", xlim=(0, steps))
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
    figure.legend(loc="outside lower center", ncols=3)
    return figure


def precoder_heatmaps(transmitter: Transmitter) -> Figure:
    figure = _plotting.new_figure(_plotting.PAGE, 2.7)
    figure.subplots(1, 3, sharey=True)
    titles = ("Target: zero forcing", "Nominal: P's diagonal blocks", "Physical: all of P")
    return _compare(figure, titles, _matrices.precoder(transmitter), _panels.PRECODER_AXES)


def modulator_heatmaps(transmitter: Transmitter) -> Figure:
    figure = _plotting.new_figure(_plotting.COLUMN, 2.9)
    figure.subplots(3, 1, sharex=True)
    titles = ("Target: IDFT", "Nominal: a gain β for each port", "Physical: one real gain")
    return _compare(figure, titles, _matrices.modulator(transmitter), _panels.MODULATOR_AXES)


def _compare(
    figure: Figure, titles: tuple[str, ...], matrices: _matrices.Comparison, labels: dict[str, str]
) -> Figure:
    for axes, title, values in zip(figure.axes, titles, matrices, strict=True):
        image = _panels.heatmap(axes, values)
        axes.set(title=title, **labels)
        axes.label_outer()
    figure.colorbar(image, ax=figure.axes, label=_panels.MAGNITUDE_LABEL, extend="max", pad=0.02)
    return figure


def effective_3d(transmitter: Transmitter) -> Figure:
    figure = _plotting.new_figure(_plotting.PAGE, 3.0, layout=None)
    operators = {name: _matrices.effective(transmitter, name) for name in ACCOUNTINGS}
    for index, (accounting, magnitudes) in enumerate(operators.items()):
        axes: Any = figure.add_axes((0.01 + 0.49 * index, 0.07, 0.47, 0.93), projection="3d")
        rows, columns = np.indices(magnitudes.shape).reshape(2, -1) - 0.5
        heights, top = magnitudes.ravel(), magnitudes.max() or 1.0
        colours = mpl.colormaps["cividis"](0.1 + 0.9 * np.sqrt(heights / top))
        bars = axes.bar3d(columns, rows, 0, 1, 1, heights, color=colours, linewidth=0)
        bars.set_rasterized(True)
        axes.view_init(elev=24, azim=-62)
        axes.set_box_aspect((1, 1, 0.62))
        axes.set(zlim=(0, top), zlabel="Magnitude / diagonal's rms", **_panels.LINK_AXES)
        axes.tick_params(pad=-1)
        for axis in (axes.xaxis, axes.yaxis, axes.zaxis):
            axis.set_major_locator(MaxNLocator(4, integer=axis is not axes.zaxis, min_n_ticks=1))
            axis.set_pane_color("white")
            axis.labelpad = -3
        title = _leakage_title(transmitter, accounting)
        figure.text(0.25 + 0.49 * index, 0.97, title, ha="center", va="top", size=8.5)
    return figure


def suppressed_diagonal(transmitter: Transmitter) -> Figure:
    figure = _plotting.new_figure(_plotting.PAGE, 3.2)
    panels = figure.subplots(1, 2, sharey=True)
    for axes, accounting in zip(panels, ACCOUNTINGS, strict=True):
        levels = _panels.levels(_matrices.effective(transmitter, accounting))
        np.fill_diagonal(levels, np.nan)
        image = _panels.heatmap(axes, levels, _LEAKAGE_RANGE_DB)
        axes.set(title=_leakage_title(transmitter, accounting), **_panels.LINK_AXES)
        axes.label_outer()
    figure.colorbar(image, ax=panels, label=_panels.LEVEL_LABEL, extend="both", pad=0.015)
    return figure


def _leakage_title(transmitter: Transmitter, accounting: str) -> str:
    return f"{accounting.capitalize()}: {percent(transmitter.evaluate(accounting).leakage)} leakage"


def spectral_efficiency(study: Study) -> Figure:
    figure = _plotting.new_figure(_plotting.PAGE, 2.9)
    looks = [_panels.DIGITAL, *(_plotting.curve(index) for index in (2, 3, 0, 1))]
    panels = figure.subplots(1, 2)
    for axes, links in zip(panels, study.links.values(), strict=True):
        curves = [
            (label, links[name].rates.mean(axis=0), look)
            for (name, label), look in zip(CURVES.items(), looks, strict=True)
        ]
        _panels.rate_curves(axes, study.first.config.snr_db, curves)
    panels[0].set_title("Nominal")
    panels[0].legend(loc="upper left")
    # On a linear axis, the three curves with a fitted SIM1 would all lie on zero.
    panels[1].set_title("Physical, on a log scale")
    _panels.log_y(panels[1], *(line.get_ydata() for line in panels[1].lines))
    return figure
