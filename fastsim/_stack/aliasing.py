"""Whether a hop's grating lobes create power, judged from the geometry alone.

An entry takes an atom for a point with the atom's whole area. On a lattice of pitch p, rays whose
sines along an axis differ by 1 / p look the same, and each of them then gets the atom's full power.
"""

from __future__ import annotations

import math
import weakref
from collections.abc import Iterable

import numpy as np

from fastsim._base import Reals
from fastsim._stack.hops import FreeSpace
from fastsim._stack.plane import Plane
from fastsim._stack.propagation import OwnLaw

# Half-wavelength layers at the top of a wide band, where only grazing waves have a second lobe.
_WIDEST_POINT = 0.58
_EXCESS = 1.2  # lobes times the share of the pitch that an atom covers; up to 1 they add no power
_STEPS: weakref.WeakKeyDictionary[Plane, Reals] = weakref.WeakKeyDictionary()


def aliasing_note(hops: Iterable[FreeSpace], frequency: float) -> str | None:
    """What to tell the user if any of these hops alias at f / f0 = `frequency`, or below it."""
    # With less area than 1 / pi, all lobes together have less power than was fed.
    suspects = {hop for hop in hops if math.pi * hop.area * frequency**2 > 1}
    needs = {hop: _least_gap(hop, frequency) for hop in suspects if not isinstance(hop.law, OwnLaw)}
    aliased = [hop for hop, least in needs.items() if hop.gap < least]
    if not aliased:
        return None
    least = max(needs[hop] for hop in aliased)
    unit = 10.0 ** (math.floor(math.log10(least)) - 1)
    gaps = f"gaps of at least {math.ceil(least / unit) * unit:.10g} wavelengths"
    if all(_on_its_own_lattice(hop) for hop in needs):
        remedy = f'propagation="angular", or {gaps}'
    else:
        remedy = f'{gaps}, or propagation="angular" with square grids of pitch sqrt(area)'
    return (
        f"this stack's hops alias{' at its highest frequency' * (frequency != 1)}: the atoms are "
        "too far apart to sample the steepest rays, so false grating lobes appear and can create "
        f"power; use {remedy}"
    )


def overlap_note(hops: Iterable[FreeSpace]) -> str | None:
    """For an area taken from the first layer, where it breaks the angular spectrum's passivity.

    Only planes that radiate count: a fine probe merely samples the right field more often.
    """
    for hop in (hop for hop in hops if hop.law == "angular"):
        side = math.sqrt(hop.area)
        if (cover := np.prod(side / np.fmin(_steps(hop.source), side))) > _EXCESS:
            return (
                f"the atoms' area is by default the first layer's pitch squared, {hop.area:g}, "
                f"so those of a finer plane overlap {cover:.3g} times and can create power; "
                "give area=, with the cell of the plane that each hop leaves"
            )
    return None


def _least_gap(hop: FreeSpace, frequency: float) -> float:
    """Below which the steepest ray along either axis aliases; 0 if none can."""
    pitches = np.maximum(*(_pitches(p, hop.area, frequency) for p in (hop.source, hop.destination)))
    if hop.law == "angular":  # it has no rays beyond its band
        pitches[pitches <= 1.001 * math.sqrt(hop.area)] = 0
    cotangents = np.sqrt(np.maximum((2 * frequency * pitches) ** 2 - 1, 0))
    return float((_widest_offsets(hop) * cotangents).max()) if pitches.any() else 0.0


def _pitches(plane: Plane, area: float, frequency: float) -> Reals:
    """Along x and y, the p at whose sine 1 / (2 p) the lobes begin to create power, or 0.

    That is the lattice's pitch where atoms fill their cells, and about their width where they are
    sparse. Atoms as small as points create none: their lobes are real.
    """
    side, steps = math.sqrt(area), _steps(plane)
    steps = np.where(np.isnan(steps), side, steps)
    widths = np.minimum(steps, np.maximum(side, area / steps[::-1]))
    return steps / np.floor(_EXCESS * steps / widths) * (widths * frequency > _WIDEST_POINT)


def _on_its_own_lattice(hop: FreeSpace) -> bool:
    """Whether the atoms are whole cells apart, which makes the angular spectrum passive."""
    spans = [plane.positions - plane.positions[0] for plane in (hop.source, hop.destination)]
    cells = np.concatenate(spans) / math.sqrt(hop.area)
    return bool(np.abs(cells - np.rint(cells)).max() < 1e-3)


def _steps(plane: Plane) -> Reals:
    """Between its columns and between its rows; NaN if there is only one, or no lattice."""
    if (steps := _STEPS.get(plane)) is None:
        between = [np.diff(np.unique(along)) for along in plane.positions.T]
        between = [each[each > 1e-9 * np.ptp(plane.positions)] for each in between]
        lattice = math.prod(len(each) + 1 for each in between) < 1.5 * len(plane)
        steps = np.array([np.median(each) if lattice and len(each) else np.nan for each in between])
        _STEPS[plane] = steps
    return steps


def _widest_offsets(hop: FreeSpace) -> Reals:
    """Along x and y, between atoms that no perfect wall divides."""
    source, destination = hop.source, hop.destination
    if hop.leak or source.tiles is None or destination.tiles is None:
        return hop.reach()
    labels, tiles = np.unique(np.r_[source.tiles, destination.tiles], return_inverse=True)
    # For each plane and tile, the greatest x, y, -x and -y.
    ends = np.full((2, len(labels), 4), -np.inf)
    for end, plane, own in zip(
        ends, (source, destination), np.split(tiles, [len(source)]), strict=True
    ):
        np.maximum.at(end, own, np.c_[plane.positions, -plane.positions])
    return (ends[0] + np.roll(ends[1], 2, axis=1)).reshape(-1, 2).max(axis=0, initial=0)
