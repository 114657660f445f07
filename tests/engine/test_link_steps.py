"""The native steps of rate fits: Gauss-Newton, easier links, and rounding on the way."""

import dataclasses

import numpy as np
import pytest
from stacks import gaussian, put_atoms_in_lanes, relative_error

import fastsim as fs
from fastsim import _native, reference
from fastsim._fit import Codebook
from fastsim._fit.search.descent import Descent, RoundingOrder
from fastsim._stack import Link, Surrogate, engine_of, link_problem

grid = fs.Plane.grid


def solver_for(stack, channels, surrogate, *, codebook=None, single=False, threads=1, **changes):
    engine = engine_of(stack)
    link = Link(np.ones((engine.bands, 1), complex), stack.shape[1], band_stride=1)
    channels = channels.reshape(len(channels), engine.bands, *channels.shape[-2:])
    problem = dataclasses.replace(link_problem(engine, channels, link, surrogate), **changes)
    cascade = problem.cascade(engine, single, threads)
    return _native.Solver(cascade, problem, (codebook or Codebook()).table, threads)


def state_at(phases, frozen):
    moments = {name: np.zeros(phases.shape) for name in ("momentum", "variance", "best_phases")}
    best = np.full(len(phases), np.inf)
    return {"phases": phases.copy(), "frozen": frozen.copy(), "best_loss": best, **moments}


def descend(solver, state, steps, settings, **columns):
    descent, history = (
        Descent(steps, lambda _: columns, **settings),
        np.empty((steps, len(state["phases"]))),
    )
    solver.descend(descent, descent.schedule(0, steps), state, history, first_step=0, seed=0)
    return history


def gauss_newton(solver, state, steps, tolerance=1e-24):
    settings = {"stepper": "gauss_newton", "leak_tolerance": tolerance}
    return descend(solver, state, steps, settings, rate=0.3, momentum_decay=0.5)


def literal_step(stack, channel, phases, free, noise):
    """The sum rate's loss, and the step, from a Jacobian by finite differences."""
    bands = list(zip(*stack.hops(), strict=True)) if channel.ndim == 3 else [stack.hops()]

    def link(angles):
        atoms = stack.atom_gains * np.exp(1j * angles)
        return channel @ np.array([reference.response(hops, atoms) for hops in bands])

    heard = link(phases)
    own = np.broadcast_to(np.eye(heard.shape[-1], dtype=bool), heard.shape)
    jacobian = np.stack(
        [(link(phases + d) - link(phases - d)) / 2e-5 for d in 1e-5 * np.eye(stack.size)], -1
    )
    signal = np.abs(heard[own]) ** 2
    rest = np.sum(np.abs(heard) ** 2, axis=2).ravel() - signal + noise
    pull = (heard[own].conj() / (signal + rest)) @ jacobian[own] / 1j
    compliance = 0.3 * free / (np.abs(pull) + 0.01 * np.abs(pull).mean())
    move = -compliance * pull.imag
    roots = np.sqrt(signal / rest / (signal + rest)).reshape(len(bands), -1, 1)
    rows, leaks = (roots[..., None] * jacobian)[~own], (roots * heard)[~own]
    rows, leaks = (np.concatenate([part.real, part.imag]) for part in (rows, leaks))
    gram = rows * compliance @ rows.T + np.eye(len(rows))
    move -= compliance * (np.linalg.solve(gram, leaks + rows @ move) @ rows)
    return 1 / np.expm1(np.log1p(signal / rest).mean()), move.clip(-1.5, 1.5)


@pytest.mark.sampled
@pytest.mark.parametrize("streams", [1, 2, 3, 4, 7, 13])
@pytest.mark.parametrize("kind", ["plain", "deep", "wideband"])
def test_a_gauss_newton_step_is_the_literal_one(rng, instruction_set, streams, kind, lanes):
    # The deep stack's fields fall so far that both sweeps rescale them, at different layers.
    deep, band = kind == "deep", [0.9, 1.1] if kind == "wideband" else None
    layers, gap = ([grid(3, 3)] * 14, 9.0) if deep else ([grid(6, 6), grid(6, 6), grid(5, 3)], 0.8)
    stack = fs.Stack(grid(streams, 1), layers, gap, loss_db=3, frequencies=band)
    gains = np.exp(0.2 * gaussian(rng, stack.size)) * (0.1 if deep else 1)
    stack = stack.replace(atom_gains=gains)
    phases, frozen = rng.uniform(0, 6, (2, stack.size)), rng.random((2, stack.size)) < 0.2
    channels = gaussian(rng, 2, *[2] * bool(band), streams, stack.shape[0])
    channels *= 3 / np.abs(channels @ stack.response(phases)).mean()
    plain = stack.replace(loss_db=0, atom_gains=gains * 10 ** (-3 / 20))
    loss, move = literal_step(plain, channels[1], phases[1], ~frozen[1], 0.7)
    for single, tolerance in ((False, 1e-5), (True, 2e-2)):
        state = state_at(phases, frozen)
        solver = solver_for(stack, channels, Surrogate(noise=0.7), single=single)
        assert gauss_newton(solver, state, 1)[0, 1] == pytest.approx(loss, tolerance / 10)
        assert relative_error(state["phases"][1] - phases[1], move) < tolerance


def test_a_gauss_newton_step_goes_down_a_codebooks_curve(rng):
    stack = fs.Stack(grid(3, 1), [grid(6, 6)] * 3, 1.0)
    codebook = Codebook(states=3 * np.exp(1j * np.arange(9) * 0.7) * rng.uniform(0.6, 1, 9))
    solver = solver_for(stack, gaussian(rng, 1, 3, 36), Surrogate(), codebook=codebook)
    state, losses = (
        state_at(rng.uniform(0, 6, (1, 108)), np.zeros((1, 108), bool)),
        np.empty((2, 1)),
    )
    solver.evaluate(state["phases"], losses[0], quantized=False)
    history = gauss_newton(solver, state, 12, 1e-3)
    solver.evaluate(state["phases"], losses[1], quantized=False)
    assert history[0] == pytest.approx(losses[0], 1e-10) and losses[1] < 0.01 * losses[0]


@pytest.mark.parametrize("problems", [1, 3])
def test_gauss_newton_does_not_depend_on_the_threads(rng, problems):
    stack = fs.Stack(grid(3, 1), [grid(36, 36)] * 4, 2.0)
    channels = 5 * gaussian(rng, problems, 3, 1296)
    phases = rng.uniform(-0.1, 0.1, (problems, stack.size))
    alone, shared = (state_at(phases, np.zeros(phases.shape, bool)) for _ in range(2))
    history = gauss_newton(solver_for(stack, channels, Surrogate()), alone, 6, 1e-3)
    gauss_newton(solver_for(stack, channels, Surrogate(), threads=4), shared, 6, 1e-3)
    assert np.array_equal(alone["phases"], shared["phases"])
    assert (history[-1] < 0.1 * history[0]).all()


@pytest.mark.parametrize("stepper", ["adam", "gauss_newton"])
def test_a_step_sees_each_users_own_noise_and_not_those_left_out(rng, stepper):
    stack = fs.Stack(grid(3, 1), [grid(5, 5)] * 3, 1.0)
    channels, phases = 3 * gaussian(rng, 1, 3, 25), rng.uniform(0, 6, (1, 75))
    solver = solver_for(stack, channels, Surrogate(), levels=np.array([2.0, 30, -1]))
    easier = {"drowning": 0.5, "level_share": 4, "floor": 0.1, "boost": 7}
    state = state_at(phases, np.zeros(phases.shape, bool))
    history = descend(solver, state, 1, {"stepper": stepper}, **easier)

    noises = np.array([9**0.5 + 0.2, 121**0.5 + 3])
    link = (channels[0] @ stack.response(phases[0]))[:2, :2] / np.sqrt(noises)[:, None]
    sinr = 2 ** reference.user_rates(link, np.ones(2), 0) - 1
    assert history[0, 0] == pytest.approx(7 / np.expm1(np.log1p(7 * sinr).mean()), 1e-10)


@pytest.mark.parametrize("stepper", ["adam", "gauss_newton"])
@pytest.mark.parametrize("count", [1, 9])
def test_a_descent_freezes_its_share_of_atoms_on_states(rng, instruction_set, count, stepper):
    stack, codebook = fs.Stack(grid(2, 1), [grid(5, 5)] * 3, 1.0), Codebook(5)
    channels = 3 * gaussian(rng, count, 2, 25)
    phases, held = rng.uniform(0, 6, (count, 75)), rng.random((count, 75)) < 0.1
    solver, state = (
        solver_for(stack, channels, Surrogate(), codebook=codebook),
        state_at(phases, held),
    )
    settings = {"stepper": stepper, "logarithmic": True, "order": RoundingOrder(0.01, 1)}
    history = descend(solver, state, 30, settings, rate=0.1, free_share=np.linspace(1, 0.4, 30))

    assert (history[-1] < history[0]).all()
    on_state = np.abs(np.exp(1j * state["phases"]) - codebook.coefficients(state["phases"])) < 1e-12
    assert np.array_equal(state["frozen"], on_state | held)
    assert ((~state["frozen"]).sum(axis=1) == 30).all()
    assert np.array_equal(state["phases"][held], phases[held])


def test_sensitive_atoms_and_those_near_a_state_are_frozen_first(rng, instruction_set):
    stack, codebook = fs.Stack(grid(2, 1), [grid(5, 4)], 1.0), Codebook(3)
    solver = solver_for(stack, gaussian(rng, 2, 2, 20), Surrogate(), codebook=codebook)
    ranks = rng.permutation(20)
    state = state_at(np.array([np.full(20, 0.1), 0.3 / 1.5**ranks]), np.zeros((2, 20), bool))
    state["variance"][:] = 2.0**ranks, np.ones(20)
    solver.refine(state, np.empty((1, 2)), memory=4, tolerance=0, free_share=0.75, order=(0, 1))
    assert (state["frozen"] == (ranks >= 15)).all() and not state["phases"][state["frozen"]].any()


@pytest.mark.parametrize("kind", [fs.SumRate, fs.MinRate])
@pytest.mark.parametrize("bits", [None, 6])
def test_any_small_budget_is_kept_to_and_twenty_steps_come_near_the_best(kind, bits):
    atoms = grid(8, 8)
    stack = fs.Stack(grid(3, 1), [atoms] * 4, 1.0)
    goal = kind(fs.rayleigh_channel(atoms, 3, draws=4, path_loss_db=[100, 106, 112]), 120)
    rates = {}
    for steps in (1, 2, 3, 20, 250):
        result = fs.fit(stack, goal, bits=bits, iterations=steps, restarts=1)
        assert 1 <= result.iterations <= steps
        rates[steps] = result.rate.mean()
    assert rates[1] < rates[20] < rates[250] < 1.12 * rates[20]


def test_a_deep_stacks_steps_do_not_depend_on_how_its_fields_are_rescaled(monkeypatch):
    def histories():
        stack = fs.Stack(grid(4, 1), [grid(6, 6)] * 24, 2.0)
        rate = fs.SumRate(fs.rayleigh_channel(grid(6, 6), 4, draws=6, seed=1), 25)
        return fs.fit(stack, rate, iterations=12, restarts=1).history

    usual = histories()
    put_atoms_in_lanes(monkeypatch)
    np.testing.assert_allclose(histories(), usual, 1e-7)
