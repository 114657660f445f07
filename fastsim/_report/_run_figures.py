"""A run's figures of the link: its rates, operators, tolerances and Monte Carlo trial."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.ticker import MaxNLocator

from fastsim import _plotting
from fastsim._base import Reals
from fastsim._report import _panels
from fastsim._report._matrices import Comparison
from fastsim._report._trials import LinkTrial
from fastsim._tolerance import FAULTS
from fastsim.transmitter import Tolerance

_BAR = 0.68  # inches
_LINK_RANGE_DB = (-60, 10)
_CONSTELLATION_POINTS, _CONSTELLATION_EDGE = 1500, 1.6
_MOST_STEPS = 4000


def _colour_bar(figure: Figure, image: AxesImage, top: Axes, bottom: Axes, label: str) -> None:
    """In the right margin, from the top of one panel to the bottom of another."""
    high, low = top.get_position(), bottom.get_position()
    place = (low.x1 + 0.1 / _plotting.PAGE, low.y0, 0.1 / _plotting.PAGE, high.y1 - low.y0)
    bar = figure.add_axes(place)
    figure.colorbar(image, cax=bar, label=label, ticks=MaxNLocator(4, steps=[1, 2, 5, 10]))
    _panels.place_label(bar.yaxis, (1, 0.5), (0.3, 0))


def rates_and_fits(metrics: dict[str, Any], histories: dict[str, Reals]) -> Figure:
    figure, ((rate, fit),) = _panels.grid(1, 2, 1.9)
    looks = {
        "best_digital": ("best digital", _panels.DIGITAL),
        "digital": ("digital", _panels.GUIDE),
        "nominal": ("nominal", _plotting.curve(2) | {"markersize": 5}),
        "physical": ("physical", _plotting.curve(0)),
        "power": ("with loss", _plotting.curve(1)),
    }
    rates = {key: metrics[key]["spectral_efficiency"] for key in looks}
    if rates["nominal"] == rates["physical"]:
        del looks["nominal"]
    curves = [(label, rates[key], look) for key, (label, look) in looks.items()]
    _panels.rate_curves(rate, metrics["snr_db"], curves)
    rate.set_title("Spectral efficiency")
    rate.legend(loc="upper left")

    for index, (name, history) in enumerate(histories.items()):
        steps = np.linspace(0, len(history) - 1, min(len(history), _MOST_STEPS)).astype(int)
        look = _plotting.curve(index) | {"linestyle": "-", "linewidth": 0.6}
        every = max(1, len(steps) // 8)
        fit.plot(steps + 1, _panels.positive(history[steps]), label=name, markevery=every, **look)
    _panels.log_y(fit, *histories.values())
    fit.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))
    fit.set(title="Convergence", xlabel="Step", ylabel="Objective")
    fit.legend(loc="upper right", ncols=2, **_panels.BACKED)
    return figure


def operators(stages: dict[str, Comparison], links: dict[str, Reals]) -> Figure:
    figure, panels = _panels.grid(
        3, 2, 1.5, right=_BAR, gaps=(0.14, 0.62), sharey="row", height_ratios=(3, 1, 3.4)
    )
    axis_labels = (_panels.PRECODER_AXES, _panels.MODULATOR_AXES)
    for (left, right), name, labels in zip(panels[:2], stages, axis_labels, strict=True):
        matrices = stages[name]
        _panels.heatmap(left, matrices.target)
        image = _panels.heatmap(right, matrices.physical)
        left.set(title=f"{name}: target", **labels)
        right.set(title=f"{name}: realised, physical", xlabel=labels["xlabel"])
    _colour_bar(figure, image, panels[0, 1], panels[1, 1], _panels.MAGNITUDE_LABEL)

    for axes, (accounting, magnitudes) in zip(panels[2], links.items(), strict=True):
        image = _panels.heatmap(axes, _panels.levels(magnitudes), _LINK_RANGE_DB)
        axes.set(title=f"Effective operator: {accounting}", xlabel=_panels.LINK_AXES["xlabel"])
    panels[2, 0].set_ylabel(_panels.LINK_AXES["ylabel"])
    _colour_bar(figure, image, panels[2, 1], panels[2, 1], _panels.LEVEL_LABEL)
    return figure


def tolerances(faults: dict[str, Tolerance], leakage: float, rate: float) -> Figure:
    """`leakage` and `rate` are those of the design without faults."""
    figure, (upper, lower) = _panels.grid(
        2, len(faults), 1.15, gaps=(0.14, 0.1), sharex="col", sharey="row"
    )
    peak = np.nanmax(np.concatenate([[rate], *(f.spectral_efficiency for f in faults.values())]))
    unit, unit_name = _panels.rate_unit(peak)
    for top, bottom, (name, fault) in zip(upper, lower, faults.items(), strict=True):
        levels = fault.levels
        top.axhline(float(_panels.positive(100 * leakage)), label="as designed", **_panels.GUIDE)
        leakages = _panels.positive(100 * fault.leakage)
        top.plot(levels, leakages, label="with the fault", **_plotting.curve(0))
        bottom.axhline(rate / unit, **_panels.GUIDE)
        bottom.plot(levels, fault.spectral_efficiency / unit, **_plotting.curve(0))
        if not name.endswith("_db"):
            bottom.set_xscale("log")
        bottom.update_datalim(np.c_[levels, 0 * levels])  # with any level that has no figures
        bottom.margins(x=0.13)
        bottom.set_xticks(levels, [f"{level:g}" for level in levels])
        bottom.minorticks_off()
        bottom.set_xlabel(FAULTS[name].label)
    _panels.log_y(upper[0], 100 * leakage, *(100 * fault.leakage for fault in faults.values()))
    upper[0].set_ylabel("Leakage (%)")
    lower[0].set(ylabel=f"Rate ({unit_name})", ylim=(0, 1.1 * peak / unit or 1))
    lower[0].yaxis.set_major_locator(MaxNLocator(4))
    figure.legend(
        *upper[0].get_legend_handles_labels(), loc="upper center", ncols=2, borderaxespad=0
    )
    return figure


def monte_carlo(trial: LinkTrial) -> Figure:
    figure, ((constellation, sinr),) = _panels.grid(1, 2, 2.3)
    sent = trial.simulation.sent
    symbols = trial.simulation.equalised[sent != 0][:_CONSTELLATION_POINTS]  # Guards send zeros.
    ideal = np.unique(sent[sent != 0][:_CONSTELLATION_POINTS])
    dots: dict[str, Any] = {"color": _plotting.COLOURS[0], "markeredgewidth": 0, "linestyle": ""}
    edge = _CONSTELLATION_EDGE
    inside = np.maximum(abs(symbols.real), abs(symbols.imag)) < edge
    constellation.plot(
        symbols[inside].real, symbols[inside].imag, marker="s", markersize=0.9, **dots
    )
    constellation.plot(ideal.real, ideal.imag, "+", color="black", markersize=5)
    outside = "" if inside.all() else f" ({np.sum(~inside):,} of {len(inside):,} lie outside)"
    constellation.set(title=f"Equalised symbols{outside}", xlabel="In phase", ylabel="Quadrature")
    constellation.set(xlim=(-edge, edge), ylim=(-edge, edge), xticks=(-1, 0, 1), yticks=(-1, 0, 1))

    both = np.concatenate([trial.predicted_db, trial.measured_db])
    limits = (both.min() - 1, both.max() + 1)
    sinr.plot(limits, limits, color="0.35", linewidth=0.6)
    sinr.plot(trial.predicted_db, trial.measured_db, marker="o", markersize=2.5, **dots)
    sinr.set(
        title="SINR of each stream and subcarrier",
        xlabel="Predicted (dB)",
        ylabel="Measured (dB)",
        xlim=limits,
        ylim=limits,
    )
    _panels.few_ticks(sinr.xaxis, sinr.yaxis)
    for axes in (constellation, sinr):
        axes.set_box_aspect(1)
    return figure
