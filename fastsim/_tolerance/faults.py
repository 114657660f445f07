"""The ways in which a built stack differs from its model, and one random draw of each."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from fastsim._base import Complexes, InputError, Reals, checks
from fastsim._fit import Codebook
from fastsim._stack import LAWS, Atoms, Plane, Stack, TwoPorts, chain, coefficients_of


@dataclass(frozen=True)
class Kind:
    label: str
    levels: tuple[Any, ...]  # the usual ones
    limits: tuple[float, float] | None  # None where the levels are no numbers
    random: bool = True


FAULTS = {
    "isolation_db": Kind("Wall isolation (dB)", (10, 20, 30, 40, 50, 60), (0, 400), random=False),
    "phase_error_deg": Kind("Phase error, rms (degrees)", (0.3, 1, 3, 10), (0, 180)),
    "stuck_share": Kind("Share of stuck atoms", (0.001, 0.003, 0.01, 0.03), (0, 1)),
    "gap_error": Kind("Gap error, rms (wavelengths)", (0.003, 0.01, 0.03, 0.1), (0, 100)),
    "offset_error": Kind("Lateral offset, rms (wavelengths)", (0.003, 0.01, 0.03, 0.1), (0, 100)),
    "propagation": Kind("Propagation model", LAWS, None, random=False),
    "return_loss_db": Kind("Return loss (dB)", (10, 15, 20, 30), (0.01, 400), random=False),
}


def checked_levels(levels: Mapping[str, Any], known: Collection[str]) -> dict[str, NDArray[Any]]:
    if not isinstance(levels, Mapping):
        raise InputError(
            "levels must map faults to their levels, as in {'phase_error_deg': [1, 3]}"
        )
    checked = {}
    for name, given in levels.items():
        limits = FAULTS[checks.choice("a fault", name, known)].limits
        each = np.ravel(np.array(given, object))
        checked[name] = (
            each if limits is None else np.array([checks.number(name, v, *limits) for v in each])
        )
    return checked


def trial_generators(count: int, seed: int) -> list[Generator]:
    """Call it afresh for each level: all then meet the same numbers, so the curves are smooth."""
    return [np.random.default_rng([checks.integer("seed", seed, 0), i]) for i in range(count)]


@dataclass(frozen=True)
class AtomErrors:
    """An atom's coefficient c becomes c * factor + offset. A stuck atom has a factor of 0."""

    factor: Complexes
    offset: Complexes

    @classmethod
    def draw(
        cls, name: str, level: float, size: int, states: Complexes, rng: Generator
    ) -> AtomErrors:
        """Phase errors or stuck atoms. Without `states`, an atom sticks at any phase."""
        if name == "phase_error_deg":
            errors = np.exp(1j * np.radians(level) * rng.standard_normal(size))
            return cls(errors, np.zeros(size, complex))
        stuck = rng.random(size) < level
        held = rng.choice(states, size) if len(states) else np.exp(2j * np.pi * rng.random(size))
        return cls((~stuck).astype(complex), held * stuck)

    def apply(self, atoms: NDArray[Any], where: slice = slice(None)) -> Complexes:
        """To phases or coefficients."""
        return coefficients_of(atoms) * self.factor[where] + self.offset[where]


def perturbed_atoms(
    atoms: Atoms, name: str, level: float, codebook: Codebook, rng: Generator
) -> Atoms:
    """With a fault of its atoms. A phase error turns a two-port's reflections too."""
    errors = AtomErrors.draw(name, level, atoms.shape[-1], codebook.states, rng)
    if not isinstance(atoms, TwoPorts):
        return errors.apply(atoms)
    assert codebook.two_ports is not None
    held = codebook.two_ports[codebook.closest(errors.offset)].s
    factor = errors.factor.reshape(-1, *[1] * (held.ndim - 1))
    matrices = np.where(factor == 0, held, factor * atoms.s)
    return TwoPorts(matrices.reshape(-1, *held.shape[1:])).reshape(atoms.shape)


def wrong_gaps(gaps: Reals, level: float, rng: Generator) -> Reals:
    """No gap closes to less than a tenth."""
    return np.maximum(gaps + level * rng.standard_normal(len(gaps)), gaps / 10)


def with_planes(stack: Stack) -> list[Stack]:
    """The parts that faults of geometry can reach."""
    return [part for part in stack.parts if isinstance(part, Stack) and part.planes]


def perturbed(stack: Stack, name: str, level: Any, rng: Generator) -> Stack:
    """With a fault of its hops. Matrices stay as they are, and so do a chain's channels."""
    if name == "return_loss_db":
        return stack.replace(return_loss_db=level)

    def changed(part: Any) -> Any:
        if not isinstance(part, Stack) or not part.planes:
            return part
        if name == "gap_error":
            return part.replace(gap=wrong_gaps(np.array(part.gaps), level, rng))
        if name == "propagation":
            return part.replace(propagation=level)
        return part.replace(
            planes=[
                Plane(p.positions + level * rng.standard_normal(2), pitch=p.pitch, tiles=p.tiles)
                for p in part.planes
            ]
        )

    parts = [changed(part) for part in stack.parts]
    return parts[0] if len(parts) == 1 else chain(*parts)
