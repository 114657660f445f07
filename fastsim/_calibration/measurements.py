"""Measured responses, with the settings of the atoms that gave them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fastsim._base import Complexes, InputError, Integers, checks, machine
from fastsim._stack import Stack, engine_of


@dataclass(frozen=True)
class Measurements:
    coefficients: Complexes  # (n, size)
    responses: Complexes  # (n, entries)

    def __getitem__(self, rows: np.ndarray) -> Measurements:
        return Measurements(self.coefficients[rows], self.responses[rows])

    def errors(self, predicted: Complexes, free_phase: bool) -> Complexes:
        """With `free_phase`, each measurement is first turned to match its prediction."""
        if not free_phase:
            return predicted - self.responses
        turns = np.exp(-1j * np.angle(self.overlaps(predicted)))
        return predicted - self.responses * turns[:, None]

    def overlaps(self, predicted: Complexes) -> Complexes:
        return np.vecdot(predicted, self.responses)

    def settings(self) -> Integers:
        """A number for each measurement, which repeats of one setting share."""
        numbers: dict[bytes, int] = {}
        rows = (row.tobytes() for row in self.coefficients)
        return np.array([numbers.setdefault(row, len(numbers)) for row in rows])

    def split(self, share: float, seed: int) -> tuple[Integers, Integers]:
        """The rows to hold out, and the rest. A repeat of a fitted setting would test nothing."""
        settings = self.settings()
        count = int(settings.max()) + 1
        if count < 2:
            raise InputError(
                f"too few measurements: all {len(settings)} are at one setting of the phases"
            )
        order = np.random.default_rng(seed).permutation(count)
        held = np.isin(settings, order[: max(1, int(count * share))])
        return np.flatnonzero(held), np.flatnonzero(~held)


def mean_square(values: Complexes) -> float:
    return float(np.vdot(values, values).real / values.size)


def checked_measurements(stack: Stack, phases: ArrayLike, responses: ArrayLike) -> Measurements:
    settings = checks.numeric_array("phases", phases)
    checks.require_finite("phases", settings)
    if settings.ndim != 2 or settings.shape[1] != stack.size:
        raise InputError(
            f"phases must have shape (n, {stack.size}), one row for each measurement; "
            f"got {settings.shape}"
        )
    given = checks.numeric_array("responses", responses)
    shape = (len(settings), *engine_of(stack).response_shape)
    if given.shape != shape:
        raise InputError(
            f"responses must have shape {shape}, one response for each row of phases; "
            f"got {given.shape}"
        )
    if given.dtype.kind != "c":
        raise InputError("responses must be complex: amplitudes alone do not tell the phase errors")
    if len(settings) < 2:
        raise InputError(
            f"too few measurements: got {len(settings)}, and one is held out to test the result"
        )
    machine.require_memory(
        16 * (given.size * (8 + 3 * len(stack.layer_sizes)) + 6 * settings.size),
        f"calibrating from {len(settings)} measurements",
    )
    measured = checks.complex_array("responses", given).reshape(len(settings), -1)
    peaks = np.abs(measured).max(axis=1)
    if not 1e-100 < peaks.min() <= peaks.max() < 1e100:
        row = np.argmin(peaks) if peaks.min() <= 1e-100 else np.argmax(peaks)
        raise InputError(f"responses[{row}] is no measurement: its largest entry is {peaks[row]:g}")
    coefficients = settings if settings.dtype.kind == "c" else np.exp(1j * settings.astype(float))
    return Measurements(checks.complex_array("phases", coefficients), measured)
