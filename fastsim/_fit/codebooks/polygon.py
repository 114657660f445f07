"""A coarse codebook whose free atoms move along the straight edges between its states.

Between two states an atom then passes less, as a mixture of the two would. Where loss costs rate,
that drives all but a few atoms onto states, and those few are all that rounding has to fix.
"""

from __future__ import annotations

import numpy as np

from fastsim._base import Complexes, Reals
from fastsim._fit.codebooks.codebook import TURN, Codebook, Table

_MOST_CORNERS = 8  # with more, an edge is too near the circle to matter


class Polygon(Codebook):
    """The states of `original`, evenly spaced on the loop."""

    def __init__(self, original: Codebook) -> None:
        vars(self).update(vars(original))
        self._original, count = original, len(self._positions)
        self._positions, self.step = np.arange(count) * TURN / count, TURN / count
        paths = original.table.states or original.loop()[1].tolist()
        straight, rounded = (_harmonics(np.reshape(paths, (-1, count)), share) for share in (1, 0))
        curve, bends = straight.ravel().tolist(), (rounded - straight).ravel().tolist()
        self.table = Table(
            0, self._positions.tolist(), paths, curve, original.table.log2_scale, bends
        )

    @staticmethod
    def suits(codebook: Codebook) -> bool:
        return codebook.discrete and len(codebook.loop()[0]) <= _MOST_CORNERS

    def from_original(self, positions: Reals) -> Reals:
        return self._positions[self._original.places(positions)]

    def to_original(self, positions: Reals) -> Reals:
        return self._original.loop()[0][self.places(positions)]


def _harmonics(states: Complexes, straightness: float) -> Complexes:
    """Moving weight from a harmonic to its alias leaves the curve at the states as it is."""
    count = states.shape[1]
    terms = np.fft.fft(states) / count
    orders = np.arange(count) - count * (np.arange(count) > count // 2)
    moved = straightness * (1 - np.cos(np.pi * orders / count)) / 2
    harmonics = np.zeros((len(terms), 2 * count - 1), complex)
    harmonics[:, count - 1 + orders] = terms * (1 - moved)
    harmonics[:, count - 1 + orders - count * np.sign(orders)] += terms * moved
    return harmonics
