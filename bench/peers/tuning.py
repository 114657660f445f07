"""Gives each peer its best use of the caches and threads, by trying a few layouts.

Slots and frequencies are independent, so a skilled user works through them in groups that fit the
cache, and gives each thread its own groups where the library parallelises poorly.
"""

import importlib
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from bench.cases import Array, Case
from bench.peers.sweep import Layout, Peer, Share, Sweep

LIBRARIES = {"NumPy": "numpy_peer", "PyTorch": "torch_peer", "JAX": "jax_peer"}
_DENSE_ROWS = (128, 512)  # rows in one product
_FFT_BYTES = (2**19, 2**22)  # one padded field
_FEW_FREQUENCIES = (1, 4)
_SHORT_TRIAL, _LONG_TRIAL = 0.06, 0.4  # seconds


class Grouped:
    """A peer on the first `slots` slots of a sweep, in a given layout."""

    def __init__(self, library: str, sweep: Sweep, layout: Layout, slots: int) -> None:
        self.module = importlib.import_module(f"bench.peers.{LIBRARIES[library]}")
        self.layout, self.sweep = layout, sweep
        self.peers = self.module.make_peers(sweep, layout)
        self.pool = ThreadPoolExecutor(
            layout.workers, initializer=self.module.use_threads, initargs=(layout.threads,)
        )
        self.trial_result: tuple[Array, Array] | None = None
        self.cover(slots)

    def cover(self, slots: int) -> None:
        self.slots, group = slots, self.layout.group
        self.groups = [slice(at, at + group) for at in range(0, slots, group)]
        self.shares = [self.peers[0].load(at) for at in self.groups]

    def activate(self) -> None:
        """Set the library's thread count, which is global. Call this before timing."""
        self.module.use_threads(self.layout.threads)

    def value_and_grad(self, phases: Array) -> tuple[Array, Array]:
        if self.sweep.wideband:
            parts = self.map(lambda peer, _, share: peer.value_and_grad(phases, share))
            return sum(loss.sum() for loss, _ in parts)[None], sum(grad for _, grad in parts)
        parts = self.map(lambda peer, at, share: peer.value_and_grad(phases[at], share))
        if len(parts) == 1:
            return parts[0]
        losses, grads = zip(*parts, strict=True)
        return np.concatenate(losses), np.concatenate(grads)

    def fit(self, start: Array, schedule: Any, levels: int) -> Array:
        parts = self.map(lambda peer, at, share: peer.fit(start[at], share, schedule, levels))
        return np.concatenate(parts)

    def map(self, work: Callable[[Peer, slice, Share], Any]) -> list[Any]:
        results: list[Any] = [None] * len(self.groups)

        def work_through(worker: int) -> None:
            for i in range(worker, len(results), len(self.peers)):
                results[i] = work(self.peers[worker], self.groups[i], self.shares[i])

        others = [self.pool.submit(work_through, at) for at in range(1, len(self.peers))]
        work_through(0)
        for other in others:
            other.result()
        return results


def layouts(library: str, case: Case, sweep: Sweep, form: str, threads: int) -> list[Layout]:
    """The candidates, the quickest to try first."""
    rows = len(sweep.start)
    if form == "dense":
        small, large = (count // rows for count in _DENSE_ROWS)
    else:
        small, large = (
            size // (4 * rows * case.atoms * sweep.start.itemsize) for size in _FFT_BYTES
        )

    def layout(most: int, workers: int, inner: int) -> Layout:
        most = max(1, min(most, case.batch // workers))
        group = max(size for size in range(1, most + 1) if case.batch % size == 0)
        return Layout(group, min(workers, case.batch // group), inner)

    options = [layout(small, 1, threads)] if form == "dense" else []
    options += [layout(small, threads, 1), layout(large, threads, 1), layout(large, 1, threads)]
    if case.frequencies and form == "dense":  # each has hops of its own, which crowd the cache
        options += [layout(few, threads, 1) for few in _FEW_FREQUENCIES]
    if (library, form, case.slots) == ("NumPy", "dense", 1):
        options += [option._replace(flipped=True) for option in options]
    return list(dict.fromkeys(options))


def tune(
    library: str, case: Case, sweep: Sweep, form: str, threads: int, hopeless: float
) -> tuple[Grouped, float]:
    """The fastest layout, and its estimated seconds for the whole case.

    If a long first trial of the dense form already puts the case past `hopeless` seconds, the peer
    that is returned covers only the slots of that trial. The FFT form is never judged so early:
    it is tuned first, and its first trial pays for the library's start-up.
    """
    phases = case.phases().astype(sweep.start.real.dtype)
    estimates: dict[Grouped, float] = {}
    for layout in layouts(library, case, sweep, form, threads):
        peer = Grouped(library, sweep, layout, layout.group * layout.workers)
        seconds = _trial(peer, phases)
        estimates[peer] = seconds * case.batch / peer.slots
        sample = form == "dense" and len(estimates) == 1 and peer.slots < case.slots
        if sample and seconds > _LONG_TRIAL and estimates[peer] > hopeless:
            return peer, estimates[peer]
    # Again, since first calls are cold and one disturbance must not cost a peer its best layout.
    for peer, estimate in estimates.items():
        estimates[peer] = min(estimate, _trial(peer, phases) * case.batch / peer.slots)
    peer = min(estimates, key=estimates.__getitem__)
    peer.cover(case.batch)
    return peer, estimates[peer]


def _trial(peer: Grouped, phases: Array) -> float:
    def call() -> None:
        peer.trial_result = peer.value_and_grad(phases)

    peer.activate()
    return min(call_times(call, _SHORT_TRIAL))


def call_times(call: Callable[[], object], duration: float) -> list[float]:
    """The seconds of each of as many calls as fill `duration`; at least one."""
    marks = [time.perf_counter()]
    while marks[-1] - marks[0] < duration or len(marks) == 1:
        call()
        marks.append(time.perf_counter())
    return np.diff(marks).tolist()
