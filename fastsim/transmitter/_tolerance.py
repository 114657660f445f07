"""How the physical link suffers from hardware that differs from its design. Nothing is refitted."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fastsim._base import Reals, checks
from fastsim._fit import Codebook
from fastsim.transmitter import _link
from fastsim.transmitter._operators import AtomErrors
from fastsim.transmitter._parts import Fault, Part
from fastsim.transmitter._transmitter import Transmitter, architecture_of

LEVELS: dict[str, tuple[float, ...]] = {
    "isolation_db": (10, 20, 30, 40, 50, 60),
    "phase_error_deg": (0.3, 1, 3, 10),
    "stuck_share": (0.001, 0.003, 0.01, 0.03),
    "gap_error": (0.0003, 0.001, 0.003, 0.01),
}
_HIGHEST = {"isolation_db": 400, "phase_error_deg": 180, "stuck_share": 1, "gap_error": 100}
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
    stuck_share: the chance that an atom stays in one random state.
    gap_error: the deviation of a Gaussian error on each gap, in wavelengths.
    """
    design = architecture_of(transmitter)
    count, streams, _ = transmitter.channel.shape
    large = count * streams > _EXACT_UP_TO
    estimated = large and not design.cheap_to_evaluate
    snr = np.array([checks.number("snr_db", snr_db, -400, 400)])
    trials = (1 if large else 8) if trials is None else checks.integer("trials", trials, 1)
    if levels is None:
        levels = {name: LEVELS[name] for name in design.faults}

    results = {}
    for name, given in levels.items():
        highest = _HIGHEST[checks.choice("a fault", name, LEVELS)]
        values = np.array([checks.number(name, level, 0, highest) for level in np.ravel(given)])
        runs = 1 if name == "isolation_db" else trials
        outcomes = np.empty((len(values), runs, 2))
        for i, trial in np.ndindex(len(values), runs):
            # Every level meets the same random numbers, so that the curves are smooth.
            rng = np.random.default_rng([checks.integer("seed", seed, 0), trial])
            precoder, modulator = design.operators(
                {
                    part.name: _fault(name, float(values[i]), part, design.codebook, rng)
                    for part in design.parts
                }
            )
            if estimated:
                budget = _link.sampled_budget(
                    transmitter.channel, precoder, modulator, _BLOCKS, rng
                )
            else:
                budget = _link.exact_budget(transmitter.channel, precoder, modulator)
            figures = budget.figures(snr)
            outcomes[i, trial] = figures.leakage, figures.spectral_efficiency[0]
        leakage, rate = outcomes.mean(axis=1).T
        results[name] = Tolerance(values, leakage, rate, float(snr[0]), runs, estimated)
    return results


def _fault(
    name: str, level: float, part: Part, codebook: Codebook, rng: np.random.Generator
) -> Fault:
    size = part.stack.size
    if name == "isolation_db":
        return Fault(part.blueprint.replace(isolation_db=level))
    if name == "gap_error":
        gaps = part.blueprint.gaps
        wrong = np.maximum(gaps + level * rng.standard_normal(len(gaps)), gaps / 10)
        return Fault(part.blueprint.replace(gaps=wrong))
    if name == "phase_error_deg":
        errors = np.exp(1j * np.radians(level) * rng.standard_normal(size))
        return Fault(errors=AtomErrors(errors, np.zeros(size, complex)))
    stuck = rng.random(size) < level
    states = (
        rng.choice(codebook.states, size)
        if codebook.discrete
        else np.exp(2j * np.pi * rng.random(size))
    )
    return Fault(errors=AtomErrors((~stuck).astype(complex), states * stuck))
