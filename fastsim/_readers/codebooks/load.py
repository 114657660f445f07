"""The complex states of a meta-atom, from tables, array files or Touchstone files."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from fastsim._base import FilePath, InputError, listed, one_line, quoted
from fastsim._readers.arrays.formats import array_format, open_variables
from fastsim._readers.codebooks.atom_variables import table_of
from fastsim._readers.codebooks.states import States, states_from
from fastsim._readers.codebooks.touchstone import TOUCHSTONE_SUFFIX, is_touchstone, read_two_ports
from fastsim._readers.diagnostics import Diagnostics, warn_of
from fastsim._readers.source import list_files, names_of, naming, open_source
from fastsim._readers.tables.blocks import read_tables
from fastsim._readers.tables.cells import Column, Table
from fastsim._readers.tables.conditions import WHERE_KEY, Where
from fastsim._readers.tables.options import COLUMNS_FIX, Options, make_options
from fastsim._readers.tables.spectra import Tuning, bracket, hertz
from fastsim._readers.tables.workbook import is_workbook, read_workbook
from fastsim._readers.text import MAX_TABLE_BYTES, read_text

# Rounded cells and a calibration's ripple can put a passive state a little above 1.
_MOST_PASSIVE_MODULUS = 1.01
_KEY = "codebook.file"


@dataclass(frozen=True, eq=False)
class CodebookFile:
    """An atom's states, and how they were read."""

    states: np.ndarray = field(repr=False)
    """complex128, in the file's order."""
    reading: str
    """One printable line: the variables or columns, the frequency, and the range of the states."""
    doubts: tuple[str, ...]
    """What was read as asked, but may not be what was meant."""


def read_codebook(
    path: FilePath | Sequence[FilePath],
    *,
    variable: str | None = None,
    phase_unit: str | None = None,
    amplitude_unit: str | None = None,
    columns: str | Sequence[str] | None = None,
    parameter: str | None = None,
    frequency_hz: float | None = None,
    carrier_hz: float | None = None,
    allow_gain: bool = False,
    where: Where | None = None,
) -> CodebookFile:
    """As `load_codebook`, with an account of how the states were read."""
    tuning = Tuning(frequency_hz, carrier_hz)
    options = make_options(phase_unit, amplitude_unit, columns, parameter, tuning, where)
    paths = list_files(path, _KEY, [TOUCHSTONE_SUFFIX, r"\.csv"])
    given = names_of(path)
    if any(map(is_touchstone, paths)):
        states, diagnostics = _from_touchstone(paths, given, variable, parameter, options)
    else:
        states, diagnostics = _from_tables(paths, given, variable, options)
    with naming(given):
        _check_moduli(states, allow_gain)
    warnings = states.warnings + (tuning.warnings(states.frequency) if states.frequency else [])
    reading = one_line(_reading(states)) + diagnostics.remarks
    return CodebookFile(states.values, reading, (*warnings, *diagnostics.warnings))


def load_codebook(
    path: FilePath | Sequence[FilePath],
    *,
    variable: str | None = None,
    phase_unit: str | None = None,
    amplitude_unit: str | None = None,
    columns: str | Sequence[str] | None = None,
    parameter: str | None = None,
    frequency_hz: float | None = None,
    carrier_hz: float | None = None,
    allow_gain: bool = False,
    where: Where | None = None,
) -> np.ndarray:
    """Read an atom's states, in the file's order, as a complex128 vector.

    `path` is a text table, a workbook or an array file; a list of them, such as amplitudes and
    phases; or Touchstone files, one for each state, as a list or a folder.

    Headers and variable names say what is amplitude, phase, real or imaginary, and in which unit.
    Where they do not, `columns` (such as "skip,amplitude,phase"), `phase_unit` ("deg" or "rad") and
    `amplitude_unit` ("db", "linear", or "db10" for 10 log10 of the modulus) must. `variable` is a
    sheet, a variable, several with commas between them, or their common prefix. `parameter`, such
    as "S31", picks among transmissions.

    `where` keeps the rows that have a value in a column: {"pol": "TE"}, or "pol=TE, h (mm)=0.5".
    The value "*" says that all of a column's values are states.

    A sweep is read at `frequency_hz`, or else at `carrier_hz`. A modulus above 1 is refused
    without `allow_gain`. What may not be as it was meant draws a `ModelWarning`.
    """
    table = read_codebook(
        path,
        variable=variable,
        phase_unit=phase_unit,
        amplitude_unit=amplitude_unit,
        columns=columns,
        parameter=parameter,
        frequency_hz=frequency_hz,
        carrier_hz=carrier_hz,
        allow_gain=allow_gain,
        where=where,
    )
    warn_of(table.doubts, path)
    return table.states


def _from_touchstone(
    paths: list[FilePath], given: str, variable: str | None, parameter: str | None, options: Options
) -> tuple[States, Diagnostics]:
    networks = read_two_ports(paths, parameter=parameter, key=_KEY, allow_reflection=True)
    with naming(given):
        if variable is not None or options.columns is not None:
            raise InputError(
                "a Touchstone file has neither variables nor columns; use codebook.parameter"
            )
        if options.where:
            raise InputError(f"a Touchstone file is one state; leave {WHERE_KEY} unset")
        frequency = options.tuning.among(networks.frequencies)
        values = networks.at([frequency])[:, 0, 1, 0]
    warning = f"{networks.parameter} is a reflection, but it is used as the atom's transmission"
    is_interpolated = bracket(networks.frequencies, frequency, "").weight > 0
    warnings = [warning] if networks.is_reflection else []
    states = States(values, networks.reading, frequency, is_interpolated, warnings=warnings)
    return states, networks.diagnostics


def _from_tables(
    paths: list[FilePath], given: str, variable: str | None, options: Options
) -> tuple[States, Diagnostics]:
    sources: list[tuple[str, list[Table]]] = []
    fix, diagnostics = COLUMNS_FIX, Diagnostics()
    for path in paths:
        with open_source(path, _KEY) as file:
            place = quoted(Path(path).name)
            if is_workbook(file):
                sheets = read_workbook(file, variable, options.columns)
                sources += [(f"sheet {quoted(name)} of {place}", sheets[name]) for name in sheets]
            elif array_format(file) or Path(path).suffix.lower() in (".npy", ".npz", ".mat"):
                with open_variables(file, diagnostics, variable) as variables:
                    table, fix = table_of(variables, variable, options)
                sources.append((f"{table.name} of {place}" if table.name else place, [table]))
            elif variable is not None:
                raise InputError(
                    "a text file has no variables; use codebook.columns or codebook.parameter, "
                    "not codebook.variable"
                )
            else:
                tables = read_tables(read_text(file, MAX_TABLE_BYTES), options.columns)
                sources.append((place, tables))
    places, files = zip(*sources, strict=True)
    with naming(given):
        if len(sources) > 1:
            files = tuple([_naming(place, table) for table in tables] for place, tables in sources)
            if any(table.is_bare for tables in files for table in tables):
                raise InputError(
                    "not every file says what it holds; set codebook.columns to a role for each, "
                    "such as amplitude_linear,phase_deg"
                )
        states = states_from(files, options, fix)
    many = f"{len(places)} files, {places[0]} to {places[-1]}"
    origin = many if len(places) > 2 else " and ".join(places)
    return replace(states, source=f"{states.source} from {origin}"), diagnostics


def _naming(place: str, table: Table) -> Table:
    """The table, whose bad cells will say which of several files they are in."""

    def named(column: Column) -> Column:
        def values() -> np.ndarray:
            with naming(place):
                return column.values()

        return replace(column, values=values, take=lambda rows: named(column.take(rows)))

    warnings = [f"in {place}, {warning}" for warning in table.warnings]
    return replace(table, columns=list(map(named, table.columns)), warnings=warnings)


def _check_moduli(states: States, allow_gain: bool) -> None:
    with np.errstate(all="ignore"):
        moduli = np.abs(states.values)
    if not np.isfinite(moduli).all():
        raise InputError("a state is too large to be a number; check the columns and their units")
    if not moduli.any():
        raise InputError("every state is zero; check the amplitudes and their unit")
    if moduli.max() > _MOST_PASSIVE_MODULUS and not allow_gain:
        raise InputError(
            f"state {moduli.argmax()} has a modulus of {moduli.max():.4g} "
            f"({20 * np.log10(moduli.max()):+.3g} dB), which no passive atom has, reading "
            f"{states.source}; check the column, its unit and its sign, or set "
            "codebook.allow_gain = true for an atom that amplifies"
        )


def _reading(states: States) -> str:
    moduli, count = np.abs(states.values), len(states.values)
    degrees = np.angle(states.values, deg=True) if states.degrees is None else states.degrees
    where = f", where {' and '.join(states.selection)}" if states.selection else ""
    if states.frequency:
        where += f", {'interpolated ' * states.is_interpolated}at {hertz(states.frequency)}"
    return (
        f"read {states.source}{where}: {count} state{'s' * (count != 1)}, "
        f"moduli {moduli.min():.3g} to {moduli.max():.3g}, "
        f"phases {round(degrees.min(), 1) + 0:g} to {round(degrees.max(), 1) + 0:g} degrees"
        + (f"; left out: {listed(states.left_out)}" if states.left_out else "")
    )
