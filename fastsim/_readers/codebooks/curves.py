"""Gather each quantity from all blocks and files, and choose those that make up the states."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain

import numpy as np

from fastsim._base import InputError, listed, quoted
from fastsim._readers.tables.cells import Column, Label, Table
from fastsim._readers.tables.headers import (
    COUNT_WORDS,
    DATA_ROLES,
    PHASED_ROLES,
    SETTING,
    SIZE_ROLES,
    SPECTRAL_ROLES,
    UNRELATED,
    Header,
    read_header,
)
from fastsim._readers.tables.options import SKIP, Options, stated_role
from fastsim._readers.tables.parameters import PARAMETER_KEY, SParameter


@dataclass(frozen=True, eq=False)
class Piece:
    """One column of one table."""

    column: Column
    header: Header
    table: Table
    file: int
    repeat: int  # How many columns before it in the table have its name.
    siblings: list["Piece"] = field(repr=False)  # All of the table's, itself included.
    is_declared: bool = False  # The user has given it the role "state".

    @property
    def name(self) -> str:
        if not self.header.bare:
            return f"column {self.repeat + 1}"
        return f"{self.header.bare} #{self.repeat + 1}" if self.repeat else self.header.bare

    @property
    def settings(self) -> dict[str, str]:
        return self.table.settings | dict(self.header.settings)


@dataclass(frozen=True, eq=False)
class Curve:
    """One quantity, such as the phase of S21, in every run."""

    header: Header
    pieces: list[Piece]

    @property
    def label(self) -> str:
        place = f"column {self.pieces[0].repeat + 1}"
        return quoted(self.header.bare) if self.header.bare else place

    @property
    def cells(self) -> list[Label]:
        return [label for piece in self.pieces for label in piece.column.labels()]


def pieces_of(files: Sequence[Sequence[Table]], roles: Sequence[str] | None) -> list[list[Piece]]:
    """Those of each table. `roles` are those of codebook.columns."""
    tables = [_pieces(table, file) for file, tables in enumerate(files) for table in tables]
    if roles is None:
        return tables
    stated = _stated_roles([piece for pieces in tables for piece in pieces], roles)
    return [[_as(piece, stated.get(piece, SKIP)) for piece in pieces] for pieces in tables]


def gather(tables: list[list[Piece]]) -> list[Curve]:
    curves: dict[Hashable, Curve] = {}
    for piece in chain.from_iterable(tables):
        piece.siblings.append(piece)
        key = piece.header.role, piece.header.bare.lower(), piece.repeat
        curves.setdefault(key, Curve(piece.header, [])).pieces.append(piece)
    return list(curves.values())


def _pieces(table: Table, file: int) -> list[Piece]:
    pieces: list[Piece] = []
    siblings: list[Piece] = []
    seen: Counter[str] = Counter()
    for column in (*table.columns, *table.implied, *table.tags):
        header = read_header(column.name)
        if table.tags and column in table.tags:
            header = replace(header, role=UNRELATED)
        elif table.is_plot and not (pieces or header.parameter or header.role in SPECTRAL_ROLES):
            header = replace(header, role=SETTING)
        elif column.kind == "complex" and header.role != UNRELATED:
            header = replace(header, role="complex", is_sure=True)
        pieces.append(Piece(column, header, table, file, seen[column.name], siblings))
        seen[column.name] += 1
    return pieces


def _stated_roles(pieces: list[Piece], roles: Sequence[str]) -> dict[Piece, str]:
    """The roles may be for each quantity, each heading, or each quantity of each file."""
    ways: list[Callable[[Piece], Hashable]] = [
        lambda piece: (piece.header.bare, piece.repeat),
        lambda piece: (piece.column.name, piece.repeat),
        lambda piece: (piece.file, piece.header.bare, piece.repeat),
    ]
    named = [
        piece for piece in pieces if piece.column not in piece.table.implied + piece.table.tags
    ]
    for way in ways:
        places = dict.fromkeys(map(way, named))
        if len(places) == len(roles):
            by_place = dict(zip(places, roles, strict=True))
            stated = {piece: by_place[way(piece)] for piece in named}
            if way is ways[1]:
                _spread_over_runs(stated)
            return stated
    names = [quoted(name) for name, _ in dict.fromkeys((p.header.bare, p.repeat) for p in named)]
    raise InputError(
        f"codebook.columns has {len(roles)} roles for {len(names)} columns"
        + (f" ({listed(names)})" if named[0].header.bare else "")
        + f"; give one for each, with {SKIP} for those to leave out"
    )


def _spread_over_runs(stated: dict[Piece, str]) -> None:
    """In a sweep over frequency one run is one state, so a role for one is meant for all."""
    swept = [piece.table for piece in stated if piece.header.role in SPECTRAL_ROLES]
    runs: dict[str, list[Piece]] = {}
    for piece in stated:
        if piece.table.is_plot and any(piece.table is table for table in swept):
            runs.setdefault(piece.header.bare, []).append(piece)
    for pieces in runs.values():
        given = [stated[piece] for piece in pieces if stated_role(stated[piece]) != SKIP]
        if len(given) == 1:
            stated |= dict.fromkeys(pieces, given[0])


def _as(piece: Piece, stated: str) -> Piece:
    role, header = stated_role(stated), piece.header
    if role == SKIP:
        # A skipped frequency still says which rows to read, and a setting which belong together.
        is_kept = header.role in (*SPECTRAL_ROLES, SETTING, None)
        return piece if is_kept else replace(piece, header=replace(header, role=UNRELATED))
    words = header.words | read_header(stated).words  # The header still has a say in the units.
    header = replace(header, role=role, is_sure=True, words=words)
    return replace(piece, header=header, is_declared=role == SETTING)


def choose_curves(curves: list[Curve], options: Options, fix: str) -> dict[str, list[Curve]]:
    """For each role the curves that claim it, which must then agree. A loss is an amplitude."""
    data = [curve for curve in curves if curve.header.role in DATA_ROLES]
    if options.parameter is not None:
        data = _of_parameter(data, options.parameter)
    elif options.columns is None:
        data = _of_one_transmission(data)

    def best(*roles: str) -> list[Curve]:
        claims = [curve for curve in data if curve.header.role in roles]
        return [curve for curve in claims if curve.header.is_sure] or claims

    chosen = {role: best(role) for role in ("complex", "real", "imaginary", "phase")}
    if options.columns is None:
        chosen["phase"] = [c for c in chosen["phase"] if c.header.parameter] or chosen["phase"]
        if any("(S(" in curve.header.bare for curve in data):  # In HFSS a bare angle is a variable.
            chosen["phase"] = [curve for curve in chosen["phase"] if curve.header.is_sure]
        for phase in chosen["phase"][:1]:
            data = _belonging_to(phase.header, data)
    chosen["amplitude"] = best(*SIZE_ROLES)
    if chosen["complex"] or not (chosen["real"] and chosen["imaginary"]):
        chosen["real"] = chosen["imaginary"] = []
    if not (chosen["complex"] or chosen["real"] or chosen["phase"]):
        raise _no_phase(curves, chosen["amplitude"], fix)
    has_moduli = chosen["real"] or (chosen["amplitude"] and not chosen["complex"])
    if options.columns is None and not has_moduli:
        _require_no_amplitude(curves, chosen, options, fix)
    return {role: claims for role, claims in chosen.items() if claims}


def _of_parameter(data: list[Curve], wanted: SParameter) -> list[Curve]:
    present = dict.fromkeys(curve.header.parameter for curve in data if curve.header.parameter)
    if wanted not in present:
        others = f"set it to one of: {listed(map(str, present))}" if present else "leave it unset"
        raise InputError(
            f"no column is named for {wanted}, which {PARAMETER_KEY} asks for; {others}"
        )
    opposite = "transmission" if wanted.is_reflection else "reflection"
    return [
        curve
        for curve in data
        if curve.header.parameter in (wanted, None) and curve.header.side != opposite
    ]


def _of_one_transmission(data: list[Curve]) -> list[Curve]:
    """Reflections are taken only from a table that has nothing else."""
    through = [curve for curve in data if curve.header.side != "reflection"]
    back = [curve for curve in data if curve.header.side == "reflection"]
    has_phase = any(curve.header.role in PHASED_ROLES for curve in back)
    data = back if has_phase and not any(curve.header.is_sure for curve in through) else through
    phased = (curve.header.parameter for curve in data if curve.header.role in PHASED_ROLES)
    parameter = only_transmission(filter(None, phased))
    return _of_parameter(data, parameter) if parameter else data


def only_transmission(found: Iterable[SParameter]) -> SParameter | None:
    """Of S21 and S12 it is S21."""
    parameters = list(dict.fromkeys(found))
    if len(parameters) == 2 and parameters[0] == parameters[1].reversed():
        return max(parameters, key=lambda each: each.is_forward)
    if len(parameters) > 1:
        raise InputError(
            f"it holds {listed(map(str, parameters))}; "
            f"set {PARAMETER_KEY} to the atom's transmission"
        )
    return parameters[0] if parameters else None


def _belonging_to(phase: Header, data: list[Curve]) -> list[Curve]:
    """Those that can be of the same wave as the phase, or better those that say so."""
    sizes = [curve for curve in data if curve.header.role in SIZE_ROLES]
    if phase.polarisation:
        sizes = [curve for curve in sizes if curve.header.polarisation in ("", phase.polarisation)]
    else:
        sizes = [curve for curve in sizes if curve.header.polarisation != "cross"]
    named = [curve for curve in sizes if phase.parameter and curve.header.parameter]
    return named or sizes


def _no_phase(curves: list[Curve], amplitudes: list[Curve], fix: str) -> InputError:
    names = listed(curve.label for curve in curves)
    of = f" for {amplitudes[0].label}" if amplitudes else ""
    other_file = "list the file of phases too in codebook.file, or " if amplitudes else ""
    return InputError(
        f"there is no phase{of}, nor a real and an imaginary part, in {names}; {other_file}{fix}"
    )


def _require_no_amplitude(
    curves: list[Curve], chosen: dict[str, list[Curve]], options: Options, fix: str
) -> None:
    """Before every modulus is taken for 1, refuse any column that could say otherwise."""
    taken = (chosen["complex"] or chosen["phase"])[0]
    for curve in curves:
        header = curve.header
        if chosen["complex"]:
            # "0.9 -0.1i" is two cells, of which the first has no name.
            is_ambiguous = not header.bare and header.role is None
        else:
            is_declined = options.parameter and header.parameter not in (None, options.parameter)
            is_ambiguous = header.role in (None, *SIZE_ROLES, "real", "imaginary")
            is_ambiguous = (is_ambiguous and not is_declined) or _is_no_count(curve)
        if not is_ambiguous or all(map(_is_label, curve.pieces)):
            continue
        if header.side and header.role in SIZE_ROLES:
            raise InputError(
                f"{curve.label} is the only amplitude, but it may not be of the same transmission "
                f"as {taken.label}; export both of one transmission, or {fix}"
            )
        raise InputError(f"{curve.label} may or may not be the amplitude; {fix}")


def _is_no_count(curve: Curve) -> bool:
    """Named like a count of states, but with fractions in it."""
    words = curve.header.words
    if curve.header.role != SETTING or not words & COUNT_WORDS or words - COUNT_WORDS - {"value"}:
        return False
    return any(not isinstance(label, str) and label % 1 for label in curve.cells)


def _is_label(piece: Piece) -> bool:
    """Text, or a count of the rows."""
    if piece.column.kind == "text":
        return True
    labels = piece.column.labels()
    if piece.header.role is not None or isinstance(labels[0], str):
        return False
    return labels[0] >= 0 and list(labels) == (np.arange(len(labels)) + labels[0] // 1).tolist()
