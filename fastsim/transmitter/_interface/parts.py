"""What the fitted stacks of every architecture have in common."""

from __future__ import annotations

import functools
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from fastsim._base import Complexes, Reals
from fastsim._fit import energy
from fastsim._stack import Stack, coefficients_of, engine_of
from fastsim._tolerance import AtomErrors
from fastsim.transmitter._evaluation.operators import AtomValues
from fastsim.transmitter._interface.blueprint import Blueprint

PASSIVE_UP_TO = 1.005


@dataclass(frozen=True)
class Fault:
    """How a built stack differs from its design: in its hops, in its atoms, or not at all."""

    blueprint: Blueprint | None = None
    errors: AtomErrors | None = None


class Part(ABC):
    """One fitted stack."""

    name: ClassVar[str]  # its section of the config, of metrics.json and of an export
    switches: ClassVar[bool]  # whether its atoms are given for each of a block's T samples
    blueprint: Blueprint  # this and `nmse` may be cached properties, which mypy takes for read-only
    history: Reals
    nmse: float

    @property
    def stack(self) -> Stack:
        return self.blueprint.stack

    @property
    @abstractmethod
    def insertion_loss_db(self) -> float: ...

    @abstractmethod
    def layer(self, index: int, samples: slice = slice(None)) -> AtomValues:
        """Layer `index`, from 0: `(samples, atoms)` if the part switches, or else `(atoms,)`."""

    @abstractmethod
    def arrays(self) -> dict[str, Any]:
        """What a design file holds of it."""

    def atoms_at(self, sample: int) -> AtomValues:
        """All its atoms at one of a block's T samples."""
        layers = range(len(self.stack.layer_sizes))
        return np.concatenate([self.layer(i, slice(sample, sample + 1)).ravel() for i in layers])

    def figures(self) -> dict[str, Any]:
        """Its section of metrics.json."""
        gains = self.stack.hop_gains()
        return {
            "nmse": self.nmse,
            "insertion_loss_db": self.insertion_loss_db,
            "hop_gains": gains.tolist(),
            "passive": bool(gains.max() <= PASSIVE_UP_TO),
            "atoms": self.stack.size,
            "iterations": len(self.history),
        }


@dataclass(frozen=True, eq=False)
class Illumination:
    """A part at one instant, at the carrier. The powers of `inputs` `(fields, in)` add."""

    part: Part
    atoms: AtomValues
    inputs: Complexes

    @functools.cached_property
    def intensities(self) -> list[Reals]:
        """The power that leaves each atom, for each of the stack's planes, source first."""
        stack = self.part.stack
        arriving = engine_of(stack).sweep(self.atoms[None], inputs=self.inputs, arrivals=True)[0]
        leaving = energy(arriving * coefficients_of(self.atoms), 0)
        return [energy(self.inputs, 0), *stack.split(leaving)]
