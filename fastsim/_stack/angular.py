"""The band-limited angular spectrum, at any pitch and gap. Lengths are in wavelengths.

The integrand is even in u and in v, so each runs from 0 to the band's edge, with a cosine. Both
take a path below the real axis. That avoids the branch point at grazing waves, and it damps the
waves that land far beyond the planes, which on the axis oscillate faster as the gap grows. So the
number of nodes follows the planes' size alone. The rule is a product of one in u and one in v, and
two matrix products give all offsets at once.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fastsim._base import Complexes, Integers, Reals, TooLargeError, require_memory
from fastsim._stack.rayleigh import rayleigh

_DECAYED = 6.0  # exp(-2 pi x) is below rounding beyond this x
_GROWTH = 0.9  # a path's depth times the widest offset: a cosine grows by exp(2 pi x) there
_UNDAMPED = 4.5  # over the depth, the offset beyond which a wave needs no nodes
_END_NODES = 48
_CYCLES_A_PANEL = 256
_ENTRIES_AT_ONCE = 2**20
_PAIRS_AT_ONCE = 4096
_MOST_TERMS = 2**31  # some minutes
_LEAST_TERMS_A_CYCLE = 1024  # along one path, whatever the other

_Rows = Callable[[np.ndarray, Reals], Complexes]


class _Offsets(NamedTuple):
    distinct: Reals
    places: Integers

    @classmethod
    def of(cls, offsets: Reals) -> _Offsets:
        distinct, places = np.unique(offsets.ravel(), return_inverse=True)
        return cls(distinct, places.reshape(offsets.shape))


class _Rule(NamedTuple):
    nodes: Complexes
    weights: Complexes

    def cosines(self, offsets: Reals) -> Complexes:
        """`(offsets, nodes)`, weighted for both signs of each node."""
        return 2 * self.weights * np.cos(2 * np.pi * offsets[:, None] * self.nodes)


class _Path(NamedTuple):
    """From 0 by `inner`, and by `edge` up to the band's edge.

    If they are `apart`, the integrand between them is below rounding, and `inner` alone gives the
    integral without a band.
    """

    inner: _Rule
    edge: _Rule
    apart: bool

    @property
    def whole(self) -> _Rule:
        return _joined(self.inner, self.edge)


def angular(dx: Reals, dy: Reals, gap: float, area: float) -> Complexes:
    """The angular spectrum within the band of a lattice whose cells have this area."""
    band = 0.5 / math.sqrt(area)
    if band > math.hypot(1, _DECAYED / gap):
        return rayleigh(dx, dy, gap, area)
    # Rounding merges the offsets of a lattice that differ in their last bits.
    x, y = (_Offsets.of((np.abs(offsets) * band).round(14) / band) for offsets in (dx, dy))
    (xs, along_x), (ys, along_y) = _knots(x.distinct, band), _knots(y.distinct, band)
    return _entries(x, y, area * _integral(xs, ys, gap, band), along_x, along_y)


def _integral(xs: Reals, ys: Reals, gap: float, band: float) -> Complexes:
    """`(xs, ys)`, for ascending offsets."""
    u, v = _path(band, gap, xs[-1]), _path(band, gap, ys[-1])
    if not (u.apart and v.apart):
        return _product_rule(xs, u.whole, ys, v.whole, gap)
    edges = _product_rule(xs, u.whole, ys, v.edge, gap)
    edges += _product_rule(xs, u.edge, ys, v.inner, gap)
    return rayleigh(xs[:, None], ys, gap, 1.0) + edges


def _product_rule(xs: Reals, u: _Rule, ys: Reals, v: _Rule, gap: float) -> Complexes:
    long, short = len(u.nodes), len(v.nodes)
    if long < short:
        return _product_rule(ys, v, xs, u, gap).T
    _require_affordable(long * (short + len(xs)), max(xs[-1], ys[-1]))
    require_memory(64 * (short + len(xs)) * (len(xs) + len(ys)), "an angular spectrum")
    sums = np.zeros((len(xs), short), complex)
    step = max(_ENTRIES_AT_ONCE // max(short, len(xs)), 1)
    # Between square planes, the terms above the diagonal give the transpose of those below.
    square = np.array_equal(xs, ys) and np.array_equal(u.nodes, v.nodes)
    for first in range(0, long, step):
        rows, columns = slice(first, first + step), slice(first + step if square else None)
        squared = u.nodes[rows, None] ** 2 + v.nodes[columns] ** 2
        # The axial phase is taken out, or a long gap would leave few digits of the rest.
        waves = np.exp(-2j * np.pi * gap * squared / (1 + np.sqrt(1 - squared)))
        if square:
            waves[:, rows] /= 2
        sums[:, columns] += _Rule(u.nodes[rows], u.weights[rows]).cosines(xs) @ waves
    table = np.exp(2j * np.pi * (gap % 1)) * (sums @ v.cosines(ys).T)
    return table + table.T if square else table


def _require_affordable(terms: float, reach: float) -> None:
    if terms > _MOST_TERMS:
        raise TooLargeError(
            f'propagation="angular" would take too long for atoms up to {reach:g} wavelengths '
            "apart sideways; use narrower planes, a wider gap or a larger area"
        )


def _path(band: float, gap: float, reach: float) -> _Path:
    """For offsets up to `reach`: down at 45 degrees, along, and straight up to the band's edge.

    Where the waves land well beyond the reach it dives, and leaves out the part along the bottom.
    """
    # Narrow planes are taken to be wider, which keeps the path within 45 degrees of the axis.
    reach = max(reach, 2 * math.sqrt(gap), _DECAYED / band)
    depth, bottom = _GROWTH / reach, _DECAYED / reach
    # From `dive` on, the imaginary part of the axial wavenumber at the bottom exceeds `damping`.
    # That outweighs the cosines' growth by _DECAYED, even with both paths at the bottom.
    damping = 3 * _DECAYED / math.sqrt(2) / gap
    dive = damping * math.sqrt(1 + 1 / (bottom**2 + damping**2))
    apart = dive < band
    fastest = _UNDAMPED / depth
    if (corner := 2 * band**2) < 0.8:  # no wave is near grazing
        fastest = min(fastest, reach + gap * band / math.sqrt(1 - corner))
    start, end = depth * (1 - 1j), min(dive, band) - 1j * depth
    _require_affordable(_LEAST_TERMS_A_CYCLE * fastest * end.real, reach)
    legs = [_graded(0, start), _even(start, end, fastest)]
    if apart:
        legs.append(_even(end, dive - 1j * bottom, fastest))
    nodes, weights = _graded(band, band - 1j * depth)
    edge = _Rule(nodes, -weights)
    if apart:
        edge = _joined(_even(band - 1j * bottom, band - 1j * depth, fastest), edge)
    return _Path(_joined(*legs), edge, apart)


def _even(start: complex, end: complex, cycles_a_unit: float) -> _Rule:
    """Gauss's rule needs pi / 2 nodes for each cycle, and a margin."""
    cycles = abs(end - start) * cycles_a_unit
    panels = math.ceil(cycles / _CYCLES_A_PANEL)
    cycles /= panels
    nodes, weights = _gauss(8 * math.ceil((np.pi / 2 * cycles + 7 * cycles ** (1 / 3) + 8) / 8))
    step = (end - start) / panels
    return _Rule(
        start + step * (np.arange(panels)[:, None] + nodes).ravel(), np.tile(step * weights, panels)
    )


def _graded(start: complex, end: complex) -> _Rule:
    """Crowded at `start`, on the real axis, where the integrand may be steep or singular."""
    nodes, weights = _gauss(_END_NODES)
    return _Rule(start + (end - start) * nodes**5, (end - start) * 5 * nodes**4 * weights)


def _joined(*rules: _Rule) -> _Rule:
    return _Rule(*map(np.concatenate, zip(*rules, strict=True)))


@functools.cache
def _gauss(count: int) -> tuple[Reals, Reals]:
    """On [0, 1]."""
    from scipy.special import roots_legendre

    nodes, weights = roots_legendre(count)
    return (nodes + 1) / 2, weights / 2


def _knots(distinct: Reals, band: float) -> tuple[Reals, _Rows]:
    """Where to integrate, and how rows of values there give those at any of the offsets.

    Scattered atoms have more offsets than the band has degrees of freedom, and are interpolated.
    """
    enough = int(4 * band * distinct[-1]) + 30
    if len(distinct) <= enough:
        return distinct, lambda rows, wanted: rows[distinct.searchsorted(wanted)]
    from scipy.interpolate import BarycentricInterpolator

    knots = distinct[-1] * np.sin(np.linspace(0, np.pi / 2, enough)) ** 2
    shares = (-1.0) ** np.arange(enough) * np.r_[0.5, np.ones(enough - 2), 0.5]
    return knots, lambda rows, wanted: BarycentricInterpolator(knots, rows, wi=shares)(wanted)


def _entries(
    x: _Offsets, y: _Offsets, table: Complexes, along_x: _Rows, along_y: _Rows
) -> Complexes:
    """By a table over the distinct offsets, or in parts where most of that would go unused."""
    if len(x.distinct) * len(y.distinct) <= 4 * np.broadcast(x.places, y.places).size:
        return along_y(along_x(table, x.distinct).T, y.distinct)[y.places, x.places]
    dx, dy = np.broadcast_arrays(x.distinct[x.places], y.distinct[y.places])
    if dx.size <= _PAIRS_AT_ONCE:
        shares = along_y(np.eye(table.shape[1]), dy.ravel())
        return (along_x(table, dx.ravel()) * shares).sum(axis=1).reshape(dx.shape)
    # The shortest axis first: each of a few scattered atoms sees a large grid as one table.
    axis = min((length, axis) for axis, length in enumerate(dx.shape) if length > 1)[1]
    halves = zip(*(map(_Offsets.of, np.array_split(d, 2, axis)) for d in (dx, dy)), strict=True)
    return np.concatenate([_entries(x, y, table, along_x, along_y) for x, y in halves], axis)
