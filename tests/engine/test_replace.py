"""A replaced stack is the stack that the same stated arguments make afresh."""

import itertools
import pickle

import numpy as np
import pytest
from stacks import gaussian, relative_error

import fastsim as fs
from fastsim._stack import engine_of
from fastsim._tolerance.faults import perturbed

pytestmark = pytest.mark.filterwarnings("ignore::fastsim.ModelWarning")

grid = fs.Plane.grid
OF_ATOMS = ["loss_db", "return_loss_db", "atom_gains"]
ARGUMENTS = ["planes", "gap", "propagation", "frequencies", *OF_ATOMS]


def tilted(dx, dy, gap):
    return 0.1 * np.exp(1j * (dx - 0.3 * dy + gap))


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def drawn(rng, probe):
    """A value for each of `replace`'s arguments, for two layers of six atoms."""

    def plane(count):
        pitch = rng.uniform(0.35, 0.6)
        regular = grid(count // 2, 2, pitch).positions + pick(rng, 0, 0.1)
        tiles = pick(rng, None, np.arange(count) % 2)
        return fs.Plane(regular, pitch=pick(rng, None, pitch, 0.3), tiles=tiles)

    return {
        "planes": [plane(count) for count in (2, 6, 6, 4)[: 3 + probe]],
        "gap": pick(rng, rng.uniform(1, 2), rng.uniform(1, 2, 2 + probe).tolist()),
        "propagation": pick(rng, "rayleigh", "angular", tilted),
        "frequencies": pick(rng, None, [1], [0.9, 1.2]),
        "loss_db": pick(rng, 0, 1, [0.5, 2]),
        "return_loss_db": pick(rng, None, 20, [None, 25]),
        "atom_gains": pick(rng, None, np.exp(0.1 * gaussian(rng, 12))),
    }


def made(planes, atom_gains, in_metres=False, **stated):
    source, layers, probe = planes[0], planes[1:3], next(iter(planes[3:]), None)
    # At this carrier a wavelength is a metre.
    make, units = (
        (fs.Stack.from_metres, {"carrier_hz": 299_792_458}) if in_metres else (fs.Stack, {})
    )
    return make(source, layers, probe=probe, **stated, **units).replace(atom_gains=atom_gains)


def assert_same(stack, expected, rng):
    phases = rng.uniform(0, 7, expected.size)
    assert relative_error(stack.response(phases), expected.response(phases)) < 1e-12
    for name in ("planes", "gaps", "propagation", "frequencies", "loss_db", "return_loss_db"):
        assert getattr(stack, name) == getattr(expected, name)
    assert engine_of(stack).digest() == engine_of(expected).digest()


@pytest.mark.sampled
@pytest.mark.parametrize("kind", ["plain", "from metres", "pickled", "twice reversed", "reversed"])
@pytest.mark.parametrize("seed", range(21))
def test_a_stack_of_planes_is_replaced_as_if_made_afresh(kind, seed):
    rng = np.random.default_rng(seed)
    probe = seed % 2
    old, new = drawn(rng, probe), drawn(rng, probe)
    fixed = {
        "area": pick(rng, None, None, 0.1, [0.1, 0.12, 0.08][: 2 + probe]),
        "conjugate": pick(rng, False, True),
        "isolation_db": pick(rng, np.inf, 15),
    }
    others = rng.permutation(ARGUMENTS)[: seed // 7 * 3].tolist()
    changes = {name: new[name] for name in [*others, ARGUMENTS[seed % 7]]}
    stack = made(**old, **fixed, in_metres=kind == "from metres")
    if kind == "reversed":
        if changes.get("propagation") is tilted:  # it would be a law of the new direction
            changes["propagation"] = "angular"
        expected = made(**old | changes, **fixed).reversed()
        plural = {"gap": "gaps"}
        changes = {name: getattr(expected, plural.get(name, name)) for name in changes}
        stack = stack.reversed()
    else:
        expected = made(**old | changes, **fixed)
    if kind == "pickled":
        stack = pickle.loads(pickle.dumps(stack))
    if kind == "twice reversed":
        stack = stack.reversed().reversed()
    assert_same(stack.replace(**changes), expected, rng)
    for name, value in changes.items():
        stack = stack.replace(**{name: value})
    assert_same(stack, expected, rng)


@pytest.mark.parametrize("kind", ["matrices", "scattering", "chain"])
@pytest.mark.parametrize("seed", range(4))
def test_other_stacks_have_their_atoms_replaced_and_refuse_the_rest(kind, seed):
    rng = np.random.default_rng(seed)
    old, new = drawn(rng, 0), drawn(rng, 0)
    hops = [0.1 * gaussian(rng, 6, 6) for _ in range(2)]
    gaps = [0.05 * gaussian(rng, 12, 12) for _ in range(2)]

    def afresh(loss_db, return_loss_db, atom_gains, **_):
        losses = {"loss_db": loss_db, "return_loss_db": return_loss_db}
        if kind == "matrices":
            return fs.Stack.from_matrices(hops, **losses).replace(atom_gains=atom_gains)
        if kind == "scattering":
            return fs.Stack.from_scattering(gaps, 6, **losses).replace(atom_gains=atom_gains)
        first, second = (
            fs.Stack(
                grid(3, 2),
                [grid(3, 2)],
                **{name: v[i] if isinstance(v, list) else v for name, v in losses.items()},
            ).replace(atom_gains=None if atom_gains is None else atom_gains[6 * i : 6 * i + 6])
            for i in (0, 1)
        )
        return fs.chain(first, hops[0], second.reversed())

    for names in [*itertools.combinations(OF_ATOMS, 1), OF_ATOMS]:
        changes = {name: new[name] for name in names}
        assert_same(afresh(**old).replace(**changes), afresh(**old | changes), rng)
    for name in set(ARGUMENTS) - set(OF_ATOMS):
        with pytest.raises(fs.InputError, match=f"has no {name}|replace its parts"):
            afresh(**old).replace(**{name: new[name]})


def test_closer_planes_leave_an_angular_hop_passive():
    stack = fs.Stack(grid(12, 12, 1), [grid(12, 12, 1)], propagation="angular")
    assert stack.replace(planes=[grid(12, 12)] * 2).hop_gains()[0] == pytest.approx(1, abs=1e-3)


def test_what_would_be_refused_afresh_is_refused_by_replace():
    atom = fs.Plane([[0, 0]])
    own = fs.Stack(grid(2, 1), [atom], propagation=lambda dx, dy, gap: 1 / (dx**2 + gap - 2))
    for call, message in [
        (lambda: own.replace(propagation="rayleigh"), "has no pitch"),
        (lambda: fs.Stack(atom, [grid(1, 1)]).replace(planes=[atom, atom]), "has no pitch"),
        (lambda: own.replace(gap=2 - 1 / 16), "NaN or infinity"),
        (lambda: own.replace(gap=1, planes=[grid(2, 1, 2), atom]), "NaN or infinity"),
        (lambda: own.reversed().replace(planes=[fs.Plane([[1, 0]]), atom, grid(2, 1)]), "fed on"),
    ]:
        with pytest.raises(fs.InputError, match=message):
            call()
    mended = own.replace(propagation="rayleigh", planes=[grid(2, 1), grid(1, 1)])
    assert np.array_equal(mended.hops(), fs.Stack(grid(2, 1), [grid(1, 1)]).hops())


def test_a_law_is_tried_only_on_the_geometry_that_it_comes_with():
    stack = fs.Stack(grid(1, 1), [grid(1, 1)], 1)
    assert stack.replace(propagation=lambda x, y, gap: 1 / (x + gap - 1), gap=3).hops()[0] == 0.5


def test_replaced_lengths_in_metres_are_pointed_out():
    atoms = grid(4, 4, 0.005)
    stack = fs.Stack.from_metres(atoms, [atoms], 0.01, carrier_hz=28e9)
    for changes in ({"gap": 0.02}, {"planes": [atoms] * 2}):
        with pytest.warns(fs.ModelWarning, match="given in metres"):
            stack.replace(**changes)


@pytest.mark.parametrize("fault", ["offset_error", "gap_error"])
@pytest.mark.parametrize("area", [None, 0.1])
def test_a_fault_of_size_zero_leaves_the_stack_as_it_is(rng, fault, area):
    layers = [fs.Plane(grid(3, 2).positions, pitch=0.4), grid(2, 2, 0.6)]
    stack = fs.Stack(grid(2, 1), layers, 1, area=area, conjugate=True, frequencies=[0.9, 1])
    for each in (stack, stack.reversed(), fs.chain(stack, stack.reversed())):
        assert_same(perturbed(each, fault, 0.0, rng), each, rng)


def test_tiles_get_their_own_pitch_whether_or_not_the_planes_was_read():
    plane = fs.Plane([[-0.5, 0], [0.5, 0]])
    assert plane.pitch == 1
    for each in (plane, pickle.loads(pickle.dumps(plane))):
        assert each.tiled(2, 1, (1.25, 1)).pitch == 0.25
