"""Keeping a link's design up with a channel that drifts: few steps, on a plan that is kept."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from fastsim._base import Complexes, Reals
from fastsim._fit.codebooks.codebook import FINE_STEP, Codebook
from fastsim._fit.codebooks.polygon import Polygon
from fastsim._fit.recipes import brief_rates, rates
from fastsim._fit.resuming.monitor import Monitor
from fastsim._fit.search import rounding
from fastsim._fit.search.links import LinkSearch
from fastsim._fit.search.stages import Outcome
from fastsim._fit.settings import Settings
from fastsim._stack import Engine, Problem, Surrogate

_FINE_STEPS = 56
_COARSE_STEPS, _BETWEEN_ROUNDS, _SWEEPS = 100, 12, 4


class Tracker:
    """For one target and one restart. No result depends on an earlier call."""

    def __init__(
        self, engine: Engine, problem: Problem, codebook: Codebook, settings: Settings
    ) -> None:
        self._codebook = Polygon(codebook) if Polygon.suits(codebook) else codebook
        self._search = LinkSearch(engine, problem, self._codebook, settings)

    def track(
        self,
        surrogate: Surrogate,
        channels_at: Callable[[Complexes], Complexes],
        start: Reals,
        frozen: NDArray[np.bool_] | None,
        effort: float,
    ) -> Outcome:
        """`channels_at(coefficients)` is asked before the steps, and once more on the way."""
        search, codebook = self._search, self._codebook

        def look() -> None:
            search.retarget(
                channels_at(codebook.coefficients(search.state["phases"])[0]), surrogate
            )

        search.reset()
        search.state["phases"] = codebook.from_original(start).copy()
        if frozen is not None:
            search.hold(frozen)
        look()
        search.keep_best()
        if codebook.step < FINE_STEP:
            steps = max(2, round(_FINE_STEPS * effort))
            descent = brief_rates.capturing(search, steps, rates=(0.065, 0.07), noises=(10, 0.5))
            search.then_descend(descent, end=steps // 2)
            search.then(look)
            search.then_descend(descent, first=steps // 2)
        else:
            steps = max(1, round(_COARSE_STEPS * effort * (1 + 2 * search.coarseness)))
            search.then_descend(search.descent(steps, 0.07, momentum_decay=0.85))
            search.then(look)
            between = max(2, round(_BETWEEN_ROUNDS * effort))
            rounding.plan_rounding(search, 0.2, lambda: search.then_refine(between, 0))
            rates.plan_annealing(search, round(_SWEEPS * effort) * rates.can_anneal(search))
        outcome = search.run(Monitor())
        return Outcome(codebook.to_original(outcome.positions), outcome.history, "iterations")
