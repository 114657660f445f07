"""One method for every budget: more steps do no harm, and few come near the best."""

import json

import numpy as np
import pytest
from stacks import gaussian, grid

import fastsim as fs
from fastsim._fit.recipes import recipe


def rate_problem(users, snr_db, draws):
    atoms = grid(10, 10)
    stack = fs.Stack(grid(users, 1) if users < 9 else grid(4, users // 4), [atoms] * 4, 1.25)
    return stack, fs.SumRate(fs.rayleigh_channel(atoms, users, draws=draws, seed=users), snr_db)


def test_the_stored_constants_lie_in_their_ranges():
    for table in json.loads(recipe.STORE.read_text()).values():
        for name in table.keys() & recipe.RANGES.keys():
            low, high = recipe.RANGES[name]
            assert low <= min(table[name]) and max(table[name]) <= high, name


@pytest.mark.parametrize("name", recipe.stored())
def test_no_constant_jumps_from_one_budget_to_the_next(name):
    recipes = recipe.stored()[name]
    budgets = np.unique(np.geomspace(10, 3 * recipes.long.steps, 200).astype(int)).tolist()
    for knob, (low, high) in recipe.RANGES.items():
        values = np.array([getattr(recipes.at(steps), knob) for steps in budgets])
        moves = np.diff(np.log(values)) / np.log(high / low) if low else np.diff(values) / high
        assert np.abs(moves).max() < 0.04, knob


@pytest.mark.parametrize("name", ["rate, fine", "rate, coarse"])
@pytest.mark.parametrize("users", [1, 3, 16])
def test_cycles_use_the_whole_budget_and_none_is_a_stub(name, users):
    recipes = recipe.stored()[name]
    first = recipes.long.first_cycle * users
    for steps in range(1, 6 * first, users):
        lengths = [each.steps for each in recipes.cycles(steps, users)]
        assert sum(lengths) == steps and min(lengths) >= min(steps, recipes.short.steps)
        assert lengths[:-1] == [first, first, 2 * first][: len(lengths) - 1]
        assert lengths[0] < first + recipes.short.steps


@pytest.mark.parametrize("bits", [None, 1, 3, 6])
@pytest.mark.parametrize("kind", ["target", "large target", "rate", "reflecting rate"])
def test_every_budget_is_kept_to_and_mostly_used(rng, kind, bits):
    atoms = grid(10, 9) if kind == "large target" else grid(4, 4)
    stack = fs.Stack(
        grid(2, 1), [atoms] * 3, 1.0, return_loss_db=25 if "reflecting" in kind else None
    )
    values = gaussian(rng, *stack.shape)
    objective = fs.SumRate(values.T, 20) if "rate" in kind else values
    for steps in (1, 2, 3, 5, 9, 17, 33, 130):
        result = fs.fit(stack, objective, bits=bits, iterations=steps, restarts=1, tolerance=0)
        assert 0.6 * steps <= result.iterations <= steps


@pytest.mark.sampled("7-50")
@pytest.mark.parametrize(("users", "snr_db"), [(2, 0), (7, 50), (8, 10), (16, 0), (16, 40)])
def test_sixty_steps_come_near_the_long_fit(users, snr_db):
    problem = rate_problem(users, snr_db, 2)
    short, long = (
        fs.fit(*problem, iterations=n, dtype="complex64").rate.mean() for n in (60, None)
    )
    assert 0.92 * long < short < 1.005 * long


@pytest.mark.sampled("2-3-30")
@pytest.mark.parametrize(
    ("bits", "users", "snr_db"), [(None, 6, 50), (1, 4, 10), (2, 3, 30), (4, 8, 20)]
)
def test_a_longer_fit_is_no_worse(bits, users, snr_db):
    problem, options = rate_problem(users, snr_db, 6), {"bits": bits, "dtype": "complex64"}
    rates = np.array(
        [fs.fit(*problem, iterations=n, **options).rate.mean() for n in (5, 20, 80, 320)]
    )
    assert (rates[1:] > 0.995 * rates[:-1]).all()


def test_a_deep_stacks_layers_do_not_overshoot_together():
    stack = fs.Stack(grid(4, 1), [grid(8, 8)] * 30, 2.0)
    objective = fs.SumRate(fs.rayleigh_channel(grid(8, 8), 4, seed=1), 25)
    short, long = (fs.fit(stack, objective, iterations=n, restarts=1).rate for n in (60, 300))
    assert short > 0.92 * long


def test_a_long_rate_fit_ends_once_its_cycles_agree():
    steps = [fs.fit(*rate_problem(2, 20, 1), tolerance=each).iterations for each in (0.5, 0)]
    assert steps[0] < steps[1] / 1.5


def test_a_poor_start_does_not_cost_users(rng):
    stack, objective = rate_problem(4, 20, 1)
    result = fs.fit(
        stack, objective, start=rng.uniform(0, 6, stack.size), iterations=80, restarts=1
    )
    assert result.user_rates.min() > 5


def test_a_python_loss_gets_no_restarts_by_default():
    calls = []

    def loss(response):
        calls.append(1)
        return np.sum(np.abs(response - 0.1) ** 2), 2 * (response - 0.1)

    fs.fit(fs.Stack(grid(2, 1), [grid(4, 4)] * 2), fs.Loss(loss), iterations=50)
    assert len(calls) < 70
