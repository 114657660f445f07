"""The native rate loss and the annealer, on every way in which carriers can meet bands."""

import dataclasses

import numpy as np
import pytest
from scipy.optimize import minimize
from stacks import gaussian, relative_error

import fastsim as fs
from fastsim import _native, reference
from fastsim._fit import Codebook
from fastsim._stack import Link, Surrogate, engine_of, link_problem

grid = fs.Plane.grid


class Setup:
    def __init__(self, rng, kind, targets):
        self.streams, carriers, outputs, bands = {
            "one band": (3, 1, 10, 1),
            "few outputs": (3, 1, 2, 1),
            "own bands": (3, 4, 11, 4),
            "own inputs": (2, 7, 3, 2),
        }[kind]
        self.stride = self.streams * (kind == "own inputs")
        source = grid(self.streams, carriers if self.stride else 1)
        band = np.linspace(1, 1.1, bands)
        self.stack = fs.Stack(source, [grid(4, 3), grid(5, 2), grid(outputs, 1)], frequencies=band)
        self.stack = self.stack.replace(atom_gains=np.exp(0.2 * gaussian(rng, self.stack.size)))
        self.channels = 8 * gaussian(rng, targets, carriers, self.streams, outputs)
        if self.stride:
            self.mixing = gaussian(rng, carriers, bands)
            self.link = Link(self.mixing, self.streams, input_stride=self.stride)
            self.channels[:, 2] = 0  # a guard
        else:
            self.mixing = np.eye(bands)
            self.link = Link(np.ones((bands, 1), complex), self.streams, band_stride=1)

    def solver(self, surrogate, codebook=None, single=False, threads=1, restarts=1):
        engine = engine_of(self.stack)
        problem = link_problem(engine, self.channels, self.link, surrogate)
        problem = dataclasses.replace(problem, restarts=restarts)
        table = (codebook or Codebook()).table
        return _native.Solver(problem.cascade(engine, single, threads), problem, table, threads)

    def loss(self, target, atoms, surrogate, powers=None):
        """By default at the kernels' own powers, which it leaves in `self.powers`."""
        gains = self.stack.atom_gains * (atoms if atoms.dtype.kind == "c" else np.exp(1j * atoms))
        bands = [reference.response(hops, gains) for hops in zip(*self.stack.hops(), strict=True)]
        used = [c for c, channel in enumerate(self.channels[target]) if channel.any()]
        columns = [
            np.tensordot(self.mixing[c], bands, 1)[:, c * self.stride :][:, : self.streams]
            for c in used
        ]
        noise = surrogate.noise + surrogate.radiated_noise * np.mean(
            np.sum(np.abs(columns) ** 2, axis=1)
        )
        if powers is None:
            links = [self.channels[target, c] @ x for c, x in zip(used, columns, strict=True)]
            shares = np.empty((len(used), self.streams))
            _native.share_power(np.array(links) / np.sqrt(noise), surrogate.sharing, shares)
            assert (shares.mean(axis=-1) <= 1 + 1e-12).all()
            powers = self.powers = dict(zip(used, shares, strict=True))
        rates = np.log(2) * np.array(
            [
                reference.user_rates(self.channels[target, c] @ x, powers[c], -10 * np.log10(noise))
                for c, x in zip(used, columns, strict=True)
            ]
        )
        rates = np.log1p(surrogate.boost * np.expm1(rates))
        if not surrogate.exponent:
            return surrogate.boost / np.expm1(rates.mean())
        return surrogate.boost / np.expm1(
            -np.log(np.exp(-surrogate.exponent * rates).mean()) / surrogate.exponent
        )


def evaluate(solver, phases):
    loss, gradient = np.empty(len(phases)), np.empty(phases.shape)
    solver.evaluate(phases, loss, quantized=False, gradient=gradient)
    return loss, gradient


KINDS = ["one band", "few outputs", "own bands", "own inputs"]
SURROGATES = [
    Surrogate(),
    Surrogate(0.5),
    Surrogate(2, boost=9, noise=0.4, radiated_noise=3),
    Surrogate(0, "best_sum"),
    Surrogate(0, "balanced"),
]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("surrogate", SURROGATES, ids=str)
@pytest.mark.parametrize("targets", [1, 7])
def test_the_loss_and_its_gradient(rng, kind, surrogate, targets, lanes):
    setup = Setup(rng, kind, targets)
    if surrogate.sharing == "balanced":
        setup.channels += setup.channels == 0
    phases, solver = rng.uniform(0, 7, (targets, setup.stack.size)), setup.solver(surrogate)
    loss, gradient = evaluate(solver, phases)
    assert loss[-1] == pytest.approx(setup.loss(-1, phases[-1], surrogate), 1e-7)

    step = 1e-5 * rng.standard_normal(phases.shape)
    change = evaluate(solver, phases + step)[0] - evaluate(solver, phases - step)[0]
    assert relative_error((gradient * step).sum(axis=1), change / 2) < 1e-4
    single = evaluate(setup.solver(surrogate, single=True, threads=2), phases)
    assert relative_error(single[0], loss) < 1e-4 and relative_error(single[1], gradient) < 1e-3


def test_no_nearby_powers_are_better_and_balanced_users_are_level(rng):
    setup = Setup(rng, "one band", 1)
    phases = rng.uniform(0, 7, (1, setup.stack.size))
    setup.channels[0, 0] = (
        np.linalg.pinv(setup.stack.response(phases)[0, 0]) * [[9], [2], [1]] + 0.1
    )
    best = evaluate(setup.solver(Surrogate(0, "best_sum")), phases)[0][0]
    search = minimize(
        lambda x: setup.loss(0, phases[0], Surrogate(), 3 * x[None] ** 2 / (x @ x)), np.ones(3)
    )
    assert (
        best == pytest.approx(search.fun, 1e-6)
        and best < setup.loss(0, phases[0], Surrogate()) * 0.99
    )

    setup.loss(0, phases[0], Surrogate(0, "balanced"))
    link = setup.channels[0, 0] @ setup.stack.response(phases)[0, 0]
    assert np.ptp(reference.user_rates(link, setup.powers[0], 0)) < 1e-6


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("states", [None, [0.5, 0.9j, -2, 0.1 - 1j]])
def test_annealing_tracks_the_true_loss_and_lowers_it(rng, kind, states):
    setup, surrogate = (
        Setup(rng, kind, 2),
        Surrogate(0.5, boost=3, radiated_noise=2.0 * bool(states)),
    )
    codebook = Codebook(states=states) if states else Codebook(4)
    positions, loop = codebook.loop()
    first = rng.integers(len(loop), size=(4, setup.stack.size), dtype=np.int32)
    frozen = rng.random(first.shape) < 0.2
    temperatures = np.r_[np.full(3, 0.01), np.zeros(20)]
    results = []
    for threads in (1, 3, 8):
        places, history = first.copy(), np.empty((len(temperatures), 4))
        solver = setup.solver(surrogate, codebook, threads=threads, restarts=2)
        solver.anneal(places, loop, temperatures, history, seed=1, frozen=frozen)
        results.append(places)
    assert all(np.array_equal(places, other) for other in results)
    assert np.array_equal(places[frozen], first[frozen])
    for row in range(4):
        before, after = (
            setup.loss(row // 2, codebook.coefficients(positions[each[row]]), surrogate)
            for each in (first, places)
        )
        assert history[-1, row] == pytest.approx(after, 1e-9) and after < 0.7 * before
