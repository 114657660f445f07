"""All that is peculiar to Linux, macOS or Windows. A system that lacks a call does without it.

It imports only the standard library, since the file readers' child process loads it by its path.
"""

import contextlib
import errno
import faulthandler
import math
import mmap
import os
import shlex
import signal
import sys
import threading
import time
from collections.abc import Iterator
from pathlib import Path

try:
    import resource
except ImportError:
    resource = None  # type: ignore[assignment]

BROKEN_PIPE_STATUS = 141  # as a POSIX shell reports SIGPIPE

_WINDOWS = sys.platform == "win32"
_CGROUP_ROOT = Path("/sys/fs/cgroup")
_OWN_CGROUPS = Path("/proc/self/cgroup")
_NO_FLOCK = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP)
_CLOCK_PER_CPU_SECOND = 20
_REPLACE_PAUSES = (0.01, 0.05, 0.2, 0.5, 1)


def allowed_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def container_cores() -> Iterator[int]:
    """The quota of each control group that has one."""
    for folder in _cgroup_folders("cpu"):
        limits = _limits_in(folder / "cpu.max") or _limits_in(
            folder / "cpu.cfs_quota_us", folder / "cpu.cfs_period_us"
        )
        if len(limits) == 2:
            yield math.ceil(limits[0] / limits[1])


def installed_memory() -> float:
    """In bytes: the least of the machine's and the container's, or infinity if neither is known."""
    limits = []
    if sys.platform == "win32":
        import ctypes

        status = (ctypes.c_uint64 * 8)(64)  # MEMORYSTATUSEX: its own size, then ullTotalPhys
        if ctypes.windll.kernel32.GlobalMemoryStatusEx(status):
            limits.append(status[1])
    with contextlib.suppress(AttributeError, OSError, ValueError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for folder in _cgroup_folders("memory"):
        limits += _limits_in(folder / "memory.max") + _limits_in(folder / "memory.limit_in_bytes")
    return min(limits, default=math.inf)


def address_space() -> float:
    """This process's limit, in bytes."""
    limit = resource.getrlimit(resource.RLIMIT_AS)[0] if resource else 0
    return limit if limit > 0 else math.inf


def peak_memory() -> float:
    """The most bytes that this process has had resident, or NaN if the system does not say."""
    unit = 1 if sys.platform == "darwin" else 1024
    return unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss if resource else math.nan


def limit_own_process(cpu_seconds: float, more_bytes: int) -> None:
    """From now, end this process after that much processor time, and refuse it more memory.

    Only Linux bounds the memory. Windows has no timer of processor time, so there the clock ends
    the process, much later. Each call replaces the limits of the last.
    """
    if not (resource and hasattr(signal, "setitimer") and hasattr(signal, "SIGPROF")):
        # Its thread needs no GIL, which a library that is stuck may hold.
        faulthandler.dump_traceback_later(_CLOCK_PER_CPU_SECOND * cpu_seconds, exit=True, file=2)
        return
    with contextlib.suppress(OSError, ValueError):
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        signal.signal(signal.SIGPROF, signal.SIG_DFL)
        signal.setitimer(signal.ITIMER_PROF, cpu_seconds)
        in_use = int(Path("/proc/self/statm").read_text().split()[0]) * mmap.PAGESIZE
        hard = resource.getrlimit(resource.RLIMIT_AS)[1]
        # More than the hard limit would be refused, and the last call's limit would stay.
        soft = min(in_use + more_bytes, hard) if hard > 0 else in_use + more_bytes
        resource.setrlimit(resource.RLIMIT_AS, (soft, hard))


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


def hold_across_forks(lock: threading.Lock) -> None:
    """A child must not inherit the lock from a thread that it does not have."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(
            before=lock.acquire, after_in_parent=lock.release, after_in_child=lock.release
        )


def start_method() -> str:
    """The quickest for a process of one thread. Only Linux forks safely once NumPy is loaded."""
    return "fork" if sys.platform == "linux" and hasattr(os, "fork") else "spawn"


def is_broken_pipe(error: BaseException) -> bool:
    """Windows reports a write to a pipe with no reader as an invalid argument."""
    if _WINDOWS and type(error) is OSError:
        return error.errno == errno.EINVAL and error.filename is None
    return isinstance(error, BrokenPipeError)


def shell_word(text: str) -> str:
    """As it is typed at a prompt. Windows's takes no single quotes."""
    return f'"{text}"' if _WINDOWS else shlex.quote(text)


def can_lock(probe: Path) -> bool:
    """Whether the system has locks in this folder. The file is made for the trial, and removed."""
    try:
        import fcntl
    except ImportError:
        return _WINDOWS  # which has another kind
    try:
        with probe.open("xb") as file:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno not in _NO_FLOCK:
            raise
        return False
    finally:
        probe.unlink(missing_ok=True)
    return True


def copy_access(old: os.stat_result, descriptor: int) -> None:
    """Give an open file another's owners and mode, and never more access than that one has."""
    mode = old.st_mode & 0o777
    for owners in ((old.st_uid, -1), (-1, old.st_gid)):
        with contextlib.suppress(AttributeError, OSError):  # Some file systems have neither.
            os.fchown(descriptor, *owners)
    if os.fstat(descriptor).st_gid != old.st_gid:
        mode &= 0o707 | (mode & 0o007) << 3  # Another group gets what everyone had.
    with contextlib.suppress(AttributeError, OSError):
        os.fchmod(descriptor, mode)


def replace_file(source: Path, target: Path) -> None:
    """Rename it, so as to outlast a power cut on the file systems that allow it."""
    # Windows refuses while either file is open, and a virus scanner opens each new one briefly.
    for pause in _REPLACE_PAUSES if _WINDOWS else ():
        with contextlib.suppress(PermissionError):
            source.replace(target)
            return
        time.sleep(pause)
    source.replace(target)
    with contextlib.suppress(OSError):
        descriptor = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
