"""Runs the points: each SIM2 fit first, then the points that share it."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
from collections import deque
from collections.abc import Callable
from concurrent import futures
from concurrent.futures import Future
from typing import Any

from fastsim._base import InputError, WriteError, one_line
from fastsim.sweeps._cluster import ClusterExecutor
from fastsim.sweeps._scheduler import ClusterError
from fastsim.sweeps._store import Store
from fastsim.sweeps._work import Task, evaluate
from fastsim.transmitter import Sim2, architecture_for, design_sim2

# The next point would fare no better.
_FATAL = (WriteError, ClusterError, futures.CancelledError)

Outcome = Callable[[], Any]
Record = Callable[[int, dict[str, Any] | None, str | None], None]


class Runner:
    """`record` gets each point's index, with its metrics or its error, as soon as it ends."""

    def __init__(
        self,
        tasks: dict[int, Task],
        record: Record,
        store: Store | None,
        cluster: ClusterExecutor | None,
    ) -> None:
        self._tasks, self._record, self._store, self._cluster = tasks, record, store, cluster
        self._ready: deque[tuple[int, Task]] = deque()
        self._running: dict[Future[Any], Callable[[Outcome], None]] = {}
        sharing: dict[tuple[Any, ...], list[int]] = {}
        for index, task in tasks.items():
            if task.sim2 is None and _slot_groups(task):
                sharing.setdefault(task.sim2_key(), []).append(index)
            else:
                self._ready.append((index, task))
        self._fits = deque(sharing.values())
        self._divisible = sum(_slot_groups(tasks[first]) > 1 for first, *_ in self._fits)

    def run(self) -> None:
        while self._fits or self._ready or self._running:
            # A short queue keeps the workers busy, and few SIM2s in memory.
            room = self._cluster is None or len(self._running) < 2 * self._cluster.threads() + 8
            if room and self._ready:
                index, task = self._ready.popleft()
                self._start(functools.partial(evaluate, task), self._end_point, index)
            elif room and self._fits:
                self._start_fit(self._fits.popleft())
            else:
                futures.wait(self._running, 1, futures.FIRST_COMPLETED)
            self._collect()

    def _start(self, call: Outcome, end: Callable[[Any, Outcome], None], subject: Any) -> None:
        if self._cluster is None:
            end(subject, call)
        else:
            self._running[self._cluster.submit(call)] = functools.partial(end, subject)

    def _collect(self) -> None:
        # Finished work is saved before any fault of the cluster can end the sweep.
        done = filter(Future.done, self._running)
        for future in sorted(done, key=lambda each: each.cancelled() or bool(each.exception())):
            self._running.pop(future)(future.result)

    def _start_fit(self, indices: list[int]) -> None:
        task, store = self._tasks[indices[0]], self._store
        if store and (saved := store.load_sim2(task.sim2_name())):
            self._share(indices, saved)
            return
        fit = functools.partial(design_sim2, task.sim2_config(), codebook=task.codebook)
        # Many fits go to a worker each. A few large ones are led from here, group by group.
        if self._cluster and _slot_groups(task) <= max(self._divisible, 1):
            self._start(fit, self._end_fit, indices)
            return
        with store.checkpoint(task.sim2_name()) if store else contextlib.nullcontext() as states:
            self._end_fit(
                indices,
                lambda: fit(
                    executor=self._cluster, checkpoint=states, callback=lambda _: self._collect()
                ),
            )

    def _end_fit(self, indices: list[int], outcome: Outcome) -> None:
        sim2, error = _attempt(outcome)
        if error is not None:
            for index in indices:
                self._record(index, None, error)
            return
        if self._store:
            self._store.save_sim2(self._tasks[indices[0]].sim2_name(), sim2)
        self._share(indices, sim2)

    def _share(self, indices: list[int], sim2: Sim2) -> None:
        self._ready += ((i, dataclasses.replace(self._tasks[i], sim2=sim2)) for i in indices)

    def _end_point(self, index: int, outcome: Outcome) -> None:
        self._record(index, *_attempt(outcome))


def _attempt(outcome: Outcome) -> tuple[Any, str | None]:
    try:
        return outcome(), None
    except _FATAL:
        raise
    except InputError as error:
        return None, one_line(error)
    except Exception as error:
        return None, one_line(f"{type(error).__name__}: {error}")


def _slot_groups(task: Task) -> int:
    return architecture_for(task.config).sim2_groups(task.config)
