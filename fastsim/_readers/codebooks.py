"""The complex states of a meta-atom, from a table or an array file."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from fastsim._base import FilePath, InputError, listed
from fastsim._readers.columns import (
    COLUMNS_FIX,
    Column,
    Options,
    find_roles,
    make_options,
    role_of,
    states_from,
)
from fastsim._readers.formats import array_format, open_variables
from fastsim._readers.source import open_source
from fastsim._readers.table import read_columns
from fastsim._readers.text import read_text
from fastsim._readers.variables import Variable, choose, describe, named

MAX_CODEBOOK_ENTRIES = 2**20
MAX_TABLE_BYTES = 2**24

_KEY = "codebook.variable"
_VARIABLE_FIX = f"set {_KEY} to the names of the variables to use, with a comma between them"


def load_codebook(
    path: FilePath,
    *,
    variable: str | None = None,
    phase_unit: str | None = None,
    amplitude_unit: str | None = None,
    columns: str | Sequence[str] | None = None,
) -> np.ndarray:
    """Read an atom's states, in the file's order, as a complex128 vector.

    The file is a text table, or a .npy, .npz or .mat file. Headers and variable names say what is
    amplitude, phase, real or imaginary, and in which unit. Where they do not, `columns` (such as
    "skip,amplitude,phase"), `phase_unit` ("deg" or "rad") and `amplitude_unit` ("db" or "linear")
    must. `variable` is one name, several with commas between them, or their common prefix.
    """
    options = make_options(phase_unit, amplitude_unit, columns)
    with open_source(path, "codebook.file") as file:
        if array_format(file) or Path(path).suffix.lower() in (".npy", ".npz", ".mat"):
            with open_variables(file) as variables:
                states = _from_variables(_select(variables, variable, options), options)
        elif variable is not None:
            raise InputError(f"a text file has no variables; use codebook.columns, not {_KEY}")
        else:
            table = read_columns(read_text(file, MAX_TABLE_BYTES), options.columns)
            states = states_from(table, options, COLUMNS_FIX)
        if not states.any():
            raise InputError("every state is zero; check the amplitudes and their unit")
        return states


def _select(variables: list[Variable], name: str | None, options: Options) -> list[Variable]:
    """One complex vector, one table, or the real vectors that make up the states."""
    if name is not None:
        name = str(name)
        stem = name if name.endswith(("_", ".")) else (f"{name}_", f"{name}.")
        prefixed = [each for each in variables if each.name.startswith(stem)]
        if not prefixed or any(each.name == name for each in variables):
            return [named(variables, part.strip(), _KEY) for part in name.split(",")]
        variables = prefixed
    if options.columns is not None:
        tests = [lambda each: _is_table(each) and each.shape[1] == len(options.columns)]
        if any(map(tests[0], variables)):
            return [choose(variables, None, tests, wanted="the codebook", key=_KEY)]

    vectors = [each for each in variables if _is_vector(each) and not each.is_part]
    complete = [each for each in vectors if each.kind == "complex"]
    parts = [each for each in vectors if each.kind == "real" and role_of(each.name)]
    roles = find_roles([each.name for each in parts])
    if "phase" in roles or roles.keys() >= {"real", "imaginary"}:
        if complete:
            choices = listed([*map(str, complete), ",".join(each.name for each in parts)])
            raise InputError(f"several variables could be the codebook; set {_KEY} to: {choices}")
        # Vectors of the same length come too, since one may be an amplitude under another name.
        sizes = {each.size for each in parts}
        return [each for each in vectors if each.size in sizes]
    tests = [
        lambda each: each in complete,
        _is_vector,
        lambda each: each.is_numeric and each.size > 1,
    ]
    return [choose(variables, None, tests, wanted="the codebook", key=_KEY)]


def _is_vector(variable: Variable) -> bool:
    return variable.is_numeric and variable.long_axes == 1


def _is_table(variable: Variable) -> bool:
    return variable.is_numeric and variable.kind == "real" and len(variable.shape) == 2


def _vector(variable: Variable) -> np.ndarray:
    return variable.read(MAX_CODEBOOK_ENTRIES).ravel()


def _from_variables(chosen: list[Variable], options: Options) -> np.ndarray:
    for each in chosen:
        each.require_numbers(MAX_CODEBOOK_ENTRIES)
    first = chosen[0]
    if len(chosen) == 1 and _is_table(first) and first.long_axes == 2:
        if options.columns is None:
            raise InputError(f"{first} is a table without a header; {COLUMNS_FIX}")
        table = first.read(MAX_CODEBOOK_ENTRIES)
        return states_from([Column("", column.copy) for column in table.T], options, COLUMNS_FIX)
    if len(chosen) == 1 and first.kind == "complex" and first.long_axes <= 1:
        return _vector(first)
    if any(each.kind != "real" or each.long_axes > 1 or each.size != first.size for each in chosen):
        raise InputError(
            f"a codebook is one complex vector or real vectors of one length, not "
            f"{describe(chosen)}; save those, or pick them with {_KEY}"
        )
    columns = [Column(each.name, partial(_vector, each)) for each in chosen]
    if len(chosen) == 1 and options.columns is None and not role_of(first.name):
        if options.phase_unit is None:
            raise InputError(
                f"{first} could be phases or real states; set codebook.phase_unit to deg or rad "
                "for phases, or save the states as complex numbers"
            )
        columns = [Column(f"phase {first.name}", columns[0].values)]
    return states_from(columns, options, f"{_VARIABLE_FIX}, and codebook.columns to their roles")
