"""The public `fit`."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from fastsim._base import Complexes, InputError, Reals, checks, machine
from fastsim._fit import methods
from fastsim._fit.codebook import Codebook
from fastsim._fit.identity import claim_fit
from fastsim._fit.monitor import Callback, Monitor, Store, progress_bars
from fastsim._fit.result import FitResult, score
from fastsim._stack import Stack
from fastsim._stack import problem as problems

MAX_ITERATIONS = 10**7
MAX_EFFORT = 1000


def fit(
    stack: Stack,
    target: ArrayLike,
    *,
    gain: str = "scalar",
    blocks: int | None = None,
    bits: int | None = None,
    codebook: ArrayLike | None = None,
    method: str = "auto",
    seed: int = 0,
    effort: float = 1.0,
    iterations: int | None = None,
    tolerance: float = 1e-4,
    restarts: int | None = None,
    start: ArrayLike | None = None,
    efficiency_weight: float = 0.0,
    dtype: DTypeLike = "complex128",
    threads: int | None = None,
    progress: bool = False,
    callback: Callback | None = None,
    checkpoint: Store | None = None,
) -> FitResult:
    """Find atoms whose response, times a closed-form gain, is nearest to `target` `(..., out, in)`.

    gain, blocks, dtype, threads: as for `Stack.plan`. A seed gives one design at any thread count.
    bits, codebook: 2^bits even phases, or any complex states. With neither, phases are continuous.
    method: "auto", the best we have; "qat", the paper's QAT-GD; "pgd", its baseline.
    effort: time spent, in proportion. `iterations` sets the cap on steps directly.
    tolerance: stop when 100 steps change the objective by less than this share.
    restarts: independent starts for each target, of which the best is kept.
    start: phases or coefficients to begin from. The result is never worse than they are, rounded.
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
    settings = methods.Settings(
        method=checks.choice("method", method, methods.METHODS),
        seed=checks.integer("seed", seed, 0),
        effort=checks.number("effort", effort, 1 / MAX_EFFORT, MAX_EFFORT),
        iterations=None
        if iterations is None
        else checks.integer("iterations", iterations, 1, MAX_ITERATIONS),
        tolerance=checks.number("tolerance", tolerance, 0, 1),
        restarts=None if restarts is None else checks.integer("restarts", restarts, 1, 2**20),
        efficiency_weight=checks.number("efficiency_weight", efficiency_weight, 0, 1000),
        single=problems.is_single(dtype),
        threads=machine.resolve_threads(threads),
    )
    engine, states = stack._engine, Codebook(bits, codebook)
    wanted = problems.checked_target(engine, target)
    batch = wanted.shape[:-2]
    problem = problems.least_squares(engine, wanted, gain, blocks)
    targets = problem.targets
    empty = np.flatnonzero(np.abs(targets).max(axis=(1, 2)) < 1e-140)
    if len(empty):
        where = f"entry {empty[0]} of the target" if batch else "the target"
        raise InputError(f"{where} is zero, so it has no NMSE to minimise")
    first = None if start is None else _starting_positions(stack, states, start, batch)

    with progress_bars(progress, callback) as report:
        monitor = Monitor("fit", report, checkpoint)
        if checkpoint is not None:
            given = {"gain": gain, "blocks": blocks, "target": targets, "states": states.states}
            claim_fit(monitor, settings, stack=engine.digest(), start=first, **given)
        if gain == "shared":
            shared, monitor = _shared_gain(stack, targets, states, settings, monitor, first)
            problem = problems.least_squares(engine, targets / shared, "none", None)
        outcome = methods.optimise(engine, problem, states, settings, monitor, first)

    positions = outcome.positions.reshape(*batch, -1)
    codewords = states.indices(positions) if states.discrete else None
    final = score(engine.response(states.layers(outcome.positions), threads), targets, gain, blocks)
    return FitResult(
        phases=positions if codewords is None else states.phases(codewords),
        coefficients=np.exp(1j * positions) if codewords is None else states.states[codewords],
        codewords=codewords,
        nmse=float(final.errors.sum() / final.energies.sum()),
        nmse_each=(final.errors / final.energies).reshape(batch),
        gain=final.gain
        if gain == "shared"
        else final.gain.reshape(batch + final.gain.shape[1:])[()],
        insertion_loss_db=final.insertion_loss_db,
        history=outcome.history,
        stop_reason=outcome.stop_reason,
    )


def _shared_gain(
    stack: Stack,
    targets: Complexes,
    states: Codebook,
    settings: methods.Settings,
    monitor: Monitor,
    start: Reals | None,
) -> tuple[float, Monitor]:
    """The gain to fit at, and the monitor to go on with."""
    if start is not None:
        given = score(
            stack.response(states.layers(start), threads=settings.threads), targets, "shared", None
        )
        # The gain of a start that does not resemble the target says nothing.
        if given.errors.sum() < 0.5 * given.energies.sum():
            return float(given.gain), monitor
    pilots = targets[methods.pilot_indices(len(targets))]
    gain, stopped = methods.reachable_gain(
        stack._engine, pilots, states, settings, monitor.part("pilot fit")
    )
    # After a stopped pilot, the fit stops too, and saves nothing that rests on this gain.
    return gain, Monitor(callback=lambda _: True) if stopped else monitor


def _starting_positions(
    stack: Stack, states: Codebook, start: ArrayLike, batch: tuple[int, ...]
) -> Reals:
    given = checks.numeric_array("start", start)
    checks.require_finite("start", given)
    checks.require_last_axes("start", given, (stack.size,), "the layers end to end")
    try:
        given = np.broadcast_to(given, (*batch, stack.size))
    except ValueError:
        raise InputError(
            f"start of shape {given.shape} does not match the target's batch {batch}"
        ) from None
    return states.positions(given.reshape(-1, stack.size))
