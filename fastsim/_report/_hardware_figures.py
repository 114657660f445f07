"""The stacks with their field, where the power goes, and what the ports radiate."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from fastsim import _plotting
from fastsim._base import Reals, percent
from fastsim._report import _panels
from fastsim._report._page import decibels
from fastsim._report._planes import LitPlane
from fastsim._report._waveform import Waveform

Stacks = Mapping[str, Sequence[LitPlane]]

# In inches.
_LEFT, _RIGHT, _TITLE, _BETWEEN, _CAPTION = 0.36, 0.62, 0.2, 0.05, 0.2
_WIDTH = _plotting.PAGE - _LEFT - _RIGHT
_LEAST_HEIGHT = 0.4
_FEWEST_COLUMNS, _MOST_COLUMNS, _MOST_PLANES = 7, 12, 48
_SMALLEST = 0.45  # A row's planes are to one scale, but for those below this share of the largest.
_PIXELS = 200  # to the inch
_NO_ATOM = (176, 205, 180, 255)  # a colour that neither scale has
_SPECTRUM_RANGE_DB = 45


def hardware(stacks: Stacks, room_below: float = 0) -> Figure:
    """Each plane's phases above its field. A row is one image, as an image a plane is slow."""
    rows = list(_rows(stacks))
    height = sum(_TITLE + 2 * cell[1] + _BETWEEN + _CAPTION for *_, cell in rows)
    figure = _plotting.new_figure(_plotting.PAGE, height + room_below, layout=None)

    def place(left: float, top: float, width: float, tall: float) -> Axes:
        x, y = figure.get_size_inches()
        return figure.add_axes((left / x, 1 - (top + tall) / y, width / x, tall / y))

    sheet = place(0, 0, _plotting.PAGE, height)
    sheet.set_axis_off()
    phase = ScalarMappable(Normalize(0, 360), "twilight")
    field = ScalarMappable(Normalize(0, 1), "inferno")
    top = _TITLE
    for name, planes, cell in rows:
        degrees = [np.degrees(plane.phases) % 360 for plane in planes]
        shares = [plane.intensity / (plane.intensity.max() or 1) for plane in planes]
        lower = top + cell[1] + _BETWEEN
        for y, label, values, colours in (
            (top, "phase", degrees, phase),
            (lower, "field", shares, field),
        ):
            extent = (_LEFT, _LEFT + len(planes) * cell[0], y + cell[1], y)
            sheet.imshow(_strip(planes, values, cell, colours), extent=extent, aspect="auto")
            sheet.text(_LEFT - 0.06, y + cell[1] / 2, label, rotation=90, ha="center", va="center")
        sheet.text(0.11, lower, name, rotation=90, ha="center", va="center", size=9)
        for column, plane in enumerate(planes):
            x = _LEFT + (column + 0.5) * cell[0]
            sheet.text(x, top - 0.05, plane.title, ha="center", size=7.5)
            sheet.text(x, lower + cell[1] + 0.12, decibels(plane.level_db), ha="center", size=7.5)
        top = lower + cell[1] + _CAPTION + _TITLE
    sheet.set(xlim=(0, _plotting.PAGE), ylim=(height, 0))

    tall = min(1.3, (height - _TITLE - _CAPTION - 0.14) / 2)
    for y, colours, label, ticks in (
        (_TITLE, phase, "Phase (°)", (0, 180, 360)),
        (_TITLE + tall + 0.14, field, "Intensity", (0, 1)),
    ):
        bar = place(_LEFT + _WIDTH + 0.06, y, 0.08, tall)
        figure.colorbar(colours, cax=bar, label=label, ticks=ticks)
        _panels.place_label(bar.yaxis, (1, 0.5), (0.28, 0))
    return figure


def _rows(stacks: Stacks) -> Iterator[tuple[str, list[LitPlane], tuple[float, float]]]:
    """A stack's name, the planes of one row, and the width and height that each may take."""
    for name, planes in stacks.items():
        picks = np.linspace(0, len(planes) - 1, min(len(planes), _MOST_PLANES)).round().astype(int)
        runs = np.array_split(picks, math.ceil(len(picks) / _MOST_COLUMNS))
        width = _WIDTH / max(len(runs[0]), _FEWEST_COLUMNS)
        across, up = np.max([_extent(plane) for plane in planes], axis=0)
        height = float(np.clip(0.92 * width * up / across, _LEAST_HEIGHT, 1.5 * width))
        for run in runs:
            yield name, [planes[index] for index in run], (width, height)


def _extent(plane: LitPlane) -> Reals:
    return np.ptp(plane.positions, axis=0) + plane.pitch


def _strip(
    planes: Sequence[LitPlane],
    values: Sequence[Reals],
    cell: tuple[float, float],
    colours: ScalarMappable,
) -> NDArray[np.uint8]:
    room = np.rint(np.multiply(cell, _PIXELS)).astype(int)
    strip = np.full((room[1], len(planes), room[0], 4), 255, np.uint8)
    fits = [np.min((room * (0.92, 1) - 2) / _extent(plane)) for plane in planes]
    for column, (plane, each, fit) in enumerate(zip(planes, values, fits, strict=True)):
        sites = np.rint((plane.positions - plane.positions.min(axis=0)) / plane.pitch).astype(int)
        lattice = np.full((*(sites.max(axis=0)[::-1] + 1), 4), _NO_ATOM, np.uint8)
        shown = np.isfinite(each)
        lattice[sites[shown, 1], sites[shown, 0]] = colours.to_rgba(each[shown], bytes=True)
        width, height = np.maximum(1, max(min(fits), _SMALLEST * fit) * _extent(plane)).astype(int)
        rows = np.arange(height)[::-1, None] * lattice.shape[0] // height
        left, top = (room - (width, height)) // 2
        strip[top - 1 : top + height + 1, column, left - 1 : left + width + 1, :3] = 60  # a frame
        strip[top : top + height, column, left : left + width] = lattice[
            rows, np.arange(width) * lattice.shape[1] // width
        ]
    return strip.reshape(room[1], -1, 4)


def power(stacks: Stacks, budget: Mapping[str, Any]) -> Figure:
    figure, ((left, lost),) = _panels.grid(1, 2, 1.6)
    power_levels(left, stacks, budget)
    totals = np.array([plane.intensity.sum() for planes in stacks.values() for plane in planes])
    for index, layers in enumerate(_layer_numbers(stacks)):
        shares = 100 * (totals[layers - 1] - totals[layers])
        lost.bar(layers, shares, color=_plotting.COLOURS[index], linewidth=0)
    lost.set(title=f"Lost at each layer; {percent(totals[-1])} is radiated", xlim=left.get_xlim())
    _layer_axis(lost, "Share of the fed power (%)")
    return figure


def power_levels(axes: Axes, stacks: Stacks, budget: Mapping[str, Any]) -> None:
    levels = np.array([plane.level_db for planes in stacks.values() for plane in planes])
    for index, (name, layers) in enumerate(zip(stacks, _layer_numbers(stacks), strict=True)):
        joined = np.r_[layers[0] - 1, layers]
        look = _plotting.curve(index)
        axes.plot(joined, levels[joined], label=name, markevery=slice(1, None), **look)
    floor, loss = budget["floor_db"], budget["loss_db"]
    axes.axhline(-floor, label=f"floor: {decibels(floor)}", **_panels.GUIDE)
    axes.plot(len(levels) - 1, -loss, "kx", markersize=6, label=f"loss: {decibels(loss)}")
    axes.set(title="Power that leaves each layer", xlim=(-0.4, len(levels) - 0.4))
    _layer_axis(axes, "Against the fed power (dB)")
    axes.legend(loc="best", **_panels.BACKED)


def _layer_numbers(stacks: Stacks) -> list[NDArray[Any]]:
    """Counted on through the stacks. The feeds are 0, and belong to none."""
    ends = np.cumsum([len(planes) for planes in stacks.values()])
    return np.split(np.arange(1, ends[-1]), ends[:-1] - 1)


def _layer_axis(axes: Axes, label: str) -> None:
    axes.set(xlabel="Layer, from the feeds at 0 to the ports", ylabel=label)
    axes.xaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 3, 5, 10], integer=True))
    _panels.few_ticks(axes.yaxis)


def spectrum(waveforms: Mapping[str, Waveform], sample_rate_hz: float) -> Figure:
    figure, ((density, peaks),) = _panels.grid(1, 2, 1.7, width_ratios=(5, 3))
    physical = waveforms["physical"]
    scale, unit = _frequency_unit(sample_rate_hz)
    peak = physical.density.max() or 1.0
    top = 10 * math.log10(max(waveforms["digital"].density.max() / peak, 1)) + 2
    density.axvspan(*np.multiply(physical.band, scale), color="#dcebf5", linewidth=0, zorder=0)
    looks: dict[str, dict[str, Any]] = {
        "digital": {"color": "black", "linewidth": 0.5},
        "physical": {"color": _plotting.COLOURS[0], "linewidth": 1.0},
    }
    chances = np.geomspace(1, 1e-3, 100)
    for name, look in looks.items():
        each = waveforms[name]
        levels = 10 * np.log10(_panels.positive(each.density / peak))
        density.plot(scale * each.frequencies, levels, **look)
        seen = chances[chances * len(each.papr_db) >= 1]
        peaks.plot(np.quantile(each.papr_db, 1 - seen), seen, label=name, **look)
    density.set(
        title=f"Radiated spectrum: {percent(physical.image_share)} lies outside the shaded band",
        xlabel=f"Offset from the DC subcarrier ({unit})",
        ylabel="Density against its peak (dB)",
        xlim=scale * physical.frequencies[[0, -1]],
        ylim=(-_SPECTRUM_RANGE_DB, max(top, 4)),
    )
    _panels.few_ticks(density.xaxis, density.yaxis, peaks.xaxis)
    _panels.log_y(peaks, chances)
    peaks.set(title="PAPR of a port", xlabel="Peak over mean (dB)", ylabel="Share of blocks above")
    peaks.legend(loc="lower left", handlelength=1.5)
    return figure


def _frequency_unit(hertz: float) -> tuple[float, str]:
    """The frequency in a unit that suits it, and that unit."""
    step = int(np.clip(math.log10(hertz) // 3, 0, 4))
    return hertz / 1000**step, ("Hz", "kHz", "MHz", "GHz", "THz")[step]
