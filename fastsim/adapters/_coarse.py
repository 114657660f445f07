"""Atoms of a few states, with derivatives that an optimiser can follow.

An atom's parameter is a position on the codebook's loop. Between two neighbouring states it moves
along their chord: at 1 bit a move along the circle starts at right angles to the only flip there
is, and so says nothing about it.
"""

import math

import numpy as np

from fastsim._base import Complexes, Reals
from fastsim._fit import Codebook

_TURN = 2 * np.pi
_STEEPEST = 100.0  # of the step from one state to the next, at a hardness of 1
_NOISE = 0.7  # at a hardness of 1, as a share of the deviation of a draw between the two states


class Chords:
    def __init__(self, codebook: Codebook) -> None:
        levels = codebook.table.levels
        places = np.array(codebook.table.positions or np.arange(levels) * _TURN / levels)
        # The first and last states recur past the seam.
        self._places = np.concatenate([places[-1:] - _TURN, places, places[:1] + _TURN])
        self._states = codebook.states[codebook.indices(self._places)]

    def blend(
        self, positions: Reals, hardness: float, noise: Reals | float
    ) -> tuple[Complexes, Complexes]:
        """Each atom's coefficient between its two nearest states, and the derivative by position.

        The mix is linear at a hardness of 0 and nearly a step at 1. Standard normal `noise` shakes
        the atoms that are still undecided, so that a design gains nothing by leaving them so.
        """
        within = positions % _TURN
        low = np.minimum(np.searchsorted(self._places, within, "right"), len(self._places) - 1) - 1
        width = self._places[low + 1] - self._places[low]
        steepness = _STEEPEST**hardness
        height = 0.5 / math.tanh(steepness / 2)
        step = np.tanh(steepness * ((within - self._places[low]) / width - 0.5))
        share, slope = 0.5 + height * step, height * steepness * (1 - step**2) / width

        deviation, shake = np.sqrt(share * (1 - share) + 1e-6), _NOISE * hardness * noise
        slope *= 1 + shake * (0.5 - share) / deviation
        share += shake * deviation
        chord = self._states[low + 1] - self._states[low]
        return self._states[low] + share * chord, slope * chord
