"""The native steps of brief rate fits: Gauss-Newton, and a descent that rounds as it goes."""

import dataclasses

import numpy as np
import pytest
from stacks import gaussian, relative_error

import fastsim as fs
from fastsim import _native, reference
from fastsim._fit import Codebook
from fastsim._fit.search.descent import Descent
from fastsim._stack import Link, Surrogate, engine_of, link_problem

grid = fs.Plane.grid


def solver_for(stack, channels, surrogate, *, bits=None, single=False, threads=1, **changes):
    engine, link = engine_of(stack), Link(np.ones((1, 1), complex), stack.shape[1])
    problem = dataclasses.replace(
        link_problem(engine, channels[:, None], link, surrogate), **changes
    )
    cascade = problem.cascade(engine, single, threads)
    return _native.Solver(cascade, problem, Codebook(bits).table, threads)


def state_at(phases, frozen):
    moments = {name: np.zeros(phases.shape) for name in ("momentum", "variance", "best_phases")}
    best = np.full(len(phases), np.inf)
    return {"phases": phases.copy(), "frozen": frozen.copy(), "best_loss": best, **moments}


def gauss_newton(solver, state, steps, noise=1.0):
    history = np.empty((steps, len(state["phases"])))
    solver.gauss_newton(*np.outer([0.3, 0.5, noise], np.ones(steps)), state, history)
    return history


def literal_step(stack, channel, phases, free, noise):
    """The sum rate's loss, and the step, from a Jacobian by finite differences."""

    def link(angles):
        return channel @ reference.response(stack.hops(), stack.atom_gains * np.exp(1j * angles))

    heard, own = link(phases), np.eye(len(channel), dtype=bool)
    jacobian = np.stack(
        [(link(phases + d) - link(phases - d)) / 2e-5 for d in 1e-5 * np.eye(stack.size)], -1
    )
    signal = np.abs(heard[own]) ** 2
    rest = np.sum(np.abs(heard) ** 2, axis=1) - signal + noise
    pull = (heard[own].conj() / (signal + rest)) @ jacobian[own] / 1j
    compliance = 0.3 * free / (np.abs(pull) + 0.01 * np.abs(pull).mean())
    move = -compliance * pull.imag
    roots = np.sqrt(signal / rest / (signal + rest))[:, None]
    rows, leaks = (roots[..., None] * jacobian)[~own], (roots * heard)[~own]
    rows, leaks = (np.concatenate([part.real, part.imag]) for part in (rows, leaks))
    gram = rows * compliance @ rows.T + np.eye(len(rows))
    move -= compliance * (np.linalg.solve(gram, leaks + rows @ move) @ rows)
    return 1 / np.expm1(np.log1p(signal / rest).mean()), move.clip(-1.5, 1.5)


@pytest.mark.sampled
@pytest.mark.parametrize("streams", [1, 2, 3, 4, 6])
@pytest.mark.parametrize("deep", [False, True])
def test_a_gauss_newton_step_is_the_literal_one(rng, instruction_set, streams, deep):
    # The deep stack's fields fall so far that both sweeps rescale them, at different layers.
    layers, gap = ([grid(3, 3)] * 14, 9.0) if deep else ([grid(6, 6), grid(6, 6), grid(5, 1)], 0.8)
    stack = fs.Stack(grid(streams, 1), layers, gap, loss_db=3)
    gains = np.exp(0.2 * gaussian(rng, stack.size)) * (0.1 if deep else 1)
    stack = stack.replace(atom_gains=gains)
    phases, frozen = rng.uniform(0, 6, (2, stack.size)), rng.random((2, stack.size)) < 0.2
    channels = gaussian(rng, 2, streams, stack.shape[0])
    channels *= 3 / np.abs(channels @ stack.response(phases)).mean()
    plain = stack.replace(loss_db=0, atom_gains=gains * 10 ** (-3 / 20))
    loss, move = literal_step(plain, channels[1], phases[1], ~frozen[1], 0.7)
    for single, tolerance in ((False, 1e-5), (True, 2e-2)):
        state = state_at(phases, frozen)
        history = gauss_newton(
            solver_for(stack, channels, Surrogate(), single=single), state, 1, 0.7
        )
        assert history[0, 1] == pytest.approx(loss, tolerance / 10)
        assert relative_error(state["phases"][1] - phases[1], move) < tolerance


@pytest.mark.parametrize("problems", [1, 3])
def test_gauss_newton_depends_on_neither_threads_nor_stages(rng, problems):
    stack = fs.Stack(grid(3, 1), [grid(24, 24)] * 4, 2.0)
    channels = 5 * gaussian(rng, problems, 3, 576)
    phases = rng.uniform(-0.1, 0.1, (problems, stack.size))
    whole, cut = (state_at(phases, np.zeros(phases.shape, bool)) for _ in range(2))
    history = gauss_newton(solver_for(stack, channels, Surrogate()), whole, 6)
    for _ in range(2):
        gauss_newton(solver_for(stack, channels, Surrogate(), threads=4), cut, 3)
    assert np.array_equal(whole["phases"], cut["phases"])
    assert (history[-1] < 0.1 * history[0]).all()


@pytest.mark.parametrize("count", [1, 9])
def test_a_descent_reports_the_atoms_that_it_captures(rng, instruction_set, count):
    stack = fs.Stack(grid(2, 1), [grid(5, 5)] * 3, 1.0)
    channels, step = 3 * gaussian(rng, count, 2, 25), 2 * np.pi / 32
    phases, held = rng.uniform(0, 6, (count, 75)), rng.random((count, 75)) < 0.1
    solver, state = solver_for(stack, channels, Surrogate(), bits=5), state_at(phases, held)
    plan = Descent.of(np.full(30, 0.1), capture=0.02 * step, link_noise=4, logarithmic=True)
    history, noisier = np.empty((30, count)), np.empty(count)
    solver.descend(plan, state, history, first_step=0, seed=0, frozen=state["frozen"])

    solver_for(stack, channels, Surrogate(noise=4)).evaluate(phases, noisier, quantized=False)
    assert history[0] == pytest.approx(noisier, 1e-12) and (history[-1] < history[0]).all()
    on_state = Codebook(5).distance(state["phases"]) < 1e-12
    assert np.array_equal(state["frozen"], on_state | held) and 0.1 < on_state.mean() < 0.8
    assert np.array_equal(state["phases"][held], phases[held])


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
