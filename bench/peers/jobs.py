"""What the workers time. Each function does all the preparation and returns the bare call."""

import importlib
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

import fastsim as fs
from bench.cases import Case
from bench.evolution import Settings
from bench.peers import tuning
from bench.peers.courses import BITS, Course, Design
from bench.peers.recipes import Descent
from bench.peers.sweep import Layout, Peer, Share, make_sweep
from fastsim._fit.recipes.qat import schedule

_WARM_UP = 20  # steps


@dataclass(frozen=True)
class Job:
    call: Callable[..., Any]
    slots: int  # how many of the case's slots one call covers
    facts: dict[str, Any] = field(default_factory=dict)
    activate: Callable[[], object] = lambda: None
    done: tuple[Any, float] | None = None  # the result and seconds of a call already made


def fastsim_gradient(case: Case, dtype: str, threads: int) -> Job:
    plan = case.plan(dtype, threads)
    call = partial(plan.value_and_grad, case.phases())
    call()
    return Job(call, case.slots, {"flops": plan.flops})


def peer_gradient(
    library: str, form: str, case: Case, dtype: str, threads: int, hopeless: float = math.inf
) -> Job:
    sweep = make_sweep(case, form, dtype)
    peer, estimate = tuning.tune(library, case, sweep, form, threads, hopeless)
    phases = case.phases().astype(sweep.start.real.dtype)
    facts = {"layout": peer.layout._asdict(), "estimate": estimate}
    share = peer.slots / case.batch
    done = (peer.trial_result, estimate * share) if share < 1 else None
    slots = round(share * case.slots)
    return Job(partial(peer.value_and_grad, phases), slots, facts, peer.activate, done)


def reference_gradient(case: Case) -> Job:
    """One slot: the reference takes them one by one anyway."""
    one = case.first(1)
    return Job(partial(case.reference_value_and_grad, one.phases(), one.target()), 1)


def fastsim_fit(case: Case, dtype: str, threads: int, steps: int) -> Job:
    options: dict[str, Any] = {"bits": BITS, "method": "qat", "iterations": steps, "tolerance": 0}
    options |= {"gain": case.gain, "dtype": dtype, "threads": threads, "start": case.phases()}
    fit = partial(fs.fit, case.stack(), case.target(), **options)
    return Job(lambda: fit().phases, case.slots)


def peer_fit(library: str, form: str, layout: Any, case: Case, dtype: str, steps: int) -> Job:
    sweep = make_sweep(case, form, dtype)
    peer = tuning.Grouped(library, sweep, Layout(**layout), case.slots)
    start = case.phases().astype(sweep.start.real.dtype)
    call = partial(peer.fit, start, schedule(steps), 2**BITS)
    if library == "JAX":
        call()  # compiles, which is not counted against it
    return Job(call, case.slots, activate=peer.activate)


def fastsim_racer(course: Course, dtype: str) -> Job:
    """Its call takes a goal, or None for the default call, and gives designs with their steps."""
    make = course.ours()

    def call(goal: float | None) -> list[tuple[Design, int]]:
        return [make(draw, goal, goal and dtype) for draw in range(len(course.channels))]

    make(0, course.goal, dtype)  # packs the hops, as the peers have theirs
    return Job(call, course.case.slots)


def peer_racer(
    course: Course, dtype: str, threads: int, library: str, forms: list[str], settings: Settings
) -> Job:
    """In the form and layout in which the library sweeps the course's stack fastest."""
    case = course.case
    tuned = {
        form: tuning.tune(library, case, make_sweep(case, form, dtype), form, threads, math.inf)
        for form in forms
    }
    form = min(tuned, key=lambda form: tuned[form][1])
    grouped = tuned[form][0]
    starts = [course.start(draw, dtype) for draw in range(len(course.channels))]

    def make(draw: int, budget: int, settings: Settings = settings) -> Design:
        def group(peer: Peer, at: slice, share: Share) -> Design:
            return course.theirs(Descent(peer, share, starts[draw][at], settings), draw, budget)

        phases, powers = zip(*grouped.map(group), strict=True)
        return np.concatenate(phases), powers[0]

    def call(budget: int) -> list[Design]:
        return [make(draw, budget) for draw in range(len(starts))]

    grouped.activate()
    # Compiles every kind of stage, which is not counted against it.
    make(0, _WARM_UP, settings | {"lbfgs_share": 0.5, "last_share": 0.5})
    return Job(
        call, case.slots, {"form": form, "layout": grouped.layout._asdict()}, grouped.activate
    )


def gemm(library: str, dtype: str, threads: int, size: int) -> Job:
    """A large real product of the precision of `dtype`: the most that the library can do."""
    module = importlib.import_module(f"bench.peers.{tuning.LIBRARIES[library]}")
    matrices = np.random.default_rng(0).normal(size=(3, size, size)).astype(np.finfo(dtype).dtype)
    xp = importlib.import_module({"NumPy": "numpy", "PyTorch": "torch"}[library])
    left, right, out = xp.asarray(matrices)

    def call() -> None:
        xp.matmul(left, right, out=out)

    return Job(call, 1, {"flops": 2 * size**3}, partial(module.use_threads, threads))
