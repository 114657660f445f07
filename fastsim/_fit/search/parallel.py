"""Independent fits that run side by side, and share the threads."""

from __future__ import annotations

import functools
import queue
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from types import SimpleNamespace
from typing import Any, TypeVar

from fastsim import _native
from fastsim._base import machine
from fastsim._fit.resuming.monitor import Monitor

Result = TypeVar("Result")

_POLL_SECONDS = 0.05


def thread_shares(fits: int, at_once: int, threads: int) -> list[int]:
    """The threads of each fit, in the order in which they start. A short last wave gets more."""
    waves = [min(at_once, fits - first) for first in range(0, fits, at_once)]
    return [(threads + place) // size for size in waves for place in range(size)]


def side_by_side(
    fit: Callable[[int, Monitor], Result], monitors: Mapping[int, Monitor], bytes_each: int
) -> dict[int, Result]:
    """`fit(key, monitor)` for every key, as many at once as there are threads and memory for.

    Callbacks and stores are still called from the calling thread alone. An exception there, such as
    Ctrl-C, or in any fit, stops them all.
    """
    threads = machine.default_threads()
    at_once = min(len(monitors), threads, int(machine.memory_limit() / 2 // bytes_each))
    if at_once <= 1:
        return {key: fit(key, monitor) for key, monitor in monitors.items()}
    caller = _Caller()

    def run(key: int, share: int) -> Result:
        caller.check()
        work = functools.partial(fit, key, caller.relaying(monitors[key]))
        with machine.limit_threads(share):
            result: Result = _native.stoppable(work, caller.check)
        return result

    shares = thread_shares(len(monitors), at_once, threads)
    with ThreadPoolExecutor(at_once) as pool:
        try:
            futures = {
                key: pool.submit(run, key, n) for key, n in zip(monitors, shares, strict=True)
            }
            caller.serve(list(futures.values()))
        finally:
            caller.stopped.set()
    return {key: future.result() for key, future in futures.items()}


class _Caller:
    """Runs in one thread what others ask for, while they wait."""

    def __init__(self) -> None:
        self.stopped = threading.Event()
        self._requests: queue.SimpleQueue[Callable[[], bool]] = queue.SimpleQueue()

    def check(self) -> None:
        if self.stopped.is_set():
            raise CancelledError

    def serve(self, fits: list[Future[Any]]) -> None:
        """Until all have ended. A request returns whether it was the end of a fit."""

        def ended(fit: Future[Any]) -> bool:
            fit.result()
            return True

        for fit in fits:
            fit.add_done_callback(lambda done: self._requests.put(lambda: ended(done)))
        running = len(fits)
        while running:
            running -= self._requests.get()()

    def call(self, function: Callable[..., Result], *arguments: Any, **options: Any) -> Result:
        answer: Future[Result] = Future()

        def request() -> bool:
            answer.set_result(function(*arguments, **options))
            return False

        self._requests.put(request)
        while not wait([answer], _POLL_SECONDS).done:
            self.check()
        return answer.result()

    def relaying(self, monitor: Monitor) -> Monitor:
        def relayed(function: Any) -> Any:
            return functools.partial(self.call, function)

        store: Any = monitor.store
        if store is not None:
            store = SimpleNamespace(load=relayed(store.load), save=relayed(store.save))
        return Monitor(monitor.task, monitor.callback and relayed(monitor.callback), store)
