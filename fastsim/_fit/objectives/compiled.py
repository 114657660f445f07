"""Loss functions that Numba has compiled, made into the C functions that the kernels call."""

from __future__ import annotations

import functools
import math
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from fastsim._base import warn_of_model


class Compiled:
    """One HostFunction's `compiled` and `shape`, of kernels/engine.hpp."""

    def __init__(self, callbacks: list[Any], shape: tuple[int, ...]) -> None:
        self._callbacks = callbacks  # which own the code
        self.addresses = np.array([callback.address for callback in callbacks], np.uintp)
        self.shape = np.array(shape, np.intp)
        self.needs_one_thread = _has_fragile_threads() and any(
            "numba_parallel_for" in callback.inspect_llvm() for callback in set(callbacks)
        )

    @classmethod
    def of(cls, functions: Sequence[Any], shape: tuple[int, ...]) -> Compiled | None:
        """None unless all of them are Numba's, and return a real number and an array."""
        if "numba" not in sys.modules:
            return None
        from numba.core.errors import NumbaError
        from numba.core.registry import CPUDispatcher

        if not all(isinstance(each, CPUDispatcher) for each in functions):
            return None
        try:
            return cls([_callback(function, len(shape)) for function in functions], shape)
        except NumbaError:
            warn_of_model(
                "Numba cannot hand this loss function's result to the kernels, so it is called "
                "through Python, on one thread; return a tuple of a float and an array"
            )
            return None


def _has_fragile_threads() -> bool:
    """Numba's own pool ends the process if two threads run parallel loops on it at once."""
    import numba

    try:
        return bool(numba.threading_layer() == "workqueue")
    except ValueError:  # No parallel loop has run, and the functions have.
        return False


@functools.lru_cache(256)
def _callback(function: Any, axes: int) -> Any:
    """It does the least that it can, since Numba takes seconds to compile even so."""
    from numba import carray, cfunc, types

    wideband = axes == 3

    def call(lengths: Any, response: Any, slopes: Any) -> Any:
        shape = (lengths[0], lengths[1], lengths[2]) if wideband else (lengths[0], lengths[1])
        try:
            value, cotangent = function(carray(response, shape))
        except Exception:  # Python calls the function again, and can say what it raises.
            return math.nan
        if cotangent.shape != shape:
            return math.nan
        for i, slope in enumerate(cotangent.flat):
            slopes[i] = slope
        return value

    entries = types.CPointer(types.complex128)
    return cfunc(types.float64(types.CPointer(types.intp), entries, entries))(call)
