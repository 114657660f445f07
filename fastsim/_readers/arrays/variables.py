"""What an array file holds, as told by its headers, and the choice of one variable."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from fastsim._base import InputError, TooLargeError, listed, quoted, require_memory
from fastsim._readers.diagnostics import Diagnostics
from fastsim._readers.source import damaged

MAX_ENTRIES = 2**28
MAX_AXES = 32
MAX_VARIABLES = 100_000
MAX_STRUCT_DEPTH = 8

# In these units the numbers need no conversion.
_BASE_UNIT = re.compile(r"m|s|W|(?i:hz|rad(ians?)?|met(er|re)s?|seconds?|ohms?|wavelengths?)")


@dataclass(frozen=True)
class Variable:
    """A named value whose data has not been read yet."""

    name: str  # Empty for the one array of a .npy file.
    kind: str  # "real", "complex", "struct", a list's, or words for what cannot be used.
    shape: tuple[int, ...] = ()
    fetch: Callable[[], np.ndarray] | None = None
    members: tuple["Variable", ...] = ()
    from_matlab: bool = False  # MATLAB drops trailing axes of size one.
    is_part: bool = False  # An entry of a list, or half of a complex pair: chosen only by name.
    is_nested: bool = False  # Gathered from a list's entries: chosen only after plain variables.
    lists: tuple[str, ...] = ()  # For each leading axis that was a list's, the list's name.
    is_unnamed: bool = False  # Known only by its place, so it may be a part of another.
    unit: str = ""  # As an attribute states it, unless it is plainly that of a linear amplitude.
    axes: tuple[str, ...] = ()  # Their names, if the file has them.

    @property
    def is_list(self) -> bool:
        return self.kind in ("cell", "struct array", "list")

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_numeric(self) -> bool:
        return self.fetch is not None and self.size > 0

    @property
    def long_axes(self) -> int:
        return sum(size > 1 for size in self.shape)

    @property
    def label(self) -> str:
        return quoted(self.name) if self.name else "the array"

    def with_unit(self, name: str) -> str:
        """As a table's header would have it."""
        return f"{name} ({self.unit})" if self.unit else name

    def __str__(self) -> str:
        sizes = "x".join(map(str, self.shape))
        return f"{self.label} ({sizes + ' ' if sizes else ''}{self.kind})"

    def require_numbers(self, limit: int = MAX_ENTRIES) -> None:
        if not self.is_numeric:
            raise InputError(f"{self} is not an array of numbers; save a non-empty numeric array")
        require_room(str(self), self.size, limit)

    def read(self, limit: int = MAX_ENTRIES) -> np.ndarray:
        """The finite values, as C-ordered float64 or complex128."""
        self.require_numbers(limit)
        assert self.fetch is not None
        return _finite_numbers(self.fetch(), self.label)


def warn_of_unit(
    variable: Variable, diagnostics: Diagnostics, *, is_any_quantity: bool = False
) -> None:
    """For a reader that takes the numbers as they are: as linear amplitudes, or as anything."""
    if is_any_quantity and _BASE_UNIT.fullmatch(variable.unit):
        return
    if variable.unit.lower() not in ("", "linear", "lin"):
        diagnostics.warn(
            f"{variable.label} has the units {quoted(variable.unit)}, but its numbers are taken as "
            "they are; convert them if they should be"
        )


def require_room(what: str, entries: int, limit: int) -> None:
    if entries > limit:
        raise TooLargeError(
            f"{what} has {entries:,} entries, past the limit of {limit:,}; save a smaller part"
        )
    require_memory(2 * 16 * entries, what)  # The stored values and their complex128 copy.


def require_few_variables(count: int) -> None:
    if count > MAX_VARIABLES:
        raise TooLargeError(
            f"the file has more than the limit of {MAX_VARIABLES:,} variables; "
            "save the one you need by itself"
        )


def _finite_numbers(array: np.ndarray, label: str) -> np.ndarray:
    with np.errstate(all="ignore"):
        values = np.asarray(array, complex if array.dtype.kind == "c" else float, order="C")
    finite = np.isfinite(values)
    if not finite.all():
        index = [int(i) for i in np.unravel_index(finite.argmin(), values.shape)]
        raise InputError(
            f"{label} holds NaN or infinity, first at index {index} (counting from 0); "
            "every entry must be finite"
        )
    return values


def join_parts(real: np.ndarray, imaginary: np.ndarray) -> np.ndarray:
    """real + 1j * imaginary, with no arithmetic that could warn or spread a NaN."""
    values = np.empty(real.shape, complex)
    with np.errstate(all="ignore"):
        values.real, values.imag = real, imaginary
    return values


def dense_from_columns(
    shape: tuple[int, ...], rows: np.ndarray, starts: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """Expand MATLAB's compressed sparse columns, trusting none of the indices."""
    if len(shape) != 2 or starts.size != shape[1] + 1 or "c" in rows.dtype.kind + starts.dtype.kind:
        raise damaged("a sparse matrix has the wrong index arrays")
    with np.errstate(all="ignore"):
        rows, starts = rows.ravel().astype(np.int64), starts.ravel().astype(np.int64)
    count = int(starts[-1])
    if starts[0] != 0 or (starts[1:] < starts[:-1]).any() or count > min(rows.size, values.size):
        raise damaged("a sparse matrix has impossible column starts")
    rows = rows[:count]
    if ((rows < 0) | (rows >= shape[0])).any():
        raise damaged("a sparse matrix has rows outside its shape")
    dense = np.zeros(shape, values.dtype)
    dense[rows, np.repeat(np.arange(shape[1]), np.diff(starts))] = values.ravel()[:count]
    return dense


def named(variables: Sequence[Variable], name: str, key: str) -> Variable:
    for variable in variables:
        if name in (variable.name, f"/{variable.name}"):  # HDF5's paths start with a slash.
            return variable
    if [variable.name for variable in variables] == [""]:
        raise InputError(f"a .npy file holds one array, with no name; leave {key} unset")
    raise InputError(
        f"there is no variable {quoted(str(name))}; set {key} to one of: {describe(variables)}"
    )


def choose(
    variables: Sequence[Variable],
    name: str | None,
    tests: Iterable[Callable[[Variable], object]],
    *,
    wanted: str,
    key: str,
) -> Variable:
    """The variable called `name`, or else the only one to pass the first test that any passes."""
    if name is not None:
        return named(variables, name, key)
    for test in tests:
        fitting = [each for each in variables if not each.is_part and test(each)]
        fitting = [each for each in fitting if not each.is_nested] or fitting
        if len(fitting) == 1:
            return fitting[0]
        if fitting:
            raise InputError(
                f"several variables could be {wanted}; set {key} to one of: {describe(fitting)}"
            )
    raise InputError(f"nothing in it can be {wanted}; it holds {describe(variables)}")


def describe(variables: Sequence[Variable]) -> str:
    """Entries of lists are left out: they may be thousands."""
    return (
        listed(str(each) for each in variables if not re.search(r"[{(]\d+[})]", each.name))
        or "no variables"
    )
