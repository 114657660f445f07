"""The K subcarrier tones as phase shifters of a few levels make them, with their harmonics."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from fastsim._base import Complexes, Integers, Reals
from fastsim._fit import energy
from fastsim.transmitter._config.keys import BaseConfig
from fastsim.transmitter._signals import ofdm

_PIECE = 2**21  # harmonics held at once


def tones_for(config: BaseConfig, levels: int) -> Tones:
    """With 0 levels, the tones are exact."""
    return _tones(config.system.subcarriers, ofdm.dc_index(config), levels)


class Tones:
    """The tone of bin b has, at slot t, the rounded phase f(bt mod K).

    With f's Fourier coefficients a, it is a[r] on bin rb for every r. Rounding repeats every
    K / g turns, for g = gcd(K, levels), so only the r = 1 modulo g are there: a tone has K / g
    lines, and just one where K divides the levels.
    """

    def __init__(self, count: int, dc: int, levels: int) -> None:
        self._count, self._dc, self.levels = count, dc, levels or count
        self._bins = (np.arange(count) - dc) % count
        self._period = count // math.gcd(count, self.levels)
        self._orders = (1 + np.arange(0, count, count // self._period)) % count
        turns = np.arange(count)
        self._steps = ofdm.nearest_level(turns, count, self.levels)
        self._errors = np.exp(2j * np.pi * (self._steps / self.levels - turns / count))
        self._lines = np.fft.fft(self._errors[: self._period]) / self._period

    def codewords(self, slots: Integers, subcarriers: slice = slice(None)) -> Integers:
        """`(slots, subcarriers)`, in steps of 2 pi / `levels`."""
        return self._steps[np.outer(slots, self._bins[subcarriers]) % self._count]

    def phases(self, slots: Integers, subcarriers: slice = slice(None)) -> Reals:
        return np.multiply(self.codewords(slots, subcarriers), 2 * np.pi / self.levels, dtype=float)

    @functools.cached_property
    def own(self) -> Complexes:
        """What each tone keeps on its own bin: the lines that alias onto it add up."""
        divisors, each = np.unique(np.gcd(self._bins, self._period), return_inverse=True)
        errors = self._errors[: self._period]
        return np.array([errors[::divisor].mean() for divisor in divisors])[each]

    @property
    def ici_share(self) -> float:
        """Of all the tones' power."""
        return max(0.0, 1 - float(energy(self.own)) / self._count)

    def overlaps(self, weights: Complexes) -> Complexes:
        """Each slot's overlap of the exact tones with these, weighted `(K, ...)` and summed."""
        folded = np.zeros((self._period, *weights.shape[1:]), complex)
        np.add.at(folded, self._bins % self._period, weights)
        turns = np.arange(self._period)
        rows: Any = np.array([self._errors[slot * turns % self._period] @ folded for slot in turns])
        return rows[np.arange(self._count) % self._period].conj() / self._count

    def spread(self, spectrum: Complexes) -> Complexes:
        """What lands on each subcarrier when each tone carries its row of `spectrum`."""
        rows = spectrum.reshape(self._count, -1)
        landed = self.own[:, None] * rows
        for sources, leaks in self._leaks():
            landed += leaks @ rows[sources]
        return landed.reshape(spectrum.shape)

    def leaked(self, powers: Complexes) -> Complexes:
        """The part of each tone's `powers` `(K, ...)` that lands on other subcarriers, there."""
        rows = powers.reshape(self._count, -1)
        landed = np.zeros_like(rows)
        for sources, leaks in self._leaks():
            landed += abs(leaks).power(2) @ rows[sources]
        return landed.reshape(powers.shape)

    def _leaks(self) -> Iterator[tuple[slice, Any]]:
        step = max(1, _PIECE // self._period)
        for first in range(0, self._count if self._period > 1 else 0, step):
            sources = slice(first, min(first + step, self._count))
            yield sources, self._all_leaks if step >= self._count else self._leaks_of(sources)

    @functools.cached_property
    def _all_leaks(self) -> Any:
        return self._leaks_of(slice(0, self._count))

    def _leaks_of(self, sources: slice) -> Any:
        """A sparse `(K, sources)` matrix of amplitudes, without those on a tone's own bin."""
        from scipy.sparse import csc_array

        targets = (np.outer(self._bins[sources], self._orders) + self._dc) % self._count
        amplitudes = self._lines * (targets != np.arange(self._count)[sources, None])
        starts = self._period * np.arange(len(targets) + 1)
        leaks = csc_array(
            (amplitudes.ravel(), targets.ravel(), starts), (self._count, len(targets))
        )
        leaks.sum_duplicates()
        return leaks


_tones = functools.lru_cache(maxsize=4)(Tones)
