"""The laws of a hop's entry as a function of the sideways offset. Lengths are in wavelengths."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fastsim._base import Complexes, InputError, Reals, checks, one_line

OffsetFunction = Callable[[Reals, Reals, float], ArrayLike]
LAWS = ("rayleigh", "angular")

_DECAYED = 6.0  # exp(-2 pi x) is below rounding beyond this x
_MOST_NODES = 3000
_PAIRS_AT_ONCE = 4096


def rayleigh(dx: Reals, dy: Reals, gap: float, area: float) -> Complexes:
    """The Rayleigh-Sommerfeld term, sampled at the atoms."""
    squared = dx * dx + dy * dy + gap**2
    radians = 2 * np.pi * np.sqrt(squared)
    return (area * gap / squared) * (1 / radians - 1j) * np.exp(1j * radians)


def angular(dx: Reals, dy: Reals, gap: float, area: float) -> Complexes:
    """The angular spectrum within the band of a lattice whose cells have this area."""
    dx, dy = np.broadcast_arrays(np.abs(dx), np.abs(dy))
    # Rounding merges the offsets of a lattice that differ in their last bits.
    (xs, at_x), (ys, at_y) = (np.unique(d.round(13).ravel(), return_inverse=True) for d in (dx, dy))
    band = min(0.5 / math.sqrt(area), math.hypot(1, _DECAYED / gap))
    u, weights = _across_band(band, gap, xs[-1] + ys[-1])
    turns = band * ys[-1]
    enough = int(4 * turns) + 30
    if len(ys) <= enough:
        along_y = _integrate_over_v(u, ys, band, gap).__getitem__
    else:
        # Scattered atoms have more offsets than the band has degrees of freedom.
        from scipy.interpolate import BarycentricInterpolator

        knots = ys[-1] * np.sin(np.linspace(0, np.pi / 2, enough)) ** 2
        shares = (-1.0) ** np.arange(enough) * np.r_[0.5, np.ones(enough - 2), 0.5]
        curve = BarycentricInterpolator(knots, _integrate_over_v(u, knots, band, gap), wi=shares)

        def along_y(index: np.ndarray) -> Complexes:  # type: ignore[misc]
            return curve(ys[index])

    def along_x(index: np.ndarray) -> Reals:
        return 4 * area * weights * np.cos(2 * np.pi * xs[index, None] * u)

    if len(xs) * len(ys) <= 4 * dx.size and max(len(xs), len(ys)) <= _PAIRS_AT_ONCE:
        table = along_x(np.arange(len(xs))) @ along_y(np.arange(len(ys))).T
        return table[at_x, at_y].reshape(dx.shape)
    parts = np.array_split(np.arange(dx.size), -(-dx.size // _PAIRS_AT_ONCE))
    entries = [(along_x(at_x[part]) * along_y(at_y[part])).sum(axis=1) for part in parts]
    return np.concatenate(entries).reshape(dx.shape)


def _across_band(band: float, gap: float, reach: float) -> tuple[Reals, Reals]:
    """Nodes in u, cut where the circle of propagating waves ends or meets the band's edge."""
    cuts = sorted({0.0, band, min(band, 1.0), min(band, math.sqrt(max(1 - band**2, 0)))})
    rules = [_rule(low, high, gap, reach) for low, high in itertools.pairwise(cuts)]
    return np.concatenate([nodes for nodes, _ in rules]), np.concatenate([w for _, w in rules])


def _integrate_over_v(u: Reals, offsets: Reals, band: float, gap: float) -> Complexes:
    """`(offsets, u)`: the integral over v from 0 to the band's edge."""
    sums = np.zeros((len(offsets), len(u)), complex)
    for column, rest in enumerate(1 - u * u):
        circle = min(math.sqrt(max(rest, 0)), band)
        for low, high in ((0, circle), (circle, band)):
            if high > low:
                v, weights = _rule(low, high, gap, offsets[-1])
                wave = weights * np.exp(2j * np.pi * gap * np.sqrt(rest - v * v + 0j))
                cosines = np.cos(2 * np.pi * offsets[:, None] * v)
                sums[:, column] += cosines @ wave.real + 1j * (cosines @ wave.imag)
    return sums


def _rule(low: float, high: float, gap: float, reach: float) -> tuple[Reals, Reals]:
    count = 16 * math.ceil((3.2 * ((high - low) * reach + gap) + 40) / 16)
    if count > _MOST_NODES:
        raise InputError(
            f'propagation="angular" cannot span a gap of {gap:g} and offsets of {reach:g} '
            'wavelengths; so far apart, "rayleigh" is accurate'
        )
    nodes, weights = _clustered_gauss(count)
    return low + (high - low) * nodes, (high - low) * weights


@functools.cache
def _clustered_gauss(count: int) -> tuple[Reals, Reals]:
    """A rule on [0, 1] in asin(sqrt(x)), which makes square roots at the ends smooth."""
    from scipy.special import roots_legendre

    nodes, weights = roots_legendre(count)
    angles = (nodes + 1) * np.pi / 4
    return np.sin(angles) ** 2, weights * np.pi / 4 * np.sin(2 * angles)


@dataclass(frozen=True, eq=False)
class OwnLaw:
    """A user's function, whose every result is checked. It has no use for the area."""

    function: OffsetFunction

    def __call__(self, dx: Reals, dy: Reals, gap: float, area: float) -> Complexes:
        dx, dy = (np.array(offsets) for offsets in np.broadcast_arrays(dx, dy))
        try:
            with np.errstate(all="ignore"):
                result = self.function(dx.copy(), dy.copy(), gap)
        except MemoryError:
            raise
        except Exception as error:
            raise InputError(
                f"the propagation function, called with arrays dx and dy and a gap, raised "
                f"{type(error).__name__}: {one_line(error)}"
            ) from error
        entries = checks.numeric_array("the propagation function's result", result)
        if entries.shape != dx.shape:
            raise InputError(
                f"the propagation function must return one entry for each offset, {dx.shape}; "
                f"got {entries.shape}"
            )
        if not (finite := np.isfinite(entries)).all():
            at = np.unravel_index(np.argmin(finite), dx.shape)
            raise InputError(
                "the propagation function returned NaN or infinity "
                f"at dx={dx[at]:g}, dy={dy[at]:g}, gap={gap:g}"
            )
        return entries.astype(complex)


Law = str | OwnLaw


def checked_law(propagation: str | OffsetFunction) -> Law:
    if callable(propagation):
        return OwnLaw(propagation)
    return checks.choice("propagation, unless it is a function f(dx, dy, gap),", propagation, LAWS)


def formula(law: Law) -> Callable[[Reals, Reals, float, float], Complexes]:
    return law if isinstance(law, OwnLaw) else {"rayleigh": rayleigh, "angular": angular}[law]
