"""Where a fit begins, and the atoms that must stay there."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastsim._base import Complexes, InputError, Reals, checks
from fastsim._fit.codebooks.codebook import TURN, Codebook
from fastsim._stack import Engine, TwoPorts


@dataclass(frozen=True, eq=False)
class Start:
    """`given` is `(targets, size)`: phases, or complex coefficients. `frozen` has that shape."""

    given: NDArray[Any]
    frozen: NDArray[np.bool_] | None = None

    def positions(self, codebook: Codebook) -> Reals:
        positions = codebook.positions(self.given)
        if self.frozen is not None:
            positions[self.frozen] = codebook.snap(positions[self.frozen])
            # No gain turns a state of zero into anything else.
            dark = self.frozen & (codebook.coefficients(positions) == 0)
            if dark.any():
                strongest = codebook.states[[np.abs(codebook.states).argmax()]]
                positions[dark] = codebook.positions(strongest)
        return positions

    def held(self, codebook: Codebook) -> Complexes:
        """The coefficients that frozen atoms keep. A phase has the modulus of its nearest state."""
        if self.given.dtype.kind == "c":
            return self.given
        moduli = np.abs(codebook.coefficients(codebook.positions(self.given)))
        return moduli * np.exp(1j * self.given)

    def layers(self, codebook: Codebook, positions: Reals) -> Any:
        """What the engine takes for the atoms at these positions, with the frozen ones as held."""
        if self.frozen is None or codebook.two_ports is not None:
            return codebook.layers(positions)
        return np.where(self.frozen, self.held(codebook), codebook.coefficients(positions))

    def atom_gains(self, engine: Engine, codebook: Codebook) -> Complexes | None:
        """The kernels hold a frozen atom on a state, and these factors make up the difference."""
        if self.frozen is None:
            return None
        gains = np.ones(self.given.shape, complex)
        states = codebook.coefficients(self.positions(codebook))
        np.divide(self.held(codebook), states, out=gains, where=self.frozen & (states != 0))
        if np.abs(gains - 1).max() < 1e-12:
            return None
        return gains if engine.atom_gains is None else gains * engine.atom_gains

    def require_frozen_on_states(self, codebook: Codebook) -> None:
        """For two-ports, whose reflections are known in their states alone."""
        if self.frozen is None:
            return
        states = codebook.coefficients(self.positions(codebook))
        if np.abs(self.held(codebook) - states)[self.frozen].max() > 1e-9:
            raise InputError("with two-ports, each frozen atom must start in one of their states")

    def restore(
        self, codebook: Codebook, phases: Reals, coefficients: Complexes, codewords: Any
    ) -> None:
        """Put the frozen atoms back into a result, exactly."""
        if self.frozen is None:
            return
        kept = self.given[self.frozen]
        phases[self.frozen] = (np.angle(kept) if kept.dtype.kind == "c" else kept) % TURN
        coefficients[self.frozen] = self.held(codebook)[self.frozen]
        if codewords is not None:
            codewords[self.frozen] = codebook.closest(kept)


def transmission_of(start: TwoPorts, codebook: Codebook, some_frozen: bool) -> Complexes:
    """A fit knows an atom by this alone, so a frozen one must reflect as the codebook says."""
    own, through = codebook.two_ports, start.transmission
    if some_frozen and not (
        own is not None
        and own.bands == start.bands
        and np.allclose(own[codebook.closest(through)].s, start.s, 0, 1e-9)
    ):
        raise InputError(
            "frozen atoms can keep two-ports only if those are the codebook's states; "
            "give codebook=states and start=states[codewords]"
        )
    return through


def checked_start(
    size: int, batch: tuple[int, ...], start: ArrayLike | None, frozen: ArrayLike | None
) -> Start | None:
    if start is None:
        if frozen is not None:
            raise InputError("frozen atoms keep their start, so frozen= needs start=")
        return None
    given = checks.numeric_array("start", start)
    checks.require_finite("start", given)
    dtype = complex if given.dtype.kind == "c" else float
    given = _for_batch("start", given, size, batch).astype(dtype, order="C")
    if frozen is None:
        return Start(given)
    mask = checks.numeric_array("frozen", frozen)
    if mask.dtype.kind != "b":
        raise InputError(f"frozen must be a mask of True and False, not {mask.dtype.name} values")
    mask = _for_batch("frozen", mask, size, batch)
    return Start(given, mask if mask.any() else None)


def _for_batch(name: str, values: NDArray[Any], size: int, batch: tuple[int, ...]) -> NDArray[Any]:
    checks.require_last_axes(name, values, (size,), "the layers end to end")
    try:
        return np.broadcast_to(values, (*batch, size)).reshape(-1, size)
    except ValueError:
        raise InputError(
            f"{name} of shape {values.shape} does not match the target's batch {batch}"
        ) from None
