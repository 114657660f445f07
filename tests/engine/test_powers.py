"""The powers that a rate fit returns, against simple candidates and against brute force."""

import itertools

import numpy as np
import pytest
from stacks import gaussian

import fastsim as fs

pytestmark = pytest.mark.filterwarnings("ignore::fastsim.ModelWarning")


def frozen_fit(kind, links, **options):
    """A stack of wires, so that the channel `(batch, bands, users, users)` is the link."""
    bands, users = links.shape[1:3]
    wires = fs.Stack.from_matrices([[np.eye(users)] * bands])
    held = {"start": np.zeros(users), "frozen": np.ones(users, bool)}
    return fs.fit(wires, kind(links, 0), **held, **{"iterations": 1, "restarts": 1} | options)


def draw_links(rng, count, bands, users):
    """From drowned in noise to drowned in interference, with near and far users."""
    shape = (count, bands, users, users)
    decibels = rng.uniform(-10, 50, (count, 1, 1, 1)) + 5 * rng.normal(size=shape)
    return gaussian(rng, *shape) * 10 ** (decibels / 20)


def rates(links, powers):
    return np.log2(1 + fs.sinr(links, 0, powers))


def power_grid(users, steps):
    levels = np.r_[0, np.geomspace(1e-4, 1, steps)]
    points = np.array(list(itertools.product(levels, repeat=users)))
    points = points[points.max(axis=1) == 1]
    return points / points.sum(axis=1, keepdims=True)


@pytest.mark.parametrize(("users", "steps"), [(1, 2), (2, 400), (3, 40), (4, 10)])
@pytest.mark.parametrize(("kind", "total"), [(fs.SumRate, np.sum), (fs.MinRate, np.min)])
def test_no_powers_on_a_fine_grid_do_better(kind, total, users, steps, rng):
    links = draw_links(rng, 30, 1, users)
    result = frozen_fit(kind, links)
    assert np.allclose(result.rate, total(rates(links, result.powers)[:, 0], axis=1))
    assert result.powers.min() >= 0 and result.powers.sum(axis=2).max() <= 1
    best = total(rates(links, power_grid(users, steps)), axis=2).max(axis=1)
    assert (result.rate > best * (1 - 1e-4)).all()


@pytest.mark.parametrize("users", [5, 7, 10, 40])
def test_many_users_beat_one_alone_equal_shares_and_water_filling(users, rng):
    links = draw_links(rng, 6, 2, users) * (1 + rng.choice([0, 9], (6, 1, 1, 1)) * np.eye(users))
    reached = rates(links, frozen_fit(fs.SumRate, links).powers).sum(axis=2)
    filled = fs.water_filling(np.abs(links.diagonal(axis1=2, axis2=3)) ** 2)
    for powers in (*np.eye(users), None, filled):
        assert (reached > rates(links, powers).sum(axis=2) * (1 - 1e-9)).all()
    if users <= 10:
        sets = rates(links[:, :, None], every_set(users))
        assert (reached > 0.98 * sets.sum(axis=3).max(axis=2)).all()


def every_set(users):
    sets = np.array(list(itertools.product([0, 1], repeat=users)))[1:]
    return sets / sets.sum(axis=1, keepdims=True)


def test_the_worst_user_gains_by_turns_across_a_band(rng):
    links = draw_links(rng, 30, 2, 2)
    result = frozen_fit(fs.MinRate, links)
    assert np.allclose(result.rate, rates(links, result.powers).mean(axis=1).min(axis=1))
    each = rates(links[:, :, None], power_grid(2, 40))
    shares = result.rate / (each[:, 0, :, None] + each[:, 1, None]).min(axis=3).max(axis=(1, 2)) * 2
    assert shares.min() > 0.95 and shares.mean() > 0.995
    assert np.array_equal(frozen_fit(fs.MinRate, links[3:4]).powers[0], result.powers[3])


@pytest.mark.parametrize("kind", [fs.SumRate, fs.MinRate])
@pytest.mark.parametrize("seed", range(12))
def test_any_fit_beats_the_simple_powers_on_its_own_link_and_its_start(kind, seed):
    rng = np.random.default_rng(seed)
    users, bands = rng.integers(2, 5), rng.integers(1, 4)
    stack = fs.Stack.from_matrices([gaussian(rng, bands, 4, users)])
    channels = gaussian(rng, 8, bands, users, 4) * 10 ** rng.uniform(0, 2)
    options = {
        "bits": [None, 1, 3][rng.integers(3)],
        "method": rng.choice(["auto", "qat", "pgd"]).item(),
        "start": np.pi * rng.integers(2, size=(8, 4)),
        "dtype": rng.choice(["complex64", "complex128"]).item(),
    }
    goal, total = kind(channels, 0), np.sum if kind is fs.SumRate else np.min
    result = fs.fit(stack, goal, iterations=rng.choice([1, 5, 60]).item(), restarts=2, **options)
    links = channels @ stack.response(result.coefficients)
    for powers in (None, *np.eye(users)):
        assert (result.rate > total(rates(links, powers).mean(axis=1), axis=1) - 1e-9).all()
    begun = fs.fit(stack, goal, iterations=1, frozen=np.ones(4, bool), **options)
    assert (result.rate > begun.rate - 1e-9).all()
