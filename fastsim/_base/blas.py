"""Holds BLAS to one thread, where it would fight the kernels or change a figure's last bit."""

import contextlib
import importlib
import threading
from collections.abc import Iterator

from fastsim._base import platform

_blas_lock = threading.Lock()
_blas_limit = contextlib.ExitStack()
_blas_holders = 0
platform.hold_across_forks(_blas_lock)


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """The limit is the whole process's, so the first holder sets it and the last one lifts it."""
    from threadpoolctl import threadpool_limits

    global _blas_holders
    # SciPy has a BLAS of its own, and only one that is loaded can be limited.
    importlib.import_module("scipy.linalg")
    with _blas_lock:
        if not _blas_holders:
            _blas_limit.enter_context(threadpool_limits(1, "blas"))
        _blas_holders += 1
    try:
        yield
    finally:
        with _blas_lock:
            _blas_holders -= 1
            if not _blas_holders:
                _blas_limit.close()
