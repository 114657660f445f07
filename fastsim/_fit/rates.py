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
from fastsim._stack import Aim

T: dict[str, float] = {}
# A stream whose SINR nears zero stops counting in the true rate, and is then never won back.
_CAUTIOUS = Aim(exponent=0.3, boost=10)
_MOST_VIEWS, _BRIEFEST_VIEW = 16, 6
_FLAT = 0.1  # of a turn: flat layers pass all that reaches them
_FINE_STEP = 0.3  # radians: 5 bits and more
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
        descend = min(max(60 * math.sqrt(size), 800), 2400)
        if not search.codebook.discrete:
            scale = scale if iterations is None else iterations / (descend + 1000)
            return cls(int(descend * scale), max(1, int(1000 * scale)), 1, 0, 0)
        share, between = (0.2, 25) if step < _FINE_STEP else (0.1, 40)
        anneal = T.get("sweeps", 40) * _can_anneal(search)
        nominal = descend + 200 + anneal + between * len(rounding.round_sizes(size, share))
        total = iterations or max(1, int(nominal * scale))
        scale = total / nominal
        # Fewer rounds and briefer ones, in equal measure.
        share = min(1 - (1 - share) ** (scale**-0.5), 1.0)
        rounds = len(rounding.round_sizes(size, share)) - 1
        first = cls(max(1, int(descend * scale)), int(200 * scale), share, 0, int(anneal * scale))
        rest = total - first.descend - first.refine - first.anneal
        return dataclasses.replace(first, between_rounds=max(rest, 0) // max(rounds, 1))


def _can_anneal(search: LinkSearch) -> bool:
    """Reflections spoil the rank-one update."""
    engine, streams = search.engine, search.problem.gain_count
    shallow = len(engine.layer_sizes) <= _DEEPEST_ANNEALED
    return shallow and streams <= _MOST_ANNEALED_STREAMS and not engine.reflects


def plan(
    search: LinkSearch, effort: float, iterations: int | None, tolerance: float, warm: bool
) -> None:
    budget, real = _Budget.of(search, effort, iterations), View(search.problem.aim)
    coarse = isinstance(search.codebook, Polygon)
    if not warm:
        search.state["phases"] = (search.state["phases"] - np.pi) * T.get("flat", _FLAT)
    step = search.codebook.step * coarse
    rate = np.linspace(T.get("rate", 0.15) + T.get("rs", 0.08) * step, 0.003, budget.descend)
    noise = T.get("an", 0.03) * step**2
    schedule = Schedule.of(rate, noise=noise, momentum_decay=T.get("b1", 0.95), variance_decay=0.9)
    search.then_descend_through(schedule, _views(real.aim, budget.descend, coarse))

    search.view = real
    if not search.codebook.discrete:
        search.then_refine(budget.refine, tolerance / 100, may_end_fit=True)
        return
    search.then_refine(budget.refine, 1e-5)
    rounding.plan_rounding(
        search, budget.share, lambda: search.then_refine(budget.between_rounds, 1e-5)
    )
    # Annealing does not follow the radiated power.
    search.view = View(dataclasses.replace(real.aim, noise=1, radiated_noise=0))
    cooling = np.geomspace(T.get("t0", 0.01), 0.001, budget.anneal)
    cooling[-2:] = 0
    search.then_anneal(cooling)


def _views(real: Aim, steps: int, coarse: bool) -> list[View]:
    """From a link whose users are alike and limited by noise, to the real one at equal powers."""
    last = (
        real if real.sharing == "equal" else Aim(exponent=T.get("e1", 0.15), boost=T.get("bo1", 30))
    )
    count = min(max(steps // _BRIEFEST_VIEW, 1), _MOST_VIEWS)
    views = []
    for done in ((np.arange(count) + 1) / count).tolist():
        aim = dataclasses.replace(
            last,
            exponent=T.get("e0", _CAUTIOUS.exponent) * (1 - done) + last.exponent * done,
            boost=_CAUTIOUS.boost ** (1 - done) * last.boost**done,
            noise=T.get("n0", 1) ** (1 - done) * last.noise**done,
            radiated_noise=last.radiated_noise * done**2,
        )
        views.append(View(aim, 1 - done, min(1, round(6 * done) / 4) if coarse else 1))
    return views
