"""A run's figures. Their panels are placed by hand, as a layout pass costs as much as drawing."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.ticker import MaxNLocator

from fastsim import _plotting
from fastsim._report import _matrices, _panels
from fastsim._report._trials import LinkTrial
from fastsim.transmitter import Tolerance, Transmitter, architecture_of

# Each fault's axis label, and the factor on its levels.
FAULTS = {
    "isolation_db": ("Wall isolation (dB)", 1),
    "phase_error_deg": ("Phase error, rms (degrees)", 1),
    "stuck_share": ("Stuck atoms (%)", 100),
    "gap_error": ("Gap error, rms (wavelengths)", 1),
}
_LEFT, _TOP, _BOTTOM, _BAR = 0.52, 0.22, 0.38, 0.68  # inches
_LINK_RANGE_DB = (-60, 10)
_CONSTELLATION_POINTS, _CONSTELLATION_EDGE = 1500, 1.6
_MOST_STEPS = 4000


def _grid(
    rows: int,
    columns: int,
    height: float,
    *,
    gaps: tuple[float, float] = (0.56, 0.62),
    right: float = 0.1,
    **options: Any,
) -> tuple[Figure, Any]:
    """Panels `height` inches high across the page, with `gaps` between columns and rows."""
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
    return figure, figure.subplots(rows, columns, squeeze=False, gridspec_kw=places, **options)


def _colour_bar(figure: Figure, image: AxesImage, top: Axes, bottom: Axes, label: str) -> None:
    """In the right margin, from the top of one panel to the bottom of another."""
    high, low = top.get_position(), bottom.get_position()
    place = (low.x1 + 0.1 / _plotting.PAGE, low.y0, 0.1 / _plotting.PAGE, high.y1 - low.y0)
    figure.colorbar(image, cax=figure.add_axes(place), label=label)


def rates_and_fits(transmitter: Transmitter, metrics: dict[str, Any]) -> Figure:
    figure, ((rate, fit),) = _grid(1, 2, 1.9)
    looks = {
        "digital": _panels.DIGITAL,
        "nominal": _plotting.curve(1) | {"markersize": 5},
        "physical": _plotting.curve(0),
    }
    curves = [(name, metrics[name]["spectral_efficiency"], look) for name, look in looks.items()]
    _panels.rate_curves(rate, metrics["snr_db"], curves)
    rate.set_title("Spectral efficiency")
    rate.legend(loc="upper left")

    histories = {part.name.upper(): part.history for part in architecture_of(transmitter).parts}
    for index, (name, history) in enumerate(histories.items()):
        steps = np.linspace(0, len(history) - 1, min(len(history), _MOST_STEPS)).astype(int)
        look = _plotting.curve(index) | {"linestyle": "-", "linewidth": 0.6}
        every = max(1, len(steps) // 8)
        fit.plot(steps + 1, _panels.positive(history[steps]), label=name, markevery=every, **look)
    _panels.log_y(fit, *histories.values())
    fit.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
    fit.set(title="Convergence", xlabel="Step", ylabel="Objective")
    fit.legend(loc="best", ncols=2)
    return figure


def operators(transmitter: Transmitter) -> Figure:
    figure, panels = _grid(
        3, 2, 1.5, right=_BAR, gaps=(0.14, 0.62), sharey="row", height_ratios=(3, 1, 3.4)
    )
    stages = {
        "SIM1": (_matrices.precoder(transmitter), _panels.PRECODER_AXES),
        "SIM2": (_matrices.modulator(transmitter), _panels.MODULATOR_AXES),
    }
    for (left, right), (name, (matrices, labels)) in zip(panels[:2], stages.items(), strict=True):
        _panels.heatmap(left, matrices.target)
        image = _panels.heatmap(right, matrices.physical)
        left.set(title=f"{name}: target", **labels)
        right.set(title=f"{name}: realised, physical", xlabel=labels["xlabel"])
    _colour_bar(figure, image, panels[0, 1], panels[1, 1], _panels.MAGNITUDE_LABEL)

    for axes, accounting in zip(panels[2], ("nominal", "physical"), strict=True):
        levels = _panels.levels(_matrices.effective(transmitter, accounting))
        image = _panels.heatmap(axes, levels, _LINK_RANGE_DB)
        axes.set(title=f"Effective operator: {accounting}", xlabel=_panels.LINK_AXES["xlabel"])
    panels[2, 0].set_ylabel(_panels.LINK_AXES["ylabel"])
    _colour_bar(figure, image, panels[2, 1], panels[2, 1], _panels.LEVEL_LABEL)
    return figure


def tolerance_curves(faults: dict[str, Tolerance], leakage: float, rate: float) -> Figure:
    """`leakage` and `rate` are those of the design without faults."""
    figure, (upper, lower) = _grid(
        2, len(faults), 1.15, gaps=(0.14, 0.1), sharex="col", sharey="row"
    )
    peak = max(rate, *(fault.spectral_efficiency.max() for fault in faults.values()))
    unit, unit_name = _panels.rate_unit(peak)
    as_designed: dict[str, Any] = {"color": "0.35", "linestyle": (0, (4, 2)), "linewidth": 0.8}
    for top, bottom, (name, fault) in zip(upper, lower, faults.items(), strict=True):
        label, factor = FAULTS[name]
        levels = factor * fault.levels
        top.axhline(float(_panels.positive(100 * leakage)), label="as designed", **as_designed)
        top.plot(
            levels,
            _panels.positive(100 * fault.leakage),
            label="with the fault",
            **_plotting.curve(0),
        )
        bottom.axhline(rate / unit, **as_designed)
        bottom.plot(levels, fault.spectral_efficiency / unit, **_plotting.curve(0))
        if name != "isolation_db":
            bottom.set_xscale("log")
        bottom.set_xmargin(0.13)
        bottom.set_xticks(levels, [f"{level:g}" for level in levels])
        bottom.minorticks_off()
        bottom.set_xlabel(label)
    _panels.log_y(upper[0], 100 * leakage, *(100 * fault.leakage for fault in faults.values()))
    upper[0].set_ylabel("Leakage (%)")
    lower[0].set(ylabel=f"Rate ({unit_name})", ylim=(0, 1.1 * peak / unit or 1))
    lower[0].yaxis.set_major_locator(MaxNLocator(4))
    figure.legend(
        *upper[0].get_legend_handles_labels(), loc="upper center", ncols=2, borderaxespad=0
    )
    return figure


def monte_carlo(trial: LinkTrial) -> Figure:
    figure, ((constellation, sinr),) = _grid(1, 2, 2.3)
    symbols = trial.simulation.equalised.ravel()[:_CONSTELLATION_POINTS]
    ideal = np.unique(trial.simulation.sent.ravel()[:_CONSTELLATION_POINTS])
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
    sinr.plot(
        trial.predicted_db,
        trial.measured_db,
        marker="o",
        markersize=2.5,
        **dots,
    )
    sinr.set(
        title="SINR of each stream and subcarrier",
        xlabel="Predicted (dB)",
        ylabel="Measured (dB)",
        xlim=limits,
        ylim=limits,
    )
    for axes in (constellation, sinr):
        axes.set_box_aspect(1)
    return figure
