import itertools
import pickle

import numpy as np
import pytest
from stacks import TOLERANCE, gaussian, relative_error

import fastsim as fs
from fastsim import reference
from fastsim._stack import subcarrier_columns

grid = fs.Plane.grid
BAND = [0.9, 1.0, 1.13]


def hops_at(planes, gap, scale):
    pairs = itertools.pairwise(scale * plane.positions for plane in planes)
    return [reference.hop(a, b, scale * gap, 0.25 * scale**2) for a, b in pairs]


def angles(rng, stack, *batch):
    return rng.uniform(0, 2 * np.pi, (*batch, stack.size))


def check_gradient(plan, phases, rng):
    direction = rng.standard_normal(phases.shape)
    slope = (plan.value(phases + 1e-6 * direction) - plan.value(phases - 1e-6 * direction)) / 2e-6
    assert np.sum(plan.value_and_grad(phases)[1] * direction) == pytest.approx(np.sum(slope), 1e-6)


@pytest.mark.parametrize("dtype", TOLERANCE)
@pytest.mark.parametrize("gain", ["none", "scalar", "real", "rows", "columns"])
@pytest.mark.parametrize(("source", "batch"), [(grid(2, 1), 9), (grid(5, 4), 1)])
def test_a_wideband_loss_is_the_sum_over_its_frequencies(rng, dtype, gain, source, batch):
    planes = [source, grid(6, 5), grid(6, 5), grid(4, 3)]
    stack = fs.Stack(source, planes[1:], 0.7, frequencies=BAND)
    phases, target = angles(rng, stack, batch), gaussian(rng, batch, 3, *stack.shape)
    target[:, 1] *= 5
    loss, gradient = stack.plan(target, gain=gain, dtype=dtype).value_and_grad(phases)
    parts = [
        reference.value_and_grad(hops_at(planes, 0.7, scale), phases[-1], wanted, gain)
        for scale, wanted in zip(BAND, target[-1], strict=True)
    ]
    assert loss[-1] == pytest.approx(sum(part[0] for part in parts), TOLERANCE[dtype])
    assert relative_error(gradient[-1], sum(part[1] for part in parts)) < TOLERANCE[dtype]


def test_wideband_responses_fields_and_factors(rng):
    planes = [grid(3, 2), grid(5, 4), grid(5, 4), grid(2, 1)]
    stack = fs.Stack(planes[0], planes[1:3], 0.6, probe=planes[3], frequencies=BAND)
    phases, inputs = angles(rng, stack, 2), gaussian(rng, 4, 6)
    hops = [hops_at(planes, 0.6, scale) for scale in BAND]
    expected = np.array([[reference.response(h[:2], p, h[2]) for h in hops] for p in phases])
    assert relative_error(stack.response(phases), expected) < 1e-12
    assert relative_error(stack.propagate(phases, inputs), inputs @ expected.mT) < 1e-12
    for (a, b), layer in zip(stack.factors(phases), stack.split(phases), strict=True):
        assert relative_error(a * np.exp(1j * layer)[:, None, None] @ b, expected) < 1e-12
    *given, readout = stack.hops()
    for copy in (fs.Stack.from_matrices(given, readout), pickle.loads(pickle.dumps(stack))):
        assert relative_error(copy.response(phases), expected) < 1e-12
    check_gradient(stack.plan(gaussian(rng, 2, 3, 2, 6), gain="shared"), phases, rng)


@pytest.mark.parametrize("probe", [None, grid(3, 1)])
def test_a_reversed_stack_has_the_transposed_response(rng, probe):
    layers = [grid(4, 3), grid(5, 5), grid(2, 3)]
    stack = fs.Stack(grid(2, 2), layers, probe=probe, loss_db=[1, 2, 3], frequencies=BAND)
    stack = stack.replace(atom_gains=gaussian(rng, stack.size))
    phases, back = angles(rng, stack), stack.reversed()
    flipped = np.concatenate(stack.split(phases)[::-1])
    assert relative_error(back.response(flipped), stack.response(phases).mT) < 1e-12
    assert relative_error(back.reversed().response(phases), stack.response(phases)) < 1e-12
    assert back.reversed().planes == stack.planes
    assert [len(plane) for plane in back.planes[:4]] == [back.shape[1], *back.layer_sizes]


@pytest.mark.parametrize("dtype", TOLERANCE)
@pytest.mark.parametrize("probe", [None, grid(2, 2)])
@pytest.mark.parametrize("band", [None, BAND])
def test_a_chain_is_the_product_of_its_parts(rng, dtype, probe, band):
    tx = fs.Stack(grid(3, 1), [grid(8, 8)] * 2, probe=probe, frequencies=band, loss_db=1)
    rx = fs.Stack(grid(2, 1), [grid(6, 6)] * 2, probe=probe, frequencies=band)
    rx = rx.replace(atom_gains=gaussian(rng, rx.size))
    channel = 1e-30 * gaussian(rng, *[3] * bool(band), rx.shape[0], tx.shape[0])
    link = fs.chain(tx, channel, rx.reversed())
    first, second = angles(rng, tx), angles(rng, rx)
    phases = np.concatenate([first, *rx.split(second)[::-1]])
    expected = rx.response(second).mT @ channel @ tx.response(first)
    assert relative_error(link.response(phases), expected) < 1e-12
    assert link.hop_structures()[1] == tx.hop_structures()[1] != "dense"
    assert link.hop_structures()[3] == rx.hop_structures()[1] != "dense"
    flipped = np.concatenate(link.split(phases)[::-1])
    assert relative_error(link.reversed().response(flipped), expected.mT) < 1e-12

    target = gaussian(rng, *expected.shape)
    exact = link.plan(target)
    check_gradient(exact, phases, rng)
    gradient = link.plan(target, dtype=dtype).value_and_grad(phases)[1]
    assert relative_error(gradient, exact.value_and_grad(phases)[1]) < TOLERANCE[dtype]


def test_atom_gains_multiply_the_coefficients(rng):
    plain = fs.Stack(grid(2, 1), [grid(3, 3)] * 2)
    gains, phases = gaussian(rng, plain.size), angles(rng, plain, 9)
    stack = plain.replace(atom_gains=gains)
    expected = plain.response(gains * np.exp(1j * phases))
    for atoms in (phases, np.exp(1j * phases)):
        assert relative_error(stack.response(atoms), expected) < 1e-12
    a, b = next(stack.factors(phases[0]))
    assert relative_error(a * np.exp(1j * phases[0, :9]) @ b, expected[0]) < 1e-12
    check_gradient(stack.plan(gaussian(rng, 9, 9, 2)), phases, rng)


@pytest.mark.parametrize(("count", "width"), [(1, 0), (4, 0.1), (40, 0), (40, 0.004), (40, 0.2)])
@pytest.mark.parametrize("conjugate", [False, True])
def test_each_run_of_columns_is_taken_at_its_own_frequency(rng, count, width, conjugate):
    stack = fs.Stack(grid(count, 2), [grid(8, 8), grid(3, 1)], 1.0, conjugate=conjugate)
    phases, band = angles(rng, stack), 1 + width * np.linspace(-0.5, 0.4, count)
    whole = stack.replace(frequencies=band).response(phases)
    expected = np.einsum("kpks->kps", whole.reshape(count, 3, count, 2))
    assert relative_error(subcarrier_columns(stack, phases, band), expected) < 1e-10


def test_mismatches_are_named(rng):
    narrow = fs.Stack(grid(2, 1), [grid(2, 2)])
    wide = narrow.replace(frequencies=BAND)
    other = narrow.replace(frequencies=[0.9, 1, 1.1]).reversed()
    for call, message in [
        (lambda: fs.chain(wide, np.ones((2, 4, 4))), "has 2 frequencies, but part 1"),
        (lambda: fs.chain(narrow, np.ones((2, 4, 4))), "part 1 of the chain has none"),
        (lambda: fs.chain(wide, other), "other frequencies"),
        (lambda: fs.chain(narrow, np.eye(4), narrow), r"2 inputs.*4 outputs.*reversed\(\)"),
        (lambda: fs.chain(np.eye(2)), "at least one Stack"),
        (lambda: fs.chain(narrow, np.full((2, 4), np.nan)), "NaN"),
        (lambda: wide.plan(np.ones((4, 2))), "frequencies by outputs by inputs"),
        (lambda: narrow.replace(frequencies=[28e9]), "from_metres"),
        (lambda: narrow.replace(frequencies=[]), "list of f / f0"),
        (lambda: narrow.replace(gaps=1), "did you mean 'gap'"),
        (lambda: narrow.replace(atom_gains=[1]), "must be 4 numbers"),
        (lambda: fs.Stack.from_matrices([np.eye(2)]).replace(gap=1), "has no gap"),
        (lambda: fs.Stack.from_matrices([np.ones((2, 2, 2)), np.ones((3, 2, 2))]), "3 frequencies"),
    ]:
        with pytest.raises(fs.InputError, match=message):
            call()


def tilted(dx, dy, gap):
    """Even on a lattice of pitch 1/2, but only at the carrier."""
    return np.exp(2j * np.pi * dx) / (dx**2 + dy**2 + gap**2)


def test_a_law_that_is_even_at_the_carrier_alone_is_reversed_at_every_frequency(rng):
    stack = fs.Stack(grid(3, 1), [grid(3, 3)] * 2, 1.0, propagation=tilted, frequencies=BAND)
    phases, back = angles(rng, stack), stack.reversed()
    backwards = np.concatenate(stack.split(phases)[::-1])
    assert np.allclose(back.response(backwards), stack.response(phases).mT)
    assert np.allclose(back.reversed().response(phases), stack.response(phases))
    # A new law is one of the new direction, whichever law it replaces.
    plain = stack.replace(propagation="rayleigh").reversed()
    assert np.allclose(*(s.replace(propagation=tilted).response(phases) for s in (back, plain)))


def test_frequencies_in_the_wrong_unit_are_pointed_out():
    planes = grid(2, 1), [grid(3, 3)]
    with pytest.warns(fs.ModelWarning, match="GHz") as caught:
        fs.Stack(*planes, frequencies=[27, 28]).replace(frequencies=[5.8]).replace(gap=1)
    assert [warning.filename for warning in caught] == [__file__] * 2
    with pytest.raises(fs.InputError, match="frequencies_hz must be in hertz"):
        fs.Stack.from_metres(*planes, 1, carrier_hz=3e8, frequencies_hz=[0.29, 0.3])
