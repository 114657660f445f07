"""Validation of arguments, done once at the edge of the public API."""

import difflib
import math
import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from fastsim._base.errors import InputError, TooLargeError

Reals = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Integers = NDArray[np.int64]


def numeric_array(name: str, value: ArrayLike) -> NDArray[Any]:
    """The value as an array of numbers, uncopied where it is one already."""
    try:
        array = np.asarray(value)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not a regular array of numbers: {error}") from None
    if array.dtype.kind not in "biufc":
        raise InputError(f"{name} must hold numbers, not {array.dtype.name} values")
    return array


def require_finite(name: str, array: NDArray[Any]) -> None:
    finite = np.isfinite(array)
    if not finite.all():
        index = tuple(int(i) for i in np.unravel_index(np.argmin(finite), array.shape))
        raise InputError(f"{name} holds NaN or infinity, first at index {index}")


def real_array(name: str, value: ArrayLike, *, check_finite: bool = True) -> Reals:
    array = numeric_array(name, value)
    if array.dtype.kind == "c":
        raise InputError(f"{name} must be real, not complex")
    array = for_kernels(array, np.float64)
    if check_finite:
        require_finite(name, array)
    return array


def complex_array(name: str, value: ArrayLike) -> Complexes:
    array = for_kernels(numeric_array(name, value), np.complex128)
    require_finite(name, array)
    return array


def for_kernels(array: NDArray[Any], dtype: DTypeLike) -> NDArray[Any]:
    """C-ordered and aligned, and uncopied if it is so already."""
    try:
        array = np.asarray(array, dtype, order="C")
    except MemoryError:
        needed = array.size * np.dtype(dtype).itemsize / 2**30
        raise TooLargeError(f"an array of shape {array.shape} needs {needed:.3g} GiB") from None
    return array if array.flags.aligned else array.copy()


def require_last_axes(name: str, array: NDArray[Any], axes: tuple[int, ...], meaning: str) -> None:
    if array.shape[-len(axes) :] != axes:
        wanted = ", ".join(map(str, axes))
        raise InputError(f"{name} must have shape (..., {wanted}), {meaning}; got {array.shape}")


def frozen_copy(array: NDArray[Any]) -> NDArray[Any]:
    """A copy that neither its owner nor the caller can change afterwards."""
    copy = np.array(array, order="C")
    copy.flags.writeable = False
    return copy


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def integer(name: str, value: object, low: int, high: int | None = None) -> int:
    if isinstance(value, bool) or not isinstance(value, (int, numbers.Integral)):
        raise InputError(f"{name} must be a whole number, not {value!r}")
    whole = int(value)
    if whole < low or (high is not None and whole > high):
        limits = f"at least {low}" if high is None else f"from {low} to {high}"
        raise InputError(f"{name} must be {limits}, not {whole}")
    return whole


def indices(name: str, value: object) -> tuple[int, ...]:
    """Distinct positions, from a list or from text such as "0,2"."""
    items = value.tolist() if isinstance(value, np.ndarray) else value
    if isinstance(items, str) and "," in items:
        words = items.replace(",", " ").split()
        items = [int(word) if word.isdecimal() and len(word) < 19 else word for word in words]
    elif isinstance(items, int) and items == 0:  # Any other number could be a count.
        items = [items]
    if not (isinstance(items, list | tuple | range) and items):
        raise InputError(f"{name} must be a list, counting from 0, such as [0, 2]; not {value!r}")
    chosen = tuple(integer(f"{name}, counting from 0,", item, 0, 2**62) for item in items)
    if len(set(chosen)) < len(chosen):
        raise InputError(f"{name} lists an entry twice: {list(chosen)}")
    return chosen


def number(name: str, value: object, low: float, high: float) -> float:
    if isinstance(value, bool) or not isinstance(value, (float, int, numbers.Real)):
        raise InputError(f"{name} must be a number, not {value!r}")
    if not low <= value <= high:  # type: ignore[operator]
        limits = f"at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
        raise InputError(f"{name} must be {limits}, not {value}")
    return float(value)


def length(name: str, value: object) -> float:
    """A length or an area in wavelengths."""
    return number(name, value, 1e-9, 1e9)


def suggestion(word: object, known: Iterable[str]) -> str:
    nearest = difflib.get_close_matches(str(word), list(known), n=1, cutoff=0.5)
    return f" (did you mean '{nearest[0]}'?)" if nearest else ""


def choice(name: str, value: object, options: Iterable[str]) -> str:
    options = list(options)
    if not isinstance(value, str) or value not in options:
        raise InputError(
            f"{name} must be one of {', '.join(options)}; got {value!r}{suggestion(value, options)}"
        )
    return value
