"""Tune the peers' recipes again, and store them: python -m bench.peers.retune

An evolution strategy looks for the best quality on the race's own channels, from fresh starts, at
a budget that follows the least one to reach the goal. The libraries all take the same steps, so
it takes them on fastsim's gradient, which is quicker.
"""

import argparse
import json
import time
from typing import Any

import numpy as np

from bench.cases import Array, Case
from bench.peers import courses, optimisers, recipes
from bench.peers.sweep import Head

_DTYPE = "complex64"
_POPULATION, _PARENTS = 14, 4
_DRAWS = 4  # that a candidate is tried on
_FIRST_BUDGET = 150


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
    """A position has each knob between 0 and 1. A score is a quality, of which more is better."""

    def __init__(self, course: courses.Course, begin: recipes.Settings | None) -> None:
        self.course, self.peer, self.rng = course, EnginePeer(course.case), np.random.default_rng()
        self.begin, self.draws, knobs = begin, np.arange(len(course.channels)), course.knobs
        mean, self.spread, budget = np.full(len(knobs), 0.5), 0.3, _FIRST_BUDGET
        if begin:
            places = np.linspace(0, 1, 1001)
            mean = np.array([np.interp(begin[key], knobs[key].at(places), places) for key in knobs])
            self.spread, budget = 0.15, begin["budget"]
        self.means, self.budgets = [mean], [budget]

    def generation(self) -> float:
        """Returns the quality of the new mean."""
        mean, budget, seed = self.means[-1], round(self.budgets[-1]), self.rng.integers(2**31)
        # In opposite pairs, on the same draws and starts, so that luck mostly cancels.
        moves = self.spread * self.rng.normal(size=(_POPULATION // 2, len(mean)))
        tried = np.clip(mean + np.concatenate([moves, -moves]), 0, 1)
        picked = self.rng.permutation(self.draws)[:_DRAWS]
        scores = [self._score(self._settings(each), budget, picked, seed) for each in tried]
        parents = tried[np.argsort(scores)[-_PARENTS:]]
        variance = 0.75 * self.spread**2 + 0.25 * np.mean((parents - mean) ** 2, axis=0)
        self.spread = np.sqrt(variance).clip(0.05)
        self.means.append(parents.mean(0))
        score = self._score(self._settings(self.means[-1]), budget, self.draws, seed + 1)
        reached = score >= self.course.sign * self.course.goal
        self.budgets.append(self.budgets[-1] * (0.88 if reached else 1.12))
        return self.course.sign * score

    def best(self) -> recipes.Settings:
        """Of the last mean, the average of the later ones and the old settings: none gets worse."""
        later = len(self.means) // 2
        found = [*map(self._settings, (self.means[-1], np.mean(self.means[later:], axis=0)))]
        budget, seeds = round(np.median(self.budgets[later:])), self.rng.integers(2**31, size=4)

        def score(settings: recipes.Settings) -> float:
            return sum(self._score(settings, budget, self.draws, seed) for seed in seeds)

        return max(filter(None, [*found, self.begin]), key=score) | {"budget": budget}

    def _settings(self, position: Array) -> recipes.Settings:
        pairs = zip(self.course.knobs.items(), position, strict=True)
        return {key: float(f"{knob.at(x):.3g}") for (key, knob), x in pairs}

    def _score(self, settings: recipes.Settings, budget: int, draws: Array, seed: int) -> float:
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
    known = courses.courses_or_exit(parser, options.data)
    for name in options.races:
        tuner = Tuner(known[name], None if options.afresh else recipes.stored().get(name))
        end = time.process_time() + options.seconds
        while time.process_time() < end:
            budget = round(tuner.budgets[-1])
            print(f"{name}: {tuner.generation():.4g} in {budget} steps", flush=True)
        tuned = {name: tuner.best()}
        recipes.STORE.write_text(json.dumps(recipes.stored() | tuned, indent=1) + "\n")


if __name__ == "__main__":
    main()
