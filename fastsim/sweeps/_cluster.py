"""A Dask cluster as an executor whose tasks keep to one core each."""

from __future__ import annotations

import contextlib
import functools
import math
import pickle
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterator
from concurrent import futures
from concurrent.futures import CancelledError, Executor, Future, InvalidStateError
from dataclasses import dataclass, field
from typing import Any

from fastsim._base import InputError, import_extra, machine, one_blas_thread
from fastsim._storage import active_instruction_sets
from fastsim._version import __version__
from fastsim.sweeps import _scheduler
from fastsim.sweeps._scheduler import LOST, ClusterError, Watch

_KILLED = "several workers in turn died while running this task, even alone; give them more memory"
_POLL_SECONDS = 0.5
_TRIES_ALONE = 2  # a worker may also die of other causes, such as its job's time limit


@dataclass(eq=False)
class _Task:
    call: bytes
    result: Future[Any] = field(default_factory=Future)
    worker: str | None = None  # that has this task and no other
    tries_alone: int = 0


class ClusterExecutor(Executor):
    """Watches the cluster from a thread, so that no caller waits on a fault for ever.

    When workers die, Dask blames every task that they held. Such tasks are tried again, each with
    a worker to itself, and only one that still kills it fails.
    """

    def __init__(self, client: Any) -> None:
        self._client, self._watch = client, Watch(client)
        self._workers = self._watch.workers()
        self._waiting: deque[_Task] = deque()
        self._suspects: deque[_Task] = deque()
        self._running: dict[Future[Any], _Task] = {}
        self._fault: BaseException | None = None
        self._lock, self._news = threading.Lock(), threading.Event()
        self._thread = threading.Thread(target=self._supervise, daemon=True)
        self._thread.start()

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        task = _Task(pickle.dumps(_OnLoading(functools.partial(fn, *args, **kwargs))))
        with self._lock:
            self._require_working()
            self._waiting.append(task)
        task.result.add_done_callback(self._notice_cancel)
        self._news.set()
        return task.result

    def threads(self) -> int:
        """How many tasks the workers can run at once. They may come and go."""
        self._require_working()
        return sum(self._workers.values())

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Without `wait`, unfinished tasks are cancelled."""
        if wait and not cancel_futures:
            with self._lock:
                results = [task.result for task in self._tasks()]
            futures.wait(results)
        self._end(RuntimeError("cannot schedule new futures after shutdown"), Future.cancel)
        self._news.set()
        self._thread.join(_POLL_SECONDS)

    def _notice_cancel(self, result: Future[Any]) -> None:
        if result.cancelled():
            result.set_running_or_notify_cancel()  # wakes whoever waits for it
            self._news.set()

    def _tasks(self) -> list[_Task]:
        return [*self._waiting, *self._suspects, *self._running.values()]

    def _require_working(self) -> None:
        if self._fault is not None:
            raise self._fault

    def _end(self, fault: BaseException, settle: Callable[[Future[Any]], object]) -> None:
        with self._lock:
            self._fault = self._fault or fault
            tasks, sent = self._tasks(), list(self._running)
            for held in (self._waiting, self._suspects, self._running):
                held.clear()
        for task in tasks:
            with contextlib.suppress(InvalidStateError):
                settle(task.result)
        for future in sent:
            future.cancel()

    def _supervise(self) -> None:
        counted = -math.inf
        try:
            while self._fault is None:
                self._news.clear()
                with self._lock:
                    ended = self._collect()
                for settle in ended:  # Outside the lock, as a future's callback may submit more.
                    with contextlib.suppress(InvalidStateError):
                        settle()
                if self._suspects or time.monotonic() > counted + _POLL_SECONDS:
                    self._workers = self._watch.workers(
                        needed=bool(self._running or self._suspects)
                    )
                    counted = time.monotonic()
                with self._lock:
                    self._send()
                self._news.wait(_POLL_SECONDS)
        except Exception as error:
            self._end(error, functools.partial(Future.set_exception, exception=error))

    def _collect(self) -> list[Callable[[], None]]:
        """Takes in what has ended, and gives the calls that pass it on."""
        ended: list[Callable[[], None]] = []
        for future, task in list(self._running.items()):
            stranded = task.worker is not None and task.worker not in self._workers
            if not (future.done() or stranded or task.result.cancelled()):
                continue
            del self._running[future]
            if task.result.cancelled():
                future.cancel()
                continue
            if future.cancelled():
                error: BaseException | None = ClusterError(LOST)
            elif future.cancel() or type(future.exception()).__name__ == "KilledWorker":
                if task.tries_alone < _TRIES_ALONE:
                    self._suspects.append(task)
                    continue
                error = InputError(_KILLED)
            elif isinstance(error := future.exception(), ImportError):
                error = ClusterError(_scheduler.lacks_fastsim("a worker", error))
            if error is None:
                ended.append(functools.partial(task.result.set_result, future.result()))
            else:
                ended.append(functools.partial(task.result.set_exception, error))
        return ended

    def _send(self) -> None:
        taken = {task.worker for task in self._running.values()}
        if not self._suspects and taken <= {None}:
            while self._waiting:
                self._start(self._waiting.popleft())
        elif None not in taken:  # The other tasks have drained away.
            for worker in list(self._workers.keys() - taken)[: len(self._suspects)]:
                task = self._suspects.popleft()
                task.worker, task.tries_alone = worker, task.tries_alone + 1
                self._start(task, workers=[worker])

    def _start(self, task: _Task, **place: Any) -> None:
        if not task.result.cancelled():
            # As bytes, the call passes through Dask and its scheduler without being looked into.
            future = self._client.get_executor(pure=False, **place).submit(pickle.loads, task.call)
            self._running[future] = task
            future.add_done_callback(lambda _: self._news.set())


@dataclass
class _OnLoading:
    """Unpickling it runs the call. So a worker without fastsim fails the task, and does not die."""

    call: Callable[[], Any]

    def __reduce__(self) -> tuple[Any, ...]:
        return fastsim_task, (__version__, active_instruction_sets(), pickle.dumps(self.call))


def fastsim_task(version: str, kernels: str, call: bytes) -> Any:
    """Runs on a worker."""
    _scheduler.require_same_version("a worker", "fastsim", __version__, version)
    if kernels != (own := active_instruction_sets()):
        raise ClusterError(
            f"a worker's kernels use {own} and this process's use {kernels}, so results "
            "would differ; set FASTSIM_ISA everywhere to one that all CPUs have, such as avx2"
        )
    with machine.limit_threads(1), one_blas_thread():
        return pickle.loads(call)()


@contextlib.contextmanager
def cluster_executor(scheduler: Any) -> Iterator[ClusterExecutor]:
    """An executor for `design(executor=)`, from a Dask scheduler's address or a `Client`.

    Each task takes one core. Unfinished tasks are cancelled at the end; a given client stays open.
    """
    distributed = import_extra("distributed", "cluster")
    with contextlib.ExitStack() as cleanup:
        cleanup.enter_context(warnings.catch_warnings())
        # Dask suggests scattering, but scattered data is lost with the worker that holds it.
        warnings.filterwarnings("ignore", "Sending large graph")
        if isinstance(scheduler, str):
            client = cleanup.enter_context(_scheduler.connect(scheduler))
        elif isinstance(scheduler, distributed.Client):
            client = scheduler
            if client.asynchronous or client.status != "running":
                raise InputError("the Dask client must be running, and not asynchronous")
        else:
            raise InputError(
                f"scheduler must be an address or a Dask Client, not {type(scheduler).__name__}"
            )
        try:
            executor = ClusterExecutor(client)
            cleanup.callback(executor.shutdown, wait=False)
            yield executor
        except (ClusterError, CancelledError) as error:
            raise InputError(str(error) if isinstance(error, ClusterError) else LOST) from error
