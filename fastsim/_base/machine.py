"""What this process may use: threads, memory and instruction sets."""

import contextlib
import contextvars
import functools
import os
from collections.abc import Iterator

from fastsim import _native
from fastsim._base import checks, platform
from fastsim._base.errors import InputError, TooLargeError

MAX_THREADS = 1024
VECTOR_BYTES = {"avx512": 64, "avx2": 32, "portable": 16}
_NARROW_COST = 0.7  # of a sweep of AVX2's vectors, over one of AVX-512's
_HALVED_COST = 0.7  # of a sweep whose fields fill at most half of the lanes
_USABLE_SETS = tuple(_native.instruction_sets())
_thread_limit: contextvars.ContextVar[int | None] = contextvars.ContextVar("threads", default=None)
_installed_memory = functools.cache(platform.installed_memory)


@functools.cache
def _cpu_quota() -> int:
    return min([MAX_THREADS, *platform.container_cores()])


def default_threads() -> int:
    """FASTSIM_NUM_THREADS if set, else the cores that affinity and container limits allow."""
    if limit := _thread_limit.get():
        return limit
    setting = os.environ.get("FASTSIM_NUM_THREADS", "").strip()
    if setting:
        value = int(setting) if setting.isdecimal() else setting
        return checks.integer("FASTSIM_NUM_THREADS", value, 1, MAX_THREADS)
    return min(platform.allowed_cores(), _cpu_quota())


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


def memory_limit() -> float:
    """In bytes: the least of the machine's, the container's and the process's."""
    return min(_installed_memory(), platform.address_space())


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
    if "portable" not in usable and (setting == "portable" or not usable):
        raise InputError("`make demo` built the kernels for its own CPU alone; run `make build`")
    if setting and setting not in usable:
        raise InputError(f"FASTSIM_ISA is '{setting}', but this CPU runs {', '.join(usable)}")
    return [setting] if setting else usable


def pick_instruction_set(problems: int, fields: int, single: bool) -> str:
    """The widest build whose lanes this batch can fill. The thread count plays no part."""
    return _picked(tuple(allowed_instruction_sets()), problems, fields, single)


@functools.lru_cache(256)
def _picked(allowed: tuple[str, ...], problems: int, fields: int, single: bool) -> str:
    if allowed[0] != "avx512" or len(allowed) == 1:
        return allowed[0]

    # Hops put the odd parity in the lanes that a problem leaves empty, if those are half of them.
    if single and problems == 1 and 4 < fields <= 8:
        return "avx512"

    # Wide vectors can lower the clock, and a single one cannot be shared between threads.
    wide, narrow = (_vectors(name, problems, fields, single) for name in allowed[:2])
    return "avx512" if 2 <= wide <= _NARROW_COST * narrow else "avx2"


def widest_lanes(single: bool) -> int:
    return _lanes(allowed_instruction_sets()[0], single)


def sweep_cost(problems: int, fields: int, single: bool) -> float:
    """With fields or problems in the lanes, in sweeps of one of the widest vectors."""
    name = pick_instruction_set(problems, fields, single)
    cost = _vectors(name, problems, fields, single) * (
        1 if name == allowed_instruction_sets()[0] else _NARROW_COST
    )
    return cost * _HALVED_COST if problems == 1 and 2 * fields <= _lanes(name, single) else cost


def _lanes(name: str, single: bool) -> int:
    return VECTOR_BYTES[name] // (4 if single else 8)


def _vectors(name: str, problems: int, fields: int, single: bool) -> int:
    lanes = _lanes(name, single)
    return min(-(-problems // lanes) * fields, problems * -(-fields // lanes))
