"""Runs a method on a problem. Both `fit` and the transmitter come through here."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable

import numpy as np

from fastsim._base import Complexes, Reals
from fastsim._fit.codebooks.codebook import Codebook
from fastsim._fit.codebooks.polygon import Polygon
from fastsim._fit.recipes import auto, choice, qat
from fastsim._fit.recipes.passes import (
    AFRESH,
    GOING_ON,
    POLISHING,
    Design,
    Pass,
    Verdict,
    until_reached,
)
from fastsim._fit.resuming.monitor import Monitor
from fastsim._fit.search.links import LinkSearch
from fastsim._fit.search.stages import Outcome, Search, Suffices
from fastsim._fit.search.start import Start
from fastsim._fit.settings import Settings
from fastsim._stack import Engine, Problem, least_squares

_SPARE_STEPS = 2  # on a first pass that ends by itself when it has come far enough
PILOTS = 8  # targets that are fitted first, to learn what shared gain the stack can reach


def optimise(
    engine: Engine,
    problem: Problem,
    codebook: Codebook,
    settings: Settings,
    monitor: Monitor,
    start: Reals | Start | None = None,
    earlier: Reals | None = None,
    suffices: Suffices | None = None,
) -> Outcome:
    """An array as `start` is `(targets, size)`, on the codebook's loop. The outcome is no worse.

    earlier: the positions of a shorter fit with that start, to go on from.
    """
    frozen = None
    if isinstance(start, Start):
        problem = problem.replace(atom_gains=start.atom_gains(engine, codebook))
        frozen = start.frozen
        start = start.positions(codebook)
    steps, restarts = choice.budget(engine, problem, codebook, settings, start is not None)
    if restarts != problem.restarts or settings.efficiency_weight != problem.efficiency_weight:
        problem = problem.replace(restarts=restarts, efficiency_weight=settings.efficiency_weight)
    recipe, *later = choice.recipes_for(engine, problem, codebook).cycles(steps, engine.inputs)
    polishing = earlier is not None and choice.polishing_recipes(engine, problem, codebook)
    if problem.link and settings.method == "auto" and Polygon.suits(codebook):
        codebook = Polygon(codebook)
    search = (LinkSearch if problem.link else Search)(engine, problem, codebook, settings)
    if frozen is not None:
        search.hold(frozen)
    if (first := start if earlier is None else earlier) is not None:
        _begin_near(search, codebook.from_original(first))
    elif settings.method == "auto":
        search.flatten(recipe.spread)

    if settings.method == "auto":
        if polishing:
            recipe = polishing.at(steps)
        elif start is not None:
            recipe = auto.warmed(recipe)
        elif earlier is not None:
            recipe = auto.focused(recipe)
        auto.plan(search, recipe, settings.tolerance)
        tolerance = 0 if codebook.discrete else settings.tolerance
        for recipe in later:
            search.then(functools.partial(search.keep_best_or_end, tolerance))
            search.then(search.return_to_best)
            auto.plan(search, auto.focused(recipe), settings.tolerance)
    else:
        projected = settings.method == "pgd"
        descent = qat.projected_schedule(steps, codebook.step) if projected else qat.schedule(steps)
        search.then_descend(descent, settings.tolerance)
        search.may_join_here()
    outcome = search.run(monitor, suffices and (lambda own: suffices(codebook.to_original(own))))
    return Outcome(codebook.to_original(outcome.positions), outcome.history, outcome.stop_reason)


def can_end_itself(
    engine: Engine, problem: Problem, codebook: Codebook, settings: Settings
) -> bool:
    """Whether the kernels know at every step what the design would give if it ended there."""
    if codebook.discrete or settings.method != "auto":
        return False
    return not problem.link or choice.takes_gauss_newton(engine, problem, codebook)


def optimise_until(
    judge: Callable[[Reals], Verdict[Design]],
    fit: Pass,
    engine: Engine,
    problem: Problem,
    codebook: Codebook,
    settings: Settings,
    monitor: Monitor,
    warm: bool,
    ends_itself: bool = False,
    likely_steps: int | None = None,
) -> tuple[Outcome, Verdict[Design]]:
    """Passes of `fit`, which runs `optimise` on this problem, until `judge` is content.

    ends_itself: `fit` gives a pass a loss that is enough.
    likely_steps: for the first pass, if the goal tells.
    """
    first_steps = likely_steps or choice.recipes_for(engine, problem, codebook).short.steps
    if ends_itself:
        first_steps *= _SPARE_STEPS
    budget, _ = choice.budget(engine, problem, codebook, settings, warm)
    # A target's large steps forget where they began, and it fares better from flat layers.
    pacing = GOING_ON if problem.link or warm else AFRESH
    if settings.method == "auto" and choice.polishing_recipes(engine, problem, codebook):
        pacing = POLISHING
    return until_reached(fit, judge, settings, monitor, pacing, first_steps, budget)


def _begin_near(search: Search, start: Reals) -> None:
    """The first restart begins at `start`, and the others further and further from it."""
    state = search.state
    spread = np.linspace(0, 1, search.restarts)[:, None] ** 2
    jitter = (state["phases"] - np.pi).reshape(search.targets, search.restarts, -1) * spread
    jitter[state["frozen"].reshape(jitter.shape)] = 0
    state["phases"] = (start[:, None] + jitter).reshape(state["phases"].shape)
    search.keep_best()


def pilot_indices(count: int) -> np.ndarray:
    """Spread by the golden ratio, since even steps would meet only like slots of a DFT."""
    if count <= PILOTS:
        return np.arange(count)
    return np.unique((np.arange(PILOTS) * 0.618034 % 1 * count).astype(int))


def reachable_gain(
    engine: Engine,
    pilots: Complexes,
    codebook: Codebook,
    settings: Settings,
    monitor: Monitor,
    start: Start | None = None,
) -> tuple[float, bool]:
    """A real gain for all targets to share: the typical one of a short fit with a gain for each.

    Once it is fixed, the targets are independent problems again. Also returns whether the
    callback stopped that fit.
    """
    iterations = settings.iterations and max(1, settings.iterations // 4)
    short = dataclasses.replace(
        settings, effort=settings.effort / 4, iterations=iterations, restarts=1
    )
    problem = least_squares(engine, pilots, "real", None)
    outcome = optimise(engine, problem, codebook, short, monitor, start)
    positions = outcome.positions
    layers = start.layers(codebook, positions) if start else codebook.layers(positions)
    responses = engine.response(layers, settings.threads)
    pilots, responses = (values.reshape(-1, *values.shape[-2:]) for values in (pilots, responses))
    peaks = [np.abs(values).max(axis=(1, 2), keepdims=True) for values in (pilots, responses)]
    pilots, responses, *peaks = (
        values[peaks[0].ravel() > 0] for values in (pilots, responses, *peaks)
    )
    stopped = outcome.stop_reason == "callback"
    if not peaks[1].all():
        return 1.0, stopped
    norms = [
        np.linalg.norm(v / peak, axis=(1, 2)) * peak.ravel()
        for v, peak in zip((pilots, responses), peaks, strict=True)
    ]
    return float(np.median(norms[0] / norms[1])), stopped
