"""The public `fit`."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from fastsim._base import Complexes, InputError, Reals, checks, machine
from fastsim._fit.codebooks.codebook import Codebook
from fastsim._fit.objectives.loss import BoundLoss
from fastsim._fit.objectives.matrix import score
from fastsim._fit.objectives.objective import Objective, bind
from fastsim._fit.objectives.rates import BoundRate
from fastsim._fit.power import insertion_loss_db, log2_full_power
from fastsim._fit.recipes import methods
from fastsim._fit.result import FitResult, Terms
from fastsim._fit.resuming.identity import claim_fit
from fastsim._fit.resuming.monitor import Callback, Checkpointer, Monitor, progress_bars
from fastsim._fit.search.start import Start, checked_start, transmission_of
from fastsim._fit.settings import MAX_EFFORT, MAX_ITERATIONS, METHODS, Settings
from fastsim._stack import Engine, Stack, TwoPorts, engine_of, is_single, least_squares


def fit(
    stack: Stack,
    target: ArrayLike | Objective,
    *,
    gain: str = "scalar",
    blocks: int | None = None,
    bits: int | None = None,
    codebook: ArrayLike | TwoPorts | None = None,
    method: str = "auto",
    seed: int = 0,
    effort: float = 1.0,
    iterations: int | None = None,
    tolerance: float = 1e-4,
    restarts: int | None = None,
    start: ArrayLike | TwoPorts | None = None,
    frozen: ArrayLike | None = None,
    efficiency_weight: float = 0.0,
    dtype: DTypeLike = "complex128",
    threads: int | None = None,
    progress: bool = False,
    callback: Callback | None = None,
    checkpoint: Checkpointer | None = None,
) -> FitResult:
    """Find atoms whose response, times a closed-form gain, is nearest to `target` `(..., out, in)`.

    A wideband target is `(..., F, out, in)`. It may also be a `SumRate`, `MinRate` or `Loss`.

    gain, blocks, dtype, threads: as for `Stack.plan`. A seed gives one design at any thread count.
    bits, codebook: 2^bits even phases, or any complex states or `TwoPorts`. With neither, phases
        are continuous.
    method: "auto", the best we have; "qat", the paper's QAT-GD; "pgd", its baseline.
    effort: time spent, in proportion. `iterations` sets the cap on steps directly.
    tolerance: stop when 100 steps change the objective by less than this share.
    restarts: independent starts for each target, of which the best is kept.
    start: phases or coefficients to begin from. The result is never worse than they are, rounded.
    frozen: a mask of the atoms that keep their `start` exactly, even where that is no state.
    efficiency_weight: adds this times log(1 + 1 / power efficiency) to the NMSE.
    progress, callback: draw a bar; be called with a `Progress`, and stop the fit by returning True.
    checkpoint: a `fastsim.files.Checkpoint`, which the fit saves to and resumes from.
    """
    if not isinstance(stack, Stack):
        raise InputError(f"fit needs a Stack, not {type(stack).__name__}")
    if callback is not None and not callable(callback):
        raise InputError(f"callback must be callable, not {type(callback).__name__}")
    if checkpoint is not None and not hasattr(checkpoint, "save"):
        raise InputError("checkpoint must be a fastsim.files.Checkpoint(folder)")
    settings = Settings(
        method=checks.choice("method", method, METHODS),
        seed=checks.integer("seed", seed, 0),
        effort=checks.number("effort", effort, 1 / MAX_EFFORT, MAX_EFFORT),
        iterations=None
        if iterations is None
        else checks.integer("iterations", iterations, 1, MAX_ITERATIONS),
        tolerance=checks.number("tolerance", tolerance, 0, 1),
        restarts=None if restarts is None else checks.integer("restarts", restarts, 1, 2**20),
        efficiency_weight=checks.number("efficiency_weight", efficiency_weight, 0, 1000),
        single=is_single(dtype),
        threads=machine.resolve_threads(threads),
    )
    engine, states = engine_of(stack), Codebook(bits, codebook)
    if isinstance(start, TwoPorts):
        start = transmission_of(start, states, frozen is not None)
    start_batch = () if start is None else checks.numeric_array("start", start).shape[:-1]
    objective = bind(engine, target, gain, blocks, start_batch)
    if settings.efficiency_weight and isinstance(target, Objective):
        raise InputError(f"efficiency_weight is for a target matrix, not {type(target).__name__}")
    if isinstance(objective, BoundLoss):
        objective.warn_of_wrong_sign()
    first, problem = checked_start(engine.size, objective.batch, start, frozen), objective.problem
    if first and states.two_ports is not None:
        first.require_frozen_on_states(states)

    with progress_bars(progress, callback) as report:
        monitor = Monitor("fit", report, checkpoint)
        if checkpoint is not None:
            given = objective.identity() | {"stack": engine.digest(), "states": states.states}
            given["two_ports"] = None if states.two_ports is None else states.two_ports.s
            given["start"] = first and first.positions(states)
            if first and first.frozen is not None:
                given["frozen"] = np.where(first.frozen, first.given, np.inf)
            claim_fit(monitor, settings, **given)
        if gain == "shared":
            shared, monitor = _shared_gain(
                engine, problem.targets, states, settings, monitor, first
            )
            problem = least_squares(engine, problem.targets / shared, "none", None)
        if settings.efficiency_weight:
            problem = dataclasses.replace(problem, log2_full_power=log2_full_power(stack))
        outcome = methods.optimise(engine, problem, states, settings, monitor, first)

    def judged(positions: Reals) -> tuple[Reals, Any, Any, Complexes, dict[str, Any]]:
        codewords = states.indices(positions) if states.discrete else None
        phases = positions.copy() if codewords is None else states.phases(codewords)
        coefficients = states.coefficients(positions)
        if first:
            first.restore(states, phases, coefficients, codewords)
        atoms = coefficients if states.two_ports is None else states.two_ports[codewords]
        responses = engine.response(atoms, threads)
        return phases, atoms, codewords, responses, objective.figures(responses, outcome.history)

    design = judged(outcome.positions)
    if first and isinstance(objective, BoundRate):
        # The search compared them at the kernels' powers, and the best ones may favour the start.
        begun = states.snap(first.positions(states))
        if (lost := np.reshape(judged(begun)[-1]["rate"] > design[-1]["rate"], (-1, 1))).any():
            design = judged(np.where(lost, begun, outcome.positions))
    phases, atoms, codewords, responses, figures = design
    shape = (*objective.batch, engine.size)
    return FitResult(
        phases=phases.reshape(shape),
        coefficients=atoms.reshape(shape),
        codewords=None if codewords is None else codewords.reshape(shape),
        insertion_loss_db=insertion_loss_db(
            stack, atoms, responses, figures.get("powers"), threads
        ),
        stop_reason=outcome.stop_reason,
        _terms=Terms(gain, blocks, states),
        **figures,
    )


def _shared_gain(
    engine: Engine,
    targets: Complexes,
    states: Codebook,
    settings: Settings,
    monitor: Monitor,
    start: Start | None,
) -> tuple[float, Monitor]:
    """The gain to fit at, and the monitor to go on with."""
    if start is not None:
        responses = engine.response(start.layers(states, start.positions(states)), settings.threads)
        given = score(responses, targets, "shared", None)
        # The gain of a start that does not resemble the target says nothing.
        if given.errors.sum() < 0.5 * given.energies.sum():
            return float(given.gain), monitor
    pilots, held = methods.pilot_indices(len(targets)), None
    if start is not None and start.frozen is not None:
        held = Start(start.given[pilots], start.frozen[pilots])
    gain, stopped = methods.reachable_gain(
        engine, targets[pilots], states, settings, monitor.part("pilot fit"), held
    )
    # After a stopped pilot, the fit stops too, and saves nothing that rests on this gain.
    return gain, Monitor(callback=lambda _: True) if stopped else monitor
