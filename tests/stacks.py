"""Small stacks of every kind, each beside its hops as the reference computes them."""

import itertools
from dataclasses import dataclass

import numpy as np
import scipy.linalg

import fastsim as fs
from fastsim import reference
from fastsim._stack import engine as engine_module
from fastsim._stack import hops as hop_module

TOLERANCE = {"complex128": 1e-11, "complex64": 1e-4}


@dataclass
class Case:
    stack: fs.Stack
    hops: list
    readout: np.ndarray | None = None

    def response(self, phases):
        return reference.response(self.hops, phases, self.readout)


def gaussian(rng, *shape):
    return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)


def relative_error(actual, expected):
    assert np.shape(actual) == np.shape(expected)
    return norm(actual - expected) / norm(expected)


def norm(values):
    """BLAS scales as it sums, so tiny values do not underflow."""
    return scipy.linalg.norm(np.ravel(values))


def check_loss_and_gradient(case, rng, batch, dtype, gain="scalar", blocks=None):
    phases = rng.uniform(-10, 10, (batch, case.stack.size))
    responses = np.array([case.response(one) for one in phases])
    target = responses + gaussian(rng, *responses.shape) * np.abs(responses).mean()
    plan = case.stack.plan(target, gain=gain, blocks=blocks, dtype=dtype)
    loss, gradient = plan.value_and_grad(phases)
    expected = [
        reference.value_and_grad(case.hops, *pair, gain, case.readout, blocks)
        for pair in zip(phases, target, strict=True)
    ]
    expected_loss, expected_gradient = map(np.array, zip(*expected, strict=True))
    assert relative_error(plan.forward(phases), responses) < TOLERANCE[dtype]
    assert relative_error(loss, expected_loss) < TOLERANCE[dtype]
    # A gain can absorb a whole layer, and then the true gradient is rounding error.
    scale = max(norm(expected_gradient), 0.01 * norm(loss))
    assert norm(gradient - expected_gradient) < TOLERANCE[dtype] * scale
    assert np.array_equal(plan.value(phases), loss)


def geometric(source, layers, probe=None, gap=0.5, area=0.25, isolation_db=np.inf, **options):
    planes = [source, *layers, *([probe] if probe else [])]
    hops = []
    for before, after in itertools.pairwise(planes):
        hop = reference.hop(before.positions, after.positions, gap, area, **options)
        if before.tiles is not None and after.tiles is not None:
            hop[after.tiles[:, None] != before.tiles] *= 10 ** (-isolation_db / 20)
        hops.append(hop)
    stack = fs.Stack(
        source, layers, gap, probe=probe, area=area, isolation_db=isolation_db, **options
    )
    return Case(stack, hops[: len(layers)], hops[-1] if probe else None)


def from_matrices(hops, readout=None):
    return Case(fs.Stack.from_matrices(hops, readout), hops, readout)


def shuffled(plane, rng):
    return fs.Plane(rng.permutation(plane.positions))


def prefer(monkeypatch, kind):
    """Use this structure wherever it is exact, whatever it costs."""

    def preferred(candidates, atoms_in_lanes=False):
        return min(
            filter(None, candidates),
            key=lambda one: (one.price(atoms_in_lanes) == np.inf, one.kind != kind, one.cost),
        )

    monkeypatch.setattr(hop_module, "cheapest", preferred)
    monkeypatch.setattr(hop_module, "_MOST_KEPT_ATOMS", 0)


def put_atoms_in_lanes(monkeypatch):
    """Wherever the hops allow it, whatever it costs."""
    monkeypatch.setattr(engine_module, "_SMALL_LAYER", 0)
    monkeypatch.setattr(engine_module, "_LARGE_LAYER", 0)
    monkeypatch.setattr(engine_module, "_FAIR_MARKUP", np.inf)


def tiled(nx, ny):
    return fs.Plane.grid(nx, ny).tiled(2, 2, (1.5, 1.0))


def unequal_blocks(rng):
    rows, columns = rng.permutation(np.repeat(range(5), [4, 6, 5, 7, 1])), np.repeat(range(4), 6)
    return gaussian(rng, 23, 24) * (rows[:, None] == rng.permutation(columns))


grid = fs.Plane.grid
CASES = {
    "one layer": lambda rng: geometric(grid(3, 1), [grid(2, 2)]),
    "one atom": lambda rng: geometric(grid(2, 1), [grid(3, 1), grid(1, 1), grid(2, 1)]),
    "to ports": lambda rng: geometric(grid(6, 4), [grid(6, 4)] * 3 + [grid(3, 2, 2.0)]),
    "odd, unequal": lambda rng: geometric(
        grid(2, 3), [grid(5, 7), grid(7, 4), grid(3, 3)], gap=0.7
    ),
    "probe": lambda rng: geometric(grid(4, 4), [grid(5, 5, 4 / 9)] * 2, grid(4, 4), conjugate=True),
    "shuffled": lambda rng: geometric(grid(3, 3), [shuffled(grid(6, 5), rng) for _ in range(2)]),
    "scattered": lambda rng: geometric(grid(2, 2), [fs.Plane(rng.normal(size=(11, 2)))] * 2),
    "off axis": lambda rng: geometric(
        grid(2, 2), [fs.Plane(grid(4, 3).positions + 0.3), grid(4, 4)]
    ),
    "walls": lambda rng: geometric(tiled(2, 2), [tiled(3, 2)] * 3),
    "leaky walls": lambda rng: geometric(tiled(2, 2), [tiled(3, 2)] * 2, isolation_db=20),
    "deep": lambda rng: geometric(grid(2, 1), [grid(3, 2)] * 14),
    "matrices": lambda rng: from_matrices(
        [gaussian(rng, 7, 5), gaussian(rng, 13, 7)], gaussian(rng, 3, 13)
    ),
    "block matrices": lambda rng: from_matrices([gaussian(rng, 24, 2), unequal_blocks(rng)]),
}
