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
