"""Tune the peers' recipes again, and store them: python -m bench.peers.retune

An evolution strategy looks for the best quality on other draws of the race's channels, from fresh
starts, at a budget that follows the least one to reach the goal. The libraries all take the same
steps, so it takes them on fastsim's gradient, which is quicker.
"""

import argparse
import json
import time
from typing import Any

import numpy as np

from bench.cases import Array, Case
from bench.evolution import Evolution, Settings
from bench.peers import courses, optimisers, recipes
from bench.peers.sweep import Head

_DTYPE = "complex64"
_DRAWS = 4  # that a candidate is tried on
_FIRST_BUDGET, _MOST_BUDGET = 150, 1000


class EnginePeer:
    def __init__(self, case: Case) -> None:
        self.plan = case.plan(_DTYPE, 1)
        self.from_output = case.planes[-1].size < case.source.size

    def value_and_grad(self, phases: Array, share: None) -> tuple[Array, Array]:
        return tuple(part.astype(phases.dtype) for part in self.plan.value_and_grad(phases))

    def through(self, phases: Array, share: None, head: Head) -> tuple[Array, Array, Any]:
        there, back = ((1, 0, 2),) * 2 if self.from_output else ((2, 0, 1), (1, 2, 0))
        loss, slope, more = head(self.plan.forward(phases).astype(_DTYPE).transpose(there))
        return loss, self.plan.vjp(phases, slope.transpose(back)).astype(phases.dtype), more

    descend = optimisers.descend_in_python


class Tuner:
    """A score is a quality, of which more is better."""

    def __init__(
        self, course: courses.Course, begin: Settings | None, seed: int | None = None
    ) -> None:
        self.course, self.peer, self.rng = (
            course,
            EnginePeer(course.case),
            np.random.default_rng(seed),
        )
        self.begin, self.draws = begin, np.arange(len(course.channels))
        self.evolution = Evolution(course.knobs, begin, 0.1 if begin else 0.2, self.rng)
        self.budgets = [begin["budget"] if begin else _FIRST_BUDGET]

    def generation(self) -> float:
        """Returns the quality of the new mean."""
        budget, seed = round(self.budgets[-1]), self.rng.integers(2**31)
        picked = self.rng.permutation(self.draws)[:_DRAWS]
        mean = self.evolution.generation(
            lambda tries: [self._score(settings, budget, picked, seed) for settings in tries]
        )
        score = self._score(mean, budget, self.draws, seed + 1)
        reached = score >= self.course.sign * self.course.goal
        self.budgets.append(min(self.budgets[-1] * (0.88 if reached else 1.12), _MOST_BUDGET))
        return self.course.sign * score

    def best(self) -> Settings:
        """Of the finalists and the old settings, so that none gets worse."""
        budget = round(np.median(self.budgets[len(self.budgets) // 2 :]))
        seeds = self.rng.integers(2**31, size=4)

        def score(settings: Settings) -> float:
            return sum(self._score(settings, budget, self.draws, seed) for seed in seeds)

        found = [*self.evolution.finalists(), self.begin]
        return max(filter(None, found), key=score) | {"budget": budget}

    def _score(self, settings: Settings, budget: int, draws: Array, seed: int) -> float:
        course, found = self.course, []
        for draw in draws:
            descent = recipes.Descent(self.peer, None, course.start(seed + draw, _DTYPE), settings)
            found.append(course.judge(draw, course.theirs(descent, draw, budget)))
        return float(np.nan_to_num(course.sign * np.mean(found), nan=-np.inf))


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.peers.retune", description=__doc__)
    add = parser.add_argument
    add("--races", nargs="+", choices=courses.NAMES, default=list(courses.NAMES))
    add("--seconds", type=float, default=150, help="of CPU for each race; default: %(default)s")
    add("--afresh", action="store_true", help="do not begin at the stored settings")
    courses.add_data_option(parser)
    options = parser.parse_args()
    known = courses.courses_or_exit(parser, options.data, tuning=True)
    for name in options.races:
        known[name].prepare()
        tuner = Tuner(known[name], None if options.afresh else recipes.stored().get(name))
        end = time.process_time() + options.seconds
        while time.process_time() < end:
            budget = round(tuner.budgets[-1])
            print(f"{name}: {tuner.generation():.4g} in {budget} steps", flush=True)
        tuned = {name: tuner.best()}
        recipes.STORE.write_text(json.dumps(recipes.stored() | tuned, indent=1) + "\n")


if __name__ == "__main__":
    main()
