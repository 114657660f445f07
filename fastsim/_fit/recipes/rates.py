"""The best method we have for a link's rates. docs/methods.md explains each stage."""

from __future__ import annotations

import dataclasses
import functools
import math
from dataclasses import dataclass

import numpy as np

from fastsim._fit.codebooks.codebook import FINE_STEP
from fastsim._fit.codebooks.polygon import Polygon
from fastsim._fit.recipes import brief_rates
from fastsim._fit.search import rounding
from fastsim._fit.search.links import BOLDER, LinkSearch, Relaxation
from fastsim._stack import Problem, Surrogate

# A stream whose SINR nears zero stops counting in the true rate, and is then never won back.
_CAUTIOUS = Surrogate(exponent=0.3, boost=10)
_BRIEF = 700  # steps; fewer leave no time for a path through easier links
_BRIEFEST_REFINEMENT = 3  # steps; L-BFGS learns nothing in fewer
_RELAXATIONS = 16
_GREEDY_SWEEPS = 4
_MOST_ANNEALED_STREAMS = 256  # annealing sweeps a field for each
_DEEPEST_ANNEALED = 40  # layers; it does not rescale its fields


@dataclass(frozen=True)
class _Budget:
    """Steps of each stage."""

    descend: int
    refine: int
    share: float = 1  # of the free atoms, fixed in one round
    between_rounds: int = 0
    anneal: int = 0
    brief: bool = False
    quick_rounding: int = 0
    capture: bool = False  # the descent rounds as it goes, and nothing follows it

    @classmethod
    def of(cls, search: LinkSearch, effort: float, iterations: int | None) -> _Budget:
        size, codebook = search.engine.size, search.codebook
        descend = min(max(100 * math.sqrt(size), 800), 3000)
        fine = codebook.step < FINE_STEP
        share, between = (0.2, 25) if fine else (0.1, 40)
        anneal = 60 if isinstance(codebook, Polygon) and can_anneal(search) else 0
        refine = 200 if codebook.discrete else 1000
        nominal = descend + refine + anneal
        nominal += codebook.discrete * between * len(rounding.round_sizes(size, share))
        # Where there are restarts, they have taken their half of the effort.
        scale = math.sqrt(effort) if search.restarts > 1 else effort
        total = iterations or max(1, int(nominal * scale))
        scale, brief = total / nominal, total < _BRIEF * (1 if codebook.discrete else 3)
        if not codebook.discrete:
            first = total - total // 12 if brief else int(descend * scale)
            first = total if brief and total - first < _BRIEFEST_REFINEMENT else first
            return cls(first, total - first, brief=brief)
        if brief and fine and search.relaxation.surrogate.sharing == "equal":
            return cls(total, 0, brief=True, capture=True)
        if brief and fine:
            return cls(total - total // 3, 0, quick_rounding=total // 3, brief=True)
        # Fewer rounds and briefer ones, in equal measure.
        share = 1 - (1 - share) ** (scale**-0.5)
        rounds = max(len(rounding.round_sizes(size, share)) - 1, 1)
        steps = max(1, int(descend * scale)), int(refine * scale), int(anneal * scale)
        return cls(*steps[:2], share, max(total - sum(steps), 0) // rounds, steps[2], brief)


def can_anneal(search: LinkSearch) -> bool:
    """Reflections spoil the rank-one update."""
    engine = search.engine
    shallow = len(engine.layer_sizes) <= _DEEPEST_ANNEALED
    return shallow and search.streams <= _MOST_ANNEALED_STREAMS and not engine.reflects


def least_restarts(problem: Problem, effort: float) -> int:
    """The best sum may leave users out, which only a restart without them can find."""
    if problem.link is None or problem.surrogate.sharing != "best_sum" or effort < 0.25:
        return 1
    return min(problem.link.streams, 4 if effort >= 1 else 2)


def plan(
    search: LinkSearch, *, effort: float, iterations: int | None, tolerance: float, warm: bool
) -> None:
    budget, real, discrete = (
        _Budget.of(search, effort, iterations),
        search.relaxation,
        search.codebook.discrete,
    )
    if not warm:
        search.flatten(0.01 if budget.brief else 0.1)
    if budget.capture:
        brief_rates.plan_capturing_descent(search, budget.descend, warm)
        return
    if budget.brief:
        brief_rates.plan_convergence(search, budget.descend, warm)
    else:
        # Small steps keep the layers smooth, and smooth layers lose little.
        rate = max(1.3 / math.sqrt(budget.descend), 0.02)
        search.then_descend_through(
            search.descent(budget.descend, rate, 0.95), _relaxations(search)
        )
    # A brief fit at equal powers stays cautious to its end.
    if not budget.brief or real.surrogate.sharing != "equal":
        search.relaxation = real

    if not discrete:
        search.then_refine(budget.refine, tolerance / 100, may_end_fit=True)
        return
    search.then_refine(budget.refine, 1e-5)
    if budget.quick_rounding:
        rounding.plan_quick_rounding(search, budget.quick_rounding)
    elif budget.between_rounds:
        recover = functools.partial(search.then_refine, budget.between_rounds, 1e-5)
        rounding.plan_rounding(search, budget.share, recover)
    plan_annealing(search, budget.anneal)


def plan_annealing(search: LinkSearch, sweeps: int) -> None:
    """Cool, as heat would undo the smoothness that makes a design efficient."""
    cooling = np.geomspace(0.005, 0.001, sweeps)
    cooling[-_GREEDY_SWEEPS:] = 0
    search.then_anneal(cooling)


def _relaxations(search: LinkSearch) -> list[Relaxation]:
    """From a link whose users are alike and limited by noise, to the real one at equal powers."""
    real = search.relaxation.surrogate
    last = {"equal": real, "best_sum": BOLDER, "balanced": _CAUTIOUS}[real.sharing]
    relaxations = []
    for done in np.minimum(1.4 * np.arange(1, _RELAXATIONS + 1) / _RELAXATIONS, 1).tolist():
        surrogate = dataclasses.replace(
            last,
            exponent=_CAUTIOUS.exponent * (1 - done) + last.exponent * done,
            boost=_CAUTIOUS.boost ** (1 - done) * last.boost**done,
            noise=last.noise**done,
            radiated_noise=last.radiated_noise * done**2,
        )
        straight = min(1, round(6 * done) / 4) if search.coarseness else 1
        relaxations.append(
            Relaxation(surrogate, 1 - done, straight, thinned=real.sharing == "best_sum")
        )
    return relaxations
