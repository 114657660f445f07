"""Atoms of a few states, with derivatives that an optimiser can follow.

An atom's parameter is a position on the codebook's loop. Between two neighbouring states it moves
along their chord: at 1 bit a move along the circle starts at right angles to the only flip there
is, and so says nothing about it.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastsim._base import checks
from fastsim._fit import Codebook
from fastsim.adapters import _transforms
from fastsim.adapters._tensors import gradient_of, torch, values_of
from fastsim.adapters._transforms import Operand, Operands, Operation

_TURN = 2 * np.pi
_STEEPEST = 100.0  # of the step from one state to the next, at a hardness of 1
_NOISE = 0.7  # at a hardness of 1, as a share of the deviation of a draw between the two states


class Chords:
    def __init__(self, codebook: Codebook) -> None:
        places, _ = codebook.loop()
        # The first and last states recur past the seam.
        self._places = np.concatenate([places[-1:] - _TURN, places, places[:1] + _TURN])
        self._states = codebook.states[codebook.indices(self._places)]

    def blend(self, positions: Any, hardness: float, noise: Any) -> tuple[Any, Any]:
        """Each atom's coefficient between its two nearest states, and the derivative by position.

        The mix is linear at a hardness of 0 and nearly a step at 1. Standard normal `noise` shakes
        the atoms that are still undecided, so that a design gains nothing by leaving them so.
        Arrays give arrays, and tensors give tensors that can be differentiated further.
        """
        xp: Any = np if isinstance(positions, np.ndarray) else torch
        places = xp.asarray(self._places, device="cpu")
        states = xp.asarray(self._states, device="cpu")
        within = positions % _TURN
        low = xp.searchsorted(places[:-1], within, side="right") - 1
        high, start, first = low + 1, places[low], states[low]
        width, chord = places[high] - start, states[high] - first
        steepness = _STEEPEST**hardness
        height = 0.5 / math.tanh(steepness / 2)
        step = xp.tanh(steepness * ((within - start) / width - 0.5))
        share, slope = 0.5 + height * step, height * steepness * (1 - step**2) / width

        deviation, shake = xp.sqrt(share * (1 - share) + 1e-6), _NOISE * hardness * noise
        slope = slope * (1 + shake * (0.5 - share) / deviation)
        share = share + shake * deviation
        return first + share * chord, slope * chord


@dataclass
class CoarseAtoms:
    """A layer's settings in one call. Without `chords`, phases are rounded and have a slope of 1.

    Atoms that are not `soft` take their nearest state, and only the derivatives of the blend.
    """

    states: Codebook
    chords: Chords | None
    hardness: float
    soft: bool

    def noise(self, positions: torch.Tensor) -> Operand:
        if not self.soft:
            return None
        return torch.randn(positions.shape, dtype=torch.float64, device="cpu")

    def values_and_slopes(self, positions: Any, noise: Any) -> tuple[Any, Any]:
        """Of arrays, in double precision."""
        positions = checks.real_array("phases", positions)
        if self.chords is None:
            return self.states.snap(positions), None
        if self.soft:
            return self.chords.blend(positions, self.hardness, noise)
        slopes = self.chords.blend(positions, self.hardness, 0)[1]
        return self.states.states[self.states.indices(positions)], slopes

    def slopes(self, positions: torch.Tensor, noise: Operand) -> torch.Tensor:
        if self.chords is None:
            return torch.ones((), dtype=torch.float64, device="cpu")
        places = positions.double().contiguous()
        return self.chords.blend(places, self.hardness, 0 if noise is None else noise)[1]


def coarse_layers(positions: torch.Tensor, settings: Callable[[], CoarseAtoms]) -> torch.Tensor:
    """`settings` is a function so that a trace follows the layer's."""
    if torch.jit.is_tracing():
        return _transforms.traced(_Atoms, positions, settings)
    if not _transforms.transformed():
        return _Atoms.apply(positions, settings)
    atoms = settings()
    return _TransformedAtoms.of(atoms, positions, atoms.noise(positions))[0]


class _Atoms(torch.autograd.Function):
    @staticmethod
    def forward(
        context: Any, positions: torch.Tensor, settings: Callable[[], CoarseAtoms]
    ) -> torch.Tensor:
        context.save_for_backward(positions)
        context.atoms = atoms = settings()
        context.noise = noise = atoms.noise(positions)
        values, context.slopes = atoms.values_and_slopes(
            values_of(positions), None if noise is None else noise.numpy()
        )
        return torch.from_numpy(values)

    @staticmethod
    @_transforms.on_arrays
    def backward(context: Any, cotangent: torch.Tensor) -> Operands:
        (positions,) = context.saved_tensors
        if not _transforms.is_plain_backward(cotangent):
            return _TransformedAtoms.cotangents(
                context.atoms, (positions, context.noise), (cotangent,)
            )
        gradient = values_of(cotangent)
        if context.slopes is not None:
            gradient = gradient * context.slopes.conj()
        return gradient_of(positions, gradient), None


class _TransformedAtoms(Operation):
    @staticmethod
    def compute(atoms: CoarseAtoms, positions: Any, noise: Any) -> tuple[Any, ...]:
        return atoms.values_and_slopes(positions, noise)[:1]

    @staticmethod
    def tangents(atoms: CoarseAtoms, operands: Any, tangents: Any) -> Operands:
        return (atoms.slopes(*operands) * tangents[0].double(),)

    @staticmethod
    def cotangents(atoms: CoarseAtoms, operands: Any, cotangents: Any) -> Operands:
        return torch.real(_transforms.conjugate(atoms.slopes(*operands)) * cotangents[0]), None
