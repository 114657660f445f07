"""How much power a fitted design passes, and a warning where that is more than it is fed."""

from __future__ import annotations

import math

import numpy as np

from fastsim._base import Complexes, Reals, warn_of_model
from fastsim._stack import Atoms, Stack, TwoPorts, chain, engine_of

_PASSIVE = 1.005  # a power gain up to this is put down to rounding and sampling


def insertion_loss_db(
    stack: Stack,
    coefficients: Atoms,
    responses: Complexes,
    powers: Reals | None,
    threads: int | None,
) -> float:
    """Summed over a chain's stacks, without its channels. Warns of one that creates power."""
    stacks = [part for part in stack.parts if isinstance(part, Stack)]
    total, first = 0.0, 0
    for number, part in enumerate(stacks, 1):
        atoms = coefficients[:, first : (first := first + part.size)]
        own = responses if part is stack else _response(part, atoms, threads)
        # In units of the largest entry, since a deep stack's squares can underflow.
        moduli = np.abs(own)
        unit = float(moduli.max()) or 1.0
        entries = np.square(np.divide(moduli, unit, out=moduli), out=moduli)
        columns = entries.sum(axis=-2)
        passed = float(columns.sum()) * part.shape[1] / columns.size / min(part.shape)
        total -= 10 * math.log10(max(passed, 1e-300)) + 20 * math.log10(unit)
        if powers is not None and number == 1 and part is stack.parts[0]:
            # The powers can have frequencies where this part has none.
            by_band = (len(columns), -1, part.shape[1])
            peak = np.vecdot(columns.reshape(by_band), powers.reshape(by_band)).max()
        else:
            peak = max(columns.max(), entries.sum(axis=-1).max())
        if (gain := float(peak) * unit * unit) > _PASSIVE:
            name = "the design" if len(stacks) == 1 else f"stack {number} of the chain"
            warn_of_model(
                f"{name} radiates {gain:.3g} times the power that it is fed, which no passive "
                f"hardware can; {_remedy(part, atoms)}"
            )
    return float(total)


def _response(part: Stack, atoms: Atoms, threads: int | None) -> Complexes:
    """Two-ports may have the frequencies of a chain whose part has the same hops at all of them."""
    if isinstance(atoms, TwoPorts) and atoms.bands and not engine_of(part).band_axes:
        part = chain(part, np.tile(np.eye(part.shape[0]), (atoms.bands, 1, 1)))
    return part.response(atoms, threads=threads)


def log2_full_power(stack: Stack) -> float:
    """The most that a chain's matrices can pass, which is no merit or fault of its stacks."""
    matrices = (part for part in stack.parts if not isinstance(part, Stack))
    gains = (np.linalg.norm(matrix, 2, axis=(-2, -1)).max() for matrix in matrices)
    return sum(2 * math.log2(gain) for gain in gains if gain)


def _remedy(stack: Stack, coefficients: Atoms) -> str:
    if isinstance(coefficients, TwoPorts):
        coefficients = coefficients.transmission
    gains = 1 if stack.atom_gains is None else stack.atom_gains
    if np.abs(coefficients * gains).max() ** 2 > _PASSIVE:
        return "its atoms have moduli above 1, so check the codebook and atom_gains"
    if stack.propagation == "rayleigh":
        return 'the sampled hops have gain, so use propagation="angular" or a wider gap'
    if stack.propagation == "angular":
        return "give an area of at most the pitch squared, for every plane"
    return "scale its hops down until hop_gains() is at most 1"
