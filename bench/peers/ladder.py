"""Time to quality: each entrant's least budget that reaches a race's goal, and its time."""

import math
import time
from dataclasses import dataclass, field
from typing import Any

from bench.peers import jobs, recipes
from bench.peers.courses import Course
from bench.peers.race import Entry, Race
from bench.peers.tuning import LIBRARIES

Record = dict[str, Any]

_RUNGS_AN_OCTAVE = 8
_LOWEST, _HIGHEST = 2, 8192  # budgets
_PEER_REACH = 8  # times its tuned budget, where a peer is given up
_SHOWN = (-32, -24, -16, -12, -8, -4, -2, 4, 8)  # rungs around the least, run for the picture
_TURNS = 10  # the least time of a round, in those of a gradient
_SAME = 1e-4  # relative: the libraries' qualities differ by their rounding errors
_CLOSE = 1.5  # an entrant this many times slower than its side's best is not timed again


def rung_of(budget: float) -> int:
    return round(_RUNGS_AN_OCTAVE * math.log2(budget))


@dataclass
class Climber:
    """An entrant on the ladder of budgets, and what it made of the rungs that it has run."""

    race: Race
    entry: Entry
    course: Course
    first: int  # rungs
    top: int
    runs: dict[int, Record] = field(default_factory=dict)  # by budget

    def run(self, rung: int, *, again: bool = False) -> Record:
        budget = round(2 ** (rung / _RUNGS_AN_OCTAVE))
        if again or budget not in self.runs:
            designs, *clocks = self.race.attempt(self.entry, budget)
            if budget not in self.runs:
                judged = {"quality": self.course.quality(designs), "designs": designs}
                self.runs[budget] = {"budget": budget, **judged}
            run = self.runs[budget]
            for key, seconds in zip(("seconds", "cpu_seconds"), clocks, strict=True):
                run[key] = min(run.get(key, math.inf), seconds / len(designs))
        return self.runs[budget]

    def least(self, goal: float) -> int | None:
        """Stride until the goal lies between two rungs, and then halve. None if it never does."""

        def reaches(rung: int) -> bool:
            return self.course.sign * (self.run(rung)["quality"] - goal) >= 0

        bottom, low, high, stride = rung_of(_LOWEST), self.first, self.first, 2
        while not reaches(high):
            if high == self.top:
                return None
            low, high, stride = high, min(high + stride, self.top), 2 * stride
        while reaches(low):
            if low == bottom:
                return low
            low, high, stride = max(low - stride, bottom), low, 2 * stride
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if reaches(middle) else (middle, high)
        # Quality need not rise with every rung, so one of these may reach the goal sooner.
        around = [min(max(high + offset, bottom), self.top) for offset in _SHOWN]
        return min(filter(reaches, [high, *around]))

    def best(self) -> Record:
        return max(self.runs.values(), key=lambda run: self.course.sign * run["quality"])


def time_to_quality(race: Race, name: str, course: Course, dtype: str, forms: Any) -> Record:
    settings, arguments = recipes.stored()[name], (course, dtype, race.threads)
    first, peer_top = (rung_of(settings["budget"] * times) for times in (1, _PEER_REACH))
    ours, peers = [], []
    for knob in jobs.BUDGET_KNOBS:
        entry = race.enter("fastsim", f"fastsim by {knob}", jobs.fastsim_racer, *arguments, knob)
        ours.append(Climber(race, entry, course, first, rung_of(_HIGHEST)))
    for library in LIBRARIES:
        entry = race.enter(library, library, jobs.peer_racer, *arguments, library, forms, settings)
        peers.append(Climber(race, entry, course, first, peer_top))
    record = finish(ours, peers, course, race.rounds)
    race.release(climber.entry for climber in (*ours, *peers))
    draws = {"draws": len(course.channels), "source": course.source}
    labels = {"title": course.title, "measure": course.measure, "style": course.style}
    return {"race": name, "dtype": dtype, **labels, **draws, "sign": course.sign, **record}


def finish(ours: list[Climber], peers: list[Climber], course: Course, rounds: int) -> Record:
    """If no peer reaches the goal, the race is to the best that one of them does reach."""
    goal = course.goal
    if all(peer.least(goal) is None for peer in peers):
        goal = course.sign * max(course.sign * peer.best()["quality"] for peer in peers)
        goal *= 1 - course.sign * _SAME
        for peer in peers:
            peer.first = rung_of(peer.best()["budget"])
    rungs = {climber.entry.name: climber.least(goal) for climber in (*ours, *peers)}

    def seconds(climber: Climber) -> float:
        rung = rungs[climber.entry.name]
        return math.inf if rung is None else climber.run(rung)["seconds"]

    close = [
        climber
        for side in (ours, peers)
        for climber in side
        if seconds(climber) < _CLOSE * min(map(seconds, side))
    ]
    for _ in range(rounds):
        for climber in close:
            # A short design gets as long a turn as a slow one, or noise would tell on it more.
            ends = time.monotonic() + _TURNS * climber.race.duration
            climber.run(rungs[climber.entry.name], again=True)
            while time.monotonic() < ends:
                climber.run(rungs[climber.entry.name], again=True)

    def result(climber: Climber) -> Record:
        rung, reached = rungs[climber.entry.name], None
        if rung is not None:
            reached = _plain(climber.run(rung))
            reached["remark"] = course.remark(climber.run(rung)["designs"])
        ladder = [_plain(climber.runs[budget]) for budget in sorted(climber.runs)]
        best = climber.best()["quality"]
        return {"reached": reached, "best": best, "ladder": ladder, **climber.entry.facts}

    best, fastest = min(ours, key=seconds), min(peers, key=seconds)
    return {
        "goal": goal,
        "stated_goal": course.goal,
        "entrants": {climber.entry.name: result(climber) for climber in (*ours, *peers)},
        "ours": best.entry.name,
        "fastest_peer": fastest.entry.name,
        "speedup": seconds(fastest) / seconds(best),
    }


def _plain(run: Record) -> Record:
    return {key: value for key, value in run.items() if key != "designs"}
