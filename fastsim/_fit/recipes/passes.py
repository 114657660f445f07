"""A fit that ends as soon as its design is good enough: `stop_at`.

Only a finished design shows whether it is, since rounding and cooling come last. So the method
runs in passes, each a whole short fit. How far they have come tells how long the next should be.
If they fall short, the last pass is the fit that has no goal, judged now and then on its way.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from fastsim._base import Reals
from fastsim._fit.resuming.monitor import Monitor
from fastsim._fit.search.stages import Outcome, Suffices
from fastsim._fit.settings import Settings

Design = TypeVar("Design")
# It gets the positions to go on from, if any. Only the last pass gets a judge.
Pass = Callable[[Settings, Monitor, Reals | None, Suffices | None], Outcome]

# Of the budget, for the short passes. A cap on steps is for all passes, so the last has the rest.
_SHORT_SHARE, _CAPPED_SHORT_SHARE = 1 / 2, 1 / 4


@dataclass(frozen=True)
class Pacing:
    """How the steps behind a design grow from one pass to the next."""

    goes_on: bool  # from the last design, whose steps then count for the next too
    least: float
    most: float
    aim: float  # past the goal
    usual_slope: float  # of a shortfall, until two passes have shown its own

    def growth(self, trend: list[tuple[int, float]]) -> float:
        (steps, shortfall), slope = trend[-1], self.usual_slope
        if len(trend) > 1:
            slope = (trend[-2][1] - shortfall) / math.log(steps / trend[-2][0])
        if not slope * math.log(self.most / self.aim) > shortfall:
            return self.most
        return max(self.aim * math.exp(shortfall / slope), self.least)


GOING_ON = Pacing(goes_on=True, least=2, most=3, aim=1.1, usual_slope=math.inf)
POLISHING = Pacing(goes_on=True, least=1.45, most=3, aim=1.15, usual_slope=1)
# A pass that falls short is wasted here, so it aims further. An error falls about as 1 / steps.
AFRESH = Pacing(goes_on=False, least=2, most=16, aim=1.25, usual_slope=1)


@dataclass(frozen=True)
class Verdict(Generic[Design]):
    """`shortfall` is zero or less for a design that will do, and should fall about in line with the
    logarithm of the steps. `each` compares designs for one target: less is better."""

    design: Design
    shortfall: float
    each: Reals


def until_reached(
    fit: Pass,
    judge: Callable[[Reals], Verdict[Design]],
    settings: Settings,
    monitor: Monitor,
    pacing: Pacing,
    first_steps: int,
    budget: int,
) -> tuple[Outcome, Verdict[Design]]:
    """`budget` is that of the fit without a goal."""
    histories: list[Reals] = []
    trend: list[tuple[int, float]] = []
    best: tuple[Reals, Verdict[Design]] | None = None
    allowance = budget * (_CAPPED_SHORT_SHARE if settings.iterations else _SHORT_SHARE)
    spent, steps = 0, max(min(first_steps, int(allowance)), 1)
    while True:
        if last := spent + steps > allowance:
            left = settings.iterations and settings.iterations - spent
            own = dataclasses.replace(settings, iterations=left)
            outcome = fit(own, monitor, None, lambda positions: judge(positions).shortfall <= 0)
        else:
            own = dataclasses.replace(settings, iterations=steps, restarts=settings.restarts or 1)
            earlier = best[0] if best and pacing.goes_on else None
            outcome = fit(own, monitor.part(f"{monitor.task} pass {len(trend) + 1}"), earlier, None)
        histories.append(outcome.history)
        best = _better(best, outcome.positions, judge)
        reason = "reached" if best[1].shortfall <= 0 else outcome.stop_reason
        if last or reason in ("reached", "callback"):
            return Outcome(best[0], np.concatenate(histories), reason), best[1]
        spent += steps
        behind = spent if pacing.goes_on else steps
        trend.append((behind, best[1].shortfall))
        steps = math.ceil(behind * (pacing.growth(trend) - pacing.goes_on))


def _better(
    earlier: tuple[Reals, Verdict[Design]] | None,
    positions: Reals,
    judge: Callable[[Reals], Verdict[Design]],
) -> tuple[Reals, Verdict[Design]]:
    """For each target."""
    verdict = judge(positions)
    if (
        earlier is None
        or verdict.shortfall <= 0
        or not (lost := earlier[1].each < verdict.each).any()
    ):
        return positions, verdict
    if lost.all():
        return earlier
    mixed = np.where(lost[:, None], earlier[0], positions)
    return mixed, judge(mixed)
