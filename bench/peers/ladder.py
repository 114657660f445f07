"""Time to quality: fastsim is given a race's goal, and each peer its least budget for it."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from bench.peers import jobs, recipes
from bench.peers.courses import Course
from bench.peers.race import Entry, Race
from bench.peers.tuning import LIBRARIES

Record = dict[str, Any]

_RUNGS_AN_OCTAVE = 8
_LOWEST = 2  # steps
_PEER_REACH = 8  # times its tuned budget, where a peer is given up
_SHOWN = (-32, -24, -16, -12, -8, -4, -2, 4, 8)  # rungs around the least, run for the picture
_OTHER_GOALS = 5  # of a peer's qualities, to which fastsim runs for the picture
_TURNS = 10  # the least time of a round, in those of a gradient
_SAME = 1e-4  # relative: the libraries' qualities differ by their rounding errors
_CLOSE = 1.5  # a peer this many times slower than the best peer is not timed again


def rung_of(budget: float) -> int:
    return round(_RUNGS_AN_OCTAVE * math.log2(budget))


@dataclass
class Climber:
    """A peer on the ladder of budgets, and what it made of the rungs that it has run."""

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
            _timed(self.runs[budget], clocks)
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


@dataclass
class Runner:
    """fastsim, which has no budget to find."""

    race: Race
    entry: Entry
    course: Course
    runs: dict[float | None, Record] = field(default_factory=dict)  # by goal

    def run(self, goal: float | None) -> Record:
        made, *clocks = self.race.attempt(self.entry, goal)
        if goal not in self.runs:
            designs, steps = zip(*made, strict=True)
            judged = {"quality": self.course.quality(designs), "designs": designs}
            self.runs[goal] = {"budget": sum(steps) / len(steps), **judged}
        return _timed(self.runs[goal], clocks)


def _timed(run: Record, clocks: list[float]) -> Record:
    for key, seconds in zip(("seconds", "cpu_seconds"), clocks, strict=True):
        run[key] = min(run.get(key, math.inf), seconds / len(run["designs"]))
    return run


def time_to_quality(race: Race, name: str, course: Course, dtype: str, forms: Any) -> Record:
    settings = recipes.stored()[name]
    first, top = (rung_of(settings["budget"] * times) for times in (1, _PEER_REACH))
    course.prepare()
    ours = Runner(race, race.enter("fastsim", "fastsim", jobs.fastsim_racer, course, dtype), course)
    peers = []
    for library in LIBRARIES:
        arguments = course, dtype, race.threads, library, forms, settings
        entry = race.enter(library, library, jobs.peer_racer, *arguments)
        peers.append(Climber(race, entry, course, first, top))
    record = finish(ours, peers, course, race.rounds)
    race.release(entrant.entry for entrant in (ours, *peers))
    draws = {"draws": len(course.channels), "source": course.source}
    labels = {"title": course.title, "measure": course.measure, "style": course.style}
    return {"race": name, "dtype": dtype, **labels, **draws, "sign": course.sign, **record}


def finish(ours: Runner, peers: list[Climber], course: Course, rounds: int) -> Record:
    """If no peer reaches the goal, the race is to the best that one of them does reach."""
    goal = course.goal
    if all(peer.least(goal) is None for peer in peers):
        goal = course.sign * max(course.sign * peer.best()["quality"] for peer in peers)
        goal *= 1 - course.sign * _SAME
        for peer in peers:
            peer.first = rung_of(peer.best()["budget"])
    rungs = {peer.entry.name: peer.least(goal) for peer in peers}

    def reached(peer: Climber, *, again: bool = False) -> Record | None:
        rung = rungs[peer.entry.name]
        return None if rung is None else peer.run(rung, again=again)

    def seconds(peer: Climber) -> float:
        return (reached(peer) or {}).get("seconds", math.inf)

    close = [peer for peer in peers if seconds(peer) < _CLOSE * min(map(seconds, peers))]
    turns: list[Callable[[], object]] = [partial(reached, peer, again=True) for peer in close]
    for _ in range(rounds):
        for turn in (partial(ours.run, goal), *turns):
            # A short design gets as long a turn as a slow one, or noise would tell on it more.
            ends = time.monotonic() + _TURNS * ours.race.duration
            turn()
            while time.monotonic() < ends:
                turn()

    fastest, own = min(peers, key=seconds), ours.runs[goal]
    others = [fastest.runs[budget]["quality"] for budget in sorted(fastest.runs)]
    for other in others[:: math.ceil(len(others) / _OTHER_GOALS)]:
        ours.run(other)
    arrived = course.sign * (own["quality"] - goal) >= 0

    def result(run: Record | None, runs: Any, facts: Record) -> Record:
        ladder = sorted(map(_plain, runs), key=lambda each: each["budget"])
        best = course.sign * max(course.sign * each["quality"] for each in ladder)
        shown = run and _plain(run) | {"remark": course.remark(run["designs"])}
        return {"reached": shown, "best": best, "ladder": ladder, **facts}

    entrants = {"fastsim": result(own if arrived else None, ours.runs.values(), {})}
    for peer in peers:
        entrants[peer.entry.name] = result(reached(peer), peer.runs.values(), peer.entry.facts)
    return {
        "goal": goal,
        "stated_goal": course.goal,
        "entrants": entrants,
        "default": _plain(ours.run(None)),
        "fastest_peer": fastest.entry.name,
        "speedup": arrived * seconds(fastest) / own["seconds"],
    }


def _plain(run: Record) -> Record:
    return {key: value for key, value in run.items() if key != "designs"}
