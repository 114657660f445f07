"""The direct design's stack, with what is known of it as built: its calibration and stuck atoms."""

from __future__ import annotations

import contextlib
import functools
import math
import threading
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastsim._base import Complexes, InputError, Reals, checks
from fastsim._fit import Codebook
from fastsim._stack import Stack, coefficients_of, engine_of
from fastsim.transmitter._config.convention import time_convention
from fastsim.transmitter._config.keys import BaseConfig
from fastsim.transmitter._direct.fitter import DirectFitter
from fastsim.transmitter._direct.layout import direct_blueprint
from fastsim.transmitter._evaluation.notes import Note
from fastsim.transmitter._evaluation.operators import AtomValues
from fastsim.transmitter._interface.architecture import Stored
from fastsim.transmitter._interface.blueprint import Blueprint
from fastsim.transmitter._signals import ofdm

Stuck = Mapping[int, complex] | ArrayLike

_GAINS, _STUCK, _STRAYS = "sim1_gain", "sim1_stuck", "sim1_stray"
_SAME_STATE = 1e-6


class Hardware:
    """It depends on no channel, so each refit hands it on, with its packed hops and its plan.

    gains: a fixed factor on each atom. stuck: the atoms that no fit may change. strays: the part of
    `gains` that takes an atom from its state to where it is stuck. Each may be None.
    """

    def __init__(
        self,
        config: BaseConfig,
        gains: Complexes | None = None,
        stuck: NDArray[np.bool_] | None = None,
        strays: Complexes | None = None,
    ) -> None:
        self.config, self.gains, self.stuck, self.strays = config, gains, stuck, strays
        self._fitter: DirectFitter | None = None
        self._fitting = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return Hardware, (self.config, self.gains, self.stuck, self.strays)

    @functools.cached_property
    def blueprint(self) -> Blueprint:
        designed = direct_blueprint(self.config)
        return designed if self.gains is None else designed.replace(atom_gains=self.gains)

    @functools.cached_property
    def frequencies(self) -> Reals:
        return ofdm.frequencies(self.config)

    @contextlib.contextmanager
    def fitter(self, codebook: Codebook, ici_share: float) -> Iterator[DirectFitter]:
        """Lent to one thread at a time."""
        with self._fitting:
            if self._fitter is None:
                stack, snr_db = self.blueprint.stack, self.config.sim1.design_snr_db
                self._fitter = DirectFitter(stack, self.frequencies, codebook, snr_db, ici_share)
            yield self._fitter

    def calibrated(self, stack: Stack) -> Hardware:
        """For `stack`, which may differ from the design's in whatever a stored design can hold."""
        if not isinstance(stack, Stack):
            raise InputError(
                f"stack must be a Stack, such as calibrate(...).stack, not {type(stack).__name__}"
            )
        if stack.planes != self.blueprint.planes or stack.size != self.blueprint.size:
            raise InputError(
                "stack must have the planes of transmitter.sim1.stack; calibrate that one"
            )
        if not isinstance(stack.propagation, str):
            raise InputError("a design cannot hold a stack whose propagation is a function")
        return_losses = set(stack.return_loss_db or [math.inf])
        if len(return_losses) > 1:
            raise InputError("a design holds one return_loss_db for all layers, not several")
        config = self.config.updated(
            {
                "sim1.gap": stack.gaps,
                "sim1.loss_db": stack.loss_db if len(set(stack.loss_db)) > 1 else stack.loss_db[0],
                "hardware.propagation": stack.propagation,
                "hardware.return_loss_db": return_losses.pop(),
            }
        )
        hardware = Hardware(config, self._with_strays(stack.atom_gains), self.stuck, self.strays)
        given = engine_of(stack.replace(frequencies=None, atom_gains=hardware.gains)).digest()
        own = hardware.blueprint
        if given == engine_of(own.stack).digest():
            return hardware
        # Lengths and losses are the same in either time convention.
        if given != engine_of(own.replace(conjugate=not own.conjugate).stack).digest():
            raise InputError(
                "stack may differ from transmitter.sim1.stack only in its gaps, atom_gains, "
                "loss_db, return_loss_db and propagation"
            )
        if stack.atom_gains is not None and stack.atom_gains.imag.any():
            raise InputError(
                f"the design is in the time convention {time_convention(config)}, but stack is in "
                "the other, where its atom_gains mean opposite phases; start from "
                f"transmitter.sim1.stack, or make the Stack with conjugate={own.conjugate}"
            )
        return hardware

    def _with_strays(self, gains: Complexes | None) -> Complexes | None:
        """A stack learned from this design's own has them already; one from the model has not."""
        if self.strays is None or self.gains is None:
            return gains
        gains = np.ones_like(self.gains) if gains is None else gains
        lacking = np.abs(gains * self.strays - self.gains) < np.abs(gains - self.gains)
        return np.where(lacking, gains * self.strays, gains)

    def with_stuck(
        self, stuck: Stuck, atoms: AtomValues, codebook: Codebook
    ) -> tuple[Hardware, AtomValues]:
        """With these atoms stuck too, and `atoms` with them in their states."""
        size, start = len(atoms), atoms.copy()
        before = np.ones(size, complex) if self.strays is None else self.strays
        strays = before.copy()
        if isinstance(stuck, Mapping):
            where = np.array([checks.integer("a stuck atom", m, 0, size - 1) for m in stuck], int)
            wanted = np.array([_coefficient(atom, value) for atom, value in stuck.items()], complex)
            start[where] = codebook.layers(codebook.snap(codebook.positions(wanted)))
            states = coefficients_of(start[where])
            between = np.abs(wanted - states) > _SAME_STATE
            if not states[between].all():
                raise InputError("an atom stuck nearest to the state 0 must be given as 0j")
            strays[where] = np.divide(wanted, states, np.ones_like(wanted), where=between)
        else:
            mask = checks.numeric_array("stuck", stuck)
            if mask.dtype != bool or mask.shape != (size,):
                raise InputError(
                    f"stuck must be a dict from atoms to their phases, or {size} booleans"
                )
            where = np.flatnonzero(mask)
        known = np.zeros(size, bool) if self.stuck is None else self.stuck
        frozen = known | np.isin(np.arange(size), where)
        if frozen.all():
            raise InputError("every atom is stuck, so there is nothing to fit")
        gains, moved = self.gains, strays != before
        if moved.any():
            gains = before if gains is None else gains
            calibration = np.divide(gains, before, np.ones_like(before), where=before != 0)
            gains = np.where(moved, calibration * strays, gains)
        elif np.array_equal(frozen, known) and np.array_equal(start, atoms):
            return self, atoms
        any_strays = (strays != 1).any()
        return Hardware(self.config, gains, frozen, strays if any_strays else None), start

    def arrays(self) -> dict[str, NDArray[Any]]:
        """What is known beyond the config, one entry for each atom."""
        stuck = None if self.stuck is None else self.stuck.astype(np.int64)
        named = {_GAINS: self.gains, _STUCK: stuck, _STRAYS: self.strays}
        return {name: values for name, values in named.items() if values is not None}

    @classmethod
    def restored(cls, config: BaseConfig, stored: Stored) -> Hardware:
        shape = (direct_blueprint(config).size,)
        gains = stored.array(_GAINS, complex, shape) if _GAINS in stored else None
        stuck = stored.array(_STUCK, int, shape) != 0 if _STUCK in stored else None
        strays = stored.array(_STRAYS, complex, shape) if _STRAYS in stored else None
        return cls(config, gains, stuck, strays)

    def notes(self) -> Iterator[Note]:
        if self.gains is not None:
            moduli = np.abs(self.gains)
            yield Note(
                "The figures are for a stack whose atoms have known errors, which are "
                "taken as exact and the same at every frequency. Their factors on the model's "
                f"atoms have moduli of {moduli.min():.3g} to {moduli.max():.3g}."
            )
        if self.stuck is not None:
            yield Note(f"{self.stuck.sum():,} atoms are known to be stuck, and no fit moves them.")


def _coefficient(atom: int, value: complex) -> complex:
    given = checks.numeric_array(f"stuck[{atom}]", value)
    if given.shape or not np.isfinite(given) or (given.dtype.kind == "c" and abs(given) > 10):
        raise InputError(
            f"stuck[{atom}] must be a phase in radians or a complex coefficient, not {value!r}"
        )
    return complex(coefficients_of(given))
