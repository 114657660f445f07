"""What this process may use: threads, memory and instruction sets."""

import contextlib
import contextvars
import functools
import math
import os
import resource
from collections.abc import Iterator
from pathlib import Path

from fastsim import _native
from fastsim._base import checks
from fastsim._base.errors import InputError, TooLargeError

MAX_THREADS = 1024
VECTOR_BYTES = {"avx512": 64, "avx2": 32, "portable": 16}
_USABLE_SETS = tuple(_native.instruction_sets())
_CGROUP_ROOT = Path("/sys/fs/cgroup")
_OWN_CGROUPS = Path("/proc/self/cgroup")
_thread_limit: contextvars.ContextVar[int | None] = contextvars.ContextVar("threads", default=None)


def _cgroup_folders(controller: str) -> Iterator[Path]:
    """This process's control group and its ancestors, under either version of the interface."""
    own = ["/"]
    with contextlib.suppress(OSError):
        for line in _OWN_CGROUPS.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                own.append(path)
    for root in (_CGROUP_ROOT, _CGROUP_ROOT / controller):
        for path in own:
            relative = Path(path.lstrip("/"))
            yield from (root / folder for folder in (relative, *relative.parents))


def _limits_in(*paths: Path) -> list[int]:
    """The numbers in these files, or nothing if a file is absent or sets no limit."""
    try:
        values = [int(word) for path in paths for word in path.read_text().split()]
    except (OSError, ValueError):
        return []
    return values if all(value > 0 for value in values) else []


@functools.cache
def _cpu_quota() -> int:
    quota = MAX_THREADS
    for folder in _cgroup_folders("cpu"):
        limits = _limits_in(folder / "cpu.max") or _limits_in(
            folder / "cpu.cfs_quota_us", folder / "cpu.cfs_period_us"
        )
        if len(limits) == 2:
            quota = min(quota, math.ceil(limits[0] / limits[1]))
    return quota


def default_threads() -> int:
    """FASTSIM_NUM_THREADS if set, else the cores that affinity and container limits allow."""
    if limit := _thread_limit.get():
        return limit
    setting = os.environ.get("FASTSIM_NUM_THREADS", "").strip()
    if setting:
        value = int(setting) if setting.isdecimal() else setting
        return checks.integer("FASTSIM_NUM_THREADS", value, 1, MAX_THREADS)
    affinity = getattr(os, "sched_getaffinity", None)
    return min(len(affinity(0)) if affinity else os.cpu_count() or 1, _cpu_quota())


@contextlib.contextmanager
def limit_threads(threads: int | None) -> Iterator[None]:
    """Set the default thread count within the calling thread. None leaves it as it is."""
    token = _thread_limit.set(resolve_threads(threads))
    try:
        yield
    finally:
        _thread_limit.reset(token)


def resolve_threads(threads: int | None) -> int:
    if threads is None:
        return default_threads()
    return checks.integer("threads", threads, 1, MAX_THREADS)


@functools.cache
def _installed_memory() -> int:
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    for folder in _cgroup_folders("memory"):
        limits += _limits_in(folder / "memory.max") + _limits_in(folder / "memory.limit_in_bytes")
    return min(limits)


def memory_limit() -> float:
    """In bytes: the least of the machine's, the container's and the process's."""
    address_space = resource.getrlimit(resource.RLIMIT_AS)[0]
    return min(_installed_memory(), address_space if address_space > 0 else math.inf)


def require_memory(needed: float, what: str) -> None:
    """Refuse work that could not fit even on an otherwise idle machine."""
    if needed > (limit := memory_limit()):
        estimate = min(needed, 10**300) / 2**30
        raise TooLargeError(
            f"{what} needs about {estimate:.3g} GiB of memory, "
            f"but this machine allows {limit / 2**30:.3g} GiB"
        )


def instruction_sets() -> list[str]:
    """The kernel builds that this CPU can run, widest first."""
    return list(_USABLE_SETS)


def allowed_instruction_sets() -> list[str]:
    """Those that the CPU can run, or only the one that FASTSIM_ISA names."""
    usable = instruction_sets()
    setting = os.environ.get("FASTSIM_ISA", "").strip().lower()
    if setting and setting not in usable:
        raise InputError(f"FASTSIM_ISA is '{setting}', but this CPU runs {', '.join(usable)}")
    return [setting] if setting else usable


def pick_instruction_set(problems: int, fields: int, single: bool) -> str:
    """The widest build whose lanes this batch can fill. The thread count plays no part."""
    allowed = allowed_instruction_sets()
    if allowed[0] != "avx512" or len(allowed) == 1:
        return allowed[0]

    # Hops put the odd parity in the lanes that a problem leaves empty, if those are half of them.
    if single and problems == 1 and 4 < fields <= 8:
        return "avx512"

    def vectors(name: str) -> int:
        lanes = VECTOR_BYTES[name] // (4 if single else 8)
        return min(-(-problems // lanes) * fields, problems * -(-fields // lanes))

    # Wide vectors can lower the clock, and a single one cannot be shared between threads.
    return "avx512" if 2 <= vectors("avx512") <= 0.7 * vectors("avx2") else "avx2"
