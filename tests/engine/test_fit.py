"""The optimisers, through `fit`."""

import numpy as np
import pytest
from stacks import gaussian, geometric, grid

import fastsim as fs
from fastsim import reference

CASE = geometric(grid(2, 2), [grid(5, 4)] * 4, grid(2, 2))
STACK, DFT = CASE.stack, np.fft.fft(np.eye(4))
METHODS = ["auto", "qat", "pgd"]


def true_nmse(layers, target, gain="scalar"):
    response = CASE.response(layers)
    blocks = 2 if gain == "blocks" else None
    scale = reference.gain_matrix(response, target, gain, blocks)
    return np.sum(abs(scale * response - target) ** 2) / np.sum(abs(target) ** 2)


@pytest.mark.sampled
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("bits", [1, 3, 16, None])
def test_the_result_is_on_the_codebook_and_its_nmse_is_true(method, bits, instruction_set, dtype):
    result = fs.fit(STACK, DFT, bits=bits, method=method, iterations=800, restarts=2, dtype=dtype)
    assert result.nmse == pytest.approx(true_nmse(result.phases, DFT), rel=1e-8, abs=1e-14)
    # Random phases give about 15/16.
    assert result.nmse < (0.85 if bits == 1 else 0.3)
    assert 0 < result.iterations <= 800
    assert np.all((result.phases >= 0) & (result.phases < 2 * np.pi))
    if bits:
        assert np.array_equal(result.phases, reference.quantize(result.phases, bits))
        assert result.codewords * 2 * np.pi / 2**bits == pytest.approx(result.phases)


@pytest.mark.parametrize("gain", ["none", "scalar", "real", "rows", "columns", "blocks", "shared"])
def test_every_gain_fits_and_is_reported(gain, rng):
    targets = 0.02 * gaussian(rng, 2, 4, 4) * np.kron(np.eye(2), np.ones((2, 2)))
    result = fs.fit(
        STACK, targets, gain=gain, blocks=2 if gain == "blocks" else None, effort=0.1, restarts=1
    )
    assert result.nmse < 1e-3
    scale = np.asarray(result.gain)
    expected_shape = {"rows": (2, 4), "columns": (2, 4), "blocks": (2, 2), "shared": ()}.get(
        gain, (2,)
    )
    assert scale.shape == expected_shape
    if gain == "blocks":
        scale = np.array([np.kron(np.diag(one), np.ones((2, 2))) for one in scale])
    else:
        scale = scale.reshape({"rows": (2, 4, 1), "columns": (2, 1, 4)}.get(gain, (-1, 1, 1)))
    error = np.sum(abs(scale * STACK.response(result.phases) - targets) ** 2)
    assert result.nmse == pytest.approx(error / np.sum(abs(targets) ** 2), rel=1e-5, abs=1e-20)


@pytest.mark.parametrize("method", ["qat", "pgd"])
def test_the_best_quantised_iterate_is_returned(method):
    result = fs.fit(STACK, DFT, bits=3, method=method, iterations=400, tolerance=0)
    quantised = result.history[100 if method == "qat" else 0 :]
    assert result.nmse <= quantised.min() * (1 + 1e-9) < quantised.max()
    assert (result.iterations, result.stop_reason) == (400, "iterations")


@pytest.mark.parametrize("bits", [1, 2, 4, 6])
def test_auto_beats_qat_in_as_many_evaluations(bits):
    auto = fs.fit(STACK, DFT, bits=bits, restarts=8, effort=0.3, dtype="complex64")
    qat = fs.fit(
        STACK, DFT, bits=bits, method="qat", iterations=8 * auto.iterations, dtype="complex64"
    )
    assert auto.nmse < qat.nmse


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("restarts", [1, 20])
def test_a_seed_gives_one_design_at_any_thread_count(method, restarts, dtype):
    stack = fs.Stack(grid(5, 4), [grid(5, 4)] * 2)
    options = {"bits": 4, "method": method, "iterations": 120, "restarts": restarts, "dtype": dtype}
    first, *others = (
        fs.fit(stack, np.eye(20), threads=threads, **options) for threads in (1, 2, 5)
    )
    assert all(np.array_equal(first.phases, other.phases) for other in others)
    # Another seed takes another path, though it may find the same optimum.
    assert first.history[0] != fs.fit(stack, np.eye(20), seed=1, **options).history[0]


@pytest.mark.parametrize("method", ["auto", "qat"])
def test_a_deep_lossy_stack_and_a_tiny_target_do_not_stall(method):
    stack = fs.Stack(grid(2, 2), [grid(4, 3)] * 40, probe=grid(2, 1), loss_db=30)
    result = fs.fit(
        stack, 1e-30 * DFT[:2], method=method, iterations=400, restarts=1, dtype="complex64"
    )
    assert result.insertion_loss_db > 1200
    assert result.nmse < 0.01


ANGLES = np.linspace(0, 2 * np.pi, 24, endpoint=False) ** 2 / (2 * np.pi)
CODEBOOKS = {
    "amplitude follows phase": ((0.6 + 0.35 * np.cos(ANGLES)) * np.exp(1j * ANGLES), 0.01),
    "half a turn": (np.exp(1j * np.linspace(0, np.pi, 16)), 0.02),
    "two rings": (np.outer([0.5, 1], 1j ** np.arange(4)).ravel(), 0.1),
    "on and off": (np.array([0.0, 1.0]), 0.6),
    "repeated states": (np.tile(1j ** np.arange(4), 2) * 1e-3, 0.2),
}


@pytest.mark.sampled
@pytest.mark.parametrize("name", CODEBOOKS)
def test_a_codebook_is_fitted_through(name, instruction_set):
    states, bound = CODEBOOKS[name]
    result = fs.fit(STACK, DFT, codebook=states, effort=0.3, restarts=4, dtype="complex64")
    assert np.array_equal(result.coefficients, states[result.codewords])
    assert result.nmse == pytest.approx(true_nmse(result.coefficients, DFT), rel=1e-8)
    assert result.nmse < bound
    again = fs.fit(STACK, DFT, codebook=states, start=result.coefficients, iterations=1)
    assert again.nmse <= result.nmse * (1 + 1e-9)


def test_efficiency_can_be_bought_with_error():
    free, weighted = (
        fs.fit(STACK, DFT, bits=6, effort=0.2, restarts=2, efficiency_weight=w) for w in (0, 0.3)
    )
    assert weighted.insertion_loss_db < free.insertion_loss_db - 2
    assert weighted.nmse > free.nmse
    passed = np.sum(abs(CASE.response(free.phases)) ** 2) / 4
    assert free.insertion_loss_db == pytest.approx(-10 * np.log10(passed))


def test_a_warm_start_follows_a_small_change(rng):
    old = fs.fit(STACK, DFT, bits=6, effort=0.3, restarts=1)
    target = DFT + 0.05 * gaussian(rng, 4, 4)
    new = fs.fit(STACK, target, bits=6, effort=0.3, restarts=1, start=old.phases)
    assert new.iterations < old.iterations
    assert new.nmse < true_nmse(old.phases, target) / 3


def test_why_a_fit_stops():
    assert (
        fs.fit(STACK, DFT, method="qat", bits=6, tolerance=0.5, iterations=5000).stop_reason
        == "tolerance"
    )
    seen = []
    result = fs.fit(
        STACK, DFT, bits=6, callback=lambda progress: seen.append(progress) or len(seen) == 2
    )
    assert (result.stop_reason, result.iterations) == ("callback", seen[-1].step)
    assert seen[0].step < seen[1].step < seen[1].total
    assert result.nmse == pytest.approx(true_nmse(result.phases, DFT))


class Memory(dict):
    def load(self, name):
        return self.get(name) and {key: value.copy() for key, value in self[name].items()}

    def save(self, name, state, *, final):
        self[name] = {key: value.copy() for key, value in state.items()}


@pytest.mark.parametrize("method", METHODS)
def test_a_fit_resumed_after_every_stage_is_the_same_fit(method):
    options = {"gain": "shared", "bits": 5, "method": method, "iterations": 700, "restarts": 4}
    store, result, interruptions = Memory(), None, 0

    def interrupt(_):
        raise KeyboardInterrupt

    while result is None:
        try:
            result = fs.fit(
                STACK, [DFT, DFT.conj()], checkpoint=store, callback=interrupt, **options
            )
        except KeyboardInterrupt:
            interruptions += 1
    straight = fs.fit(STACK, [DFT, DFT.conj()], **options)
    assert interruptions >= 7
    assert np.array_equal(result.phases, straight.phases)
    assert np.array_equal(result.history, straight.history)
    with pytest.raises(fs.InputError, match="another stack, target or options"):
        fs.fit(STACK, [DFT, DFT], checkpoint=store, **options)


@pytest.mark.parametrize("iterations", [1, 2, 9, 60, 333])
@pytest.mark.parametrize("bits", [2, 6, None])
def test_the_iteration_cap_holds(iterations, bits):
    assert (
        1
        <= fs.fit(STACK, DFT, bits=bits, iterations=iterations, restarts=4).iterations
        <= iterations
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bits": 0}, "from 1 to 16"),
        ({"bits": 17}, "from 1 to 16"),
        ({"bits": 2, "codebook": [1, -1]}, "not both"),
        ({"codebook": [1, 1]}, "two different states"),
        ({"codebook": [1, np.nan]}, "NaN"),
        ({"method": "qta"}, "did you mean 'qat'"),
        ({"seed": -1}, "seed"),
        ({"effort": 0}, "effort"),
        ({"start": np.zeros(3)}, "start must have shape"),
        ({"target": np.zeros((4, 4))}, "is zero"),
        ({"target": np.ones((10**5, 4, 4)), "restarts": 2**20}, "GiB"),
        ({"checkpoint": "folder"}, "Checkpoint"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(fs.InputError, match=message):
        fs.fit(STACK, **{"target": DFT} | options)


def test_a_stop_during_the_pilot_fit_stops_all_and_resumes_exactly():
    arguments, options = (
        (STACK, [DFT, DFT.conj()]),
        {"gain": "shared", "bits": 5, "iterations": 2000, "restarts": 1},
    )
    store, calls = Memory(), []
    stopped = fs.fit(
        *arguments,
        checkpoint=store,
        callback=lambda p: calls.append(p) or len(calls) == 1,
        **options,
    )
    assert (stopped.stop_reason, len(calls)) == ("callback", 1)
    resumed = fs.fit(*arguments, checkpoint=store, **options)
    assert np.array_equal(resumed.phases, fs.fit(*arguments, **options).phases)


def test_a_poor_start_does_not_set_the_shared_gain(rng):
    start = rng.uniform(0, 7, STACK.size)
    assert fs.fit(STACK, [DFT, DFT.conj()], gain="shared", start=start, effort=0.2).nmse < 0.01


def test_a_dense_codebook_with_a_repeated_phase_keeps_its_resolution():
    states = np.exp(2j * np.pi * np.arange(16385) / 16384)
    assert fs.fit(STACK, DFT, codebook=states, effort=0.2, restarts=1).nmse < 1e-6


def test_a_results_phases_name_its_states():
    states = np.array([1, 0.1 * np.exp(0.3j), 0.6 * np.exp(0.6j), -1, -0.3j])
    result = fs.fit(STACK, DFT, codebook=states, effort=0.1, restarts=1)
    again = fs.fit(STACK, DFT, codebook=states, start=result.phases, iterations=1, restarts=1)
    assert again.nmse <= result.nmse * (1 + 1e-9)


@pytest.mark.parametrize("bits", [1, 3, 6])
def test_auto_beats_qat_on_a_short_budget_too(bits):
    auto, qat = (
        fs.fit(STACK, [DFT] * 16, bits=bits, method=method, iterations=150, restarts=1)
        for method in ("auto", "qat")
    )
    assert auto.nmse < qat.nmse
