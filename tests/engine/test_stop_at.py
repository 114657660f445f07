"""`stop_at`: a fit ends as soon as the design that it returns is good enough."""

import warnings

import numpy as np
import pytest
from stacks import gaussian, grid

import fastsim as fs
from fastsim import reference
from fastsim.files import Checkpoint
from fastsim.transmitter import Config, design, metrics

STACK = fs.Stack(grid(3, 1), [grid(6, 6)] * 4, 1.0, probe=grid(4, 3))
CHANNELS = fs.rayleigh_channel(grid(4, 3), 3, draws=3, seed=1)
TARGETS = gaussian(np.random.default_rng(2), 2, 12, 3) / 20


def squared_error(response):
    return np.sum(np.abs(response - TARGETS[0]) ** 2) - 1, 2 * (response - TARGETS[0])


# With the figure of the result, and its sign where more is better.
OBJECTIVES = {
    "target": (TARGETS, "nmse", -1),
    "sum": (fs.SumRate(CHANNELS[0], 25), "rate", 1),
    "min": (fs.MinRate(CHANNELS[0], 25), "rate", 1),
    "loss": (fs.Loss(squared_error), "value", -1),
}
ATOMS = [{}, {"bits": 1}, {"bits": 5}, {"codebook": [0.9, 0.7j, -0.8 + 0.1j, 0.2 - 0.9j]}]


@pytest.mark.parametrize("name", OBJECTIVES)
@pytest.mark.parametrize("atoms", ATOMS, ids=str)
def test_the_returned_design_reaches_the_goal_in_few_steps(name, atoms):
    objective, figure, sign = OBJECTIVES[name]
    goal = getattr(fs.fit(STACK, objective, iterations=12, restarts=1, **atoms), figure)
    result = fs.fit(STACK, objective, stop_at=goal, **atoms)
    assert result.stop_reason == "reached" and result.iterations <= 300

    response = STACK.response(result.coefficients)
    if figure == "rate":
        rates = reference.user_rates(CHANNELS[0] @ response, result.powers, 25)
        true = rates.sum() if name == "sum" else rates.min()
    elif figure == "value":
        true = squared_error(response)[0]
    else:
        errors = result.gain[:, None, None] * response - TARGETS
        true = np.sum(np.abs(errors) ** 2) / np.sum(np.abs(TARGETS) ** 2)
    assert sign * (true - goal) > -1e-9


@pytest.mark.parametrize(
    "options", [{"gain": "shared"}, {"method": "qat"}, {"efficiency_weight": 0.01}], ids=str
)
def test_other_options_go_with_it(options):
    result = fs.fit(STACK, TARGETS, bits=5, stop_at=0.1, **options)
    assert result.stop_reason == "reached" and result.nmse <= 0.1 and result.iterations < 1000


def test_a_harder_goal_takes_more_passes_and_frozen_atoms_stay(rng):
    start, frozen = rng.uniform(0, 6, STACK.size), rng.random(STACK.size) < 0.2
    options = {"start": start, "frozen": frozen}
    objective = OBJECTIVES["sum"][0]
    best = fs.fit(STACK, objective, **options).rate
    easy, hard = (
        fs.fit(STACK, objective, stop_at=share * best, **options) for share in (0.5, 0.97)
    )
    assert easy.iterations < hard.iterations and hard.rate >= 0.97 * best
    assert np.array_equal(hard.phases[frozen], start[frozen])


def test_every_entry_of_a_batch_reaches_its_own_goal():
    objective = fs.SumRate(CHANNELS, 25)
    goals = [0.6, 0.97, 0.8] * fs.fit(STACK, objective).rate
    result = fs.fit(STACK, objective, stop_at=goals)
    assert result.stop_reason == "reached" and (result.rate >= goals).all()


@pytest.mark.parametrize("name", ["target", "sum"])
def test_a_goal_out_of_reach_gives_the_best_design_and_says_so(name):
    (objective, figure, sign), options = OBJECTIVES[name], {"bits": 2, "effort": 0.3}
    with pytest.warns(fs.ModelWarning, match="stop_at was not reached") as caught:
        result = fs.fit(STACK, objective, stop_at=1e3**sign, **options)
    assert caught[0].filename == __file__ and f"{getattr(result, figure):.4g}" in str(
        caught[0].message
    )
    assert result.stop_reason == "iterations"
    assert sign * getattr(result, figure) >= sign * getattr(
        fs.fit(STACK, objective, **options), figure
    )


@pytest.mark.parametrize("iterations", [1, 40, 333])
def test_iterations_still_caps_the_steps(iterations):
    with pytest.warns(fs.ModelWarning, match="for 3 of 3 entries"):
        result = fs.fit(STACK, fs.SumRate(CHANNELS, 25), stop_at=1e3, iterations=iterations)
    assert 0 < result.iterations <= iterations


@pytest.mark.parametrize("iterations", [8, 63, 399])
@pytest.mark.parametrize(("name", "goal"), [("target", 0.9), ("sum", 1)])
def test_an_easy_goal_ends_early_under_any_cap(name, goal, iterations):
    result = fs.fit(STACK, OBJECTIVES[name][0], stop_at=goal, iterations=iterations)
    assert result.stop_reason == "reached" and result.iterations <= iterations / 4


def test_the_last_pass_ends_when_it_has_come_far_enough():
    plain = fs.fit(STACK, TARGETS, tolerance=0)
    goal = 1e-9
    result = fs.fit(STACK, TARGETS, tolerance=0, stop_at=goal, iterations=2000)
    assert plain.nmse < goal and result.nmse <= goal and result.iterations < 1700


def test_a_goal_far_below_any_number_is_just_missed():
    with pytest.warns(fs.ModelWarning, match="not reached") as caught:
        fs.fit(STACK, TARGETS, stop_at=1e-320, iterations=20)
    assert len(caught) == 1


def test_it_resumes_from_a_checkpoint_of_the_same_goal(tmp_path):
    objective, calls = OBJECTIVES["sum"][0], []
    options = {"bits": 2, "stop_at": 0.97 * fs.fit(STACK, objective, bits=2).rate}
    whole = fs.fit(STACK, objective, callback=calls.append, threads=1, **options)
    assert len({progress.task for progress in calls}) > 1
    for last in (calls[len(calls) // 2], None):
        with Checkpoint(tmp_path, seconds=0) as checkpoint, warnings.catch_warnings(action="error"):
            result = fs.fit(
                STACK,
                objective,
                checkpoint=checkpoint,
                callback=lambda now, last=last: now == last,
                **options,
            )
        assert result.stop_reason == ("callback" if last else "reached")
    assert np.array_equal(result.phases, whole.phases)
    with Checkpoint(tmp_path) as checkpoint, pytest.raises(fs.InputError, match="stop_at differs"):
        fs.fit(STACK, objective, checkpoint=checkpoint, bits=2)


@pytest.mark.parametrize(
    ("name", "goal", "cause"),
    [
        ("target", 0, "above 0"),
        ("target", [0.1, 0.1], "one number"),
        ("sum", -3, "above 0"),
        ("sum", np.nan, "NaN"),
        ("sum", True, "must be a rate"),
        ("sum", np.True_, "must be a rate"),
        ("loss", "low", "stop_at"),
        ("loss", 1j, "stop_at"),
    ],
)
def test_a_bad_goal_is_refused(name, goal, cause):
    with pytest.raises(fs.InputError, match=cause):
        fs.fit(STACK, OBJECTIVES[name][0], stop_at=goal)


SMALL = {"system.ports": 4, "system.streams": 2, "system.subcarriers": 6, "snr_db": [30]}


def share_of_best_digital(data):
    return (
        data["physical"]["spectral_efficiency"][0] / data["best_digital"]["spectral_efficiency"][0]
    )


@pytest.mark.parametrize(
    ("values", "goal"), [({}, 0.9), ({"bits": 2}, 0.7), ({"feed.bits": 2}, 0.3)]
)
def test_direct_stops_at_a_share_of_best_digital(values, goal):
    made = design(Config("direct", SMALL | values | {"sim1.stop_at": goal}))
    data = metrics(made)
    assert share_of_best_digital(data) >= goal and len(made.sim1.history) < 700
    assert not any("stop_at" in note for note in data["notes"])


def test_direct_says_when_its_goal_is_out_of_reach():
    values = SMALL | {"bits": 1, "effort": 0.05, "feed.bits": 3}
    with pytest.warns(fs.ModelWarning, match="sim1.stop_at was not reached"):
        data = metrics(design(Config("direct", values | {"sim1.stop_at": 0.99})))
    assert any(
        f"{share_of_best_digital(data):.2%} of best digital" in note for note in data["notes"]
    )
    with pytest.raises(fs.InputError, match="for the preset direct"):
        Config("ramp", {"sim1.stop_at": 0.9})
