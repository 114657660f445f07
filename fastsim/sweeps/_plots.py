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
from fastsim.sweeps._result import Estimate, Estimates, Setting

_CURVES_A_PAGE, _MOST_PAGES, _MOST_TICKS = 7, 4, 12
_RATES = {"physical.spectral_efficiency": "Rate", "power.spectral_efficiency": "Rate with loss"}
_FRACTIONS = {"physical.leakage": "Leakage", "sim1.nmse": "SIM1 NMSE", "sim2.nmse": "SIM2 NMSE"}


def write_plots(found: Estimates, folder: Path) -> list[str]:
    """Returns a note for each plot that has more curves than its pages can hold."""
    finished = [setting for setting, points in found.groups.items() if points]
    plots: dict[str, tuple[Any, list[Setting]]] = {"rate_vs_snr": (_against_snr, finished)}
    for place, key in enumerate(found.keys):
        if len(found.values(key)) > 1:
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
                _plotting.save(draw(found, part), folder, f"{name}_{page + 1}" if page else name)
        if len(curves) > most:
            notes.append(
                f"{name} shows {most} of {len(curves):,} curves; summary.csv has them all."
            )
    return notes


def _against_snr(found: Estimates, settings: list[Setting]) -> Figure:
    levels = np.argsort(found.snr_db)
    snr_db = np.array(found.snr_db)[levels]

    def curves(name: str) -> list[list[Estimate]]:
        return [[found.of(setting, name, level) for level in levels] for setting in settings]

    baseline, digital = "Best digital", curves("best_digital.spectral_efficiency")
    plain = curves("digital.spectral_efficiency")
    # Points that 0.1.0 finished have only the plain baseline.
    if any(best[0].points < each[0].points for best, each in zip(digital, plain, strict=True)):
        baseline, digital = "Digital zero forcing", plain
    shared = all(curve == digital[0] for curve in digital)
    drawn = {title: curves(name) for name, title in _RATES.items()}
    drawn |= {} if shared else {baseline: digital}

    figure = _plotting.new_figure(_plotting.PAGE, 3.6)
    panels = figure.subplots(1, len(drawn), sharey=True)
    for axes, (title, lines) in zip(panels, drawn.items(), strict=True):
        for index, estimates in enumerate(lines):
            _curve(axes, snr_db, estimates, _plotting.curve(index), joined=True)
        if shared:
            grey = {"color": "0.45", "marker": ".", "label": baseline, "zorder": 1.8}
            _curve(axes, snr_db, digital[0], grey, joined=True)
        axes.set(title=title, xlabel="SNR (dB)")
    if shared:
        panels[0].legend(loc="upper left")
    panels[0].set(ylabel="Spectral efficiency (bit/s/Hz)", ylim=(0, None))
    return _captioned(figure, found, found.keys, settings)


def _against_key(found: Estimates, others: list[Setting], place: int) -> Figure:
    key = found.keys[place]
    values = found.values(key)
    numeric = all(type(value) in (int, float) and math.isfinite(value) for value in values)
    # Continuous phases and perfect walls are the last step of an ordered axis.
    ordered = key.endswith("bits") or all(type(value) in (int, float) for value in values)
    if ordered:
        values.sort(key=lambda value: math.inf if value is None else value)
    places = np.array(values if numeric else range(len(values)), float)

    figure = _plotting.new_figure(_plotting.PAGE, 7.2)
    level = f"at {found.snr_db[found.headline]:g} dB (bit/s/Hz)"
    panels = {name: f"{title} {level}" for name, title in _RATES.items()}
    panels |= {"power.loss_db": "Loss (dB)", **_FRACTIONS}
    for axes, (name, label) in zip(figure.subplots(3, 2).flat, panels.items(), strict=True):
        for index, rest in enumerate(others):
            settings = [(*rest[:place], value, *rest[place:]) for value in values]
            estimates = [found.of(each, name) for each in settings]
            shift = 0 if ordered else 0.07 * (index - (len(others) - 1) / 2)
            _curve(axes, places + shift, estimates, _plotting.curve(index), joined=ordered)
        axes.set(xlabel=key, ylabel=label)
        _scale_y(axes, may_be_log=name in _FRACTIONS)
        if not numeric:
            names = _labels(found, key)
            _name_ticks(axes, [names[value] for value in values], margin=0.2 if ordered else 0.5)
        else:
            if 0 < 30 * places[0] < places[-1]:
                axes.set_xscale("log")
            if len(values) <= _MOST_TICKS:
                axes.set_xticks(places)
            _plotting.plain_ticks(axes.xaxis)
    return _captioned(figure, found, found.keys[:place] + found.keys[place + 1 :], others)


def _curve(
    axes: Axes, x: Any, estimates: list[Estimate], look: dict[str, Any], *, joined: bool
) -> None:
    """A line in a band, or markers with bars where there is nothing between the places."""
    mean, margin, _ = np.array(estimates, float).T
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
    means = means[np.isfinite(means)]
    least, most = means.min(initial=math.inf), means.max(initial=0)
    if may_be_log and 0 < 10 * least < most:
        axes.set_yscale("log")
        axes.set_ylim(least / 3, most * 3)
        _plotting.plain_ticks(axes.yaxis)
    elif least >= 0:  # Hops that are not passive can give a loss below 0 dB.
        axes.set_ylim(bottom=0)


def _name_ticks(axes: Axes, names: list[str], margin: float) -> None:
    places = range(0, len(names), math.ceil(len(names) / _MOST_TICKS))
    labels = [names[place] for place in places]
    crowded = len(labels) * max(map(len, labels)) > 55
    slant: dict[str, Any] = {"rotation": 30, "ha": "right"} if crowded else {}
    axes.set_xticks(places, labels, **slant)
    axes.set_xlim(-margin, len(names) - 1 + margin)


def _labels(found: Estimates, key: str) -> dict[Any, str]:
    """A short label for each value of a key, and no two alike."""
    values = found.values(key)
    numbers = [value for value in values if type(value) is float and value < math.inf]
    texts = {value: str(shown(key, value)) for value in values}
    texts |= zip(numbers, _plotting.plain_numbers(numbers), strict=True)
    # A long value, such as a path, is known by its end, or else by its start and its end.
    for head, tail in ((0, 27), (13, 14), (27, 27), (10**6, 1)):
        short = {
            value: text if len(text) <= head + tail + 3 else f"{text[:head]}...{text[-tail:]}"
            for value, text in texts.items()
        }
        if len(set(short.values())) == len(values):
            break
    return {value: _plotting.literal(text) for value, text in short.items()}


def _captioned(
    figure: Figure, found: Estimates, keys: Sequence[str], curves: list[Setting]
) -> Figure:
    sizes = [len(points) for points in found.groups.values() if points]
    count = f"{min(sizes)}" if min(sizes) == max(sizes) else f"{min(sizes)} to {max(sizes)}"
    spread = f"Means of {count} designs over seeds and draws, with 95% confidence intervals"
    figure.suptitle(f"Physical accounting. {spread if max(sizes) > 1 else 'One design a point'}.")
    if keys:
        names = [_labels(found, key) for key in keys]
        labels = [", ".join(map(dict.__getitem__, names, setting)) for setting in curves]
        columns = max(1, min(len(labels), 120 // (max(map(len, labels)) + 10)))
        figure.legend(
            figure.axes[0].lines[: len(curves)],
            labels,
            title=", ".join(keys),
            loc="outside lower center",
            ncols=columns,
        )
    return figure
