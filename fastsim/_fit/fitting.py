"""The public `fit`."""

from __future__ import annotations

import contextlib
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from fastsim._base import Complexes, InputError, Reals, checks, machine
from fastsim._fit.codebooks.codebook import Codebook
from fastsim._fit.goal import Goal
from fastsim._fit.objectives.loss import BoundLoss
from fastsim._fit.objectives.matrix import score
from fastsim._fit.objectives.objective import BoundObjective, Objective, bind
from fastsim._fit.objectives.rates import BoundRate
from fastsim._fit.power import insertion_loss_db, log2_full_power
from fastsim._fit.recipes import methods
from fastsim._fit.recipes.passes import Verdict
from fastsim._fit.result import FitResult, Terms
from fastsim._fit.resuming.identity import claim_fit
from fastsim._fit.resuming.monitor import Callback, Checkpointer, Monitor, progress_bars
from fastsim._fit.search.stages import Outcome, Suffices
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
    stop_at: ArrayLike | None = None,
) -> FitResult:
    """Find atoms whose response, times a closed-form gain, is nearest to `target` `(..., out, in)`.

    A wideband target is `(..., F, out, in)`. It may also be a `SumRate`, `MinRate` or `Loss`.

    gain, blocks, dtype, threads: as for `Stack.plan`. A seed gives one design at any thread count.
    bits, codebook: 2^bits even phases, or any complex states or `TwoPorts`. With neither, phases
        are continuous.
    method: "auto", the best we have; "qat", the paper's QAT-GD; "pgd", its baseline.
    effort: time spent, in proportion. `iterations` sets the cap on steps directly.
    stop_at: end as soon as the design, as it is returned, has this NMSE, rate or value. A rate or
        value must be reached by every entry of a batch, and may be given for each. If it is out of
        reach, the result is the best design found, with a `ModelWarning`. `iterations` caps the
        steps of all its passes together.
    tolerance: stop when about 100 steps change the objective by less than this share. With
        discrete atoms, "auto" takes all its steps.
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
    first, problem = checked_start(engine.size, objective.batch, start, frozen), objective.problem
    if first and states.two_ports is not None:
        first.require_frozen_on_states(states)
    goal = None if stop_at is None else Goal(stop_at, objective.figure, objective.batch)
    ends_itself = bool(goal) and methods.can_end_itself(engine, problem, states, settings)
    full_power = log2_full_power(stack) if settings.efficiency_weight else 0.0

    def run(
        settings: Settings, monitor: Monitor, earlier: Reals | None, suffices: Suffices | None
    ) -> Outcome:
        own = problem
        if gain == "shared":
            shared, monitor = _shared_gain(
                engine, own.targets, states, settings, monitor, first, earlier
            )
            own = least_squares(engine, own.targets / shared, "none", None)
        if full_power:
            own = own.replace(log2_full_power=full_power)
        if goal and ends_itself and not suffices:
            own = own.replace(enough=objective.loss_at(goal.with_margin(len(own.targets))))
        return methods.optimise(engine, own, states, settings, monitor, first, earlier, suffices)

    def design_at(positions: Reals) -> _Design:
        design = _Design.at(positions, engine, objective, states, first, settings.threads)
        if first and isinstance(objective, BoundRate):
            # The search compared them at the kernels' powers, and the best may favour the start.
            begun = states.snap(first.positions(states))
            rates = _Design.at(begun, engine, objective, states, first, settings.threads).figures[
                "rate"
            ]
            if (lost := np.reshape(rates > design.figures["rate"], (-1, 1))).any():
                better = np.where(lost, begun, positions)
                return _Design.at(better, engine, objective, states, first, settings.threads)
        return design

    own_loss = (
        objective.for_fitting() if isinstance(objective, BoundLoss) else contextlib.nullcontext()
    )
    with own_loss, progress_bars(progress, callback) as report:
        monitor = Monitor("fit", report, checkpoint)
        if checkpoint is not None:
            given = objective.identity() | {"stack": engine.digest(), "states": states.states}
            given["two_ports"] = None if states.two_ports is None else states.two_ports.s
            given["start"] = first and first.positions(states)
            given["stop_at"] = goal and goal.level.tolist()
            if first and first.frozen is not None:
                given["frozen"] = np.where(first.frozen, first.given, np.inf)
            claim_fit(monitor, settings, **given)
        if goal is None:
            outcome = run(settings, monitor, None, None)
            design = design_at(outcome.positions)
        else:

            def judge(positions: Reals) -> Verdict[_Design]:
                design = design_at(positions)
                return Verdict(design, *goal.compared(design.figures))

            outcome, verdict = methods.optimise_until(
                judge,
                run,
                engine,
                problem,
                states,
                settings,
                monitor,
                first is not None,
                ends_itself,
            )
            design = verdict.design
            if outcome.stop_reason not in ("reached", "callback"):
                goal.warn_of_miss(design.figures)

    shape, powers = (*objective.batch, engine.size), design.figures.get("powers")
    return FitResult(
        phases=design.phases.reshape(shape),
        coefficients=design.atoms.reshape(shape),
        codewords=None if design.codewords is None else design.codewords.reshape(shape),
        insertion_loss_db=insertion_loss_db(
            stack, design.atoms, design.responses, powers, settings.threads
        ),
        history=outcome.history * objective.unit,
        stop_reason=outcome.stop_reason,
        _terms=Terms(gain, blocks, states),
        **design.figures,
    )


class _Design(NamedTuple):
    """As it is returned, but with one batch axis; judged afresh in double precision."""

    phases: Reals
    atoms: Any
    codewords: Any
    responses: Complexes
    figures: dict[str, Any]

    @classmethod
    def at(
        cls,
        positions: Reals,
        engine: Engine,
        objective: BoundObjective,
        states: Codebook,
        start: Start | None,
        threads: int | None,
    ) -> _Design:
        codewords = states.indices(positions) if states.discrete else None
        phases = positions.copy() if codewords is None else states.phases(codewords)
        coefficients = states.coefficients(positions)
        if start:
            start.restore(states, phases, coefficients, codewords)
        atoms = coefficients if states.two_ports is None else states.two_ports[codewords]
        responses = engine.response(atoms, threads)
        return cls(phases, atoms, codewords, responses, objective.figures(responses))


def _shared_gain(
    engine: Engine,
    targets: Complexes,
    states: Codebook,
    settings: Settings,
    monitor: Monitor,
    start: Start | None,
    earlier: Reals | None,
) -> tuple[float, Monitor]:
    """The gain to fit at, and the monitor to go on with."""
    if earlier is None and start is not None:
        earlier = start.positions(states)
    if earlier is not None:
        layers = start.layers(states, earlier) if start else states.layers(earlier)
        given = score(engine.response(layers, settings.threads), targets, "shared", None)
        # The gain of a start that does not resemble the target says nothing.
        if given.errors.sum() < 0.5 * given.energies.sum():
            return float(given.gain), monitor
    pilots, held = methods.pilot_indices(len(targets)), None
    if start is not None and start.frozen is not None:
        held = Start(start.given[pilots], start.frozen[pilots])
    task = "pilot fit" + monitor.task.removeprefix("fit")  # each pass has its own
    gain, stopped = methods.reachable_gain(
        engine, targets[pilots], states, settings, monitor.part(task), held
    )
    # After a stopped pilot, the fit stops too, and saves nothing that rests on this gain.
    return gain, Monitor(callback=lambda _: True) if stopped else monitor
