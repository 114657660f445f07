"""Tune the recipes of the method `auto`, and store them: python -m bench.tune

For each budget of a recipe, an evolution strategy starts from the stored constants. Every
generation meets fresh problems of bench/families.py, at budgets around that one. New constants are
kept only if they beat the old on further problems. One that the file does not list is not tuned.
"""

import argparse
import dataclasses
import json
import time
import warnings
from functools import partial

import numpy as np

import fastsim as fs
from bench.evolution import Evolution, Knob, Settings
from bench.families import FAMILIES
from fastsim._base import Reals
from fastsim._fit.recipes import recipe

_AROUND = (0.6, 1, 1, 1.6)  # the budgets that are tried, over the one that is tuned
_SHORT = 200  # steps: up to here a generation meets the first number of problems
_PROBLEMS = 5, 2
_FINAL_GENERATIONS = 6  # the last comparison has the problems of so many
# A score of steps cannot see what these cost. They are set by the time that `stop_at` takes.
_PRICED_BY_TIME = ("leak_tolerance",)


def _scores(name: str, place: int, generations: int, candidates: list[Settings]) -> Reals:
    """Each one's mean over the same fresh problems."""
    recipes, rng = recipe.stored()[name], np.random.default_rng()
    tuned, scores = list(recipes.tuned), np.zeros(len(candidates))
    own = tuned[place]
    problems = generations * _PROBLEMS[own.steps > _SHORT]
    for _ in range(problems):
        trial, steps = FAMILIES[name](rng), round(own.steps * rng.choice(_AROUND))
        for index, settings in enumerate(candidates):
            tuned[place] = dataclasses.replace(own, **settings)
            recipe.stored()[name] = recipe.Recipes(tuple(tuned))
            scores[index] += trial(steps) / problems
    recipe.stored()[name] = recipes
    return scores


def tune(name: str, place: int, seconds: float, spread: float) -> None:
    table = json.loads(recipe.STORE.read_text())[name]
    names = [key for key in table if key in recipe.RANGES and key not in _PRICED_BY_TIME]
    knobs = {key: Knob(*recipe.RANGES[key], recipe.RANGES[key][0] > 0) for key in names}
    begin = {key: table[key][place] for key in names}
    evolution = Evolution(knobs, begin, spread, np.random.default_rng())
    ends, generations = time.process_time() + seconds, 0
    while time.process_time() < ends:
        evolution.generation(partial(_scores, name, place, 1))
        generations += 1
    finalists = [begin, *evolution.finalists()]
    scores = _scores(name, place, _FINAL_GENERATIONS, finalists)
    gain, steps = np.expm1(scores.max() - scores[0]), table["steps"][place]
    print(f"{name}, {steps} steps: {gain:.2%} better after {generations} generations", flush=True)
    _store(name, place, finalists[scores.argmax()])


def _store(name: str, place: int, settings: Settings) -> None:
    tables = json.loads(recipe.STORE.read_text())
    for key, value in settings.items():
        tables[name][key][place] = value
    lines = (
        f' "{title}": {{\n'
        + ",\n".join(f'  "{k}": {json.dumps(v)}' for k, v in own.items())
        + "\n }"
        for title, own in tables.items()
    )
    recipe.STORE.write_text("{\n" + ",\n".join(lines) + "\n}\n")
    recipe.stored.cache_clear()


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.tune", description=__doc__)
    add = parser.add_argument
    add("--recipes", nargs="+", choices=FAMILIES, default=list(FAMILIES), metavar="NAME")
    add("--steps", nargs="+", type=int, help="only these of their budgets")
    add("--seconds", type=float, default=120, help="of CPU for each budget; default: %(default)s")
    add("--spread", type=float, default=0.08, help="of the tries, over a constant's range")
    options = parser.parse_args(arguments)
    warnings.simplefilter("ignore", fs.ModelWarning)  # short gaps are not quite passive
    for name in options.recipes:
        for place, each in enumerate(recipe.stored()[name].tuned):
            if each.steps in (options.steps or [each.steps]):
                tune(name, place, options.seconds, options.spread)


if __name__ == "__main__":
    main()
