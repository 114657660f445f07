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
from bench.peers import tuning
from bench.peers.sweep import Layout, make_sweep
from fastsim._fit.qat import schedule

BITS = 6


@dataclass(frozen=True)
class Job:
    call: Callable[[], Any]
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
    share = peer.slots / case.slots
    done = (peer.trial_result, estimate * share) if share < 1 else None
    return Job(partial(peer.value_and_grad, phases), peer.slots, facts, peer.activate, done)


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


def gemm(library: str, dtype: str, threads: int, size: int) -> Job:
    """A large real product of the precision of `dtype`: the most that the library can do."""
    module = importlib.import_module(f"bench.peers.{tuning.LIBRARIES[library]}")
    matrices = np.random.default_rng(0).normal(size=(3, size, size)).astype(np.finfo(dtype).dtype)
    xp = importlib.import_module({"NumPy": "numpy", "PyTorch": "torch"}[library])
    left, right, out = xp.asarray(matrices)

    def call() -> None:
        xp.matmul(left, right, out=out)

    return Job(call, 1, {"flops": 2 * size**3}, partial(module.use_threads, threads))
