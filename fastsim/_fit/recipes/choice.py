"""Which recipe a problem takes, and how many steps and restarts it gets by default."""

from __future__ import annotations

import math

from fastsim._fit.codebooks.codebook import FINE_STEP, Codebook
from fastsim._fit.codebooks.polygon import Polygon
from fastsim._fit.recipes import qat, recipe
from fastsim._fit.settings import Settings
from fastsim._stack import Engine, Problem

# Up to so many phases, local minima matter more than slow convergence, and from so many restarts
# on, it pays to breed them. Around there the two recipes are level.
_SMALL, _POPULATION = 200, 8
_COARSE_STEP = 1.0  # radians: 2 bits and fewer
_MOST_GAUSS_NEWTON_STREAMS = 32  # a step's cost grows with their square, and a gradient's does not
_FEW_STREAMS = 6  # more get fewer of those dearer steps
_WARM_SHARE = 0.6  # of the default budget, that a fit with a start takes
# Restarts. A small stack gets many, and a lone medium one enough to fill the SIMD lanes.
_CHEAP_WORK, _LANE_WORK, _LANES, _MOST_RESTARTS, _MOST_ROWS = 4e5, 5e6, 8, 32, 4096
_RATE_RESTARTS = 4  # for the shares of users that are left out; coarse atoms get twice as many


def grade(codebook: Codebook) -> str:
    """Of a link's atoms."""
    if Polygon.suits(codebook):
        return "coarse"
    return "fine" if codebook.step < FINE_STEP else "medium"


def recipe_name(engine: Engine, problem: Problem, codebook: Codebook) -> str:
    if problem.link:
        if not takes_gauss_newton(engine, problem, codebook):
            return f"link, {grade(codebook)}"
        return "rate, coarse" if Polygon.suits(codebook) else "rate, fine"
    if not codebook.discrete:
        return "target, continuous"
    if engine.size <= _SMALL and problem.restarts >= _POPULATION:
        return "target, small"
    step = codebook.step
    return (
        f"target, {'fine' if step < FINE_STEP else 'medium' if step < _COARSE_STEP else 'coarse'}"
    )


def takes_gauss_newton(engine: Engine, problem: Problem, codebook: Codebook) -> bool:
    """It needs a link with a user for each input, and a Jacobian from two plain sweeps."""
    link = problem.link
    if not link or problem.surrogate.radiated_noise > 0 or codebook.engine_for(engine).reflects:
        return False
    plain = link.streams == engine.inputs and link.weights.shape == (engine.bands, 1)
    return plain and engine.inputs <= _MOST_GAUSS_NEWTON_STREAMS


def recipes_for(engine: Engine, problem: Problem, codebook: Codebook) -> recipe.Recipes:
    return recipe.stored()[recipe_name(engine, problem, codebook)]


def polishing_recipes(
    engine: Engine, problem: Problem, codebook: Codebook
) -> recipe.Recipes | None:
    """To go on from a short fit. Fine atoms need only small steps there, as when they track."""
    gentle = recipe_name(engine, problem, codebook) == "link, fine"
    return recipe.stored()["tracking, fine"] if gentle else None


def budget(
    engine: Engine, problem: Problem, codebook: Codebook, settings: Settings, warm: bool
) -> tuple[int, int]:
    """The steps and the restarts."""
    effort = settings.effort
    if settings.method != "auto":
        steps = max(1, round(qat.DEFAULT_ITERATIONS * effort))
        return settings.iterations or steps, settings.restarts or 1
    restarts = settings.restarts or _restarts(engine, problem, codebook, effort)
    recipes = recipes_for(engine, problem.replace(restarts=restarts), codebook)
    # Where there are restarts, they have taken their half of the effort.
    scale = (math.sqrt(effort) if restarts > 1 else effort) * (_WARM_SHARE if warm else 1)
    if recipes.long.stepper == "gauss_newton":
        scale *= min(_FEW_STREAMS / engine.inputs, 1)
    return settings.iterations or max(
        1, int(recipes.long.steps * recipes.long.stretch * scale)
    ), restarts


def _restarts(engine: Engine, problem: Problem, codebook: Codebook, effort: float) -> int:
    fields, targets = min(engine.inputs, engine.outputs), len(problem.targets)
    work = engine.bands * fields * sum(n * (min(n, 100) + 10) for n in engine.layer_sizes)
    count = min(_CHEAP_WORK / work, _MOST_RESTARTS, max(_LANES, _MOST_ROWS / targets))
    if problem.host and problem.host.compiled is None:
        count = 1  # Each would cost as much as the first, for about a percent in all.
    elif not takes_gauss_newton(engine, problem, codebook):
        count = max(count, min(_LANES, _LANE_WORK / (work * targets)))
    if problem.link and problem.surrogate.sharing == "best_sum":
        count = max(
            count, min(problem.link.streams, _RATE_RESTARTS) * (1 + Polygon.suits(codebook))
        )
    return 1 if count < 2 else 2 ** max(0, round(math.log2(count * math.sqrt(effort))))
