"""Tune the peers' recipes again, and store them: python -m bench.peers.retune

An evolution strategy looks for the best quality on the race's own channels, from fresh starts, at
a budget that follows the least one to reach the goal. The libraries all take the same steps, so
it takes them on fastsim's gradient, which is quicker.
"""

import argparse
import json
import time
from collections.abc import Iterator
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


def generations(course: courses.Course, begin: recipes.Settings | None) -> Iterator[Any]:
    """Each generation's settings, with its parents' quality."""
    peer, knobs, rng = EnginePeer(course.case), course.knobs, np.random.default_rng()
    draws = len(course.channels)
    budget, mean, spread = _FIRST_BUDGET, np.full(len(knobs), 0.5), np.full(len(knobs), 0.3)
    if begin:
        places = np.linspace(0, 1, 1001)
        mean = np.array([np.interp(begin[key], knobs[key].at(places), places) for key in knobs])
        budget, spread = begin["budget"], spread / 2

    def settings(position: Array) -> recipes.Settings:
        pairs = zip(knobs.items(), position, strict=True)
        return {key: float(f"{knob.at(x):.3g}") for (key, knob), x in pairs}

    def quality(position: Array, picked: Array, seed: int) -> float:
        found = []
        for draw in picked:
            descent = recipes.Descent(
                peer, None, course.start(seed + draw, _DTYPE), settings(position)
            )
            found.append(course.judge(draw, course.theirs(descent, draw, round(budget))))
        return float(np.nan_to_num(course.sign * np.mean(found), nan=-np.inf))

    while True:
        # In opposite pairs, on the same draws and starts, so that luck mostly cancels.
        moves = spread * rng.normal(size=(_POPULATION // 2, len(knobs)))
        tried = np.clip(mean + np.concatenate([moves, -moves]), 0, 1)
        picked, seed = rng.permutation(draws)[:_DRAWS], rng.integers(2**31)
        parents = tried[np.argsort([-quality(each, picked, seed) for each in tried])[:_PARENTS]]
        spread = np.sqrt(0.75 * spread**2 + 0.25 * np.mean((parents - mean) ** 2, 0)).clip(0.05)
        mean = parents.mean(0)
        reached = quality(mean, np.arange(draws), seed + draws)
        budget *= 0.85 if reached >= course.sign * course.goal else 1.12
        yield settings(mean) | {"budget": round(budget)}, course.sign * reached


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
        begin = None if options.afresh else recipes.stored().get(name)
        end = time.process_time() + options.seconds
        for settings, reached in generations(known[name], begin):
            print(f"{name}: {reached:.4g}, next at {settings['budget']} steps", flush=True)
            if time.process_time() > end:
                break
        recipes.STORE.write_text(json.dumps(recipes.stored() | {name: settings}, indent=1) + "\n")


if __name__ == "__main__":
    main()
