"""Tune the recipes of the method `auto`, and store them: python -m bench.tune

For each end of a recipe, an evolution strategy starts from the stored constants. Every generation
meets fresh problems of bench/families.py, at budgets around that end. New constants are kept only
if they beat the old on further problems. A constant that the file does not list is not tuned.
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

ENDS = ("short", "long")
_BUDGETS = {"short": (0.7, 1, 1.5, 3), "long": (1, 1, 0.3, 1)}  # over the end's own steps
_PROBLEMS = {"short": 5, "long": 2}  # in a generation
_FINAL_GENERATIONS = 6  # the last comparison has the problems of so many
_PRICED_BY_TIME = ("leak_tolerance",)  # a score of steps cannot see what these cost


def _scores(name: str, end: str, problems: int, candidates: list[Settings]) -> Reals:
    """Each one's mean over the same fresh problems."""
    recipes, rng = recipe.stored()[name], np.random.default_rng()
    own, scores = getattr(recipes, end), np.zeros(len(candidates))
    ends = ENDS if recipes.short.steps == recipes.long.steps else (end,)
    for _ in range(problems):
        trial, steps = FAMILIES[name](rng), round(own.steps * rng.choice(_BUDGETS[end]))
        for index, settings in enumerate(candidates):
            tried = dataclasses.replace(own, **settings)
            recipe.stored()[name] = dataclasses.replace(recipes, **dict.fromkeys(ends, tried))
            scores[index] += trial(steps) / problems
    recipe.stored()[name] = recipes
    return scores


def tune(name: str, end: str, seconds: float, spread: float) -> None:
    table, place = json.loads(recipe.STORE.read_text())[name], ENDS.index(end)
    names = [key for key in table if key in recipe.RANGES and key not in _PRICED_BY_TIME]
    knobs = {key: Knob(*recipe.RANGES[key], recipe.RANGES[key][0] > 0) for key in names}
    begin = {key: table[key][place] for key in names}
    evolution, ends, generations = (
        Evolution(knobs, begin, spread, np.random.default_rng()),
        time.process_time() + seconds,
        0,
    )
    while time.process_time() < ends:
        evolution.generation(partial(_scores, name, end, _PROBLEMS[end]))
        generations += 1
    finalists = [begin, *evolution.finalists()]
    scores = _scores(name, end, _FINAL_GENERATIONS * _PROBLEMS[end], finalists)
    gain = np.expm1(scores.max() - scores[0])
    print(f"{name}, {end}: {gain:.2%} better after {generations} generations", flush=True)
    _store(name, place, finalists[scores.argmax()])


def _store(name: str, place: int, settings: Settings) -> None:
    tables = json.loads(recipe.STORE.read_text())
    one_budget = len(set(tables[name]["steps"])) == 1
    for key, value in settings.items():
        for end in (0, 1) if one_budget else (place,):
            tables[name][key][end] = value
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
    add("--ends", nargs="+", choices=ENDS, default=list(ENDS))
    add("--seconds", type=float, default=120, help="of CPU for each end; default: %(default)s")
    add("--spread", type=float, default=0.08, help="of the tries, over a constant's range")
    options = parser.parse_args(arguments)
    warnings.simplefilter("ignore", fs.ModelWarning)  # short gaps are not quite passive
    for name in options.recipes:
        for end in options.ends:
            tune(name, end, options.seconds, options.spread)


if __name__ == "__main__":
    main()
