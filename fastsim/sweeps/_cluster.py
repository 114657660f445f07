"""A Dask cluster as an executor whose tasks keep to one core each."""

from __future__ import annotations

import asyncio
import contextlib
import functools
import math
import pickle
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor
from typing import Any

from fastsim._base import InputError, import_extra, machine, one_blas_thread, one_line, quoted
from fastsim._version import __version__

_CONNECT_SECONDS = 5
_RECOUNT_SECONDS = 2
NO_WORKERS = "The scheduler has no workers yet; tasks will wait for them."
_LOST = "lost the Dask scheduler, or it cancelled the work; check it, then resume"


class ClusterError(Exception):
    """The fault of the cluster, and not of the task that met it."""


class ClusterExecutor(Executor):
    def __init__(self, client: Any) -> None:
        self._client, self._executor = client, client.get_executor(pure=False)
        self._threads, self._counted = 0, -math.inf

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        self._require_connected()
        # As bytes, the call passes through Dask and its scheduler without being looked into.
        call = pickle.dumps(functools.partial(fn, *args, **kwargs))
        with warnings.catch_warnings():
            # Dask suggests scattering, but scattered data is lost with the worker that holds it.
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._executor.submit(fastsim_task, __version__, _kernels(), call)

    def threads(self) -> int:
        """How many tasks the workers can run at once. They may come and go."""
        self._require_connected()
        if time.monotonic() > self._counted + _RECOUNT_SECONDS:
            try:
                self._threads = sum(self._client.nthreads().values())
            except OSError as error:
                raise ClusterError(_LOST) from error
            self._counted = time.monotonic()
        return self._threads

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        if self._client.status == "running":
            with contextlib.suppress(OSError):
                self._executor.shutdown(wait and not cancel_futures)

    def _require_connected(self) -> None:
        if self._client.status != "running":
            raise ClusterError(_LOST)


def _kernels() -> str:
    """The builds that fits here choose among. They round differently, so designs differ."""
    allowed = machine.allowed_instruction_sets()
    return " and ".join(allowed[: 2 if allowed[0] == "avx512" else 1])


def fastsim_task(version: str, kernels: str, call: bytes) -> Any:
    """Runs on a worker, and is the name that Dask shows."""
    if version != __version__:
        raise ClusterError(_other_version("a worker", __version__, version))
    if kernels != _kernels():
        raise ClusterError(
            f"a worker's kernels use {_kernels()} and this process's use {kernels}, so results "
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
        if isinstance(scheduler, str):
            client = _connect(distributed, scheduler)
            cleanup.callback(client.close)
        elif isinstance(scheduler, distributed.Client):
            client = scheduler
            if client.asynchronous or client.status != "running":
                raise InputError("the Dask client must be running, and not asynchronous")
        else:
            raise InputError(
                f"scheduler must be an address or a Dask Client, not {type(scheduler).__name__}"
            )
        executor = ClusterExecutor(client)
        cleanup.callback(executor.shutdown, wait=False)
        try:
            yield executor
        except (ClusterError, CancelledError) as error:
            raise InputError(str(error) if isinstance(error, ClusterError) else _LOST) from error
        except distributed.KilledWorker as error:
            raise InputError(failure_message(error)) from error


def failure_message(error: BaseException) -> str:
    if type(error).__name__ == "KilledWorker":
        return "several workers in turn died while running this task; give them more memory"
    return one_line(error if isinstance(error, InputError) else f"{type(error).__name__}: {error}")


def _connect(distributed: Any, address: str) -> Any:
    fix = "give the address that `dask scheduler` prints, such as tcp://HOST:8786"
    if not address.strip():  # Dask would start a cluster of its own.
        raise InputError(f"the scheduler's address is empty; {fix}")
    try:
        with ThreadPoolExecutor(1) as aside:  # A notebook's thread has an event loop already.
            aside.submit(asyncio.run, _greet(distributed, address)).result()
        return distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except Exception as error:  # Each transport and parser has errors of its own.
        cause = one_line(error.__cause__ or error).rpartition(">: ")[2][:120] or "no answer"
        raise InputError(
            f"cannot reach a Dask scheduler at {quoted(address)} ({cause}); {fix}"
        ) from error


async def _greet(distributed: Any, address: str) -> None:
    """Dask's own timeout does not cover a peer that accepts a connection and then says nothing."""
    options = distributed.Security().get_connection_args("client")
    attempt = distributed.comm.connect(address, timeout=_CONNECT_SECONDS, **options)
    await (await asyncio.wait_for(attempt, _CONNECT_SECONDS + 1)).close()


def _other_version(who: str, theirs: str, ours: str) -> str:
    return f"{who} has fastsim {theirs}, not {ours}; install the same version on the whole cluster"
