"""A fit as a list of short stages over one state, which is all that a checkpoint must hold.

A method plans its stages before any runs, so a resumed fit takes the very same steps.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastsim import _native
from fastsim._base import Reals, machine
from fastsim._fit.codebooks.codebook import Codebook
from fastsim._fit.resuming.monitor import Monitor, State
from fastsim._fit.resuming.rejoining import plan_mark, rejoined
from fastsim._fit.search.descent import COLUMNS, Descent, RoundingOrder
from fastsim._fit.settings import Settings
from fastsim._stack import Engine, Problem

_DESCENT_STAGE = 100
_REFINE_STAGE = 500  # longer, because L-BFGS forgets its curvature between stages
_JUDGED_EVERY = 100  # steps, or the end of the stage that passes them
_ROUND_TOLERANCE = 1e-5
_MOST_KEPT = 2**14  # phases

Suffices = Callable[[Reals], bool]  # whether a fit may end with these positions


@dataclass(frozen=True)
class Outcome:
    positions: Reals  # (targets, size), on the codebook's loop
    history: Reals
    stop_reason: str

    def state(self) -> State:
        """All that a checkpoint keeps of a finished fit."""
        return {
            "positions": self.positions,
            "history": self.history,
            "stop_reason": np.array(self.stop_reason),
        }


def _start(seed: int, shape: tuple[int, int]) -> Reals:
    return np.random.default_rng([seed, 0]).uniform(0, 2 * np.pi, shape)


_kept_start = functools.lru_cache(4)(_start)  # seeding takes as long as a few small steps


class Search:
    """Each target has `problem.restarts` rows of the state, one after another."""

    lbfgs_memory = 10

    def __init__(
        self, engine: Engine, problem: Problem, codebook: Codebook, settings: Settings
    ) -> None:
        engine, threads = codebook.engine_for(engine), machine.resolve_threads(settings.threads)
        if problem.host and problem.host.compiled and problem.host.compiled.needs_one_thread:
            threads = 1
        self.engine, self.codebook, self.threads = engine, codebook, threads
        self.targets, self.restarts = len(problem.targets), problem.restarts
        self.problem = problem
        self.cascade = problem.cascade(engine, settings.single, threads, 5 + 2 * self.lbfgs_memory)
        self.solver = _native.Solver(self.cascade, self.problem, codebook.table, threads)
        self._weights = problem.weights()
        self._seed = settings.seed
        self._joinable = 0
        self._stages: list[tuple[int, Callable[[], object]]] = []
        self.reset()

    def reset(self) -> None:
        """Back to random phases, with nothing planned and nothing held."""
        self._stages.clear()
        shape = (self.targets * self.restarts, self.engine.size)
        self.state: State = {
            "stage": np.array(0),
            "stop_reason": np.array(""),
            "history": np.empty(0),
            "frozen": np.zeros(shape, bool),
            "best_loss": np.full(shape[0], np.inf),
            "momentum": np.zeros(shape),
            "variance": np.zeros(shape),
        }
        self._held = np.zeros(shape, bool)
        self.state["phases"] = (_kept_start if math.prod(shape) <= _MOST_KEPT else _start)(
            self._seed, shape
        ).copy()
        self.state["best_phases"] = self.state["phases"].copy()

    def random(self) -> np.random.Generator:
        """A generator of the running stage's own."""
        return np.random.default_rng([self._seed, int(self.state["stage"])])

    def flatten(self, share: float) -> None:
        """Shrink the random start to this share of a turn, as flat layers lose the least."""
        self.state["phases"] = (self.state["phases"] - np.pi) * share

    def hold(self, frozen: NDArray[np.bool_]) -> None:
        """Keep these atoms `(targets, size)` where they are, to the end."""
        self._held = np.repeat(frozen, self.restarts, axis=0)
        self.thaw()

    @property
    def movable_share(self) -> float:
        """Of the atoms of the row that holds fewest."""
        return 1 - int(np.count_nonzero(self._held, axis=1).min()) / self.engine.size

    def thaw(self) -> None:
        self.state["frozen"] = self._held.copy()

    def then(self, action: Callable[[], object], steps: int = 0) -> None:
        self._stages.append((steps, action))

    def then_descend(
        self, descent: Descent, tolerance: float = 0.0, *, first: int = 0, end: int | None = None
    ) -> None:
        """The fit ends early once a stage changes the mean objective by less than `tolerance`."""
        end = descent.steps if end is None else end
        for step in range(first, end, _DESCENT_STAGE):
            steps = min(_DESCENT_STAGE, end - step)
            self.then(functools.partial(self._descend, descent, step, steps, tolerance), steps)

    def then_refine(self, steps: int, tolerance: float, *, may_end_fit: bool = False) -> None:
        for first in range(0, steps, _REFINE_STAGE):
            count = min(_REFINE_STAGE, steps - first)
            self.then(functools.partial(self._refine, count, tolerance, may_end_fit), count)

    def then_round(self, free_share: float, order: RoundingOrder, steps: int) -> None:
        """Freeze atoms on their states until this share is free, and refit those by L-BFGS."""
        rounding = {"free_share": free_share, "order": order}
        self.then(
            functools.partial(self._refine, steps, _ROUND_TOLERANCE, False, **rounding), steps
        )

    def may_join_here(self) -> None:
        """Another release's state may skip the stages so far, but none of the later ones."""
        self._joinable = self._joinable or len(self._stages)

    def keep_best(self) -> None:
        """Round the current phases, and keep each row's if they beat its best so far."""
        self._keep(*self._rounded())

    def keep_best_or_end(self, tolerance: float) -> None:
        """The fit ends if it has come back to its best objective, within this share."""
        rounded, loss = self._rounded()
        before, after = (self._overall(each) for each in (self.state["best_loss"], loss))
        if abs(after - before) < tolerance * abs(after):
            self.state["stop_reason"] = np.array("tolerance")
        self._keep(rounded, loss)

    def _rounded(self) -> tuple[Reals, Reals]:
        """The current phases, and each row's loss."""
        rounded = self.codebook.snap(self.state["phases"])
        loss = np.empty(len(rounded))
        self.solver.evaluate(rounded, loss, quantized=True)
        return rounded, loss

    def _keep(self, rounded: Reals, loss: Reals) -> None:
        state = self.state
        better = loss < state["best_loss"]
        state["best_phases"][better], state["best_loss"][better] = rounded[better], loss[better]

    def _ranking(self, loss: Reals) -> np.ndarray:
        """The rows of each target, best first."""
        order = np.argsort(loss.reshape(self.targets, -1), axis=1, kind="stable")
        return order + self.restarts * np.arange(self.targets)[:, None]

    def _leaders(self) -> Reals:
        """Each target's best design, were the fit to end now. The state stays as it is."""
        (rounded, loss), state = self._rounded(), self.state
        better = loss < state["best_loss"]
        rows = self._ranking(np.where(better, loss, state["best_loss"]))[:, 0]
        return np.where(better[rows, None], rounded[rows], state["best_phases"][rows])

    def copy_leaders(self) -> None:
        """Every restart begins again from one of the best quarter of its target's designs."""
        places = np.arange(self.restarts) % max(self.restarts // 4, 1)
        self.return_to_best(self._ranking(self.state["best_loss"])[:, places].ravel())

    def return_to_best(self, rows: Any = ...) -> None:
        """Each row to its own, or to that of another."""
        self.state["phases"] = self.state["best_phases"][rows].copy()
        self.state["variance"] = self.state["variance"][rows].copy()
        self.state["momentum"].fill(0)
        self.thaw()

    def run(self, monitor: Monitor, suffices: Suffices | None = None) -> Outcome:
        try:
            return self._run(monitor, suffices)
        finally:
            # The stages refer back to this object, and would hold its memory until a collection.
            self._stages.clear()

    def _run(self, monitor: Monitor, suffices: Suffices | None) -> Outcome:
        state = self.state
        self._take_up(monitor.load())
        done = list(itertools.accumulate(steps for steps, _ in self._stages))
        while "positions" not in state:
            stage = int(state["stage"])
            if stage == len(self._stages) or state["stop_reason"].item():
                return self._finish(monitor)
            steps, action = self._stages[stage]
            action()
            due = done[stage] % _JUDGED_EVERY < steps and done[stage] < done[-1]
            if suffices and due and suffices(self.codebook.snap(self._leaders())):
                state["stop_reason"] = np.array("tolerance")
            state["stage"] = np.array(stage + 1)
            monitor.save(state, final=False)
            if steps and monitor.report(done[stage], done[-1], float(state["history"][-1])):
                # Not saved as final: a checkpoint of this fit can still be carried on.
                state["stop_reason"] = np.array("callback")
                return self._finish(Monitor())
        return Outcome(state["positions"], state["history"], str(state["stop_reason"]))

    def _take_up(self, saved: State | None) -> None:
        state, steps = self.state, [steps for steps, _ in self._stages]
        state["plan"] = plan_mark(steps, state)
        if saved is None:
            return
        if "positions" in saved or saved.get("plan") == state["plan"]:
            state.update(saved)
        else:
            state.update(self._rejoined(saved))
            self.keep_best()

    def _rejoined(self, saved: State) -> State:
        steps = [steps for steps, _ in self._stages[: self._joinable]]
        return rejoined(self.state, saved, steps, self.targets)

    def _finish(self, monitor: Monitor) -> Outcome:
        state = self.state
        positions = state["phases"]
        unrivalled = self.restarts == 1 and state["best_loss"].min() == np.inf
        if not (unrivalled and np.isfinite(positions).all()):
            positions = self._leaders()
        reason = state["stop_reason"].item() or "iterations"
        outcome = Outcome(self.codebook.snap(positions), state["history"], reason)
        monitor.save(outcome.state(), final=True)
        if outcome.stop_reason == "tolerance":
            total = sum(steps for steps, _ in self._stages)
            monitor.report(total, total, float(outcome.history[-1]))
        return outcome

    def _descend(self, descent: Descent, first: int, steps: int, tolerance: float) -> None:
        state = self.state
        schedule = descent.schedule(first, first + steps)
        losses = np.empty((steps, len(state["phases"])))
        seed = int(self.random().integers(2**63)) if schedule[:, COLUMNS["noise"]].any() else 0
        taken = self.solver.descend(descent, schedule, state, losses, first_step=first, seed=seed)
        self._log(losses[:taken])
        if taken < steps:
            state["stop_reason"] = np.array("tolerance")
        earlier = first - steps
        if tolerance and earlier >= 0 and descent.schedule(earlier, first)[0, COLUMNS["quantized"]]:
            before, after = state["history"][-2 * steps :].reshape(2, -1).mean(axis=1)
            if abs(before - after) < tolerance * abs(before):
                state["stop_reason"] = np.array("tolerance")

    def _refine(self, steps: int, tolerance: float, may_end_fit: bool, **rounding: Any) -> None:
        state = self.state
        losses = np.empty((steps, len(state["phases"])))
        taken = self.solver.refine(
            state, losses, memory=self.lbfgs_memory, tolerance=tolerance, **rounding
        )
        self._log(losses[:taken])
        if may_end_fit and taken < steps:
            state["stop_reason"] = np.array("tolerance")

    def _overall(self, losses: Reals) -> Reals:
        """From the rows', on the last axis."""
        if self.restarts > 1:
            losses = losses.reshape(*losses.shape[:-1], self.targets, self.restarts).min(axis=-1)
        return np.vecdot(losses, self._weights)

    def _log(self, losses: Reals) -> None:
        self.state["history"] = np.concatenate([self.state["history"], self._overall(losses)])
