"""The command that tunes the recipes, and the families that it tunes them on."""

import json
import shutil

import numpy as np
import pytest

from bench import tune
from bench.evolution import Evolution, Knob
from bench.families import FAMILIES
from fastsim._fit.recipes import choice, recipe

pytestmark = [pytest.mark.exhaustive, pytest.mark.filterwarnings("ignore::fastsim.ModelWarning")]


def test_the_evolution_finds_a_noisy_peak(rng):
    evolution = Evolution(
        {"a": Knob(0.01, 100), "b": Knob(0, 1, False)}, {"a": 0.02, "b": 0.9}, 0.1, rng
    )
    for _ in range(30):
        evolution.generation(
            lambda tries: [
                0.002 * rng.normal() - np.log(x["a"] / 3) ** 2 / 80 - (x["b"] - 0.2) ** 2
                for x in tries
            ]
        )
    assert evolution.finalists()[1] == pytest.approx({"a": 3, "b": 0.2}, rel=0.3)


@pytest.mark.parametrize("name", [name for name in recipe.stored() if "tracking" not in name])
def test_a_family_takes_its_own_recipe(name, rng, monkeypatch):
    taken, choose = set(), choice.recipe_name
    monkeypatch.setattr(
        choice, "recipe_name", lambda *each: taken.add(choose(*each)) or choose(*each)
    )
    assert all(np.isfinite(FAMILIES[name](rng)(5)) for _ in range(3)) and taken == {name}


def test_tuning_mends_a_spoilt_constant_and_leaves_other_recipes(tmp_path, monkeypatch, request):
    assert set(FAMILIES) == set(recipe.stored())
    monkeypatch.setattr(recipe, "STORE", tmp_path / shutil.copy(recipe.STORE, tmp_path))
    request.addfinalizer(recipe.stored.cache_clear)
    name, before = "target, continuous", json.loads(recipe.STORE.read_text())
    spoilt = {"steps": [8, 80], "rate": [0.01, 0.01]}
    recipe.STORE.write_text(json.dumps(before | {name: spoilt}))
    recipe.stored.cache_clear()
    tune.main(["--recipes", name, "--steps", "8", "--seconds", "1"])
    after = json.loads(recipe.STORE.read_text())
    assert after[name]["rate"][0] > 0.01 and after | {name: before[name]} == before
