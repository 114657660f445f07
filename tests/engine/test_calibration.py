"""Calibration, from simulated measurements of a stack whose errors are known."""

import warnings

import numpy as np
import pytest
from stacks import gaussian, grid, relative_error

import fastsim as fs
from fastsim._calibration import estimate, measurements

GAPS = np.array([1.0, 1.0, 1.0, 1.0])


def model(**options):
    return fs.Stack(grid(4, 3), [grid(5, 5)] * 3, GAPS, probe=grid(3, 2), **options)


def built(stack, rng, gap_error=0.03):
    errors = 0.06 * rng.normal(size=stack.size) + 1j * np.radians(10) * rng.normal(size=stack.size)
    real = stack.replace(atom_gains=np.exp(errors))
    return real.replace(gap=GAPS + gap_error * rng.normal(size=4)) if stack.gaps else real


def measure(stack, count, snr_db, rng):
    phases = rng.uniform(0, 2 * np.pi, (count, stack.size))
    clean = stack.response(phases)
    deviation = np.sqrt(np.mean(np.abs(clean) ** 2) / 2) * 10 ** (-snr_db / 20)
    return phases, clean + deviation * gaussian(rng, *clean.shape)


def error_at_new_phases(stack, truth, rng, free_phase=False):
    phases = rng.uniform(0, 2 * np.pi, (8, truth.size))
    predicted, expected = stack.response(phases), truth.response(phases)
    if free_phase:
        predicted = predicted * np.exp(1j * np.angle(np.vdot(predicted, expected)))
    return relative_error(predicted, expected) ** 2


@pytest.mark.parametrize(
    "options", [{}, {"frequencies": [0.95, 1.05]}, {"return_loss_db": 10, "loss_db": 0.5}]
)
@pytest.mark.parametrize("drifting", [False, True])
def test_atoms_and_gaps_are_learned(options, drifting, rng):
    stack = model(**options)
    truth = built(stack, rng)
    phases, responses = measure(truth, 15, 30, rng)
    if drifting:
        responses = (responses.T * np.exp(2j * np.pi * rng.random(15))).T
    learned = fs.calibrate(stack, phases, responses)
    assert learned.enough and learned.common_phase == drifting and len(learned.held_out) == 3
    assert learned.snr_db == pytest.approx(30, abs=1)
    assert 0.6e-3 < learned.residual < 1.8e-3 and learned.nominal_residual > 0.05
    assert error_at_new_phases(learned.stack, truth, rng, drifting) < 2e-4
    assert learned.gaps == pytest.approx(truth.gaps, abs=0.01)
    # A factor may pass from one layer to another unseen.
    for layer in stack.split(learned.stack.atom_gains / truth.atom_gains):
        assert np.std(layer / layer.mean()) < 0.015


def test_exact_measurements_give_the_exact_stack(rng):
    truth = built(model(), rng)
    learned = fs.calibrate(model(), *measure(truth, 10, np.inf, rng))
    assert learned.enough and learned.residual < 1e-9
    assert error_at_new_phases(learned.stack, truth, rng) < 1e-9


def test_a_stack_of_matrices_with_gains_of_its_own_and_a_codebook(rng):
    stack = fs.Stack.from_matrices([gaussian(rng, 9, 4), gaussian(rng, 9, 9)], gaussian(rng, 4, 9))
    stack = stack.replace(atom_gains=np.exp(2j * np.pi * rng.random(18)))
    truth = stack.replace(atom_gains=stack.atom_gains * built(stack, rng).atom_gains)
    states = rng.choice([0.9, 0.7j, -0.8, -0.6j], (12, 18))
    with pytest.warns(fs.ModelWarning, match=r"gain of -[34]\d.\d dB in every layer"):
        learned = fs.calibrate(stack, states, 1e-4 * truth.response(states))
    assert learned.gaps is None
    assert (
        relative_error(
            learned.stack.response(states[0, ::-1]), 1e-4 * truth.response(states[0, ::-1])
        )
        < 1e-4
    )


@pytest.mark.parametrize(
    ("return_loss_db", "factor"), [(10, 0.1), (10, 10j), (10, np.exp(2j)), (None, 1e30)]
)
def test_the_instruments_factor_stays_out_of_atoms_that_cannot_have_it(return_loss_db, factor, rng):
    stack = model(return_loss_db=return_loss_db)
    truth = built(stack, rng)
    phases, responses = measure(truth, 15, 30, rng)
    with warnings.catch_warnings(record=True, action="always") as caught:
        learned = fs.calibrate(stack, phases, factor * responses)
    expected = [] if np.isclose(abs(factor), 1) else [True]
    assert ["left in common_factor" in str(each.message) for each in caught] == expected
    assert learned.residual < 2e-3 and abs(learned.common_factor / factor) == pytest.approx(1, 0.1)
    assert 0.05 < learned.nominal_residual < 1
    predicted = learned.common_factor * learned.stack.response(phases[:, ::-1])
    assert relative_error(predicted, factor * truth.response(phases[:, ::-1])) ** 2 < 2e-4


@pytest.mark.parametrize("return_loss_db", [None, 30, 10])
def test_a_loss_and_a_turn_of_all_atoms_go_into_the_stack(return_loss_db, rng):
    stack = model(return_loss_db=return_loss_db)
    truth = built(stack, rng)
    truth = truth.replace(atom_gains=truth.atom_gains * 0.9 * np.exp(0.1j))
    learned = fs.calibrate(stack, *measure(truth, 15, 30, rng))
    assert learned.common_factor == 1 and error_at_new_phases(learned.stack, truth, rng) < 3e-4


def measured_through(level_db, layers, rng, count=24, **options):
    stack = fs.Stack(grid(4, 3), [grid(4, 4)] * layers, 1.0, probe=grid(3, 2), **options)
    truth = stack.replace(atom_gains=np.exp(0.1j * rng.normal(size=stack.size)))
    phases, responses = measure(truth, count, 35, rng)
    factor = 10 ** (level_db / 20) * np.exp(2j)
    return stack, truth, factor, (phases, factor * responses)


@pytest.mark.parametrize(("level_db", "layers"), [(15, 6), (3, 6), (-30, 6), (-9, 3), (25, 1)])
def test_the_whole_factor_is_judged_however_many_layers_share_it(level_db, layers, rng):
    stack, _, _, data = measured_through(level_db, layers, rng)
    kind = "gain" if level_db > 0 else "loss"
    with pytest.warns(fs.ModelWarning, match=f"a {kind} of .* instrument=True") as caught:
        (note,) = fs.calibrate(stack, *data).notes
    assert caught[0].filename == __file__
    assert float(note.split(f"a {kind} of ")[1].split()[0]) == pytest.approx(abs(level_db), abs=0.2)


def test_another_diagnostic_does_not_hide_the_factor(rng):
    stack, _, _, (phases, responses) = measured_through(15, 3, rng)
    responses[0] = responses[1]
    with pytest.warns(fs.ModelWarning):
        outlier, level = fs.calibrate(stack, phases, responses).notes
    assert "fit far worse" in outlier and "instrument=True" in level


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("level_db", [15, 0.5, -30])
@pytest.mark.parametrize("options", [{}, {"return_loss_db": 30}, {"frequencies": [0.98, 1.02]}])
def test_a_factor_that_is_said_to_be_the_instruments_is_reported_apart(level_db, options, rng):
    stack, truth, factor, data = measured_through(level_db, 3, rng, **options)
    learned = fs.calibrate(stack, *data, instrument=True)
    assert abs(learned.common_factor / factor) == pytest.approx(1, 0.03)
    assert error_at_new_phases(learned.stack, truth, rng, free_phase=True) < 1e-3
    predicted = learned.common_factor * learned.stack.response(data[0])
    assert relative_error(predicted, data[1]) ** 2 < 1e-3
    with pytest.raises(fs.InputError, match="instrument must be True or False"):
        fs.calibrate(stack, *data, instrument=level_db)


def test_repeats_of_a_setting_are_held_out_together(rng):
    stack = fs.Stack(grid(2, 2), [grid(6, 6)] * 3, GAPS, probe=grid(3, 2))
    phases, responses = (np.repeat(each, 8, 0) for each in measure(built(stack, rng), 2, 60, rng))
    responses = responses + 0.03 * np.abs(responses).mean() * gaussian(rng, *responses.shape)
    with pytest.warns(fs.ModelWarning, match="too few"):
        assert len(set(fs.calibrate(stack, phases, responses).held_out // 8)) == 1
    with pytest.raises(fs.InputError, match="all 8 are at one setting"):
        fs.calibrate(stack, phases[:8], responses[:8])


@pytest.mark.parametrize("row", [0, 2])
def test_a_measurement_of_other_phases_is_named(row, rng):
    phases, responses = measure(built(model(), rng), 16, 30, rng)
    responses[row] = responses[1]
    with pytest.warns(fs.ModelWarning, match=rf"responses\[{row}\] fit far worse"):
        assert fs.calibrate(model(), phases, responses).enough


def test_a_design_for_the_learned_stack_works_on_the_real_one(rng):
    stack = fs.Stack(grid(2, 2), [grid(5, 5)] * 3, GAPS, probe=grid(2, 2))
    truth, target = built(stack, rng), np.fft.fft(np.eye(4))
    learned = fs.calibrate(stack, *measure(truth, 40, 35, rng))
    errors = []
    for known in (stack, learned.stack):
        result = fs.fit(known, target, iterations=600, restarts=1)
        errors.append(relative_error(result.gain * truth.response(result.phases), target) ** 2)
    assert errors[1] < 0.02 * errors[0]


def test_what_has_no_prior_stays_as_it_is(rng):
    stack = model()
    data = measure(built(stack, rng, 0), 10, 30, rng)
    learned = fs.calibrate(stack, *data, gap_error=0, amplitude_error_db=0)
    assert learned.gaps == stack.gaps and np.ptp(learned.amplitude_errors_db) < 1e-12


def test_the_posterior_has_the_gradient_of_its_value(rng):
    stack = model(return_loss_db=10)
    phases, responses = measure(built(stack, rng), 3, 30, rng)
    data = measurements.Measurements(np.exp(1j * phases), responses.reshape(3, -1))
    start = estimate.Estimate(stack, 1, 0.1 * gaussian(rng, stack.size), 0.1j, GAPS + 0.01)
    posterior = estimate.Posterior(start, data, estimate.Priors(0.1, 0.2, 0.05), 1e-9, True)
    point, step = rng.normal(size=(2, len(posterior.units)))
    ahead, behind = (posterior.value_and_grad(point + h * step)[0] for h in (1e-4, -1e-4))
    assert posterior.value_and_grad(point)[1] @ step == pytest.approx((ahead - behind) / 2e-4, 1e-5)


def test_too_few_measurements_and_a_wrong_model_are_reported(rng):
    stack = fs.Stack(grid(2, 2), [grid(6, 6)] * 3, GAPS, probe=grid(3, 2))
    with pytest.warns(fs.ModelWarning, match="4 measurements are too few"):
        learned = fs.calibrate(stack, *measure(built(stack, rng), 4, 30, rng))
    assert not learned.enough and learned.residual > 0.01
    phases, responses = measure(model(), 20, 30, rng)
    with pytest.warns(fs.ModelWarning, match="time convention"):
        assert fs.calibrate(model(), phases, responses.conj()).residual > 0.5


def test_bad_measurements_are_refused(rng):
    stack = model()
    phases, responses = measure(stack, 3, 30, rng)
    for arguments, message in [
        ((phases[:1], responses[:1]), "too few"),
        ((phases[0], responses[0]), r"shape \(n, 75\)"),
        ((phases, responses.mT), r"shape \(3, 6, 12\)"),
        ((phases, np.abs(responses)), "complex"),
        ((phases, responses * np.nan), "NaN"),
        ((phases, responses * [[[1]], [[0]], [[1]]]), r"responses\[1\]"),
        ((np.exp(1j * phases) * (np.arange(75) >= 25), responses), "zero"),
    ]:
        with pytest.raises(fs.InputError, match=message):
            fs.calibrate(stack, *arguments)
