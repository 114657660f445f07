"""The races' peers descend what they should, one judge scores all, and the ladder is fair."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from threadpoolctl import threadpool_limits

from bench.peers import courses, jobs, ladder, objectives, optimisers, recipes, report, retune
from bench.peers.numpy_peer import NumpyPeer
from bench.peers.sweep import Layout, make_sweep
from bench.peers.tuning import Grouped
from fastsim import reference
from fastsim.transmitter import design, metrics

pytestmark = pytest.mark.exhaustive

QUICK = courses.quick_courses()


@pytest.fixture(autouse=True)
def prepare_and_restore_thread_counts():
    for course in QUICK.values():
        course.prepare()
    with threadpool_limits(None):
        yield


def noise(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j]


@pytest.mark.parametrize("name", ["stream_errors", "identity_error", "lost_rate"])
def test_an_objectives_slope_is_its_finite_difference(rng, name):
    data, shape = {
        "stream_errors": (noise(rng, 3, 2, 4), (4, 1, 6)),
        "identity_error": ((noise(rng, 3, 5), 7.0), (3, 1, 5)),
        "lost_rate": ((noise(rng, 3, 5), 2.0), (3, 1, 5)),
    }[name]
    objective, (response, move) = getattr(objectives, name), noise(rng, 2, *shape)
    levels, shift = rng.normal(size=(2, 1, 3))
    _, slope, by_level = objective(np, data, levels, response)
    up, down = (objective(np, data, levels + h * shift, response + h * move) for h in (1e-6, -1e-6))
    expected = np.vdot(slope, move).real + (0 if by_level is None else np.vdot(by_level, shift))
    assert_allclose((up[0] - down[0]) / 2e-6, expected, rtol=1e-6)


def test_the_rate_objective_is_the_references(rng):
    channel, response, levels = noise(rng, 3, 5), noise(rng, 3, 1, 5), rng.normal(size=(1, 3))
    rates = reference.user_rates(channel @ response[:, 0].T, objectives.powers(np, levels[0]), 0)
    loss = objectives.lost_rate(np, (channel, 1.0), levels, response)[0]
    assert_allclose(-loss / np.log(2), rates.sum())


def test_lbfgs_keeps_up_with_scipys_and_leaves_fixed_variables(rng):
    curvatures, start = np.geomspace(1, 300, 60), rng.normal(size=(1, 60))

    def evaluate(x):
        return (curvatures * (np.cosh(x) - 1)).sum(-1), curvatures * np.sinh(x)

    def after(free):
        run = optimisers.Run(start, None, free, 60, (0.1,))
        return optimisers.lbfgs(np, optimisers.python_loop, evaluate, start, run)[0]

    options = {"maxfun": 59, "maxcor": optimisers.MEMORY, "ftol": 0}
    theirs = minimize(evaluate, start[0], jac=True, method="L-BFGS-B", options=options)
    assert evaluate(after(np.ones_like(start)))[0] < 2 * theirs.fun
    assert np.array_equal(after(np.arange(60.0)[None] % 2)[0, ::2], start[0, ::2])


@pytest.mark.parametrize(
    ("library", "name"),
    [*(("PyTorch", name) for name in QUICK), ("JAX", "race-rate")],
)
def test_every_library_takes_the_same_steps(library, name):
    pytest.importorskip({"PyTorch": "torch", "JAX": "jax"}[library])
    course, settings = QUICK[name], recipes.stored()[name] | {"last_share": 0.5}
    sweep, slots = make_sweep(course.case, "dense", "complex128"), course.case.slots
    qualities = []
    for each in (library, "NumPy"):
        grouped = Grouped(each, sweep, Layout(slots, 1, 1), slots)
        start = course.start(0, "complex128")
        descent = recipes.Descent(grouped.peers[0], grouped.shares[0], start, settings)
        qualities.append(course.judge(0, course.theirs(descent, 0, 20)))
    assert_allclose(*qualities, rtol=1e-3)


@pytest.mark.parametrize("name", QUICK)
def test_a_peer_spends_its_budget_and_reaches_the_goal(monkeypatch, name):
    course, settings, sweeps = QUICK[name], recipes.stored()[name], []
    job = jobs.peer_racer(course, "complex64", 1, "NumPy", ["dense"], settings)
    forward = NumpyPeer._forward
    monkeypatch.setattr(NumpyPeer, "_forward", lambda *a: sweeps.append(1) or forward(*a))
    designs = job.call(100)
    assert len(sweeps) == 100 * len(designs)
    assert designs[0][0].dtype == np.float32
    assert course.sign * (course.quality(designs) - course.goal) > 0


def test_the_judge_of_direct_agrees_with_the_transmitters_metrics():
    quick = QUICK["race-direct"]
    config = quick.config.updated({"system.bandwidth_hz": 2e9, "sim1.iterations": 100})
    course = courses.Direct(0, quick.channels, "", config)
    transmitter = design(config.updated({"snr_db": [course.snr_db]}), course.channels[1])
    made, figures = (transmitter.sim1.atoms[None], abs(transmitter.sim1.loading) ** 2), {}
    for name in ("physical", "power", "best_digital"):
        figures[name] = metrics(transmitter)[name]["spectral_efficiency"][0]
    judged = [course.judge(1, made, with_loss=loss) for loss in (False, True)]
    expected = [figures[name] / figures["best_digital"] for name in ("physical", "power")]
    assert_allclose(judged, expected, rtol=1e-5)


def test_the_judge_of_sim2_rounds_the_phases():
    case = QUICK["race-sim2"].case
    rounded, target = reference.quantize(case.phases(), courses.BITS), case.target()
    errors = case.reference_value_and_grad(rounded, target)[0]
    assert_allclose(courses.nmse(case, case.phases()), errors.sum() / np.linalg.norm(target) ** 2)


@pytest.mark.parametrize("name", QUICK)
def test_fastsim_reaches_the_goal_on_every_draw(name):
    course = QUICK[name]
    for draw, (made, steps) in enumerate(jobs.fastsim_racer(course, "complex64").call(course.goal)):
        assert course.sign * (course.judge(draw, made) - course.goal) >= 0 and steps < 300


def test_the_races_are_run_on_draws_that_the_peers_were_not_tuned_on():
    raced, tuned = courses.courses(None), courses.courses(None, tuning=True)
    for name in set(courses.NAMES) - {"race-sim2"}:
        assert not np.isin(raced[name].channels, tuned[name].channels).any()


def test_the_stored_settings_are_whole():
    for name, course in QUICK.items():
        assert set(recipes.stored()[name]) == {*course.knobs, "budget"}


def test_tuning_mends_bad_settings_and_keeps_good_ones():
    good = recipes.stored()["race-rate"] | {"budget": 8}
    bad = good | {"spread": 1, "first_step": 0.02, "lbfgs_step": 0.001}
    mending, spoiling = (retune.Tuner(QUICK["race-rate"], begin, seed=0) for begin in (bad, good))
    spoiling.evolution = mending.evolution
    assert spoiling.best() == good
    qualities = [mending.generation() for _ in range(16)]
    assert qualities[-1] > 2 * qualities[0]
    assert mending.best()["spread"] < 1


def race_of(goal, ours, *peers):
    """Entrants as (seconds a step, the most that they reach), whose quality is their budget."""
    course = SimpleNamespace(goal=goal, sign=1, quality=np.mean, remark=lambda _: "")

    def climber(name, pace, most):
        race = SimpleNamespace(attempt=lambda _, n: ([min(n, most)] * 2, 2 * pace * n, 0.0))
        race.duration = 0
        return ladder.Climber(race, SimpleNamespace(name=name, facts={}), course, 50, 80)

    named = [climber(name, *peer) for name, peer in zip(report.LIBRARIES, peers, strict=True)]
    pace, most = ours

    def attempt(_, goal):
        steps = min(goal or most, most)
        return [(steps, steps)] * 2, 2 * pace * steps, 0.0

    runner = ladder.Runner(SimpleNamespace(attempt=attempt, duration=0), None, course)
    record = ladder.finish(runner, named, course, 1)
    labels = {"title": "toy", "measure": "steps", "style": "{:.0f}", "dtype": "", "source": ""}
    return record | labels


@pytest.mark.parametrize(("goal", "budget"), [(1, 2), (15.5, 16), (76, 76), (500, 512)])
def test_a_peers_time_is_that_of_its_least_budget_and_ours_that_of_the_goal(goal, budget):
    record = race_of(goal, (1, 1e4), (9, 1e4), (7, 1e4), (8, 1e4))
    assert record["entrants"]["PyTorch"]["reached"]["seconds"] == 7 * budget
    assert (record["fastest_peer"], record["speedup"]) == ("PyTorch", 7 * budget / goal)
    assert record["default"]["quality"] == 1e4


def test_a_goal_that_no_peer_reaches_gives_way_to_their_best():
    record = race_of(900, (1, 1e4), (9, 256), (2, 100), (8, 256))
    assert record["goal"] == pytest.approx(256, rel=1e-3)
    assert (record["fastest_peer"], record["speedup"]) == ("JAX", pytest.approx(8, 1e-3))
    text = "\n".join(report._races([record]))
    assert "no peer reaches 900" in text
    assert "at best 100" in text


def test_there_is_no_speed_up_if_fastsim_never_gets_there():
    record = race_of(500, (1, 400), *[(9, 1e4)] * 3)
    assert record["speedup"] == 0
    assert "none" in "\n".join(report._races([record]))


def test_a_lucky_lower_rung_counts():
    race = SimpleNamespace(attempt=lambda _, n: ([float(n >= 64 or n == 32)], n, n))
    climber = ladder.Climber(race, None, SimpleNamespace(sign=1, quality=np.mean), 50, 80)
    assert climber.least(1) == ladder.rung_of(32)
