"""The atoms that a design stands for, and the states in which they can stick."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastsim._base import InputError, Reals, checks, warn_of_model
from fastsim._fit import Codebook, FitResult, Start, terms_of
from fastsim._stack import Atoms, Stack, TwoPorts

Design = FitResult | ArrayLike | TwoPorts

_ON_A_STATE = 0.01  # radians, so that phases may have been written in whole degrees


def atoms_and_states(
    stack: Stack, design: Design, bits: int | None, codebook: ArrayLike | TwoPorts | None
) -> tuple[Atoms, Codebook]:
    given: Any = design.coefficients if isinstance(design, FitResult) else design
    values = checks.numeric_array(
        "design", given.transmission if isinstance(given, TwoPorts) else given
    )
    checks.require_last_axes("design", values, (stack.size,), "the layers end to end")
    checks.require_finite("design", values)
    if not values.size:
        raise InputError(f"design is an empty batch: its shape is {values.shape}")

    states = Codebook(bits, codebook)
    if not states.discrete and isinstance(design, FitResult):
        states = terms_of(design).codebook
    if not states.discrete and isinstance(given, TwoPorts):
        states = Codebook(states=TwoPorts(np.unique(given.reshape((-1,)).s, axis=0)))

    atoms: Atoms = given if isinstance(given, TwoPorts) else values.astype(complex)
    if values.dtype.kind != "c":
        atoms = _with_amplitudes(values.astype(float), states)
    if isinstance(atoms, TwoPorts) != (states.two_ports is not None):
        raise InputError("the design and its codebook must both be TwoPorts, or neither")
    return atoms, states


def _with_amplitudes(phases: Reals, codebook: Codebook) -> Atoms:
    if codebook.uniform:
        return np.exp(1j * phases)
    states, codewords = codebook.states, codebook.closest(phases)
    between = np.abs(np.angle(np.exp(1j * (phases - np.angle(states[codewords]))))) > _ON_A_STATE
    if not between.all():
        _require_one_amplitude(codebook, np.unique(codewords))
    if codebook.two_ports is not None:
        if between.any():
            raise InputError("with two-ports, each of the design's phases must be that of a state")
        return codebook.two_ports[codewords]
    if between.any() and not np.allclose(np.abs(states), 1):
        taken = "an amplitude of 1" if between.all() else "the amplitude of the nearest state"
        warn_of_model(
            f"{between.sum()} of the design's {between.size} phases are those of no state of the "
            f"codebook, and are given {taken}; pass coefficients or a fit's result to be exact"
        )
    return np.exp(1j * phases) if between.all() else Start(phases).held(codebook)


def _require_one_amplitude(codebook: Codebook, used: Any) -> None:
    """Such as "off" and "on", which a phase cannot tell apart."""
    states = codebook.states
    # The strongest state of each phase is the one that the phase names.
    named = codebook.closest(np.angle(states))
    hidden = np.isin(named, used) & (np.abs(states - states[named]) > 1e-6 * np.abs(states).max())
    if hidden.any():
        state = int(hidden.argmax())
        raise InputError(
            f"states {state} and {named[state]} of the codebook have one phase, so phases do not "
            "tell the design; pass the fit's result, or codebook[codewords]"
        )
