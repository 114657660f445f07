"""Keep the rows that the user asks for, and those of the atom's transmission."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fastsim._base import InputError, listed, quoted
from fastsim._readers.codebooks.curves import Piece, only_transmission
from fastsim._readers.codebooks.frequencies import has_frequency_cells
from fastsim._readers.tables.cells import Label, label_of, text_of
from fastsim._readers.tables.conditions import EVERY, WHERE_KEY, Condition
from fastsim._readers.tables.headers import COUNT_WORDS, DATA_ROLES, SPECTRAL_ROLES
from fastsim._readers.tables.options import Options
from fastsim._readers.tables.parameters import PARAMETER_KEY, SParameter, find_parameters

Tables = list[list[Piece]]


def select_rows(tables: Tables, options: Options) -> tuple[Tables, list[str], list[str]]:
    """What is left of the tables, what its rows have, and warnings."""
    tables = list(map(_with_frequency_in_cells, tables))
    selection: list[str] = []
    warnings: list[str] = []
    for condition in options.where:
        name = _column_named(tables, condition)
        present = _values(tables, name)
        for value in condition.values:
            if not any(map(condition._replace(values=(value,)).admits, present)):
                raise InputError(
                    f"no row{' that is left' * bool(selection)} has {quoted(name)} = "
                    f"{quoted(text_of(value))}; set {WHERE_KEY} to one of its values: "
                    + listed(quoted(text_of(each)) for each in present)
                )
        if condition.values:
            tables = _kept(tables, name, condition.admits)
            selection.append(f"{quoted(name)} is {' or '.join(map(text_of, condition.values))}")
        warnings += _of_strays(name, present, condition)
    texts = {p.name: p for pieces in tables for p in pieces if p.column.kind == "text"}
    for name, piece in texts.items():
        present = _values(tables, name)
        parameters = {label: _parameter_in(label) for label in present}
        if parameters and all(parameters.values()) and not _names_states(piece, options):
            tables, parameter = _of_one_parameter(tables, name, parameters, options.parameter)
            selection.append(f"{quoted(name)} is {parameter}")
            if len(present) == present.total() > 1 and options.parameter is None:
                warnings.append(
                    f"only the row of {parameter} is read; if {quoted(name)} names states, "
                    f"set {WHERE_KEY} to {quoted(f'{name}={EVERY}')}"
                )
    return tables, list(dict.fromkeys(selection)), warnings


def _of_strays(name: str, present: Counter[Label], condition: Condition) -> list[str]:
    """Rows that are left out, though they may have been meant to have the wanted value."""
    left = {value: count for value, count in present.items() if not condition.admits(value)}
    if "" in left:
        return [
            f"the rows with nothing under {quoted(name)} are left out; "
            "if a value holds for the rows below it, repeat it in each"
        ]
    kept = present.total() - sum(left.values())
    strays = [value for value, count in left.items() if count < kept]
    if not strays or kept + sum(map(present.__getitem__, strays)) != max(left.values()):
        return []
    return [
        f"the rows with {listed(quoted(text_of(each)) for each in strays)} under {quoted(name)} "
        "are left out, though they are just as many as the rows that are read lack"
    ]


def _with_frequency_in_cells(pieces: list[Piece]) -> list[Piece]:
    """Cells such as "28GHz" that recur from state to state are frequencies, under any heading."""
    if any(piece.header.role in SPECTRAL_ROLES for piece in pieces):
        return pieces
    for piece in pieces:
        if piece.column.kind == "text" and piece.header.role is None:
            labels = piece.column.labels()
            if 1 < len(set(labels)) <= len(labels) / 2 and has_frequency_cells(piece):
                header = replace(piece.header, role="frequency", is_sure=True)
                return [replace(p, header=header) if p is piece else p for p in pieces]
    return pieces


def _column_named(tables: Tables, condition: Condition) -> str:
    """A solver's parameters, above a block or in a heading, count as columns."""
    names = dict.fromkeys(n for each in tables for p in each for n in (p.name, *p.settings))
    found = (
        [name for name in names if name == condition.name]
        or [name for name in names if condition.names(name)]
        or [name for name in names if condition.names(name, with_unit=False)]
    )
    if len(found) != 1:
        raise InputError(
            f"{'several columns are' if found else 'no column is'} called "
            f"{quoted(condition.name)}; set {WHERE_KEY} to a value of one of: "
            f"{listed(map(quoted, found or names))}"
        )
    return found[0]


def _values(tables: Tables, name: str) -> Counter[Label]:
    values: Counter[Label] = Counter()
    for piece in (piece for pieces in tables for piece in pieces):
        if piece.name == name:
            values.update(piece.column.labels())
        elif name in piece.settings:
            values[label_of(piece.settings[name])] += 1
    return values


def _kept(tables: Tables, name: str, admits: Callable[[Label], bool]) -> Tables:
    """A table that has no such column is kept whole."""
    kept = []
    for whole in tables:
        pieces = [p for p in whole if name not in p.settings or admits(label_of(p.settings[name]))]
        for piece in [each for each in pieces if each.name == name][:1]:
            labels = piece.column.labels()
            admitted = set(filter(admits, set(labels)))
            rows = np.flatnonzero([label in admitted for label in labels])
            pieces = [replace(p, column=p.column.take(rows)) for p in pieces if len(rows)]
        if len(pieces) == len(whole) or any(p.header.role in DATA_ROLES for p in pieces):
            kept.append(pieces)
    return kept


def _parameter_in(label: Label) -> SParameter | None:
    """Ports count from 1, so "S00" and "S01" are names of states."""
    found, rest = find_parameters(text_of(label)[:200])
    return found[0] if rest == "()" and "0" not in found[0] else None


def _names_states(piece: Piece, options: Options) -> bool:
    """By its heading, or by the user's word."""
    is_every = any(each.is_every and each.names(piece.name) for each in options.where)
    is_named = options.parameter is None and bool(piece.header.words & COUNT_WORDS)
    return is_every or is_named or piece.is_declared


def _of_one_parameter(
    tables: Tables, name: str, parameters: dict[Label, SParameter | None], wanted: SParameter | None
) -> tuple[Tables, SParameter | None]:
    """A column of "S11" and "S21" says of its rows what a heading would say of a column."""
    present = list(dict.fromkeys(filter(None, parameters.values())))
    if wanted is not None and wanted not in present:
        raise InputError(
            f"no row has {wanted} under {quoted(name)}; "
            f"set {PARAMETER_KEY} to one of: {listed(map(str, present))}"
        )
    chosen = wanted or only_transmission([p for p in present if not p.is_reflection] or present)
    side = "reflection" if chosen and chosen.is_reflection else "transmission"

    def marked(piece: Piece) -> Piece:
        if piece.header.role not in DATA_ROLES or piece.header.side or not piece.header.is_sure:
            return piece
        return replace(piece, header=replace(piece.header, parameter=chosen, side=side))

    kept = _kept(tables, name, lambda label: parameters[label] == chosen)
    return [list(map(marked, pieces)) for pieces in kept], chosen
