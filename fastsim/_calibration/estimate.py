"""The most probable errors of a stack, given measured responses and a level of noise."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from fastsim._base import Complexes, Reals
from fastsim._calibration.measurements import Measurements
from fastsim._stack import Stack, engine_of

_DIFFERENCE = 1e-5  # wavelengths
_LARGEST_GAP_STEP = 0.1  # wavelengths; a linear model of the gaps holds about this far
_STEPS = 100
_SINGLE_NOISE = 1e-5  # of the power; above it, the noise hides the rounding of complex64
_PROBES = 32  # random cotangents, for the curvature along each atom


@dataclass(frozen=True)
class Priors:
    """Standard deviations: of nepers, radians and wavelengths. Zero holds that error at zero."""

    amplitude: float
    phase: float
    gap: float


@dataclass(frozen=True)
class Estimate:
    """Each atom's gain is `exp(own)`, and every response has the factor `exp(shared)`.

    That factor has no prior. It takes up what the instrument, and the ports' reference planes, put
    on all measurements alike.
    """

    nominal: Stack
    threads: int
    own: Complexes
    shared: complex
    gaps: Reals  # empty if they are not learned

    def geometry(self) -> Stack:
        return self.nominal.replace(gap=self.gaps) if len(self.gaps) else self.nominal

    def gains(self) -> Complexes:
        return np.exp(self.own)

    def predict(self, data: Measurements) -> Complexes:
        responses = self.geometry().response(data.coefficients * self.gains(), threads=self.threads)
        return np.exp(self.shared) * responses.reshape(data.responses.shape)

    def folded(self) -> Estimate:
        """With the shared factor spread over the layers, which is exact without reflections."""
        within_turn = complex(self.shared.real, math.remainder(self.shared.imag, 2 * math.pi))
        share = within_turn / len(self.nominal.layer_sizes)
        return dataclasses.replace(self, own=self.own + share, shared=0j)


def improved(
    start: Estimate, data: Measurements, priors: Priors, noise: float, free_phase: bool
) -> Estimate:
    """One round of L-BFGS, exact in the atoms and linear in the gaps. `noise` is a variance."""
    from scipy.optimize import minimize

    posterior = Posterior(start, data, priors, noise, free_phase)
    options = {"maxiter": _STEPS, "maxcor": 20, "ftol": 1e-5, "gtol": 0}
    origin = np.zeros(len(posterior.units))
    found = minimize(posterior.value_and_grad, origin, jac=True, method="L-BFGS-B", options=options)
    return posterior.estimate(found.x)


class Posterior:
    """Minus the log of the posterior, by the step from `start` in units of equal curvature.

    A step is: every atom's amplitude and phase in turn, the shared two, and the gaps.
    """

    def __init__(
        self, start: Estimate, data: Measurements, priors: Priors, noise: float, free_phase: bool
    ) -> None:
        self._start, self._data, self._noise, self._free_phase = start, data, noise, free_phase
        power = np.mean(np.abs(data.responses) ** 2)
        in_range = 1e-20 < power / np.exp(2 * start.shared.real) < 1e20
        dtype = "complex64" if noise > _SINGLE_NOISE * power and in_range else "complex128"
        self._plan = start.geometry().plan(dtype=dtype, threads=start.threads)
        self._shape = (len(data.responses), *engine_of(start.nominal).response_shape)
        by_shared, by_gaps = self._differences()
        # A gap mostly turns the whole response, and far from linearly. So each gap moves together
        # with the shared phase that undoes the turn.
        weight = np.vdot(by_shared, by_shared).real
        self._turns = (by_gaps @ by_shared.conj()).real / weight
        self._by_gaps = by_gaps - self._turns[:, None] * by_shared

        size, gap_count = len(start.own), len(start.gaps)
        of_atoms = np.tile([priors.amplitude, priors.phase], size)
        deviations = np.r_[of_atoms, np.inf, np.inf, [priors.gap] * gap_count]
        learned = deviations > 0
        self._precision = np.divide(1, deviations**2, np.zeros(len(learned)), where=learned)
        moved = start.gaps - (start.nominal.gaps or ())[:gap_count]
        self._origin = np.r_[start.own.view(float), 0, 0, moved]
        sensitivity = np.r_[
            self._atom_sensitivity().repeat(2) * np.exp(2 * start.shared.real),
            weight,
            weight,
            np.vecdot(self._by_gaps, self._by_gaps).real,
        ]
        self.units = learned / np.sqrt(2 * sensitivity / noise + self._precision + ~learned)

    def _differences(self) -> tuple[Complexes, Complexes]:
        """The responses' derivatives by the shared phase, and by each gap."""
        start = self._start
        here = start.predict(self._data).ravel()
        moved = [
            dataclasses.replace(start, gaps=start.gaps + step).predict(self._data).ravel()
            for step in _DIFFERENCE * np.eye(len(start.gaps))
        ]
        return 1j * here, (np.reshape(moved, (-1, len(here))) - here) / _DIFFERENCE

    def _atom_sensitivity(self) -> Reals:
        """Roughly |d responses / d log gain|^2 of each atom."""
        random, coefficients = np.random.default_rng(0), self._coefficients(0)
        rounds = -(-_PROBES // len(coefficients))
        probes = (np.exp(2j * np.pi * random.random(self._shape)) for _ in range(rounds))
        squares = (np.abs(self._by_log_gain(coefficients, probe)) ** 2 for probe in probes)
        return np.sum([each.sum(axis=0) for each in squares], axis=0) / rounds

    def _coefficients(self, log_step: Complexes | float) -> Complexes:
        return self._data.coefficients * (self._start.gains() * np.exp(log_step))

    def _by_log_gain(self, coefficients: Complexes, cotangent: Complexes) -> Complexes:
        return coefficients.conj() * self._plan.vjp(coefficients, cotangent.reshape(self._shape))

    def _parts(self, step: Reals) -> tuple[Complexes, complex, Reals]:
        end = 2 * len(self._start.own)
        return step[:end].view(complex), complex(*step[end : end + 2]), step[end + 2 :]

    def value_and_grad(self, x: Reals) -> tuple[float, Reals]:
        step = x * self.units
        own, shared, gaps = self._parts(step)
        coefficients, factor = self._coefficients(own), np.exp(self._start.shared + shared)
        exact = factor * self._plan.forward(coefficients).ravel().astype(complex)
        predicted = (exact + gaps @ self._by_gaps).reshape(len(coefficients), -1)
        errors = self._data.errors(predicted, self._free_phase)
        cotangent = 2 * errors.ravel() / self._noise
        by_own = self._by_log_gain(coefficients, cotangent * factor.conjugate()).sum(axis=0)
        by_shared, by_gaps = np.vdot(exact, cotangent), (self._by_gaps @ cotangent.conj()).real
        gradient = np.r_[by_own.view(float), by_shared.real, by_shared.imag, by_gaps]
        pull = self._precision * (self._origin + step)
        value = np.vdot(errors, errors).real / self._noise + pull @ (self._origin + step) / 2
        return float(value), (gradient + pull) * self.units

    def estimate(self, x: Reals) -> Estimate:
        start = self._start
        own, shared, gaps = self._parts(x * self.units)
        limit = np.minimum(_LARGEST_GAP_STEP, start.gaps / 4)
        gaps = np.clip(gaps, -limit, limit)
        return dataclasses.replace(
            start,
            own=start.own + own,
            shared=start.shared + shared - 1j * float(self._turns @ gaps),
            gaps=start.gaps + gaps,
        )
