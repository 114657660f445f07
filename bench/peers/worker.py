"""One process for each engine, so that no engine's thread pool disturbs another's timing."""

import ctypes
import multiprocessing
import os
import platform
import statistics
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from bench.peers.jobs import Job
from bench.peers.tuning import call_times

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_jobs: dict[str, Job] = {}


def start(threads: int, *, keep_memory: bool = True) -> ProcessPoolExecutor:
    """A fresh process that is held to `threads` CPUs."""
    context = multiprocessing.get_context("spawn")
    return ProcessPoolExecutor(1, context, _set_up, (threads, keep_memory))


def _set_up(threads: int, keep_memory: bool) -> None:
    if sys.platform == "linux":
        cpus = sorted(os.sched_getaffinity(0))[:threads]
        for thread in Path("/proc/self/task").iterdir():
            os.sched_setaffinity(int(thread.name), cpus)
    threadpool_limits(threads)
    if keep_memory and platform.libc_ver()[0] == "glibc":
        # Otherwise the peers' temporaries go back to the system and fault in again on each call.
        libc = ctypes.CDLL(None)
        libc.mallopt(_M_MMAP_THRESHOLD, 2**25)
        libc.mallopt(_M_TRIM_THRESHOLD, 2**30)


def prepare(name: str, make: Callable[..., Job], *arguments: Any) -> tuple[int, dict[str, Any]]:
    job = _jobs[name] = make(*arguments)
    return job.slots, job.facts


def run(name: str) -> tuple[Any, float]:
    """One call's result and seconds."""
    job = _jobs[name]
    if job.done:
        return job.done
    job.activate()
    began = time.perf_counter()
    result = job.call()
    return result, time.perf_counter() - began


def attempt(name: str, *arguments: Any) -> tuple[Any, float, float]:
    """One call's result, seconds and CPU seconds."""
    job = _jobs[name]
    job.activate()
    began, cpu_began = time.perf_counter(), time.process_time()
    result = job.call(*arguments)
    return result, time.perf_counter() - began, time.process_time() - cpu_began


def repeat(name: str, duration: float) -> float:
    """The median seconds of the calls that fill `duration`."""
    job = _jobs[name]
    job.activate()
    return statistics.median(call_times(job.call, duration))


def forget(name: str) -> None:
    del _jobs[name]


def peak_memory(make: Callable[..., Job], *arguments: Any) -> int:
    """The most bytes that this process has had resident, after making and running a job."""
    make(*arguments).call()
    if sys.platform == "linux":  # getrusage would include the parent's peak from before exec
        return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
