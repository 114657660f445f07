"""The best method we have for a link's rates. docs/designs.md explains each stage."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from fastsim._fit import rounding
from fastsim._fit.link_search import LinkSearch, View
from fastsim._fit.polygon import Polygon
from fastsim._fit.schedule import Schedule
from fastsim._stack import Aim, Problem

T: dict[str, float] = {}
# A stream whose SINR nears zero stops counting in the true rate, and is then never won back.
_CAUTIOUS = Aim(exponent=0.3, boost=10)
_BOLDER = Aim(exponent=0.05, boost=3)
_MOST_VIEWS, _BRIEFEST_VIEW = 16, 6
_FLAT = 0.1  # of a turn: flat layers pass all that reaches them
FINE_STEP = 0.3  # radians: 5 bits and more
_MOST_ANNEALED_STREAMS = 256  # annealing sweeps a field for each
_DEEPEST_ANNEALED = 40  # layers; it does not rescale its fields


@dataclass(frozen=True)
class _Budget:
    """Steps of each stage."""

    descend: int
    refine: int
    share: float  # of the free atoms, fixed in one round
    between_rounds: int
    anneal: int

    @classmethod
    def of(cls, search: LinkSearch, effort: float, iterations: int | None) -> _Budget:
        size, step = search.engine.size, search.codebook.step
        scale = math.sqrt(effort) if search.restarts > 1 else effort
        descend = min(max(100 * math.sqrt(size), 800), 3000)
        if not search.codebook.discrete:
            scale = scale if iterations is None else iterations / (descend + 1000)
            return cls(int(descend * scale), max(1, int(1000 * scale)), 1, 0, 0)
        share, between = (0.2, 25) if step < FINE_STEP else (0.1, 40)
        anneal = 60 if isinstance(search.codebook, Polygon) and can_anneal(search) else 0
        nominal = descend + 200 + anneal + between * len(rounding.round_sizes(size, share))
        total = iterations or max(1, int(nominal * scale))
        scale = total / nominal
        # Fewer rounds and briefer ones, in equal measure.
        share = min(1 - (1 - share) ** (scale**-0.5), 1.0)
        rounds = len(rounding.round_sizes(size, share)) - 1
        first = cls(max(1, int(descend * scale)), int(200 * scale), share, 0, int(anneal * scale))
        rest = total - first.descend - first.refine - first.anneal
        return dataclasses.replace(first, between_rounds=max(rest, 0) // max(rounds, 1))


def can_anneal(search: LinkSearch) -> bool:
    """Reflections spoil the rank-one update."""
    engine, streams = search.engine, search.problem.gain_count
    shallow = len(engine.layer_sizes) <= _DEEPEST_ANNEALED
    return shallow and streams <= _MOST_ANNEALED_STREAMS and not engine.reflects


def least_restarts(problem: Problem, effort: float) -> int:
    """The best sum may leave users out, which only a restart without them can find."""
    chooses = problem.link is not None and problem.aim.sharing == "best_sum"
    return (
        min(problem.link.streams, 4 if effort >= 1 else 2)
        if problem.link and chooses and effort >= 0.25
        else 1
    )


def plan(
    search: LinkSearch, *, effort: float, iterations: int | None, tolerance: float, warm: bool
) -> None:
    budget, real = _Budget.of(search, effort, iterations), search.view
    coarseness = search.codebook.step * isinstance(search.codebook, Polygon)
    if not warm:
        search.state["phases"] = (search.state["phases"] - np.pi) * _FLAT
    rate = min(max(T.get("rate", 1.3) / math.sqrt(budget.descend + 1), 0.02), T.get("top", 0.3))
    search.then_descend_through(
        descent(
            budget.descend,
            rate,
            coarseness,
            momentum_decay=T.get("b1", 0.95 if budget.descend > 500 else 0.9),
        ),
        _views(real.aim, budget.descend, coarseness > 0),
    )
    search.view = real
    if not search.codebook.discrete:
        search.then_refine(budget.refine, tolerance / 100, may_end_fit=True)
        return
    search.then_refine(budget.refine, 1e-5)
    rounding.plan_rounding(
        search, budget.share, lambda: search.then_refine(budget.between_rounds, 1e-5)
    )
    plan_annealing(search, budget.anneal)


def descent(steps: int, rate: float, coarseness: float, momentum_decay: float) -> Schedule:
    """Atoms on a polygon need larger steps, and noise, to leave their corners."""
    return Schedule.of(
        np.linspace(rate + T.get("rs", 0.12) * coarseness**2, 0.003, steps),
        noise=T.get("an", 0.015) * coarseness**2,
        momentum_decay=momentum_decay,
        variance_decay=0.9,  # the gradient's size follows the loss, which falls by decades
    )


def plan_annealing(search: LinkSearch, sweeps: int) -> None:
    """Cool, as heat would undo the smoothness that makes a design efficient."""
    cooling = np.geomspace(T.get("t0", 0.005), 0.001, sweeps)
    cooling[-4:] = 0
    search.then_anneal(cooling)


def _views(real: Aim, steps: int, coarse: bool) -> list[View]:
    """From a link whose users are alike and limited by noise, to the real one at equal powers."""
    last = {"equal": real, "best_sum": _BOLDER, "balanced": _CAUTIOUS}[real.sharing]
    count = min(max(steps // _BRIEFEST_VIEW, 1), _MOST_VIEWS)
    views = []
    for done in np.minimum((np.arange(count) + 1) / count * T.get("fast", 1.4), 1).tolist():
        aim = dataclasses.replace(
            last,
            exponent=_CAUTIOUS.exponent * (1 - done) + last.exponent * done,
            boost=_CAUTIOUS.boost ** (1 - done) * last.boost**done,
            noise=last.noise**done,
            radiated_noise=last.radiated_noise * done**2,
        )
        straight = min(1, round(6 * done) / 4) if coarse else 1
        views.append(View(aim, 1 - done, straight, thinned=real.sharing == "best_sum"))
    return views
