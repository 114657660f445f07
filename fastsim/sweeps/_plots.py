"""A sweep's plots: the rate against SNR, and the main figures against each swept key."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fastsim import _plotting
from fastsim.sweeps._grid import shown
from fastsim.sweeps._result import SweepResult

_CURVES_A_PAGE, _MOST_PAGES, _MOST_TICKS = 7, 4, 12
_PHYSICAL, _DIGITAL = "physical.spectral_efficiency", "digital.spectral_efficiency"
_BASELINE = "Digital zero forcing"
_FRACTIONS = {"physical.leakage": "Leakage", "sim1.nmse": "SIM1 NMSE", "sim2.nmse": "SIM2 NMSE"}

Setting = tuple[Any, ...]
Estimate = tuple[float, float | None]


def write_plots(result: SweepResult, folder: Path) -> list[str]:
    """Returns a note for each plot that has more curves than its pages can hold."""
    finished = [setting for setting, points in result._settings.items() if points]
    plots: dict[str, tuple[Any, list[Setting]]] = {"rate_vs_snr": (_against_snr, finished)}
    for place, key in enumerate(result.keys):
        if len({setting[place] for setting in result._settings}) > 1:
            others = dict.fromkeys(setting[:place] + setting[place + 1 :] for setting in finished)
            draw = functools.partial(_against_key, place=place)
            plots[f"vs_{key.replace('.', '_')}"] = (draw, list(others))
    notes, most = [], _CURVES_A_PAGE * _MOST_PAGES
    for name, (draw, curves) in plots.items():
        drawn = curves[:most]
        pages = math.ceil(len(drawn) / _CURVES_A_PAGE)
        for page in range(pages):
            part = drawn[page * len(drawn) // pages : (page + 1) * len(drawn) // pages]
            with _plotting.style():
                _plotting.save(draw(result, part), folder, f"{name}_{page + 1}" if page else name)
        if len(curves) > most:
            notes.append(
                f"{name} shows {most} of {len(curves):,} curves; summary.csv has them all."
            )
    return notes


def _against_snr(result: SweepResult, settings: list[Setting]) -> Figure:
    levels = np.argsort(result.snr_db)
    snr_db = np.array(result.snr_db)[levels]
    physical, digital = (
        [[result._estimate(setting, name, level) for level in levels] for setting in settings]
        for name in (_PHYSICAL, _DIGITAL)
    )
    figure = _plotting.new_figure(_plotting.PAGE, 3.6)
    shared = all(curve == digital[0] for curve in digital)
    panels = figure.subplots(1, 1 if shared else 2, sharey=True, squeeze=False)[0]
    titles = ("" if shared else "SIM transmitter", _BASELINE)
    for axes, curves, title in zip(panels, (physical, digital), titles, strict=False):
        for index, estimates in enumerate(curves):
            _curve(axes, snr_db, estimates, _plotting.curve(index), joined=True)
        axes.set(title=title, xlabel="SNR (dB)")
    if shared:
        grey = {"color": "0.45", "marker": ".", "label": _BASELINE, "zorder": 1.8}
        _curve(panels[0], snr_db, digital[0], grey, joined=True)
        panels[0].legend(loc="upper left")
    panels[0].set(ylabel="Spectral efficiency (bit/s/Hz)", ylim=(0, None))
    return _captioned(figure, result, result.keys, settings)


def _against_key(result: SweepResult, others: list[Setting], place: int) -> Figure:
    key = result.keys[place]
    values = list(dict.fromkeys(setting[place] for setting in result._settings))
    numeric = all(type(value) in (int, float) and math.isfinite(value) for value in values)
    # Continuous phases and perfect walls are the last step of an ordered axis.
    ordered = key == "bits" or all(type(value) in (int, float) for value in values)
    if ordered:
        values.sort(key=lambda value: math.inf if value is None else value)
    places = np.array(values if numeric else range(len(values)), float)

    figure = _plotting.new_figure(_plotting.PAGE, 4.8)
    rate = f"Rate at {result.snr_db[result._headline]:g} dB (bit/s/Hz)"
    panels = {_PHYSICAL: rate, **_FRACTIONS}
    for axes, (name, label) in zip(figure.subplots(2, 2).flat, panels.items(), strict=True):
        for index, rest in enumerate(others):
            settings = [(*rest[:place], value, *rest[place:]) for value in values]
            estimates = [
                result._estimate(each, name) if result._settings[each] else (math.nan, None)
                for each in settings
            ]
            shift = 0 if ordered else 0.07 * (index - (len(others) - 1) / 2)
            _curve(axes, places + shift, estimates, _plotting.curve(index), joined=ordered)
        axes.set(xlabel=key, ylabel=label)
        _scale_y(axes, may_be_log=name in _FRACTIONS)
        if not numeric:
            _name_ticks(axes, key, values, margin=0.2 if ordered else 0.5)
        else:
            if 0 < 30 * places[0] < places[-1]:
                axes.set_xscale("log")
            if len(values) <= _MOST_TICKS:
                axes.set_xticks(places)
            _plotting.plain_ticks(axes.xaxis)
    return _captioned(figure, result, result.keys[:place] + result.keys[place + 1 :], others)


def _curve(
    axes: Axes, x: Any, estimates: list[Estimate], look: dict[str, Any], *, joined: bool
) -> None:
    """A line in a band, or markers with bars where there is nothing between the places."""
    mean, margin = np.array(estimates, float).T
    look = look | ({} if joined else {"linestyle": "none"})
    # An interval may reach below zero, which a logarithmic axis cannot show.
    low, high = np.maximum(mean - margin, mean / 100), mean + margin
    axes.plot(x, mean, markevery=max(1, len(x) // _MOST_TICKS) if joined else 1, **look)
    known = np.pad(np.isfinite(margin), 1)
    bars = known[1:-1] & ~(joined & (known[:-2] | known[2:]))
    axes.vlines(x[bars], low[bars], high[bars], color=look["color"], linewidth=0.8, zorder=1.5)
    if joined:
        axes.fill_between(x, low, high, color=look["color"], alpha=0.16, linewidth=0)


def _scale_y(axes: Axes, *, may_be_log: bool) -> None:
    means = np.concatenate([np.asarray(line.get_ydata()) for line in axes.lines])
    least, most = np.nanmin(means), np.nanmax(means)
    if may_be_log and 0 < 10 * least < most:
        axes.set_yscale("log")
        axes.set_ylim(least / 3, most * 3)
        _plotting.plain_ticks(axes.yaxis)
    else:
        axes.set_ylim(bottom=0)


def _name_ticks(axes: Axes, key: str, values: list[Any], margin: float) -> None:
    places = range(0, len(values), math.ceil(len(values) / _MOST_TICKS))
    labels = [_label(key, values[place]) for place in places]
    crowded = len(labels) * max(map(len, labels)) > 55
    slant: dict[str, Any] = {"rotation": 30, "ha": "right"} if crowded else {}
    axes.set_xticks(places, labels, **slant)
    axes.set_xlim(-margin, len(values) - 1 + margin)


def _label(key: str, value: object) -> str:
    """A long value, such as a path, is known by its end."""
    text = _plotting.plain_number(value) if type(value) is float and value < math.inf else None
    text = text or str(shown(key, value))
    return _plotting.literal(text if len(text) <= 30 else f"...{text[-27:]}")


def _captioned(
    figure: Figure, result: SweepResult, keys: Sequence[str], curves: list[Setting]
) -> Figure:
    sizes = [len(points) for points in result._settings.values() if points]
    count = f"{min(sizes)}" if min(sizes) == max(sizes) else f"{min(sizes)} to {max(sizes)}"
    spread = f"Means of {count} designs over seeds and draws, with 95% confidence intervals"
    figure.suptitle(f"Physical accounting. {spread if max(sizes) > 1 else 'One design a point'}.")
    if keys:
        labels = [", ".join(map(_label, keys, setting)) for setting in curves]
        columns = max(1, min(len(labels), 120 // (max(map(len, labels)) + 10)))
        figure.legend(
            figure.axes[0].lines[: len(curves)],
            labels,
            title=", ".join(keys),
            loc="outside lower center",
            ncols=columns,
        )
    return figure
