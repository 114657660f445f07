"""Which form each hop takes, and that large stacks never hold an M x M matrix."""

import pickle
import tracemalloc

import numpy as np
import pytest
from stacks import CASES, gaussian, geometric, grid, relative_error, shuffled

import fastsim as fs


def test_the_hop_formula_by_hand():
    stack = fs.Stack(grid(1, 1), [grid(1, 1)], gap=0.5)
    assert stack.response([0.0])[0, 0] == pytest.approx(-0.1591549 + 0.5j, abs=1e-7)


def test_grids_are_centred_with_x_fastest():
    assert grid(2, 2, 1.0).positions.tolist() == [
        [-0.5, -0.5],
        [0.5, -0.5],
        [-0.5, 0.5],
        [0.5, 0.5],
    ]


def test_area_defaults_to_the_pitch_squared_also_for_explicit_positions():
    plane = grid(3, 2, 0.4)
    expected = geometric(plane, [plane], area=0.16).hops[0]
    for layer in (plane, fs.Plane(plane.positions)):
        assert relative_error(fs.Stack(plane, [layer]).hops()[0], expected) < 1e-13


@pytest.mark.parametrize(
    ("sides", "structure"), [((8, 4), "mirror"), ((12, 8), "hybrid"), ((32, 16), "hybrid")]
)
def test_atom_order_does_not_defeat_the_structure(sides, structure, rng):
    by_tile = fs.Plane(grid(4, 2).tiled(sides[0] // 4, sides[1] // 2, (2, 1)).positions)
    planes = [grid(*sides), shuffled(grid(*sides), rng), by_tile]
    case = geometric(planes[0], [*planes[1:], grid(1, 2)])
    assert case.stack.hop_structures()[:2] == [structure] * 2
    phases = rng.uniform(0, 7, case.stack.size)
    assert relative_error(case.stack.response(phases), case.response(phases)) < 1e-11


def test_walls_and_block_matrices_are_block_diagonal(rng):
    assert set(CASES["walls"](rng).stack.hop_structures()) == {"blocks"}
    order = rng.permutation(64)
    hop = np.kron(np.eye(8), gaussian(rng, 8, 8))[order][:, order]
    assert fs.Stack.from_matrices([hop, gaussian(rng, 64, 64)]).hop_structures() == [
        "blocks",
        "dense",
    ]


def test_a_slightly_displaced_atom_is_not_mistaken_for_a_grid(rng):
    positions = grid(12, 8).positions.copy()
    positions[17, 0] += 1e-9
    case = geometric(grid(2, 2), [fs.Plane(positions)] * 2)
    phases = rng.uniform(0, 7, case.stack.size)
    assert case.stack.hop_structures() == ["dense"] * 2
    assert relative_error(case.stack.response(phases), case.response(phases)) < 1e-12


def test_a_large_grid_needs_no_matrix():
    atoms = grid(128, 64)
    tracemalloc.start()
    stack = fs.Stack(atoms, [atoms] * 3 + [grid(4, 2, 2.0)])
    stack.plan(np.ones(stack.shape)).value_and_grad(np.zeros(stack.size))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 16 * 8192**2 / 50


def test_equal_hops_are_stored_once(rng):
    hop = gaussian(rng, 100, 100)
    stack = fs.Stack.from_matrices([hop.copy() for _ in range(20)])
    assert len(pickle.dumps(stack)) < 1.5 * hop.nbytes


def test_layer_loss_scales_the_response(rng):
    planes = (grid(2, 2), [grid(3, 3)] * 3)
    phases = rng.uniform(0, 7, 27)
    lossy = fs.Stack(*planes, loss_db=[1, 2, 17]).response(phases)
    assert relative_error(lossy, fs.Stack(*planes).response(phases) / 10) < 1e-12


@pytest.mark.parametrize("sides", [(12, 8), (24, 12)])
def test_hop_gains_are_the_largest_singular_values(sides):
    case = geometric(grid(*sides), [grid(*sides), grid(2, 2)])
    expected = [np.linalg.norm(hop, 2) for hop in case.hops]
    assert case.stack.hop_gains() == pytest.approx(expected, rel=1e-3)
