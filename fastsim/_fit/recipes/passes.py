"""A fit that ends as soon as its design is good enough: `stop_at`.

Only a finished design shows whether it is, since rounding and cooling come last. So the method
runs in passes, each a whole short fit that goes on from the last. How far they have come tells how
long the next should be. If they fall short, the last pass is the fit that has no goal.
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
from fastsim._fit.search.stages import Outcome
from fastsim._fit.settings import Settings

Design = TypeVar("Design")

# The steps of all passes grow by a factor between these, aimed a little past the goal.
_LEAST_GROWTH, _MOST_GROWTH, _AIM = 1.4, 4.0, 1.1
_SECOND_GROWTH = 2.5  # one pass shows no trend


@dataclass(frozen=True)
class Verdict(Generic[Design]):
    """`shortfall` is zero or less for a design that will do, and should fall about in line with the
    logarithm of the steps. `each` compares designs for one target: less is better."""

    design: Design
    shortfall: float
    each: Reals


def until_reached(
    fit: Callable[[Settings, Monitor, Reals | None], Outcome],
    judge: Callable[[Reals], Verdict[Design]],
    settings: Settings,
    monitor: Monitor,
    first_steps: int,
    budget: int,
) -> tuple[Outcome, Verdict[Design]]:
    """`fit` gets the positions to go on from, if any. `budget` is the fit's without a goal."""
    histories: list[Reals] = []
    trend: list[tuple[int, float]] = []
    best: tuple[Reals, Verdict[Design]] | None = None
    spent, steps = 0, first_steps
    while True:
        last = 2 * (spent + steps) > budget
        if last:
            left = settings.iterations and settings.iterations - spent
            own, own_monitor = dataclasses.replace(settings, iterations=left), monitor
        else:
            own = dataclasses.replace(settings, iterations=steps, restarts=settings.restarts or 1)
            own_monitor = monitor.part(f"{monitor.task} pass {len(trend) + 1}")
        outcome = fit(own, own_monitor, None if last or best is None else best[0])
        histories.append(outcome.history)
        best = _better(best, outcome.positions, judge)
        reason = "reached" if best[1].shortfall <= 0 else outcome.stop_reason
        if last or reason in ("reached", "callback"):
            return Outcome(best[0], np.concatenate(histories), reason), best[1]
        spent += steps
        trend.append((spent, best[1].shortfall))
        steps = math.ceil(spent * (_growth(trend) - 1))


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


def _growth(trend: list[tuple[int, float]]) -> float:
    if len(trend) < 2:
        return _SECOND_GROWTH
    (steps_before, before), (steps, shortfall) = trend[-2:]
    slope = (before - shortfall) / math.log(steps / steps_before)
    if not slope * math.log(_MOST_GROWTH) > shortfall:
        return _MOST_GROWTH
    return max(_AIM * math.exp(shortfall / slope), _LEAST_GROWTH)
