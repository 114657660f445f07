"""The best method we have: one path for every objective and budget. See docs/methods.md."""

from __future__ import annotations

import dataclasses
import functools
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
_WARM_DROWNING = 0.03  # of the recipe's
_MOST_NOISE, _LEAST_JITTER = 0.6, 0.003  # radians
_FIRST_PULL, _LAST_TEMPERATURE = 0.005, 0.2  # as shares of the recipe's own
_USUAL_LAYERS, _USUAL_STEP = 6, math.pi / 2  # at which a recipe's rates hold as they stand
_LATEST_CLEARING = 0.8  # of the settling: from there on, a link is the real one
_BRIEFEST_REFINEMENT = 3  # steps; L-BFGS learns nothing in fewer


@functools.lru_cache(32)
def focused(recipe: Recipe) -> Recipe:
    """For a link whose streams may have found their users already."""
    return dataclasses.replace(recipe, drowning=recipe.drowning * _WARM_DROWNING)


@functools.lru_cache(32)
def warmed(recipe: Recipe) -> Recipe:
    """For a start that is worth keeping."""
    most = _WARM_RATE if recipe.stepper == "adam" else math.inf
    rate, cooled_rate = min(recipe.rate, most), min(recipe.cooled_rate, most)
    return dataclasses.replace(focused(recipe), rate=rate, cooled_rate=cooled_rate)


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

    step, layers = search.codebook.step, len(search.engine.layer_sizes)
    boost = search.problem.surrogate.boost if isinstance(search, LinkSearch) else None
    movable = search.movable_share if discrete else 0.0
    descent = _descent(recipe, exploring, settling, step, layers, movable, boost)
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
        search.then_round(share, _order(recipe, search.codebook.step), length)


def _order(recipe: Recipe, step: float) -> RoundingOrder:
    return RoundingOrder(recipe.leniency * step, recipe.sensitivity_power)


@functools.lru_cache(32)
def _descent(
    recipe: Recipe,
    exploring: int,
    settling: int,
    step: float,
    layers: int,
    movable: float,
    link_boost: float | None,
) -> Descent:
    """`step` is the codebook's, and `link_boost` the real surrogate's, if there is a link."""
    link = link_boost is not None
    pace = (_USUAL_LAYERS / layers) ** recipe.layer_power
    pace *= (step / _USUAL_STEP or 1) ** recipe.rate_power
    boost = recipe.boost / (link_boost or 1)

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
        done = (numbers + (1 - exploring)) / settling
        first, last = pace * recipe.settling_rate, pace * recipe.last_rate
        if recipe.stepper == "adam":
            # A free atom jitters by about the rate, which must not outweigh its rounding.
            last = min(last, 2 * step + _LEAST_JITTER)
        columns: Columns = {
            "rate": first + (last - first) * done,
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
        order=_order(recipe, step),
    )
