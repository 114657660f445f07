"""How the physical link suffers from hardware that differs from its design. Nothing is refitted."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fastsim._base import ConvergenceError, InputError, Reals, checks, notify
from fastsim._tolerance import FAULTS, AtomErrors, checked_levels, trial_generators, wrong_gaps
from fastsim.transmitter._evaluation.budget import exact_budget, sampled_budget
from fastsim.transmitter._interface.architecture import ONLY_DIRECT_REFLECTS, Architecture
from fastsim.transmitter._interface.parts import Fault, Part
from fastsim.transmitter._transmitter import Transmitter, architecture_of

_KNOWN = ("isolation_db", "phase_error_deg", "stuck_share", "gap_error", "return_loss_db")
LEVELS: dict[str, tuple[float, ...]] = {name: FAULTS[name].levels for name in _KNOWN}
LEVELS["gap_error"] = (0.0003, 0.001, 0.003, 0.01)  # Deep cancellation needs finer gaps.
_EXACT_UP_TO = 256  # streams times subcarriers
_BLOCKS = 64


@dataclass(frozen=True, eq=False)
class Tolerance:
    """Physical leakage and spectral efficiency at each level of one fault, averaged over `trials`.

    `estimated` says that the link was measured with random symbol blocks, not evaluated exactly.
    """

    levels: Reals
    leakage: Reals
    spectral_efficiency: Reals
    snr_db: float
    trials: int
    estimated: bool


def tolerances(
    transmitter: Transmitter,
    *,
    levels: Mapping[str, Sequence[float]] | None = None,
    snr_db: float = 30.0,
    trials: int | None = None,
    seed: int = 0,
) -> dict[str, Tolerance]:
    """The link against each fault of `levels`; by default all that apply.

    isolation_db: of the walls, for a tiled design.
    phase_error_deg: the deviation of a fixed Gaussian error on each atom.
    stuck_share: the chance that an atom stays in one random state, unless it is known to be stuck.
    gap_error: the deviation of a Gaussian error on each gap, in wavelengths.
    return_loss_db: of every atom, for the direct design. Where the reflections do not converge,
        as between hops that are not passive, the figures are NaN and a warning says so.
    """
    design = architecture_of(transmitter)
    count, streams, _ = transmitter.channel.shape
    large = count * streams > _EXACT_UP_TO
    estimated = large and not design.cheap_to_evaluate
    snr = np.array([checks.number("snr_db", snr_db, -400, 400)])
    trials = (1 if large else 8) if trials is None else checks.integer("trials", trials, 1)
    if levels is None:
        levels = {name: LEVELS[name] for name in design.faults}

    def trial(name: str, level: float, rng: np.random.Generator) -> tuple[float, float]:
        faults = {p.name: _fault(name, level, p, design, rng) for p in design.parts}
        try:
            precoder, modulator = design.operators(faults)
        except ConvergenceError as error:
            notify(f"No figures at {name}={level:g}: {error}")
            return np.nan, np.nan
        if estimated:
            budget = sampled_budget(transmitter.channel, precoder, modulator, _BLOCKS, rng)
        else:
            budget = exact_budget(transmitter.channel, precoder, modulator)
        figures = budget.figures(snr)
        return figures.leakage, figures.spectral_efficiency[0]

    checked, results = checked_levels(levels, LEVELS), {}
    if "return_loss_db" in checked.keys() - design.faults:
        raise InputError(f"the fault return_loss_db {ONLY_DIRECT_REFLECTS}")
    for name, values in checked.items():
        runs = trials if FAULTS[name].random else 1
        outcomes = [[trial(name, v, rng) for rng in trial_generators(runs, seed)] for v in values]
        leakage, rate = np.reshape(outcomes, (len(values), runs, 2)).mean(axis=1).T
        results[name] = Tolerance(values, leakage, rate, float(snr[0]), runs, estimated)
    return results


def _fault(
    name: str, level: float, part: Part, design: Architecture, rng: np.random.Generator
) -> Fault:
    if name in ("isolation_db", "return_loss_db"):
        return Fault(part.blueprint.replace(**{name: level}))
    if name == "gap_error":
        return Fault(part.blueprint.replace(gaps=wrong_gaps(part.blueprint.gaps, level, rng)))
    errors = AtomErrors.draw(name, level, part.stack.size, design.codebook.states, rng)
    hardware = design.precoding.hardware
    if name == "stuck_share" and hardware is not None and hardware.stuck is not None:
        errors.factor[hardware.stuck], errors.offset[hardware.stuck] = 1, 0
    return Fault(errors=errors)
