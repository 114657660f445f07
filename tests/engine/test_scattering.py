"""Gaps and atoms with full S-matrices, against scikit-rf's cascade and the laws of networks."""

import functools
import itertools

import numpy as np
import pytest
import skrf
from scipy.stats import unitary_group
from stacks import gaussian, geometric, grid, relative_error

import fastsim as fs
from fastsim import _native, reference
from fastsim._fit import Codebook
from fastsim._stack import engine_of, least_squares

WIDTHS = (3, 7, 5, 6, 2)  # inputs, three layers, outputs
SIZE = sum(WIDTHS[1:-1])


def lossless(ports, rng, reciprocal=True):
    unitary = unitary_group.rvs(ports, random_state=rng)
    return unitary @ unitary.T if reciprocal else unitary


def gaps_of(rng, widths=WIDTHS, gain=0.9, reciprocal=True):
    return [gain * lossless(a + b, rng, reciprocal) for a, b in itertools.pairwise(widths)]


def network(s, ghz=(28,), **options):
    frequency = skrf.Frequency.from_f(ghz, unit="GHz")
    return skrf.Network(
        frequency=frequency, s=np.reshape(s, (len(ghz), *np.shape(s)[-2:])), **options
    )


def cascade(gaps, atoms, ghz=(28,)):
    """scikit-rf's own. `atoms` is (F, size, 2, 2), and the last gap has no layer after it."""
    total, first = gaps[0], 0
    for count, gap in zip(WIDTHS[1:], gaps[1:], strict=False):
        layer = np.zeros((len(ghz), 2, count, 2, count), complex)
        for atom in range(count):
            layer[:, :, atom, :, atom] = atoms[:, first + atom]
        for part in (network(layer.reshape(-1, 2 * count, 2 * count), ghz), gap):
            s = total.s
            for done in range(count):
                s = (
                    skrf.network.innerconnect_s(s, WIDTHS[0], WIDTHS[0] + count - done)
                    if done
                    else (skrf.network.connect_s(s, WIDTHS[0], part.s, 0))
                )
            total = network(s, ghz)
        first += count
    return total.s[:, WIDTHS[0] :, : WIDTHS[0]]


def varactor(states, bands=()):
    """Lossy, unlike on its two faces, and turning with frequency."""
    turn = np.exp(
        1j
        * (
            2 * np.pi * np.arange(states)[:, None] / states
            + np.linspace(0, 0.4, max(bands, default=1))
        )
    )
    parts = (
        0.35j * turn * np.exp(0.3j * turn.real),
        (0.8 + 0.05 * turn.imag) * turn,
        0.1 + 0.2j * turn,
    )
    return fs.TwoPorts.from_parameters(*(part.reshape(states, *bands) for part in parts))


@pytest.mark.parametrize("return_loss_db", [np.inf, 10, 4])
@pytest.mark.parametrize("reciprocal", [True, False])
def test_the_response_is_the_cascade_of_the_networks(return_loss_db, reciprocal, rng):
    gaps, phases = gaps_of(rng, reciprocal=reciprocal), rng.uniform(0, 7, SIZE)
    networks, atoms = (
        list(map(network, gaps)),
        reference.two_ports(np.exp(1j * phases), return_loss_db),
    )
    expected = cascade(networks, atoms[None])[0]
    assert (
        relative_error(reference.network(gaps[:-1], atoms, 3, gaps[-1])[3:, :3], expected) < 1e-12
    )
    for given in (gaps, networks):
        stack = fs.Stack.from_scattering(given[:-1], 3, given[-1], return_loss_db=return_loss_db)
        assert relative_error(stack.response(phases), expected) < 1e-10
        assert relative_error(stack.propagate(phases, np.eye(3)), expected.T) < 1e-10


def test_atoms_and_gaps_of_their_own_at_each_frequency(instruction_set, rng):
    ghz, atoms, codewords = (27, 28, 29), varactor(8, (3,)), rng.integers(8, size=(9, SIZE))
    bands = zip(*(gaps_of(rng) for _ in ghz), strict=True)
    networks = [network(each, ghz) for each in bands]
    stack = fs.Stack.from_scattering(networks[:-1], inputs=3, readout=networks[-1])
    expected = cascade(networks, atoms.s[codewords[4]].swapaxes(0, 1), ghz)
    assert relative_error(stack.response(atoms[codewords])[4], expected) < 1e-10
    backwards = np.concatenate(stack.split(codewords[4])[::-1])
    assert (
        relative_error(stack.reversed().response(atoms.flipped()[backwards]), expected.mT) < 1e-10
    )


@pytest.mark.parametrize("reciprocal", [True, False])
def test_gradients_through_coupling(reciprocal, instruction_set, dtype, rng):
    *gaps, readout = gaps_of(rng, reciprocal=reciprocal)
    stack = fs.Stack.from_scattering(gaps, 3, readout, return_loss_db=9, loss_db=[0, 1, 0.5])
    target, phases = gaussian(rng, 2, 3), rng.normal(size=SIZE)
    losses = np.repeat(10 ** (-np.array(stack.loss_db) / 20), stack.layer_sizes)

    def loss(point):
        atoms = reference.two_ports(losses * np.exp(1j * point), 9)
        return np.sum(np.abs(reference.network(gaps, atoms, 3, readout)[3:, :3] - target) ** 2)

    expected = np.array([loss(phases + h) - loss(phases - h) for h in 1e-5 * np.eye(SIZE)]) / 2e-5
    gradient = stack.plan(target, gain="none", dtype=dtype).value_and_grad(phases)[1]
    assert relative_error(gradient, expected) < (1e-7 if dtype == "complex128" else 3e-4)


@pytest.mark.parametrize("widths", [WIDTHS, (8, 32, 32, 32, 32, 8)])
def test_a_lossless_network_conserves_power_and_is_reciprocal(widths, rng):
    gaps, inputs = gaps_of(rng, widths, gain=1), widths[0]
    phases = rng.uniform(0, 7, sum(widths[1:-1]))
    stack = fs.Stack.from_scattering(gaps[:-1], inputs, gaps[-1], return_loss_db=10)
    whole = reference.network(
        gaps[:-1], reference.two_ports(np.exp(1j * phases), 10), inputs, gaps[-1]
    )
    response, returned = stack.response(phases), whole[:inputs, :inputs]
    power = response.conj().T @ response + returned.conj().T @ returned
    assert np.allclose(power, np.eye(inputs), rtol=0, atol=1e-9)
    # Built again from the far end, and not by reversed(), which transposes.
    turned = [np.roll(gap, -n, (0, 1)) for gap, n in zip(gaps, widths, strict=False)][::-1]
    other = fs.Stack.from_scattering(turned[:-1], widths[-1], turned[-1], return_loss_db=10)
    backwards = np.concatenate(stack.split(phases)[::-1])
    assert relative_error(other.response(backwards), response.T) < 1e-9


def test_matched_gaps_are_plain_hops(rng):
    case, phases = geometric(grid(2, 2), [grid(3, 3)] * 3, gap=1.0), rng.normal(size=27)
    stack = fs.Stack.from_scattering(map(reference.matched_gap, case.hops), inputs=4)
    assert not stack.reflects
    assert relative_error(stack.response(phases), case.response(phases)) < 1e-12


def test_a_chain_keeps_the_coupling_at_its_joints(rng):
    *gaps, readout = gaps_of(rng)
    part, channel = fs.Stack.from_scattering(gaps, 3, readout), gaussian(rng, 3, 2)
    first, second = rng.normal(size=(2, SIZE))
    expected = part.response(second) @ channel @ part.response(first)
    chained = fs.chain(part, channel, part).response(np.r_[first, second])
    assert relative_error(chained, expected) < 1e-10


def test_what_is_not_passive_or_not_reciprocal_is_warned_of(rng):
    gaps = gaps_of(rng, gain=1)
    with pytest.warns(fs.ModelWarning, match=r"gaps\[1\] is not passive.* 1\.02") as caught:
        fs.Stack.from_scattering([gaps[0], 1.02 * gaps[1]], 3)
    assert [each.filename for each in caught] == [__file__]
    with pytest.warns(fs.ModelWarning, match="not passive"):
        fs.TwoPorts.from_parameters(0.5, [0.9, -0.9], 0.5)
    with pytest.warns(fs.ModelWarning, match="S21 is used"):
        fs.TwoPorts([[[0, 0], [1, 0]]])


def test_gaps_that_do_not_fit_together_are_refused(rng):
    with pytest.raises(fs.InputError, match=r"skrf\.Network"):
        fs.Stack.from_scattering(["gap.s4p"], inputs=2)
    first, second, *_ = gaps_of(rng)
    build = functools.partial(fs.Stack.from_scattering, inputs=3)
    for gaps, message in [
        ([], "empty"),
        (network(first), "list of Networks"),
        ([first[:4]], "square"),
        ([first * np.nan], "NaN"),
        ([first, second[:7, :7]], r"gaps\[1\] has 7 ports"),
        ([[first] * 2, [second] * 3], "3 frequencies"),
        ([network(first), network(second, (29,))], "other frequencies"),
        ([network(first, z0=50), network(second, z0=377)], "reference impedances"),
    ]:
        with pytest.raises(fs.InputError, match=message):
            build(gaps)


@pytest.mark.parametrize("bands", [(), (3,)])
@pytest.mark.parametrize("states", [2, 16])
def test_the_kernels_follow_two_ports_on_and_between_states(bands, states, instruction_set, rng):
    atoms, stack = (
        varactor(states, bands),
        fs.Stack(grid(3, 1), [grid(3, 3)] * 3, 1.0, probe=grid(2, 1)),
    )
    stack = stack.replace(frequencies=[0.98, 1, 1.02] if bands else None, loss_db=0.5)
    codebook, target = Codebook(states=atoms), 0.02 * gaussian(rng, *bands, *stack.shape)
    engine = codebook.engine_for(engine_of(stack))
    problem = least_squares(engine, target, "none", None)
    solver = _native.Solver(problem.cascade(engine, False, 1), problem, codebook.table, 1)

    def loss(positions, quantized=False, gradient=None):
        value = np.empty(1)
        solver.evaluate(positions, value, quantized=quantized, gradient=gradient)
        return value[0]

    (point, step), gradient = 3 * rng.normal(size=(2, stack.size)), np.empty(stack.size)
    expected = relative_error(stack.response(codebook.layers(point)), target) ** 2
    assert loss(point, quantized=True) == pytest.approx(expected, rel=1e-9)
    loss(point, gradient=gradient)
    difference = loss(point + 1e-6 * step) - loss(point - 1e-6 * step)
    assert gradient @ step == pytest.approx(difference / 2e-6, rel=1e-5)


def test_two_ports_are_a_codebook(dtype, rng):
    atoms = varactor(16, (3,))
    stack = geometric(grid(2, 1), [grid(4, 4)] * 3, grid(2, 1), gap=1.0).stack
    stack = stack.replace(frequencies=[0.98, 1, 1.02])
    target = stack.response(atoms[rng.integers(16, size=stack.size)])
    options = {"dtype": dtype, "iterations": 500, "restarts": 4, "gain": "none"}
    result = fs.fit(stack, target, codebook=atoms, **options)
    assert np.array_equal(result.coefficients.s, atoms[result.codewords].s)
    error = relative_error(stack.response(result.coefficients), target) ** 2
    assert result.nmse == pytest.approx(error)
    blind = fs.fit(stack, target, codebook=atoms.transmission, **options).codewords
    assert 10 * error < relative_error(stack.response(atoms[blind]), target) ** 2
    again = fs.fit(stack, target, codebook=atoms, start=result.coefficients, **options)
    assert again.nmse <= result.nmse * 1.001


@pytest.mark.parametrize("objective", [fs.SumRate, fs.MinRate])
def test_two_ports_serve_rates_and_stay_frozen(objective, rng):
    stack, atoms = fs.Stack(grid(2, 1), [grid(4, 4)] * 2, 1.0), varactor(8)
    channel, start = gaussian(rng, 2, 16), rng.integers(8, size=32)
    options = {"codebook": atoms, "frozen": np.arange(32) < 5, "iterations": 200, "restarts": 2}
    result = fs.fit(stack, objective(channel, 30), start=atoms[start], **options)
    assert np.array_equal(result.codewords[:5], start[:5])
    rates = np.log2(1 + fs.sinr(channel @ stack.response(result.coefficients), 30, result.powers))
    assert result.user_rates == pytest.approx(rates)
    assert objective is fs.SumRate or rates[0] == pytest.approx(rates[1], rel=1e-3)
    with pytest.raises(fs.InputError, match="one of their states"):
        fs.fit(stack, objective(channel, 30), start=np.full(32, 0.1), **options)


def test_reflections_of_two_ports_are_never_dropped_in_silence():
    stack, atoms = fs.Stack(grid(2, 1), [grid(2, 2)] * 2, 1.0), varactor(8)
    matched = fs.TwoPorts.from_parameters(0, atoms.transmission, 0)
    for codebook in (None, matched):
        with pytest.raises(fs.InputError, match="codebook's states"):
            fs.fit(stack, np.eye(4, 2), codebook=codebook, start=atoms, frozen=np.arange(8) < 2)
    twins = fs.TwoPorts.from_parameters([0.1, 0.5, -0.5], [0.9, 0, 0], 0)
    with pytest.raises(fs.InputError, match="states 1 and 2 have the same S21"):
        fs.fit(stack, np.eye(4, 2), codebook=twins)
    for takes_numbers in (stack.plan().forward, stack.split):
        with pytest.raises(fs.InputError, match="TwoPorts are taken only by"):
            takes_numbers(atoms)
    assert len(atoms) == 8 and stack.response(atoms[np.zeros((0, 8), int)]).shape == (0, 4, 2)


def test_two_ports_that_do_not_suit_the_stack_are_refused():
    stack, atoms = fs.Stack(grid(2, 1), [grid(2, 2)] * 2), varactor(4, (3,))
    with pytest.raises(fs.InputError, match="3 frequencies, but the stack has 1"):
        stack.response(atoms[np.zeros(8, int)])
    with pytest.raises(fs.InputError, match="no return_loss_db"):
        stack.replace(return_loss_db=10).response(varactor(8))
    with pytest.raises(fs.InputError, match="codewords"):
        stack.response(varactor(4))
    with pytest.raises(fs.InputError, match="no such state"):
        atoms[[4]]
    with pytest.raises(fs.InputError, match="states, 2, 2"):
        fs.TwoPorts(np.eye(2))


def test_two_ports_from_touchstone_files(tmp_path):
    atoms = varactor(4, (3,))
    for state, s in enumerate(atoms.s):
        network(s, (27, 28, 29)).write_touchstone(tmp_path / f"state{state}.s2p")
    assert np.allclose(fs.files.load_two_ports(tmp_path, [27e9, 28e9, 29e9]).s, atoms.s)
    assert np.allclose(fs.files.load_two_ports(tmp_path, 29e9).s, atoms.s[:, 2])
    assert np.allclose(
        fs.files.load_two_ports(tmp_path, 29e9, conjugate=True).s, atoms.s[:, 2].conj()
    )
    assert np.allclose(
        fs.files.load_two_ports(tmp_path, 29e9, parameter="S12").s, atoms.flipped().s[:, 2]
    )
    with pytest.raises(fs.InputError, match="frequency_hz"):
        fs.files.load_two_ports(tmp_path)
