"""Keeping a link's design up with a channel that drifts: few steps, on a plan that is kept."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from fastsim._base import Complexes, Reals
from fastsim._fit.codebooks.codebook import Codebook
from fastsim._fit.codebooks.polygon import Polygon
from fastsim._fit.recipes import auto, choice, recipe
from fastsim._fit.resuming.monitor import Monitor
from fastsim._fit.search.links import LinkSearch
from fastsim._fit.search.stages import Outcome
from fastsim._fit.settings import Settings
from fastsim._stack import Engine, Problem, Surrogate


class Tracker:
    """For one target and one restart. No result depends on an earlier call."""

    def __init__(
        self, engine: Engine, problem: Problem, codebook: Codebook, settings: Settings
    ) -> None:
        self._codebook = Polygon(codebook) if Polygon.suits(codebook) else codebook
        own = problem.replace(targets=problem.targets.copy())
        self._search = LinkSearch(engine, own, self._codebook, settings)
        self._grade = choice.grade(codebook)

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
        recipes = recipe.stored()[f"tracking, {self._grade}"]
        auto.plan(
            search, recipes.at(max(2, round(recipes.long.steps * effort))), 0, after_exploring=look
        )
        outcome = search.run(Monitor())
        return Outcome(codebook.to_original(outcome.positions), outcome.history, "iterations")
