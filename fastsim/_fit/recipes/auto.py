"""The best method we have: one path for every objective and budget. See docs/methods.md."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from fastsim._base import Reals
from fastsim._fit.recipes.recipe import Recipe
from fastsim._fit.search.descent import Descent, RoundingOrder
from fastsim._fit.search.links import LinkSearch
from fastsim._fit.search.stages import Search

Columns = dict[str, ArrayLike]

_WARM_RATE = 0.05  # radians: Adam's larger steps would forget a start
_WARM_DROWNING = 0.03  # of the recipe's: a start is taken to be focused already
_MOST_NOISE = 0.6  # radians
_FIRST_PULL, _LAST_TEMPERATURE = 0.005, 0.2  # as shares of the recipe's own
_USUAL_LAYERS, _USUAL_STEP = 6, math.pi / 2  # at which a recipe's rates hold as they stand
_LATEST_CLEARING = 0.8  # of the settling: from there on, a link is the real one
_BRIEFEST_REFINEMENT = 3  # steps; L-BFGS learns nothing in fewer


def warmed(recipe: Recipe) -> Recipe:
    """For a start that is worth keeping."""
    most = _WARM_RATE if recipe.stepper == "adam" else math.inf
    rate, cooled_rate = min(recipe.rate, most), min(recipe.cooled_rate, most)
    drowning = recipe.drowning * _WARM_DROWNING
    return dataclasses.replace(recipe, rate=rate, cooled_rate=cooled_rate, drowning=drowning)


def plan(
    search: Search,
    recipe: Recipe,
    tolerance: float,
    after_exploring: Callable[[], None] | None = None,
) -> None:
    discrete, steps = search.codebook.discrete, recipe.steps
    anneals = isinstance(search, LinkSearch) and discrete and search.can_anneal
    annealing = round(recipe.annealing * steps) * anneals
    generations = max(1, round(recipe.generations)) if discrete else 1
    # Each is a share of what the parts after it have left, and exploring keeps at least a step.
    refining = int(recipe.refining * (steps - annealing) / generations)
    refining *= refining >= _BRIEFEST_REFINEMENT and not (discrete and recipe.captured >= 1)
    descending = steps - annealing - generations * refining
    settling = int(recipe.settling * descending / generations)
    exploring = descending - generations * settling

    descent = _descent(search, recipe, exploring, settling)
    search.then_descend(descent, end=exploring)
    search.may_join_here()
    if after_exploring:
        search.then(after_exploring)
    for generation in range(generations):
        if generation:
            search.then(search.keep_best)
            search.then(search.copy_leaders)
        search.then_descend(descent, first=exploring)
        if discrete:
            _plan_rounds(search, recipe, refining)
        else:
            search.then_refine(refining, tolerance / 100, may_end_fit=True)
    if isinstance(search, LinkSearch) and annealing:
        search.then(search.keep_best)
        search.then(search.thaw)
        # Cool, as heat would undo the smoothness that makes a design efficient.
        cooling = recipe.temperature * _LAST_TEMPERATURE ** np.linspace(0, 1, annealing)
        cooling[-1 - annealing // 16 :] = 0
        search.then_anneal(cooling)


def _plan_rounds(search: Search, recipe: Recipe, steps: int) -> None:
    """What settling has left free is rounded bit by bit, and the rest makes up for it."""
    free = search.movable_share * (1 - recipe.captured)
    rounds = min(math.ceil(steps / recipe.round_steps), math.ceil(free * search.engine.size))
    for done in range(rounds):
        share = free * (1 - (done + 0.5) / rounds) ** recipe.rounding_power
        length = steps * (done + 1) // rounds - steps * done // rounds
        search.then_round(share, _order(search, recipe), length)


def _order(search: Search, recipe: Recipe) -> RoundingOrder:
    return RoundingOrder(recipe.leniency * search.codebook.step, recipe.sensitivity_power)


def _descent(search: Search, recipe: Recipe, exploring: int, settling: int) -> Descent:
    step, link = search.codebook.step, isinstance(search, LinkSearch)
    pace = (_USUAL_LAYERS / len(search.engine.layer_sizes)) ** recipe.layer_power
    pace *= (step / _USUAL_STEP or 1) ** recipe.rate_power
    movable = search.movable_share if step else 0.0
    boost = recipe.boost / search.problem.surrogate.boost

    def explore(numbers: Reals) -> Columns:
        done = (numbers + 0.5) / exploring
        friction = recipe.friction * (recipe.cooled_friction / recipe.friction) ** done
        return {
            "rate": pace * recipe.rate + pace * (recipe.cooled_rate - recipe.rate) * done,
            "momentum_decay": 1 - friction,
            "noise": min(recipe.noise * step, _MOST_NOISE),
            "roundness": recipe.roundness and np.maximum(1 - done / recipe.roundness, 0),
        }

    def settle(numbers: Reals) -> Columns:
        done, first = (numbers + (1 - exploring)) / settling, recipe.settling_rate
        columns: Columns = {
            "rate": pace * first + pace * (recipe.last_rate - first) * done,
            "momentum_decay": 1 - recipe.settling_friction,
            "noise": min(recipe.settling_noise * step, _MOST_NOISE),
        }
        if step:
            # The last step still sees a few free atoms.
            left, captured = (
                (1 - done + 0.5 / settling) ** recipe.rounding_power,
                min(recipe.captured, 1),
            )
            columns["free_share"] = movable * (1 - captured + captured * left)
            columns["pull"] = recipe.pull and recipe.pull * _FIRST_PULL ** (1 - done)
        return columns

    def clear(numbers: Reals) -> Columns:
        span = min(recipe.clearing * exploring, exploring + _LATEST_CLEARING * settling)
        easy = np.maximum(1 - numbers / span, 0)
        return {
            "drowning": easy,
            "level_share": recipe.drowning,
            "floor": recipe.floor * step**2,
            "boost": boost**easy,
            "exponent": recipe.exponent * easy,
            "power_rounds": recipe.power_rounds * (1 - easy) ** 2,
        }

    def columns(numbers: Reals) -> Columns:
        """A stage lies within one part."""
        own = explore(numbers) if numbers[0] < exploring else settle(numbers)
        return own | clear(numbers) if link else own

    return Descent(
        exploring + settling,
        columns,
        recipe.stepper,
        # A link's loss falls by decades, and its gradient with it.
        logarithmic=link,
        variance_decay=1 - recipe.forgetting,
        leak_tolerance=recipe.leak_tolerance,
        order=_order(search, recipe),
    )
