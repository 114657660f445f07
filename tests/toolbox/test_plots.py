import io
import subprocess
import sys

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import fastsim as fs

grid = fs.Plane.grid
PLAIN = fs.Stack(grid(2, 1), [grid(4, 3)] * 2, [1, 2, 0.5], probe=grid(1, 2))
BAND = fs.Stack(grid(2, 1), [grid(4, 3)] * 2, 1, frequencies=[0.8, 1.2])
SCATTERED = fs.Plane(np.random.default_rng(1).uniform(-3, 3, (9, 2)))
TILES = grid(2, 2).tiled(2, 1, (1.3, 1.3))
STACKS = {
    "one atom": fs.Stack(grid(1, 1), [fs.Plane([[0, 0]])], area=0.25),
    "scattered": fs.Stack(grid(2, 1), [SCATTERED] * 2),
    "tiled": fs.Stack(TILES, [TILES] * 2),
    "wideband chain": fs.chain(BAND, np.ones((2, 12, 12)), BAND.reversed(), np.ones((3, 2))),
    "stacks in a row": fs.chain(PLAIN, PLAIN, fs.Stack.from_matrices([np.ones((5, 2))])),
    "large": fs.Stack(grid(1, 1), [grid(128, 128)] * 2, 8),
}


@pytest.fixture
def ax():
    return Figure((4, 3)).subplots()


def pixels(ax):
    return [np.asarray(image.get_array()).ravel() for image in ax.images]


@pytest.mark.parametrize("stack", STACKS.values(), ids=STACKS)
def test_every_kind_of_stack_draws_itself(stack, rng):
    figure = Figure((9, 3))
    left, middle, right = figure.subplots(1, 3)
    phases = rng.normal(size=stack.size)
    assert stack.plot_geometry(ax=left) is left
    assert stack.plot_phases(phases, ax=middle, colorbar=False) is middle
    assert stack.plot_field(phases, ax=right) is right
    assert len(middle.images) + len(middle.collections) == len(stack.layer_sizes)
    figure.savefig(io.BytesIO(), format="raw", dpi=30)


def test_phases_land_on_their_atoms_in_any_order(ax, rng):
    order, phases = rng.permutation(12), rng.uniform(0, 2 * np.pi, 24)
    stack = fs.Stack(grid(1, 1), [grid(4, 3), fs.Plane(grid(4, 3).positions[order])])
    stack.plot_phases(0.5 * np.exp(1j * phases), -1, ax=ax)
    (image,) = pixels(ax)
    assert_allclose(image[order], np.degrees(phases[12:]))


@pytest.mark.parametrize("inputs", [None, [[1, 2j]]])
def test_the_field_is_the_references(inputs, ax, rng):
    phases = rng.normal(size=PLAIN.size)
    fields = np.eye(2) if inputs is None else np.transpose(inputs)
    *hops, readout = PLAIN.hops()
    arrivals = [b for _, b in fs.reference.factors(hops, phases, readout)]
    operators = [np.eye(2), *arrivals, fs.reference.response(hops, phases, readout)]
    PLAIN.plot_field(phases, inputs, ax=ax)
    for image, title, operator in zip(pixels(ax), ax.texts, operators, strict=True):
        power = np.sum(np.abs(operator @ fields) ** 2, axis=1)
        assert_allclose(image, 10 * np.log10(power / power.max()), atol=1e-9)
        total = float(title.get_text().split()[-2].replace("\N{MINUS SIGN}", "-"))
        assert_allclose(total, 10 * np.log10(power.sum() / np.sum(np.abs(fields) ** 2)), atol=0.051)


def test_one_frequency_of_a_band(rng):
    phases, (left, right) = rng.normal(size=BAND.size), Figure().subplots(1, 2)
    BAND.plot_field(phases, frequency=1, ax=left)
    BAND.replace(frequencies=[1.2]).plot_field(phases, ax=right)
    assert_allclose(pixels(left)[-1], pixels(right)[-1])


def test_planes_stand_at_their_gaps(ax):
    fs.chain(PLAIN, np.eye(2), PLAIN.reversed()).plot_geometry(ax=ax)
    depths = [float(label.get_text()) for label in ax.get_xticklabels()]
    assert depths == [0, 1, 3, 3.5, 0, 0.5, 2.5, 3.5]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: fs.Stack.from_matrices([np.eye(2)]).plot_geometry(), "no geometry"),
        (lambda: PLAIN.plot_geometry(ax=Figure().subplots(2)), "one ordinary"),
        (lambda: PLAIN.plot_phases(np.zeros((2, 24))), "one design"),
        (lambda: PLAIN.plot_phases(np.zeros(24), 2), "layer must be from -2 to 1"),
        (lambda: PLAIN.plot_field(np.zeros(24), [0, 0]), "no power"),
        (lambda: PLAIN.plot_field(np.zeros(24), frequency=0), "has none"),
        (lambda: BAND.plot_field(np.zeros(24), frequency=1.2), "an index"),
    ],
)
def test_refusals(call, cause):
    with pytest.raises(fs.InputError, match=cause):
        call()


def test_matplotlib_loads_with_the_first_plot_which_pyplot_knows_of():
    code = """
import sys, fastsim as fs
assert "matplotlib" not in sys.modules
ax = fs.Stack(fs.Plane.grid(1, 1), [fs.Plane.grid(2, 2)]).plot_geometry()
assert sys.modules["matplotlib.pyplot"].gca() is ax
"""
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(("shift", "scale"), [(0, "log"), (-1, "linear")])
def test_convergence_is_logarithmic_where_it_can_be(shift, scale, ax):
    target = PLAIN.response(np.ones(24))
    loss = fs.Loss(lambda y: (np.sum(np.abs(y - target) ** 2) + shift, 2 * (y - target)))
    result = fs.fit(PLAIN, loss, iterations=100, restarts=1)
    assert result.plot_convergence(ax=ax, color="red").get_yscale() == scale
    assert_allclose(ax.lines[0].get_ydata(), result.history)
