"""One value on each atom, with the planes side by side."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import Normalize
from matplotlib.patches import Rectangle

from fastsim._base import Reals
from fastsim._draw.axes import atom_side, given_or_new

_RANGE_DB = 40
_CORNERS = np.array([[-0.5, -0.5], [0.5, -0.5], [0.5, 0.5], [-0.5, 0.5]])
_MARGIN = 0.1  # between panels, as a share of the largest
_SMALLEST = 0.4  # All planes are to one scale, but for those below this share of the largest.
_TITLE_LINE = 1.35  # in font sizes


@dataclass(frozen=True)
class Panel:
    """Atoms without `positions` are drawn in rows, by index."""

    title: str
    values: Reals
    positions: Reals | None
    pitch: float | None


def phases(ax: Axes | None, panels: Sequence[Panel], colorbar: bool) -> Axes:
    degrees = [replace(p, values=np.degrees(p.values) % 360) for p in panels]
    colours, ticks = ScalarMappable(Normalize(0, 360), "twilight"), np.arange(0, 361, 90)
    return _mosaic(ax, degrees, colours, colorbar, label="Phase (degrees)", ticks=ticks)


def intensities(ax: Axes | None, panels: Sequence[Panel], colorbar: bool) -> Axes:
    """Each panel is relative to its own peak, since a channel may cost 100 dB between two."""
    colours = ScalarMappable(Normalize(-_RANGE_DB, 0), "inferno")
    shares = [np.maximum(p.values / (p.values.max() or 1), 1e-30) for p in panels]
    levels = [replace(p, values=10 * np.log10(s)) for p, s in zip(panels, shares, strict=True)]
    return _mosaic(ax, levels, colours, colorbar, label="Intensity (dB re peak)")


def _mosaic(
    ax: Axes | None, panels: Sequence[Panel], colours: ScalarMappable, colorbar: bool, **bar: Any
) -> Axes:
    ax = given_or_new(ax)
    placed = [_placed(panel) for panel in panels]
    extents = np.array([np.ptp(positions, axis=0) + pitch for positions, pitch in placed])
    zooms = np.maximum(1, _SMALLEST * extents.max() / extents.max(axis=1))
    placed = [(xy * zoom, pitch * zoom) for (xy, pitch), zoom in zip(placed, zooms, strict=True)]
    extents *= zooms[:, None]
    cell = extents.max(axis=0)
    margin = _MARGIN * cell.max()
    lines = 1 + max(panel.title.count("\n") for panel in panels)
    columns, font, title = _arrangement(ax, len(panels), cell + margin, lines)
    step = cell + margin + (0, title)
    for index, (panel, (positions, pitch)) in enumerate(zip(panels, placed, strict=True)):
        centre = step * (index % columns, -(index // columns))
        middle = (positions.min(axis=0) + positions.max(axis=0)) / 2
        corner = centre - extents[index] / 2
        for look in ({"color": "0.6", "zorder": -1}, {"fill": False, "zorder": 3}):
            ax.add_patch(Rectangle(corner, *extents[index])).set(lw=0.5, clip_on=False, **look)
        _paint(ax, positions - middle + centre, pitch, panel.values, colours)
        top = centre[1] + cell[1] / 2 + margin / 4
        ax.text(centre[0], top, panel.title, ha="center", va="bottom", fontsize=font)
    rows = math.ceil(len(panels) / columns)
    right, bottom = step * (columns - 1, 1 - rows) + cell * (0.5, -0.5)
    ax.set(xlim=(-cell[0] / 2, right), ylim=(bottom, cell[1] / 2 + title + margin / 4), aspect=1)
    ax.set_axis_off()
    if colorbar:
        width = 0.025 * max(right + cell[0] / 2, cell[1] / 2 - bottom)
        bounds = right + width, bottom, width, cell[1] / 2 - bottom
        ax.figure.colorbar(colours, cax=ax.inset_axes(bounds, transform=ax.transData), **bar)
    return ax


def _arrangement(ax: Axes, count: int, cell: Reals, lines: int) -> tuple[int, float, float]:
    """The columns that make the panels largest, the titles' font size, and their height."""
    width, height = np.array(ax.bbox.size) * 72 / ax.figure.dpi
    columns = np.arange(1, count + 1)
    rows = np.ceil(count / columns)
    usual = float(ax.xaxis.label.get_fontsize())
    fonts = np.minimum(usual, np.minimum(width / columns, height / rows) / 6)
    titles = _TITLE_LINE * lines * fonts
    scales = np.minimum(width / columns / cell[0], (height / rows - titles) / cell[1])
    # Large panels, but few holes.
    best = np.argmax(scales * (count / (rows * columns)))
    return int(columns[best]), float(fonts[best]), float(titles[best] / scales[best])


def _placed(panel: Panel) -> tuple[Reals, float]:
    if panel.positions is not None:
        return panel.positions, atom_side(panel.positions, panel.pitch)
    count = len(panel.values)
    row, column = np.divmod(np.arange(count), math.ceil(math.sqrt(count)))
    return np.stack([column, row], axis=1) / 2, 0.5


def _paint(
    ax: Axes, positions: Reals, pitch: float, values: Reals, colours: ScalarMappable
) -> None:
    """An image where the atoms lie on a lattice, which is quicker and has no seams."""
    low, high = positions.min(axis=0), positions.max(axis=0)
    steps = (positions - low) / pitch
    sites = np.rint(steps)
    if np.abs(steps - sites).max() < 1e-6 and np.prod(sites.max(axis=0) + 1) <= 16 * len(values):
        columns, rows = sites.astype(int).T
        image = np.full((rows.max() + 1, columns.max() + 1), np.nan)
        image[rows, columns] = values
        (left, bottom), (right, top) = low - pitch / 2, high + pitch / 2
        ax.imshow(
            image,
            colours.cmap,
            colours.norm,  # type: ignore[arg-type]
            origin="lower",
            extent=(left, right, bottom, top),
            interpolation="nearest",
        )
    else:
        corners: Any = positions[:, None] + pitch * _CORNERS
        squares = PolyCollection(
            corners,
            array=values,
            cmap=colours.cmap,
            norm=colours.norm,
            linewidths=0,
            antialiaseds=False,
            rasterized=len(values) > 1000,
        )
        ax.add_collection(squares)
