"""The public `calibrate`. docs/hardware.md explains the method."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from fastsim._base import (
    ConvergenceError,
    InputError,
    Integers,
    Reals,
    checks,
    machine,
    warn_of_model,
)
from fastsim._calibration import diagnostics
from fastsim._calibration.estimate import Estimate, Priors, improved
from fastsim._calibration.measurements import Measurements, checked_measurements, mean_square
from fastsim._stack import Stack

_ROUNDS = 12
_EXACT = 1e-10  # a residual that counts as none
_DRIFT = 8  # how many times their share of the residual the common phases may hold by chance
_COHERENT = 0.9
_FOLDED = 1.1  # how much the squared error may grow when the atoms take the common factor
_LARGEST_FOLD_DB = 20  # for each layer


@dataclass(frozen=True, eq=False)
class Calibration:
    """What `calibrate` learned. Residuals are squared errors over the measurements' energy.

    stack: the given stack with the learned `atom_gains` and gaps, to be fitted like any other.
    phase_errors, amplitude_errors_db: of each atom, against the given stack.
    gaps: in wavelengths; None for a stack that has no geometry.
    common_factor: the measurements over the responses of `stack`. It is 1 wherever the atoms took
        it up, as they do without reflections unless it is said to be the instrument's.
    residual: on the measurements `held_out`, by a fit that did not see them. Noise is part of it.
    nominal_residual: the same for the given stack, times `common_factor`.
    fitted_residual: of that fit on the measurements that it did see.
    snr_db: of the measurements, as estimated.
    common_phase: whether each measurement was allowed a phase of its own.
    enough: False if there were too few measurements.
    notes: what was also given as warnings.
    """

    stack: Stack
    phase_errors: Reals = field(repr=False)
    amplitude_errors_db: Reals = field(repr=False)
    gaps: tuple[float, ...] | None = field(repr=False)
    common_factor: complex = field(repr=False)
    residual: float
    nominal_residual: float
    fitted_residual: float
    held_out: Integers = field(repr=False)
    snr_db: float
    common_phase: bool
    enough: bool
    notes: tuple[str, ...]


def calibrate(
    stack: Stack,
    phases: ArrayLike,
    responses: ArrayLike,
    *,
    common_phase: bool | None = None,
    instrument: bool = False,
    phase_error_deg: float = 10.0,
    amplitude_error_db: float = 1.0,
    gap_error: float = 0.05,
    hold_out: float = 0.2,
    seed: int = 0,
    threads: int | None = None,
) -> Calibration:
    """Learn each atom's phase and amplitude error, and the gaps, from noisy measurements.

    phases: `(n, size)`, as they were set; or complex coefficients, for a codebook's states.
    responses: `(n, out, in)`, or `(n, F, out, in)` for a stack with frequencies.
    common_phase: whether each measurement has an unknown phase. By default the data decide.
    instrument: whether a factor on all measurements is the instrument's, such as a cable's loss. It
        is then returned as `common_factor`, and kept out of the stack.
    phase_error_deg, amplitude_error_db, gap_error: the rms errors to expect, the last in
        wavelengths. Zero keeps that part of the model as it is.
    hold_out, seed: the share of measurements, chosen at random, that test the result. The stack
        that is returned has then learned from them too.
    """
    if not isinstance(stack, Stack):
        raise InputError(f"calibrate needs a Stack, not {type(stack).__name__}")
    if not isinstance(common_phase, bool | np.bool_ | None):
        raise InputError(f"common_phase must be True, False or None, not {common_phase!r}")
    if not isinstance(instrument, bool | np.bool_):
        raise InputError(
            f"instrument must be True or False, not {instrument!r}; divide out a known factor"
        )
    priors = Priors(
        checks.number("amplitude_error_db", amplitude_error_db, 0, 60) * math.log(10) / 20,
        math.radians(checks.number("phase_error_deg", phase_error_deg, 0, 360)),
        checks.number("gap_error", gap_error, 0, 10),
    )
    data = checked_measurements(stack, phases, responses)
    held, seen = data.split(
        checks.number("hold_out", hold_out, 0.01, 0.5), checks.integer("seed", seed, 0)
    )

    gaps = np.array(stack.gaps if stack.gaps and priors.gap else [], float)
    nominal = Estimate(
        stack, machine.resolve_threads(threads), np.zeros(stack.size, complex), 0j, gaps
    )
    trial = _validated(nominal, data, seen, held, priors, common_phase)
    final = improved(trial.estimate, data, priors, trial.noise, trial.free_phase)
    final = _with_mean_drift(final, data) if trial.free_phase else final
    final = final if instrument else _folded_if_as_good(final, data, trial.free_phase)

    residual, fitted = trial.residual(held), trial.residual(seen)
    # An outlier that was held out looks like a shortage, so it is sought first.
    outliers = diagnostics.outliers(final, data, trial.free_phase)
    shortage = diagnostics.shortage(
        data[seen], trial.free_phase, 0 if outliers else residual, fitted
    )
    notes = [outliers] if outliers else []
    if shortage:
        notes.append(f"{len(data.responses)} measurements are too few: {shortage}")
    notes = notes or list(diagnostics.of_fit(residual))
    notes += diagnostics.of_level(final, priors, instrument)
    for note in notes:
        warn_of_model(note)
    gains, given = final.gains(), dataclasses.replace(nominal, shared=final.shared)
    learned = final.geometry().replace(
        atom_gains=gains if stack.atom_gains is None else gains * stack.atom_gains
    )
    return Calibration(
        stack=learned,
        phase_errors=np.angle(gains),
        amplitude_errors_db=20 * np.log10(np.abs(gains)),
        gaps=learned.gaps,
        common_factor=complex(np.exp(final.shared)),
        residual=residual,
        nominal_residual=_Trial(given, data, trial.free_phase, seen, held).residual(held),
        fitted_residual=fitted,
        held_out=held,
        snr_db=10 * math.log10(mean_square(data.responses) / trial.noise),
        common_phase=trial.free_phase,
        enough=not shortage,
        notes=tuple(notes),
    )


class _Trial:
    """An estimate beside all the measurements."""

    def __init__(
        self,
        estimate: Estimate,
        data: Measurements,
        free_phase: bool | None,
        seen: Integers,
        held: Integers,
    ) -> None:
        self.estimate, self._data = estimate, data
        self.predicted = estimate.predict(data)
        self.free_phase = self._drifts() if free_phase is None else bool(free_phase)
        self._errors = data.errors(self.predicted, self.free_phase)
        # A regularised fit shrinks its own residual by the factor that it swells a held-out one,
        # as in generalised cross-validation. So the noise is their geometric mean.
        both = math.prod(math.sqrt(mean_square(self._errors[rows])) for rows in (seen, held))
        self.noise = max(both, _EXACT**1.5 * mean_square(data.responses))

    def residual(self, rows: Integers) -> float:
        return mean_square(self._errors[rows]) / mean_square(self._data.responses[rows])

    def _drifts(self) -> bool:
        """An F-test of one phase for each measurement, against one for them all."""
        count, entries = self.predicted.shape
        overlaps = self._data.overlaps(self.predicted)
        gained = 2 * (np.abs(overlaps).sum() - abs(overlaps.sum())) / (count - 1)
        left = mean_square(self._data.errors(self.predicted, True)) * entries / (2 * entries - 1)
        return bool(gained > _DRIFT * left + _EXACT * mean_square(self._data.responses) * entries)


def _validated(
    nominal: Estimate,
    data: Measurements,
    seen: Integers,
    held: Integers,
    priors: Priors,
    common_phase: bool | None,
) -> _Trial:
    """Fit the measurements `seen` in rounds, each at the noise that the last one revealed."""
    predicted = nominal.predict(data[seen])
    if not np.any(predicted):
        raise InputError("the stack's response is zero at these phases, so nothing can be learned")
    level = math.sqrt(mean_square(data.responses[seen]) / mean_square(predicted))
    overlaps = data[seen].overlaps(predicted)
    start = dataclasses.replace(nominal, shared=complex(math.log(level), np.angle(overlaps.sum())))
    trial = _Trial(start, data, common_phase, seen, held)
    for _ in range(_ROUNDS):
        last = trial
        estimate = improved(last.estimate, data[seen], priors, last.noise, last.free_phase)
        trial = _Trial(estimate, data, common_phase, seen, held)
        steady = trial.free_phase == last.free_phase and abs(trial.noise / last.noise - 1) < 0.1
        if steady or trial.residual(held) < _EXACT:
            break
    return trial


def _with_mean_drift(estimate: Estimate, data: Measurements) -> Estimate:
    """Slight drifts have a mean, which is kept. Scattered phases tell nothing of the stack."""
    level = dataclasses.replace(estimate, shared=complex(estimate.shared.real))
    overlaps = data.overlaps(level.predict(data))
    coherent = abs(overlaps.sum()) > _COHERENT * np.abs(overlaps).sum()
    turn = 1j * float(np.angle(overlaps.sum())) * coherent
    return dataclasses.replace(level, shared=level.shared + turn)


def _folded_if_as_good(estimate: Estimate, data: Measurements, free_phase: bool) -> Estimate:
    """Reflections tell a factor on the atoms from one on the instrument; nothing else does."""
    layers = len(estimate.nominal.layer_sizes)
    if estimate.shared.real / layers > _LARGEST_FOLD_DB * math.log(10) / 20:
        return estimate
    both = estimate, estimate.folded()
    try:
        apart, folded = (mean_square(data.errors(each.predict(data), free_phase)) for each in both)
    except ConvergenceError:
        return estimate
    return both[folded <= _FOLDED * apart + _EXACT * mean_square(data.responses)]
