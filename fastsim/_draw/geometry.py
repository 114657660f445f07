"""A stack seen from the side, slightly turned so that each plane shows its face."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from fastsim._base import Integers, Reals
from fastsim._draw.axes import atom_side, given_or_new
from fastsim._plotting import COLOURS

_COLOURS = {"source": COLOURS[1], "layer": COLOURS[0], "probe": COLOURS[2]}
_FACE = 0.7  # the width of the widest face, as a share of the least gap
_RISE = 0.3  # of a face's far edge, as a share of its width


@dataclass(frozen=True)
class Station:
    """A plane, and the `gap` before it: None for the first, and after a given matrix."""

    role: str  # "source", "layer" or "probe"
    positions: Reals
    pitch: float | None
    tiles: Integers | None
    gap: float | None


def geometry(ax: Axes | None, stations: Sequence[Station]) -> Axes:
    ax = given_or_new(ax)
    gaps = [station.gap for station in stations if station.gap]
    matrix_width = max(2 * max(gaps), sum(gaps) / 4)
    depths = np.cumsum([0, *(matrix_width if s.gap is None else s.gap for s in stations[1:])])
    width = 2 * max(np.abs(s.positions[:, 0]).max() + (s.pitch or 0.5) / 2 for s in stations)
    view = np.array([[_FACE * min(gaps) / width, _RISE], [0, 1]])
    points_across = 72 / ax.figure.dpi * ax.bbox.width * view[0, 0] / (depths[-1] + min(gaps))

    labelled = set()
    for station, depth in zip(stations, depths, strict=True):
        colour, pitch = _COLOURS[station.role], atom_side(station.positions, station.pitch)
        faces = [outline @ view + (depth, 0) for outline in _outlines(station, pitch)]
        look = {"facecolors": [(colour, 0.12)], "edgecolors": colour, "linewidths": 0.6}
        ax.add_collection(PolyCollection(faces, **look))  # type: ignore[arg-type]
        ax.plot(
            *(station.positions @ view + (depth, 0)).T,
            linestyle="none",
            marker="o",
            markersize=np.clip(0.8 * pitch * points_across, 0.3, 4),
            markeredgewidth=0,
            color=colour,
            rasterized=len(station.positions) > 1000,
        )
        if station.role not in labelled:
            labelled.add(station.role)
            ax.plot([], [], "s", color=colour, label=station.role)

    for station, (start, end) in zip(stations[1:], itertools.pairwise(depths), strict=True):
        if station.gap is None:
            ax.axvspan(
                start + min(gaps) / 2, end - min(gaps) / 2, ymax=0.87, color="0.92", zorder=0
            )
            place = ((start + end) / 2, 0.44, "matrix")
            ax.text(
                *place, transform=ax.get_xaxis_transform(), rotation=90, ha="center", va="center"
            )

    # Each part of a chain is measured from its own first plane.
    along = [0.0]
    for station in stations[1:]:
        along.append(0 if station.gap is None else along[-1] + station.gap)
    every = -(-len(stations) // 12)
    ax.set_xticks(depths[::every], [f"{z:.3g}" for z in along[::every]])
    ax.set(xlabel="z (wavelengths)", ylabel="y (wavelengths)")
    ax.grid(False)
    low, high = ax.get_ylim()
    ax.set_ylim(low, high + 0.12 * (high - low))
    ax.legend(loc="upper center", ncols=3, frameon=False, borderpad=0, handlelength=0.6)
    return ax


def _outlines(station: Station, pitch: float) -> list[Reals]:
    """A rectangle around each tile."""
    tiles = np.zeros(len(station.positions)) if station.tiles is None else station.tiles
    outlines = []
    for tile in np.unique(tiles):
        atoms = station.positions[tiles == tile]
        (left, low), (right, high) = atoms.min(axis=0) - pitch / 2, atoms.max(axis=0) + pitch / 2
        outlines.append(np.array([[left, low], [right, low], [right, high], [left, high]]))
    return outlines
