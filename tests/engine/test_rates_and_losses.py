"""`fit` with objectives other than a target, and with frozen atoms."""

import threading
import warnings

import numpy as np
import pytest
from stacks import gaussian

import fastsim as fs
from fastsim import reference
from fastsim._fit.codebooks.codebook import Codebook
from fastsim._fit.codebooks.polygon import Polygon
from fastsim.files import Checkpoint

grid = fs.Plane.grid
STACK = fs.Stack(grid(3, 1), [grid(5, 5)] * 3, 1.0)
CHANNEL = fs.rayleigh_channel(grid(5, 5), 3, seed=1)
TARGET = gaussian(np.random.default_rng(2), 25, 3) / 12
STATES = [0.9, 0.7j, -0.8 + 0.1j, 0.2 - 0.9j]
QUICK = {"effort": 0.1, "restarts": 2}


def squared_error(response):
    return np.sum(np.abs(response - TARGET) ** 2), 2 * (response - TARGET)


OBJECTIVES = {
    "target": TARGET,
    "sum": fs.SumRate(CHANNEL, snr_db=20),
    "min": fs.MinRate(CHANNEL, snr_db=20),
    "loss": fs.Loss(squared_error),
}
ATOMS = [{}, {"bits": 1}, {"bits": 5}, {"codebook": STATES}]


def rates_of(result, channel=CHANNEL, snr_db=20, stack=STACK):
    return reference.user_rates(
        channel @ stack.response(result.coefficients), result.powers, snr_db
    )


@pytest.mark.parametrize("atoms", ATOMS, ids=str)
def test_rates_are_those_of_the_atoms_and_powers_returned(atoms):
    channel = CHANNEL * [[1], [0.3], [3]]
    total, fair = (
        fs.fit(STACK, kind(channel, 20), **atoms, **QUICK) for kind in (fs.SumRate, fs.MinRate)
    )
    assert total.rate == pytest.approx(rates_of(total, channel).sum())
    assert fair.rate == pytest.approx(rates_of(fair, channel).min())
    assert np.allclose(fair.user_rates, fair.rate, atol=1e-5)
    assert total.rate > 3 * fair.rate > 3 * max(total.user_rates.min(), 2)
    assert 0.999 < total.powers.sum() <= 1 and total.powers.min() >= 0
    if atoms:
        states = STATES if "codebook" in atoms else Codebook(atoms["bits"]).states
        assert np.array_equal(total.coefficients, np.array(states)[total.codewords])


def test_path_loss_changes_nothing():
    near = fs.fit(STACK, OBJECTIVES["sum"], dtype="complex64", **QUICK)
    far = fs.fit(STACK, fs.SumRate(1e-9 * CHANNEL, snr_db=200), dtype="complex64", **QUICK)
    assert far.rate == pytest.approx(near.rate, 0.02)


def test_a_weak_link_is_given_to_its_best_user():
    channel = CHANNEL * [[1], [3], [0]]
    result = fs.fit(STACK, fs.SumRate(channel, snr_db=-60), **QUICK)
    assert result.powers[1] > 0.999 and result.powers[2] == 0
    beam = STACK.response(result.phases)[:, 1]
    matched = 1e-6 * np.sum(np.abs(channel[1]) ** 2) * np.sum(np.abs(beam) ** 2)
    assert result.rate > 0.7 * np.log2(1 + matched)


@pytest.mark.parametrize("kind", [fs.SumRate, fs.MinRate])
def test_batches_of_wideband_channels(kind):
    stack = STACK.replace(frequencies=[0.97, 1.03])
    channels = fs.rayleigh_channel(grid(5, 5), 3, draws=4).reshape(2, 2, 3, 25)
    result = fs.fit(stack, kind(channels, snr_db=20), bits=3, **QUICK)
    assert result.rate.shape == (2,) and result.powers.shape == (2, 2, 3)
    links = channels[1] @ stack.response(result.phases[1])
    each = [reference.user_rates(*pair, 20) for pair in zip(links, result.powers[1], strict=True)]
    assert np.allclose(result.user_rates[1], np.mean(each, axis=0)) and np.min(each) > 2


@pytest.mark.filterwarnings("ignore::fastsim.ModelWarning")
@pytest.mark.parametrize("scale", [1e-25, 1, 1e25])
@pytest.mark.parametrize("dtype", ["complex64", "complex128"])
def test_a_loss_of_any_scale_and_sign_fits_as_well_as_the_built_in_one(scale, dtype):
    threads = set()

    def function(response):
        threads.add(threading.get_ident())
        value, cotangent = squared_error(response)
        return scale * (value - 2), scale * cotangent

    options = {"effort": 0.1, "restarts": 9, "dtype": dtype, "threads": 2}
    result = fs.fit(STACK, fs.Loss(function), **options)
    built_in = fs.fit(STACK, TARGET, gain="none", **options).nmse * np.sum(np.abs(TARGET) ** 2)
    assert result.value == pytest.approx(function(STACK.response(result.phases))[0])
    assert result.history[-1] == pytest.approx(result.value, 1e-4)
    assert result.value / scale + 2 < 1.15 * built_in and threads == {threading.get_ident()}


def test_a_list_of_losses_is_a_batch():
    def focus_on(atom):
        def function(response):
            cotangent = np.zeros_like(response)
            cotangent[atom, 0] = -2 * response[atom, 0]
            return -(abs(response[atom, 0]) ** 2), cotangent

        return function

    result = fs.fit(STACK, fs.Loss([focus_on(3), focus_on(20)]), bits=2, **QUICK)
    assert np.abs(STACK.response(result.phases)[:, :, 0]).argmax(axis=1).tolist() == [3, 20]


@pytest.mark.parametrize("name", OBJECTIVES)
@pytest.mark.parametrize("atoms", ATOMS, ids=str)
@pytest.mark.parametrize("kind", ["phases", "coefficients"])
def test_frozen_atoms_keep_their_start_and_the_rest_allow_for_them(rng, name, atoms, kind):
    start, frozen = rng.uniform(0, 2 * np.pi, STACK.size), rng.random(STACK.size) < 0.2
    if kind == "coefficients":
        start = np.exp(1j * start) * rng.choice([0, 0.5, 1], STACK.size)
    options = {"start": start, "frozen": frozen, "dtype": "complex64", **atoms, **QUICK}
    result = fs.fit(STACK, OBJECTIVES[name], **options)
    assert np.array_equal(getattr(result, kind)[frozen], start[frozen])
    # What the kernels saw last is what the returned atoms give.
    mean_rate = result.rate and result.user_rates.mean()
    figure = 1 / (2**mean_rate - 1) if mean_rate else result.value or result.nmse
    assert figure == pytest.approx(result.history[-1], 1e-3 if not atoms else 0.3)


@pytest.mark.parametrize("name", ["sum", "min", "loss"])
@pytest.mark.parametrize("atoms", [{}, {"bits": 2}], ids=str)
def test_threads_and_checkpoints_change_nothing(tmp_path, name, atoms):
    options = {"effort": 0.2, "restarts": 3, **atoms}
    whole = fs.fit(STACK, OBJECTIVES[name], threads=1, **options)
    for share in (0.3, 0.9, 2):
        with Checkpoint(tmp_path, seconds=0) as checkpoint:
            result = fs.fit(
                STACK,
                OBJECTIVES[name],
                threads=3,
                checkpoint=checkpoint,
                callback=lambda progress, share=share: progress.step > share * progress.total,
                **options,
            )
    assert np.array_equal(result.phases, whole.phases)
    other = fs.Loss(lambda r: (1.0, r)) if name == "loss" else fs.SumRate(CHANNEL, snr_db=21)
    with Checkpoint(tmp_path) as checkpoint, pytest.raises(fs.InputError, match="belongs to"):
        fs.fit(STACK, other, checkpoint=checkpoint, **options)


@pytest.mark.parametrize("iterations", [1, 7, 150])
@pytest.mark.parametrize("atoms", ATOMS, ids=str)
@pytest.mark.parametrize("method", ["auto", "qat"])
def test_a_rate_fit_keeps_to_its_budget_and_to_a_good_start(iterations, atoms, method):
    good = fs.fit(STACK, OBJECTIVES["sum"], **atoms, **QUICK)
    options = {"iterations": iterations, "method": method, "start": good.coefficients, **atoms}
    again = fs.fit(STACK, OBJECTIVES["sum"], **options)
    assert again.iterations <= iterations and again.rate >= good.rate - 1e-6


@pytest.mark.parametrize("codebook", [Codebook(1), Codebook(3), Codebook(states=STATES)])
def test_a_polygon_passes_through_its_states_and_the_middles_of_its_edges(codebook):
    polygon = Polygon(codebook)
    places, states = polygon.loop()
    orders = np.arange(1 - len(places), len(places))
    for share in (0, 0.5, 1):
        harmonics = polygon.table.harmonics + (1 - share) * np.array(polygon.table.bends)
        assert np.allclose(np.exp(1j * np.outer(places, orders)) @ harmonics, states)
    middles = np.exp(1j * np.outer(places + polygon.step / 2, orders)) @ harmonics
    assert np.allclose(middles, (states + np.roll(states, -1)) / 2)


def test_a_chains_loss_and_efficiency_leave_out_its_channel(rng):
    channel = gaussian(rng, 25, 25)
    results = [
        fs.fit(
            fs.chain(STACK, scale * channel, STACK.reversed()),
            np.eye(3),
            efficiency_weight=0.01,
            **QUICK,
        )
        for scale in (1, 2.0**-40)
    ]
    first, second = np.split(results[0].phases, 2)
    ends = STACK.response(first), STACK.reversed().response(second)
    expected = sum(-10 * np.log10(np.sum(np.abs(end) ** 2) / 3) for end in ends)
    assert [result.insertion_loss_db for result in results] == pytest.approx([expected] * 2, 0.1)
    assert results[0].insertion_loss_db == pytest.approx(expected)
    assert results[1].history[-1] == pytest.approx(results[0].history[-1], 0.1)


def test_a_design_that_creates_power_says_what_to_change():
    stack = fs.Stack(grid(2, 1), [grid(8, 8)] * 10, 0.4)
    objective = fs.SumRate(fs.rayleigh_channel(64, 2), snr_db=0)
    with pytest.warns(fs.ModelWarning, match='radiates .* propagation="angular"') as caught:
        fs.fit(stack, objective, **QUICK)
    assert caught[0].filename == __file__
    with warnings.catch_warnings(action="error"):
        fs.fit(stack.replace(propagation="angular"), objective, **QUICK)


def failing_later(outcome):
    calls = iter(range(10**9))

    def function(response):
        return squared_error(response) if next(calls) < 30 else outcome(response)

    return fs.Loss(function)


@pytest.mark.parametrize(
    ("objective", "options", "message"),
    [
        (lambda: failing_later(lambda r: 1 / 0), {}, "raised ZeroDivisionError"),
        (lambda: failing_later(lambda r: (np.nan, r)), {}, "value is NaN"),
        (lambda: failing_later(lambda r: (1.0, r * np.nan)), {}, "cotangent holds NaN"),
        (lambda: failing_later(lambda r: (1.0, r.T)), {}, r"response's shape \(25, 3\)"),
        (lambda: failing_later(lambda r: (1j, r)), {}, "must be real"),
        (lambda: failing_later(lambda r: 1.0), {}, r"return \(value, cotangent\)"),
        (lambda: squared_error, {}, r"Loss\(function\)"),
        (lambda: fs.Loss(3), {}, "needs a function"),
        (lambda: fs.SumRate(CHANNEL[:2], 20), {}, "a user for each input"),
        (lambda: fs.SumRate(CHANNEL * np.nan, 20), {}, "NaN"),
        (lambda: fs.SumRate(0 * CHANNEL, 20), {}, "is zero"),
        (lambda: fs.SumRate(1e-200 * CHANNEL, 20), {}, "nothing .* gets through"),
        (lambda: fs.SumRate(1e-12 * CHANNEL, 20), {}, "before the channel's path loss"),
        (lambda: fs.MinRate(CHANNEL * [[1], [0], [1]], 20), {}, "user 1 receives nothing"),
        (lambda: OBJECTIVES["sum"], {"gain": "rows"}, "for a target matrix"),
        (lambda: OBJECTIVES["sum"], {"efficiency_weight": 1}, "for a target matrix"),
        (lambda: TARGET, {"frozen": np.ones(75, bool)}, "needs start="),
        (lambda: TARGET, {"start": np.ones(75), "frozen": np.ones(74, bool)}, r"\(\.\.\., 75\)"),
        (lambda: TARGET, {"start": np.ones(75), "frozen": np.arange(75)}, "True and False"),
        (lambda: TARGET, {"start": np.ones(75), "frozen": np.ones((2, 75), bool)}, "batch"),
    ],
)
def test_mistakes_are_named(objective, options, message):
    with pytest.raises(fs.InputError, match=message):
        fs.fit(STACK, objective(), **QUICK, **options)


def test_an_interrupt_in_the_loss_function_gets_through():
    def interrupt(response):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fs.fit(STACK, failing_later(interrupt), **QUICK)


@pytest.mark.parametrize("kind", [fs.SumRate, fs.MinRate])
def test_a_chain_whose_channel_alone_has_frequencies_one_of_them_a_guard(rng, kind):
    stack = fs.Stack.from_matrices(STACK.hops())
    channels = gaussian(rng, 3, 3, 25)
    result = fs.fit(
        fs.chain(stack, channels), kind(np.eye(3) * [[[1]], [[0]], [[1]]], 20), iterations=40
    )
    each = [rates_of_band(stack, result, channels, band) for band in (0, 2)]
    assert np.allclose(result.user_rates, np.sum(each, axis=0) / 3) and result.rate > 1
    assert not result.powers[1].any()


def rates_of_band(stack, result, channels, band):
    link = channels[band] @ stack.response(result.phases)
    return reference.user_rates(link, result.powers[band], 20)


def test_a_user_who_misses_one_frequency_cannot_be_levelled_there():
    channels = np.array([CHANNEL, CHANNEL * [[1], [1], [0]]])
    with pytest.raises(fs.InputError, match="user 2 receives nothing at frequency 1"):
        fs.fit(STACK.replace(frequencies=[0.99, 1]), fs.MinRate(channels, 20))


@pytest.mark.parametrize("states", [[0, 1, 1j, -1], [1, 0, 1j, -1], [0.3, 1, 0.6, -1]])
def test_a_phase_names_the_strongest_of_its_states(states):
    options = {"start": np.zeros(75), "frozen": np.arange(75) < 9, "iterations": 5}
    assert (fs.fit(STACK, TARGET, codebook=states, **options).coefficients[:9] == 1).all()


def test_a_shared_gain_allows_for_dead_atoms(rng):
    stack = fs.Stack(grid(2, 1), [grid(5, 5)] * 3, 1.0, probe=grid(2, 1))
    dead = rng.random(75) < 0.6
    options = {"start": np.exp(2j * np.pi * rng.random(75)) * ~dead, "frozen": dead, "effort": 0.2}
    targets = np.exp(2j * np.pi * rng.random((3, 2, 2)))
    assert fs.fit(stack, targets, gain="shared", **options).nmse < 0.01


@pytest.mark.parametrize(("wrong", "part"), [(np.conj, "imaginary"), (np.negative, "real")])
def test_a_cotangent_of_the_wrong_sign_is_pointed_out(wrong, part):
    loss = fs.Loss(lambda r: (squared_error(r)[0], wrong(squared_error(r)[1])))
    with pytest.warns(fs.ModelWarning, match=f"{part} part .* wrong sign") as caught:
        fs.fit(STACK, loss, iterations=1)
    assert caught[0].filename == __file__


@pytest.mark.filterwarnings("error")
def test_a_noisy_loss_is_not_taken_for_a_wrong_one(rng):
    loss = fs.Loss(lambda r: squared_error(r + 1e-3 * gaussian(rng, 25, 3)))
    for _ in range(20):
        fs.fit(STACK, loss, iterations=1, restarts=1)


def test_wideband_two_ports_in_a_chain_whose_stack_has_no_frequencies(rng):
    hops = [gaussian(rng, 4, 2) / 6, gaussian(rng, 4, 4) / 6]
    states = fs.TwoPorts(np.stack([reference.two_ports([1, 1j, -1], db) for db in (12, 20)], 1))
    link = fs.chain(fs.Stack.from_matrices(hops), gaussian(rng, 2, 2, 4))
    result = fs.fit(link, fs.SumRate(np.eye(2), 30), codebook=states, iterations=10)
    own = fs.Stack.from_matrices([[hop] * 2 for hop in hops]).response(result.coefficients)
    assert result.insertion_loss_db == pytest.approx(-10 * np.log10(np.sum(np.abs(own) ** 2) / 4))
