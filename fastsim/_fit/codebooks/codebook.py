"""The states that an atom can take, and the loop through them along which a fit moves."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastsim._base import Complexes, InputError, Integers, Reals, checks
from fastsim._stack import Engine, TwoPorts, paths_of

TURN = 2 * np.pi
MAX_BITS = 16
FINE_STEP = 0.3  # radians: 5 bits and more
_HAIR = 2e-5  # radians that single precision can still tell apart


@dataclass(frozen=True, eq=False)
class Table:
    """One CodebookSpec of kernels/engine.hpp."""

    levels: int = 0
    positions: list[float] = field(default_factory=list)
    states: list[complex] = field(default_factory=list)
    harmonics: list[complex] = field(default_factory=list)
    log2_scale: float = 0.0
    bends: list[complex] = field(default_factory=list)


class Codebook:
    """Continuous phases, 2^bits even phases, or any complex states.

    A fit gives each atom a position on a closed curve. For phase shifters that is the phase. Other
    states are strung on a smooth loop, which free atoms follow; rounded atoms take exact states.
    Two-ports are strung by their transmission, and their other paths get curves alongside.
    """

    def __init__(self, bits: int | None = None, states: ArrayLike | TwoPorts | None = None) -> None:
        if bits is not None and states is not None:
            raise InputError("give bits or a codebook, not both")
        self.two_ports = states if isinstance(states, TwoPorts) else None
        self.discrete = bits is not None or states is not None
        self.uniform = states is None
        if states is None:
            levels = 0 if bits is None else 2 ** checks.integer("bits", bits, 1, MAX_BITS)
            self._positions, self._visits, self.states, self.table = _even_states(levels)
            self.step = TURN / levels if levels else 0.0
            return
        self.states = _checked_states(states)
        self.table = self._string_states()
        gaps = np.diff(self._positions, append=self._positions[:1] + TURN)
        # The even step with the same mean squared rounding error.
        self.step = math.sqrt(np.sum(gaps**3) / TURN)

    def _string_states(self) -> Table:
        peak = np.abs(self.states).max()
        unit = self.states / peak
        _, distinct = np.unique(unit, return_index=True)
        visits = distinct[np.lexsort((np.abs(unit[distinct]), np.angle(unit[distinct]) % TURN))]
        angles = np.angle(unit[visits]) % TURN
        gaps = np.diff(angles, append=angles[0] + TURN)
        surrounds_zero = gaps.max() <= max(1.4 * gaps.mean(), 1.25) and np.abs(unit).min() > 0.05
        samples = np.arange(1024) * TURN / 1024
        if surrounds_zero:
            # States of one phase get places a hair apart, so that each can be reached.
            least = np.arange(len(angles)) * _HAIR
            positions = (np.maximum.accumulate(angles - least) + least) % TURN
            moduli = np.interp(samples, angles, np.abs(unit[visits]), period=TURN)
            curve, order = moduli * np.exp(1j * samples), 3
        else:
            # The states do not surround zero, so the loop runs along them and back again.
            visits = np.roll(visits, -1 - int(gaps.argmax()))
            visits = np.concatenate([visits, visits[-2:0:-1]])
            lengths = np.abs(np.roll(unit[visits], -1) - unit[visits])
            positions = (np.cumsum(lengths) - lengths) * TURN / lengths.sum()
            curve = np.interp(samples, positions, unit[visits], period=TURN)
            order = min(len(distinct), 8)
        ascending = np.argsort(positions)
        self._positions, self._visits = positions[ascending], visits[ascending]
        paths, curves = unit[None, self._visits], [curve]
        if self.two_ports is not None:
            paths = paths_of(self.two_ports)[self._visits].T / peak
            # On a loop around zero, what is interpolated is the departure from a circle.
            turn, places = 1j * surrounds_zero, self._positions
            curves = [
                np.interp(samples, places, path / np.exp(turn * places), period=TURN)
                * np.exp(turn * samples)
                for path in paths
            ]
        harmonics = np.fft.fft(curves)[:, np.arange(-order, order + 1)] / len(samples)
        return Table(
            0,
            self._positions.tolist(),
            paths.ravel().tolist(),
            harmonics.ravel().tolist(),
            math.log2(peak),
        )

    def engine_for(self, engine: Engine) -> Engine:
        """The one that takes this codebook's table."""
        return engine if self.two_ports is None else engine.for_two_ports(self.two_ports)

    def matches(self, other: Codebook) -> bool:
        return self.uniform == other.uniform and np.array_equal(self.states, other.states)

    def places(self, positions: Reals) -> Integers:
        """The nearest of the loop's places."""
        if self.uniform:
            return np.rint(positions / self.step).astype(np.int64) & (len(self.states) - 1)
        own = self._positions
        padded = np.concatenate([own[-1:] - TURN, own, own[:1] + TURN])
        return (np.searchsorted((padded[1:] + padded[:-1]) / 2, positions % TURN) - 1) % len(own)

    def snap(self, positions: Reals) -> Reals:
        """The place of the nearest state, in [0, 2 pi)."""
        return self._positions[self.places(positions)] if self.discrete else positions % TURN

    def distance(self, positions: Reals) -> Reals:
        """How far each position is from a state."""
        return np.abs((positions - self.snap(positions) + np.pi) % TURN - np.pi)

    def indices(self, positions: Reals) -> Integers:
        return self._visits[self.places(positions)]

    def layers(self, positions: Reals) -> Any:
        """What the engine takes for these atoms: phases, coefficients or two-ports."""
        if self.two_ports is not None:
            return self.two_ports[self.indices(positions)]
        return positions if self.uniform else self.states[self.indices(positions)]

    def coefficients(self, positions: Reals) -> Complexes:
        return self.states[self.indices(positions)] if self.discrete else np.exp(1j * positions)

    def from_original(self, positions: Reals) -> Reals:
        """A polygon has places of its own for another codebook's states."""
        return positions

    def to_original(self, positions: Reals) -> Reals:
        return positions

    def loop(self) -> tuple[Reals, Complexes]:
        """The places along the loop, and the state at each as the kernels scale it."""
        return self._positions, self.states[self._visits] / 2**self.table.log2_scale

    def phases(self, indices: Integers) -> Reals:
        return self._positions[indices] if self.uniform else np.angle(self.states[indices]) % TURN

    def positions(self, start: Reals | Complexes) -> Reals:
        """Where on the loop these phases, or these coefficients, lie."""
        phases = np.angle(start) if start.dtype.kind == "c" else np.asarray(start, float)
        if self.uniform:
            return phases % TURN
        return self._positions[self._closest_visit(start)]

    def closest(self, wanted: Reals | Complexes) -> Integers:
        """The state nearest to each phase, or to each coefficient."""
        if self.uniform:
            return self.places(self.positions(wanted))
        return self._visits[self._closest_visit(wanted)]

    def _closest_visit(self, wanted: Reals | Complexes) -> Integers:
        from scipy.spatial import KDTree

        states = self.states[self._visits]
        points, handicaps = wanted, np.zeros(len(states))
        if wanted.dtype.kind != "c":
            # Of states with one phase, such as "off" and "on", that phase names the strongest.
            handicaps = 1e-6 * (1 - np.abs(states) / np.abs(states).max())
            states, points = np.exp(1j * np.angle(states)), np.exp(1j * wanted)
        tree = KDTree(np.stack([states.real, states.imag, handicaps], axis=-1))
        places = np.stack([points.real, points.imag, np.zeros(points.shape)], axis=-1)
        return np.asarray(tree.query(places)[1])


@functools.cache
def _even_states(levels: int) -> tuple[Reals, Integers, Complexes, Table]:
    positions = np.arange(levels) * TURN / max(levels, 1)
    kept = checks.frozen_copy
    return kept(positions), kept(np.arange(levels)), kept(np.exp(1j * positions)), Table(levels)


def _checked_states(states: ArrayLike | TwoPorts) -> Complexes:
    if isinstance(states, TwoPorts):
        given = states.transmission
    else:
        given = np.squeeze(checks.complex_array("codebook", states))
    if given.ndim != 1 or not 2 <= len(given) <= 2**MAX_BITS:
        raise InputError(
            f"codebook must be a list of 2 to {2**MAX_BITS} complex states; got shape {given.shape}"
        )
    if np.abs(given - given[0]).max() <= 1e-12 * np.abs(given).max():
        raise InputError("codebook must hold at least two different states")
    if isinstance(states, TwoPorts):
        _, firsts, groups = np.unique(given, return_index=True, return_inverse=True)
        paths = paths_of(states)
        for state in np.flatnonzero((paths != paths[firsts[groups]]).any(axis=1)):
            raise InputError(
                f"states {firsts[groups[state]]} and {state} have the same S21, by which a fit "
                "tells two-ports apart, but differ otherwise; leave one of them out"
            )
    return checks.frozen_copy(given)
