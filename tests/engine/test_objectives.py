"""The objectives that only fits use, against NumPy and finite differences."""

import dataclasses

import numpy as np
import pytest
from stacks import CASES, gaussian

from fastsim import _native, reference
from fastsim._fit.codebooks.codebook import Codebook
from fastsim._stack import engine_of
from fastsim._stack.problem import Problem, least_squares


def evaluator(stack, problem, codebook, single=False):
    solver = _native.Solver(
        problem.cascade(engine_of(stack), single, 1), problem, codebook.table, 1
    )

    def evaluate(phases, quantized=False):
        loss, gradient = np.empty(len(phases)), np.empty_like(phases)
        solver.evaluate(phases, loss, quantized=quantized, gradient=gradient)
        return loss, gradient

    return evaluate


def check_slope(evaluate, phases, rng):
    direction = rng.normal(size=phases.shape)
    ahead, behind = (evaluate(phases + step * direction)[0] for step in (1e-6, -1e-6))
    assert np.sum(evaluate(phases)[1] * direction, axis=1) == pytest.approx(
        (ahead - behind) / 2e-6, rel=1e-5
    )


def power_charge(responses):
    efficiency = np.sum(abs(responses) ** 2, axis=(1, 2)) / min(responses.shape[1:])
    return np.log1p(1 / efficiency)


@pytest.mark.parametrize("weight", [0.0, 0.1])
def test_radiated_rate(weight, instruction_set, rng):
    case = CASES["odd, unequal"](rng)
    channel, mixing = 30 * gaussian(rng, 5, 6, 9), gaussian(rng, 5, 9, 9)
    problem = Problem(
        np.concatenate([channel, mixing.conj().mT @ mixing], 1),
        "radiated_rate",
        efficiency_weight=weight,
    )
    phases = rng.uniform(0, 7, (5, case.stack.size))
    responses = np.array([case.response(one) for one in phases])
    power = abs(channel @ responses) ** 2 / np.sum(
        abs(mixing @ responses) ** 2, axis=1, keepdims=True
    )
    error = 1 - np.einsum("bii->bi", power) / (1 + power.sum(axis=2))
    expected = np.sqrt(error).mean(axis=1) ** 2 + weight * power_charge(responses)
    evaluate = evaluator(case.stack, problem, Codebook())
    assert evaluate(phases)[0] == pytest.approx(expected, rel=1e-11)
    assert evaluator(case.stack, problem, Codebook(), single=True)(phases)[0] == pytest.approx(
        expected, rel=1e-4
    )
    check_slope(evaluate, phases, rng)


@pytest.mark.parametrize("gain", ["none", "rows", "columns"])
@pytest.mark.parametrize("batch", [1, 8])
def test_codebook_and_efficiency_weight(gain, batch, instruction_set, rng):
    case = CASES["to ports"](rng)
    angles = rng.uniform(0, 2 * np.pi, 40)
    codebook = Codebook(states=(0.7 + 0.2 * np.sin(angles)) * np.exp(1j * angles))
    targets = 0.01 * gaussian(rng, batch, *case.stack.shape)
    problem = dataclasses.replace(
        least_squares(engine_of(case.stack), targets, gain, None), efficiency_weight=0.05
    )
    evaluate, phases = (
        evaluator(case.stack, problem, codebook),
        rng.uniform(-9, 9, (batch, case.stack.size)),
    )
    check_slope(evaluate, phases, rng)

    nearest = np.argmax(np.cos(phases[..., None] - angles), axis=-1)
    responses = np.array([case.response(one) for one in codebook.states[nearest]])
    errors = [
        np.sum(abs(reference.gain_matrix(response, target, gain) * response - target) ** 2)
        / np.sum(abs(target) ** 2)
        for response, target in zip(responses, targets, strict=True)
    ]
    assert evaluate(phases, quantized=True)[0] == pytest.approx(
        errors + 0.05 * power_charge(responses), rel=1e-11
    )
