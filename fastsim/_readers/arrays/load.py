"""Targets, hops and other plain arrays."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np

from fastsim._base import FilePath, InputError
from fastsim._readers.arrays.formats import open_variables
from fastsim._readers.arrays.nesting import stacked, unwrapped
from fastsim._readers.arrays.variables import MAX_AXES, Variable, choose, require_room, warn_of_unit
from fastsim._readers.diagnostics import Diagnostics
from fastsim._readers.source import open_source

MAX_ENTRIES_OF_MATRICES = 2**30

_Test = Callable[[Variable], object]
_NUMBERED = re.compile(r"(.*?[^\d_])_?(\d{1,9})")


def load_array(
    path: FilePath, *, variable: str | None = None, ndim: int | None = None
) -> np.ndarray:
    """Read one array from a .npy, .npz, .mat or HDF5 file, as float64 or complex128.

    MATLAB arrays keep MATLAB's axis order. Without `variable`, the only numeric variable that fits
    is taken. With `ndim` it must have that many axes; a MATLAB row or column counts as one axis.
    What is left out but may bear on the values draws a `ModelWarning`.
    """
    if ndim is not None and ndim not in range(MAX_AXES + 1):
        raise InputError(f"ndim must be a whole number from 0 to {MAX_AXES}, not {ndim!r}")

    def fits(each: Variable) -> bool:
        return each.is_numeric and _shape_with(each, ndim) is not None

    tests = [
        lambda each: fits(each) and each.long_axes == ndim,
        lambda each: fits(each) and each.size > 1,
    ]
    wanted = "an array of numbers" if ndim is None else f"a {ndim}-D array of numbers"
    diagnostics = Diagnostics()
    with open_source(path) as file, open_variables(file, diagnostics, variable) as variables:
        if len(variables) == 1:  # Among others, a scalar is a parameter and not the array.
            tests.append(fits)
        offered = list(map(stacked, variables))
        chosen = choose(offered, variable, _plain_first(tests), wanted=wanted, key="variable")
        shape = _shape_with(chosen, ndim)
        if shape is None:
            raise InputError(f"{chosen} is not {wanted}; pick or save one that is")
        values = chosen.read().reshape(shape)
        warn_of_unit(chosen, diagnostics, is_any_quantity=True)
    diagnostics.emit(path)
    return values


def _plain_first(tests: Sequence[_Test]) -> list[_Test]:
    """Look inside cells and struct arrays only if no variable outside them will do."""

    def on_plain(test: _Test) -> _Test:
        return lambda each: not each.is_nested and test(each)

    return [*map(on_plain, tests), *tests]


def _shape_with(variable: Variable, ndim: int | None) -> tuple[int, ...] | None:
    """The shape in `ndim` axes, undoing MATLAB's padding and dropping of axes of size one."""
    shape = variable.shape
    if ndim is None or len(shape) == ndim:
        return shape
    if not variable.from_matlab:
        return None
    if len(shape) < ndim:
        return shape + (1,) * (ndim - len(shape))
    return (variable.size,) * ndim if variable.long_axes <= ndim <= 1 else None


def load_matrices(
    path: FilePath, *, variable: str | None = None, axis: int | None = None
) -> list[np.ndarray]:
    """Read hops or layers, first to last, as dense float64 or complex128 matrices.

    They may be a MATLAB cell, a 3-D array, or numbered variables (hop_1, hop_2, ...), for which
    `variable` is the prefix. `axis` is the axis along which a 3-D array is stacked; it may be left
    out if only the first or only the last axis gives square matrices.
    """
    if axis is not None and not (isinstance(axis, int | np.integer) and -3 <= axis < 3):
        raise InputError(f"axis must be 0, 1, 2 or -1, not {axis!r}")
    tests = [
        lambda each: _is_series(each) and any(m.long_axes > 1 for m in each.members or [each]),
        _is_series,
        # A cell with one bad entry is reported, not passed over for some other matrix.
        lambda each: each.kind == "cell" and any(map(_is_matrix, each.members)),
        lambda each: _is_matrix(each) and each.long_axes == 2,
        lambda each: _is_matrix(each) and each.size > 1,
    ]
    diagnostics = Diagnostics()
    with open_source(path) as file, open_variables(file, diagnostics, variable) as variables:
        series = _numbered_series(variables)
        if variable is not None and str(variable).removesuffix("_") in series:
            chosen = series[variable.removesuffix("_")]
        else:
            offered = [*map(unwrapped, variables), *(s for s in series.values() if s.size > 1)]
            wanted = "a series of matrices"
            chosen = choose(offered, variable, _plain_first(tests), wanted=wanted, key="variable")
        matrices = _read_members(chosen) if chosen.members else _read_stack(chosen, axis)
        for each in chosen.members or [chosen]:
            warn_of_unit(each, diagnostics)
    diagnostics.emit(path)
    return matrices


def _read_stack(variable: Variable, axis: int | None) -> list[np.ndarray]:
    variable.require_numbers()
    if len(variable.shape) == 3:
        axis = _stacking_axis(variable) if axis is None else axis
        return list(np.ascontiguousarray(np.moveaxis(variable.read(), axis, 0)))
    if len(variable.shape) != 2:
        raise InputError(f"{variable} is not a matrix, a cell or a 3-D array; pick one that is")
    return [variable.read()]


def _is_matrix(variable: Variable) -> bool:
    return variable.is_numeric and len(variable.shape) == 2


def _is_series(variable: Variable) -> bool:
    if variable.members:
        return all(map(_is_matrix, variable.members))
    return variable.is_numeric and len(variable.shape) == 3


def _numbered_series(variables: list[Variable]) -> dict[str, Variable]:
    groups = defaultdict(list)
    for each in variables:
        if match := _NUMBERED.fullmatch(each.name):
            groups[match[1]].append(each)
    taken = {each.name for each in variables}
    return {
        prefix: Variable(
            prefix,
            "numbered variables",
            (len(group),),
            members=tuple(sorted(group, key=_number)),
            is_part=any(each.is_part or each.is_nested for each in group),
        )
        for prefix, group in groups.items()
        if prefix not in taken
    }


def _number(variable: Variable) -> int:
    return int(re.findall(r"\d+", variable.name)[-1])


def _read_members(series: Variable) -> list[np.ndarray]:
    if series.long_axes > 1:
        raise InputError(f"{series} has no single order; save one row or column of it")
    if not series.is_list:
        first = min(_number(series.members[0]), 1)
        for expected, member in enumerate(series.members, first):
            if _number(member) != expected:
                raise InputError(
                    f"{series.label} has {member.label} where number {expected} should be; "
                    "number the matrices from 0 or 1, without gaps or repeats"
                )
    for member in series.members:
        if not _is_matrix(member):
            raise InputError(f"{member} is not a matrix; every entry of {series.label} must be one")
        member.require_numbers()
    require_room(str(series), sum(each.size for each in series.members), MAX_ENTRIES_OF_MATRICES)
    return [member.read() for member in series.members]


def _stacking_axis(variable: Variable) -> int:
    # Hops of one shape can follow each other only if they are square.
    first, middle, last = variable.shape
    if middle == last and (first != middle or first == 1):
        return 0
    if first == middle != last:
        return 2
    raise InputError(
        f"{variable} could be stacked along more than one axis; "
        "set axis to 0 for (layer, out, in) or to 2 for (out, in, layer)"
    )
