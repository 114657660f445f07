import warnings

import numpy as np
import pytest
from stacks import gaussian, prefer, relative_error

import fastsim as fs
from fastsim import reference

grid = fs.Plane.grid


@pytest.mark.parametrize(("gap", "value"), [(0.5, -0.2578 + 0.5j), (1.0, 0.0249 - 0.25j)])
def test_the_angular_spectrum_on_the_axis(gap, value):
    atom = grid(1, 1)
    hop = fs.Stack(atom, [atom], gap, propagation="angular").hops()[0]
    assert hop[0, 0] == pytest.approx(value, abs=6e-5)


@pytest.mark.parametrize(("pitch", "gap"), [(0.5, 0.5), (0.4, 0.2), (0.6, 3.0), (0.8, 1.0)])
@pytest.mark.parametrize("scattered", [False, True])
def test_the_angular_spectrum_agrees_with_the_reference(rng, pitch, gap, scattered):
    source = grid(3, 2, pitch)
    layer = fs.Plane(rng.normal(size=(40, 2))) if scattered else grid(7, 4, pitch)
    hop = fs.Stack(source, [layer], gap, area=pitch**2, propagation="angular").hops()[0]
    expected = reference.angular_hop(source.positions[:2], layer.positions[-2:], gap, pitch**2)
    assert np.abs(hop[-2:, :2] - expected).max() < 1e-9


@pytest.mark.filterwarnings("ignore:this stack's hops alias")
@pytest.mark.parametrize(("pitch", "gap"), [(0.5, 0.1), (0.5, 0.5), (0.3, 0.25), (0.7, 0.5)])
def test_the_angular_spectrum_is_passive_where_the_sampled_formula_is_not(pitch, gap):
    atoms = grid(12, 12, pitch)
    stack = fs.Stack(atoms, [atoms], gap, propagation="angular", frequencies=[0.9, 1])
    assert stack.hop_gains()[0] <= 1 + 1e-9 < stack.replace(propagation="rayleigh").hop_gains()[0]


LAWS = {
    "isotropic": lambda dx, dy, gap: np.exp(-2j * np.pi * np.sqrt(dx**2 + dy**2 + gap**2)),
    "elliptic": lambda dx, dy, gap: np.exp(1j * (dx**2 + 3 * dy**2) / gap),
    "tilted": lambda dx, dy, gap: np.exp(1j * (dx - 0.3 * dy + dx * dy)) / (gap + dx**2),
    "undefined far out": lambda dx, dy, gap: np.sqrt(5.1 - np.abs(dx) + 0 * dy),
}


@pytest.mark.parametrize("kind", ["dense", "mirror", "hybrid", "convolution"])
@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("shapes", [[(9, 5), (9, 3), (9, 3)], [(3, 7), (5, 7), (4, 7)]])
def test_an_own_law_runs_on_every_form_that_is_exact(rng, monkeypatch, kind, law, shapes):
    prefer(monkeypatch, kind)
    planes = [grid(*shape) for shape in shapes]
    stack = fs.Stack(planes[0], planes[1:], 0.8, propagation=LAWS[law], frequencies=[1.2])
    offsets = [1.2 * (b.positions[:, None] - a.positions) for a, b in (planes[:2], planes[1:])]
    hops = [LAWS[law](d[..., 0], d[..., 1], 1.2 * 0.8) for d in offsets]
    phases, target = rng.uniform(0, 7, stack.size), gaussian(rng, *stack.shape)
    assert relative_error(stack.response(phases)[0], reference.response(hops, phases)) < 1e-12
    gradient = stack.plan(target[None]).value_and_grad(phases)[1]
    expected = reference.value_and_grad(hops, phases, target, "scalar")[1]
    assert relative_error(gradient, expected) < 1e-11
    if law != "tilted" or kind == "convolution":
        assert set(stack.hop_structures()) == {kind}


@pytest.mark.parametrize(
    ("law", "message"),
    [
        (lambda dx, dy, gap: 1 / 0, "raised ZeroDivisionError"),
        (lambda dx, dy: dx, "raised TypeError"),
        (lambda dx, dy, gap: 1 / dx, "NaN or infinity at dx=0"),
        (lambda dx, dy, gap: dx.ravel(), "one entry for each offset"),
        (lambda dx, dy, gap: None, "must hold numbers"),
        ("angulr", "did you mean 'angular'"),
    ],
)
def test_a_faulty_law_is_refused(law, message):
    with pytest.raises(fs.InputError, match=message):
        fs.Stack(grid(2, 2), [grid(2, 2)], propagation=law)


def test_metres_are_noticed_and_converted(rng):
    wavelength = 299_792_458 / 28e9
    atoms = grid(4, 4, wavelength / 2)
    with pytest.warns(fs.ModelWarning, match="from_metres") as caught:
        fs.Stack(atoms, [atoms], wavelength)
    assert caught[0].filename == __file__
    with warnings.catch_warnings(action="error"):
        given = fs.Stack.from_metres(
            atoms, [atoms] * 2, wavelength, carrier_hz=28e9, frequencies_hz=[27.3e9], loss_db=1
        )
        plain = fs.Stack(grid(4, 4), [grid(4, 4)] * 2, 1.0, frequencies=[0.975], loss_db=1)
    phases = rng.uniform(0, 7, plain.size)
    assert relative_error(given.response(phases), plain.response(phases)) < 1e-12


@pytest.mark.exhaustive
@pytest.mark.filterwarnings("ignore:lengths are in wavelengths")
@pytest.mark.parametrize(
    ("pitch", "gap"),
    [
        *[(0.05, 0.01), (0.1, 0.3), (0.25, 8), (0.499, 2), (0.5, 0.01), (0.5, 150), (0.6, 100)],
        *[(2**-0.5, 5), (1, 0.1), (1, 400), (3, 100), (15, 40), (15, 2000), (15, 1e5), (100, 2e5)],
    ],
)
def test_the_angular_spectrum_agrees_with_the_reference_at_any_pitch_and_gap(pitch, gap):
    layer = fs.Plane(grid(9, 5, pitch).positions + np.array([0.3, 2]) * pitch, pitch=pitch)
    hop = fs.Stack(grid(1, 1), [layer], gap, propagation="angular").hops()[0]
    expected = reference.angular_hop([[0, 0]], layer.positions[::11], gap, pitch**2)
    assert np.abs(hop[::11] - expected).max() < 1e-9 * np.abs(hop).max()


@pytest.mark.parametrize(
    ("pitch", "gap", "entry"),
    [
        (0.3, 0.25, (-0.0068483751917 + 0.0049623629205j)),
        (0.5, 0.5, (-0.0155327736241 + 0.0002253409219j)),
        (0.5, 1.25, (-0.0041248916975 - 0.0351452789231j)),
        (2 / 3, 4, (0.0208476310754 + 0.0424498637125j)),
        (15, 40, (7.7848345e-06 - 1.9933707e-06j)),
    ],
)
def test_the_angular_spectrum_keeps_the_entries_that_stored_designs_were_made_with(
    pitch, gap, entry
):
    atoms = grid(16, 12, pitch)
    hop = fs.Stack(atoms, [atoms], gap, propagation="angular").hops()[0]
    assert hop[0, 37] == pytest.approx(entry, abs=1e-12)


@pytest.mark.parametrize(("pitch", "gap"), [(0.5, 2), (15, 3000)])
@pytest.mark.parametrize("count", [3, 150])
def test_scattered_atoms_get_the_entries_that_each_would_get_alone(rng, pitch, gap, count):
    def hop(places):
        options = {"area": pitch**2, "propagation": "angular"}
        return fs.Stack(grid(40, 40, pitch), [fs.Plane(places)], gap, **options).hops()[0]

    places = rng.uniform(-10, 10, (count, 2)) * pitch
    together = hop(places)
    for i in (0, count - 1):
        assert relative_error(together[i], hop(places[[i]])[0]) < 1e-10


def test_a_wide_square_plane_has_the_entries_of_an_oblong_one():
    square, oblong = (
        fs.Stack(grid(1, 1), [grid(351, rows)], 3, propagation="angular").hops()[0]
        for rows in (351, 3)
    )
    assert relative_error(square[174 * 351 : 177 * 351], oblong) < 1e-10


@pytest.mark.sampled
@pytest.mark.parametrize("conjugate", [False, True])
@pytest.mark.parametrize(
    ("gap", "waist"), [(40, 150), (2000, 150), (2e4, 150), (1e5, 180), (1e6, 150)]
)
def test_a_gaussian_beam_follows_its_closed_form_at_an_optical_pitch(gap, waist, conjugate):
    atoms, gap = grid(128, 128, 15), gap + 0.3
    screen = atoms if gap < 5e5 else grid(16, 16, 1020)
    stack = fs.Stack(atoms, [screen], gap, area=225, propagation="angular", conjugate=conjugate)
    fed = np.exp(-(atoms.positions**2).sum(axis=1) / waist**2)
    field = stack.propagate(np.zeros(stack.size), fed)
    spread, squared = 1 + 1j * gap / (np.pi * waist**2), (screen.positions**2).sum(axis=1)
    beam = np.exp(2j * np.pi * gap - squared / waist**2 / spread) / spread
    # The closed form is paraxial, which at the longest gap turns its flanks by some 1e-5.
    assert np.abs(field - (beam.conj() if conjugate else beam)).max() < 2e-5 / abs(spread)
    power = np.abs(field) ** 2 * screen.pitch**2 / 225
    assert power.sum() == pytest.approx((fed**2).sum(), rel=1e-6)
    width = np.sqrt(2 * (power * squared).sum() / power.sum())
    assert width == pytest.approx(waist * abs(spread), rel=1e-5)


@pytest.mark.parametrize("seed", range(12))
def test_the_angular_spectrum_is_passive_at_any_pitch_and_gap(seed):
    rng = np.random.default_rng(seed)
    pitch = 10 ** rng.uniform(-1, 2)
    gap = 0.06 + 10 * pitch**2 * 10 ** rng.uniform(-3, 2)
    source, layer = (grid(*rng.integers(2, 16, 2), pitch) for _ in range(2))
    layer = fs.Plane(layer.positions + rng.normal(size=2) * pitch, pitch=pitch)
    stack = fs.Stack(source, [layer], gap, propagation="angular", frequencies=[0.8, 1.3])
    assert 0 < stack.hop_gains()[0] <= 1 + 1e-9


@pytest.mark.parametrize(("pitch", "gap"), [(0.5, 5), (2, 400), (15, 3e4), (15, 1e7)])
def test_both_laws_carry_a_smooth_field_alike_where_the_sampled_one_does_not_alias(pitch, gap):
    atoms = grid(48, 48, pitch)
    fed = np.exp(-(atoms.positions**2).sum(axis=1) / (5 * pitch) ** 2)
    sampled = fs.Stack(atoms, [atoms], gap)
    fields = [
        stack.propagate(np.zeros(stack.size), fed)
        for stack in (sampled.replace(propagation="angular"), sampled)
    ]
    assert relative_error(*fields) < 1e-7


def test_the_angular_spectrum_reaches_a_wide_probe_far_away():
    sampled = fs.Stack(grid(2, 2), [grid(3, 3, 5000)], 1e4, area=0.25)
    assert (
        relative_error(sampled.replace(propagation="angular").hops()[0], sampled.hops()[0]) < 1e-8
    )


def test_an_angular_spectrum_that_would_take_hours_is_refused():
    atoms = grid(2, 2, 1e6)
    with pytest.raises(fs.InputError, match="narrower planes"):
        fs.Stack(atoms, [atoms], 1, area=0.25, propagation="angular").hops()


def test_frequencies_are_given_in_one_unit():
    with pytest.raises(fs.InputError, match="not both"):
        fs.Stack.from_metres(
            grid(2, 2), [grid(2, 2)], 1, carrier_hz=3e8, frequencies_hz=[3e8], frequencies=[2]
        )
