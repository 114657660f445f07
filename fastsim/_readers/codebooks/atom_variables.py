"""The variables of an array file that describe an atom, as a table."""

import numpy as np

from fastsim._base import InputError, listed, quoted
from fastsim._readers.arrays.nesting import stacked
from fastsim._readers.arrays.variables import Variable, choose, describe, named
from fastsim._readers.tables.cells import Column, Table, number_column
from fastsim._readers.tables.headers import SPECTRAL_ROLES, names_data, read_header
from fastsim._readers.tables.options import COLUMNS_FIX, Options

MAX_CODEBOOK_ENTRIES = 2**20

_KEY = "codebook.variable"
VARIABLES_FIX = (
    f"set {_KEY} to the names of the variables to use, with a comma between them, "
    "and codebook.columns to their roles"
)
_ATOM_WORDS = {
    "atom", "atoms", "cell", "codebook", "state", "states", "t", "tau", "gamma", "lut", "cb",
    "coefficient", "coefficients", "coeff", "coeffs", "coef",
}  # fmt: skip
_NAME_WORDS = {"name", "names", "label", "labels", "state", "states", "code", "codes", "columns"}
_LOG_WORDS = {"history", "hist", "log", "epoch", "epochs", "iter", "iteration", "iterations"}


def table_of(variables: list[Variable], name: str | None, options: Options) -> tuple[Table, str]:
    """The table, and how the user can say which of its columns is which."""
    if name is not None or not any(each.size > 1 for each in variables if _is_plain(each)):
        variables = list(map(stacked, variables))
    offered = [each for each in variables if not each.is_part]
    spectra = [e for e in offered if _is_vector(e) and e.kind == "real" and _is_spectral(e)]
    chosen = _select(variables, name, options, {each.size for each in spectra})
    for each in chosen:
        each.require_numbers(MAX_CODEBOOK_ENTRIES)
    first = chosen[0]
    spectra = [each for each in spectra if each not in chosen and each.size in first.shape]
    others = [each for each in offered if each not in chosen]
    is_table = len(chosen) == 1 and _is_table(first) and first.long_axes == 2
    if is_table and (not spectra or len(options.columns or ()) == first.shape[1]):
        if options.columns is None:
            raise InputError(f"{first} is a table without a header; {COLUMNS_FIX}")
        columns = [number_column("", column) for column in first.read().T]
        implied = [_column(each) for each in spectra if each.size == first.shape[0]]
        tags = _tags(others, first.shape[0], implied)
        name = first.name and first.label
        warnings = [f"the units {quoted(first.unit)} of {name} are left out"] if first.unit else []
        warnings += _of_texts(others, first.shape[0])
        return Table(columns, implied=implied, name=name, tags=tags, warnings=warnings), COLUMNS_FIX
    is_grid = bool(spectra) and first.long_axes == 2 and all(e.shape == first.shape for e in chosen)
    if not is_grid and any(each.long_axes > 1 or each.size != first.size for each in chosen):
        raise InputError(
            "a codebook is one complex vector or real vectors of one length, or such matrices "
            f"beside a vector of frequencies, not {describe(chosen)}; "
            f"save those, or pick them with {_KEY}"
        )
    columns = list(map(_column, chosen))
    is_bare = len(chosen) == 1 and first.kind == "real" and not names_data(first.name)
    is_bare = is_bare and options.columns is None
    if is_bare:
        if options.units["phase"] is None:
            raise InputError(
                f"{first} could be phases or real states; set codebook.phase_unit to deg or rad "
                "for phases, or save the states as complex numbers"
            )
        columns = [number_column(f"phase {columns[0].name}".strip(), columns[0].values())]
    if is_grid:
        implied, tags = _grid(first, spectra[0], others)
    else:
        implied = list(map(_column, spectra)) or _hints_of_frequency(first, others)
        tags = _tags(others, first.size, implied)
    warnings = _of_texts(others, first.size // (spectra[0].size if is_grid else 1))
    return Table(
        columns, implied=implied, is_bare=is_bare, tags=tags, warnings=warnings
    ), VARIABLES_FIX


def _of_texts(others: list[Variable], states: int) -> list[str]:
    """Text is never read, so only its name can show that a list of it is harmless."""
    return [
        f"{each} has an entry for each state, but is not read; if it tells conditions apart, "
        "such as polarisations, save the states of one"
        for each in others
        if each.size == states > 2 and each.long_axes == 1 and _is_texts(each)
        if not read_header(each.name).words & _NAME_WORDS
    ]


def _is_texts(variable: Variable) -> bool:
    if variable.members:
        return all(each.kind == "text" for each in variable.members)
    return variable.kind == "text" and not variable.from_matlab and len(variable.shape) == 1


def _tags(others: list[Variable], size: int, known: list[Column]) -> list[Column]:
    """The other real vectors that have an entry for each row."""
    vectors = [e for e in others if _is_vector(e) and e.kind == "real" and e.size == size]
    names = {column.name for column in known}
    vectors = [each for each in vectors if each.with_unit(each.name) not in names]
    return [_column(each) for each in vectors if not _is_spectral(each)]


def _hints_of_frequency(states: Variable, others: list[Variable]) -> list[Column]:
    """The file's one frequency, or else the vectors that could be frequencies by another name."""
    reals = [each for each in others if each.is_numeric and each.kind == "real"]
    scalars = [each for each in reals if each.size == 1 and "freq" in each.name.lower()]
    if len(scalars) == 1 and _is_spectral(scalars[0]):
        column = _column(scalars[0])
        if not isinstance(value := column.labels()[0], str) and value > 0:
            return [number_column(column.name, np.full(states.size, value))]
    vectors = [each for each in reals if _is_vector(each) and each.size == states.size]
    unknown = [each for each in vectors if read_header(each.name).role is None]
    return list(map(_column, unknown)) if states.kind == "complex" else []


def _select(
    variables: list[Variable], name: str | None, options: Options, sweeps: set[int]
) -> list[Variable]:
    """Complex vectors, one table, or the real vectors that make up the states."""
    if name is not None:
        name = str(name)
        stem = name if name.endswith(("_", ".", "/")) else (f"{name}_", f"{name}.", f"{name}/")
        prefixed = [each for each in variables if each.name.startswith(stem)]
        if any(each.name == name for each in variables):
            return [named(variables, name, _KEY)]
        if not prefixed:
            return [named(variables, part.strip(), _KEY) for part in name.split(",")]
        variables = prefixed
    if options.columns is not None:
        tests = [lambda each: _is_table(each) and each.shape[1] == len(options.columns)]
        if any(map(tests[0], variables)):
            return [choose(variables, None, tests, wanted="the codebook", key=_KEY)]

    arrays = [each for each in variables if _is_plain(each) and each.size > 1]
    curves = [e for e in arrays if e.long_axes == 1 or (e.long_axes == 2 and sweeps & set(e.shape))]
    complete = [each for each in curves if each.kind == "complex"]
    complete = [each for each in complete if name or _is_atom(each, arrays)]
    parts = [each for each in curves if each.kind == "real" and names_data(each.name)]
    roles = {read_header(each.name).role for each in parts}
    if "phase" in roles or roles >= {"real", "imaginary"}:
        if complete:
            choices = listed([*map(str, complete), ",".join(each.name for each in parts)])
            raise InputError(f"several variables could be the codebook; set {_KEY} to: {choices}")
        # Those of the same size come too, since one may be an amplitude under another name.
        sizes = {each.size for each in parts}
        return [each for each in curves if each.size in sizes and each.kind == "real"]
    if complete and all(read_header(each.name).parameter for each in complete):
        return complete
    if len(arrays) == 1 and _is_atom(arrays[0], arrays):
        return arrays
    if arrays and not complete:
        raise InputError(
            f"nothing in it looks like an atom's states; if one of these is, set {_KEY} to it: "
            + describe(arrays)
        )
    complete = [each for each in complete if _has_atom_name(each)] or complete
    return [choose(variables, None, [complete.__contains__], wanted="the codebook", key=_KEY)]


def _has_atom_name(variable: Variable) -> bool:
    header = read_header(variable.name)
    return bool(header.side or header.words & _ATOM_WORDS)


def _is_atom(variable: Variable, arrays: list[Variable]) -> bool:
    """By its name, or because the file holds nothing else but what could label its entries."""
    if read_header(variable.name).words & _LOG_WORDS:
        return False
    others = [each for each in arrays if each is not variable]
    is_alone = all(
        e.kind == "real" and e.long_axes == 1 and e.size in variable.shape for e in others
    )
    return is_alone or _has_atom_name(variable)


def _is_spectral(variable: Variable) -> bool:
    return read_header(variable.name.rpartition(".")[2]).role in SPECTRAL_ROLES


def _is_plain(variable: Variable) -> bool:
    return variable.is_numeric and not variable.is_part


def _is_vector(variable: Variable) -> bool:
    return variable.is_numeric and variable.long_axes == 1


def _is_table(variable: Variable) -> bool:
    return variable.is_numeric and variable.kind == "real" and len(variable.shape) == 2


def _column(variable: Variable) -> Column:
    name = variable.name.rpartition(".")[2] if _is_spectral(variable) else variable.name
    name = variable.with_unit(name)
    try:
        return number_column(name, variable.read(MAX_CODEBOOK_ENTRIES).ravel())
    except InputError as error:
        refusal = error  # It matters only if the variable is used.

    def refuse() -> np.ndarray:
        raise refusal

    def unread(size: int) -> Column:
        return Column(name, variable.kind, refuse, lambda: [""] * size, lambda r: unread(len(r)))

    return unread(variable.size)


def _grid(
    matrix: Variable, spectrum: Variable, others: list[Variable]
) -> tuple[list[Column], list[Column]]:
    """The state and the frequency of each entry of a matrix over both, and the states' tags."""
    shape = [size for size in matrix.shape if size > 1]
    if shape[0] == shape[1]:
        raise InputError(
            f"either axis of {matrix} could be that of {spectrum.label}; "
            "save the states at one frequency, or at one frequency fewer"
        )
    axis, indices, column = shape.index(spectrum.size), np.indices(shape), _column(spectrum)
    states = indices[1 - axis].ravel()
    implied = [
        number_column("index", states.astype(float)),
        number_column(column.name, column.values()[indices[axis].ravel()]),
    ]
    return implied, [tag.take(states) for tag in _tags(others, shape[1 - axis], [])]
