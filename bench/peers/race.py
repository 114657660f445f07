"""Checks that engines agree, then times them in interleaved rounds."""

import time
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bench.peers import worker
from bench.peers.jobs import Job

TOLERANCE = {"complex64": 1e-4, "complex128": 1e-11}


class MismatchError(RuntimeError):
    """Two engines computed different things, so their times cannot be compared."""


@dataclass(eq=False)
class Entry:
    """A job that is ready in a worker, with the times taken so far."""

    name: str
    process: ProcessPoolExecutor
    slots: int
    facts: dict[str, Any]
    result: Any = None
    first_call: float = float("nan")
    rounds: list[float] = field(default_factory=list)

    @property
    def seconds(self) -> float:
        return min(self.rounds, default=self.first_call)


@dataclass
class Race:
    threads: int
    rounds: int
    duration: float  # of one entry's turn in a round
    settle: float  # the pause that lets the last worker's threads stop spinning
    processes: dict[str, ProcessPoolExecutor] = field(default_factory=dict)
    _last: ProcessPoolExecutor | None = None

    def close(self) -> None:
        for process in self.processes.values():
            process.shutdown(cancel_futures=True)

    def enter(self, engine: str, name: str, make: Callable[..., Job], *arguments: Any) -> Entry:
        if engine not in self.processes:
            self.processes[engine] = worker.start(self.threads)
        process = self.processes[engine]
        return Entry(name, process, *self._ask(process, worker.prepare, name, make, *arguments))

    def run(self, entry: Entry) -> None:
        entry.result, entry.first_call = self._ask(entry.process, worker.run, entry.name)

    def attempt(self, entry: Entry, *arguments: Any) -> tuple[Any, float, float]:
        return self._ask(entry.process, worker.attempt, entry.name, *arguments)

    def time(self, entries: list[Entry]) -> None:
        for index in range(self.rounds):
            for entry in entries:
                if index == 0 and entry.first_call > 5 * self.duration:
                    seconds = entry.first_call  # long enough to count as a round
                else:
                    seconds = self._ask(entry.process, worker.repeat, entry.name, self.duration)
                entry.rounds.append(seconds)

    def release(self, entries: Iterable[Entry]) -> None:
        for entry in entries:
            entry.process.submit(worker.forget, entry.name).result()

    def _ask(self, process: ProcessPoolExecutor, *task: Any) -> Any:
        if process is not self._last:
            time.sleep(self.settle)
        self._last = process
        return process.submit(*task).result()


def check_equal(name: str, result: Any, other: str, expected: Any, dtype: str) -> float:
    """The worst relative difference of a slot's loss or gradient, on the slots that both have."""
    slots = min(len(result[0]), len(expected[0]))
    differences = []
    for ours, theirs in zip(result, expected, strict=True):
        a, b = (np.asarray(part, float)[:slots].reshape(slots, -1) for part in (ours, theirs))
        differences.append(np.linalg.norm(a - b, axis=1) / np.linalg.norm(b, axis=1))
    worst = float(np.max(differences))
    if not worst <= TOLERANCE[dtype]:
        raise MismatchError(f"{name} differs from {other} by a relative {worst:.1e} in {dtype}")
    return worst
