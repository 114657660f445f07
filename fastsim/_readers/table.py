"""Find the header and the columns of numbers in a spreadsheet's or solver's text export."""

import csv
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import takewhile

import numpy as np

from fastsim._base import InputError, quoted
from fastsim._readers.columns import COLUMNS_FIX, Column, find_roles, is_unit, role_of

_SPACES = " "
_DELIMITERS = ("\t", ";", "|", ",", _SPACES)  # On a tie the earlier wins.
_MOST_LINE_CHARACTERS = 10_000
_MOST_PREAMBLE_LINES = 200

_NUMBER = re.compile(
    r"(?P<number>[-+]?(?:(?:\d+(?:[.,]\d+|\.)?|[.,]\d+)(?:e[-+]?\d+)?|nan|inf(?:inity)?))"
    r" ?(?P<unit>\u00b0|\udcb0|deg|rad|db)?",
    re.IGNORECASE | re.ASCII,
)
# A spreadsheet's #N/A or #DIV/0! is a bad value, not a comment.
_COMMENT = re.compile(r'\s*"?(#(?!N/A|NV\b|[A-Z/0]+[!?])|[%!]|//)')
_TRAILING_COMMENT = re.compile(r'(?<=[\d"])\s+#(?!N/A|[A-Z/0]+[!?])[^"]*$')
_RULE = re.compile(r"[#\s]*[-=]{5,}[-=\s]*")
_TYPOGRAPHY = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u00a0": " ", "\u202f": " ", "\u3000": " ", "\u200b": None}
)


@dataclass(frozen=True)
class _Line:
    number: int
    text: str

    @property
    def is_comment(self) -> bool:
        return bool(_COMMENT.match(self.text) or _RULE.fullmatch(self.text))

    def cells(self, delimiter: str) -> list[str]:
        return _split(_TRAILING_COMMENT.sub("", self.text), delimiter)


@dataclass(frozen=True)
class _Block:
    names: tuple[str, ...]
    rows: list[tuple[int, list[str]]]  # Line numbers and cells.


def read_columns(text: str, roles: Sequence[str] | None) -> list[Column]:
    """The table's columns. `roles` are the user's names for them, which make a header optional."""
    lines = list(_lines(text))
    delimiter = _delimiter(lines, roles)
    blocks: dict[tuple[str, ...], _Block] = {}
    sections = _sections(lines, delimiter)
    for section in sections:
        block = _block(section, delimiter, roles if len(sections) == 1 else None)
        blocks.setdefault(block.names, _Block(block.names, [])).rows.extend(block.rows)

    # CST writes each curve as its own block, against the same first column.
    first, *others = blocks.values()
    columns = _columns(first, delimiter)
    for block in others:
        if [cells[0] for _, cells in block.rows] != [cells[0] for _, cells in first.rows]:
            raise InputError(
                f"the table at line {block.rows[0][0]} has other rows than the first; "
                "export the amplitude and phase of the same states"
            )
        columns += _columns(block, delimiter)[1:]
    return columns


def _lines(text: str) -> Iterator[_Line]:
    for number, line in enumerate(text.translate(_TYPOGRAPHY).split("\n"), 1):
        if len(line) > _MOST_LINE_CHARACTERS:
            raise InputError(f"line {number} is too long for a table; write one state a row")
        if line.strip(' \t,;|"'):
            yield _Line(number, line)


def _split(text: str, delimiter: str) -> list[str]:
    if delimiter == _SPACES:
        text = text.replace("\t", " ").strip()
    return [
        cell.strip()
        for cell in next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    ]


def _count_numbers(cells: Sequence[str]) -> int:
    return sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)


def _width(cells: Sequence[str]) -> int:
    return max((index for index, cell in enumerate(cells, 1) if cell), default=0)


def _delimiter(lines: list[_Line], roles: Sequence[str] | None) -> str:
    sample = [line for line in lines if not line.is_comment][-200:]

    def merit(delimiter: str) -> tuple[int, int]:
        rows = [line.cells(delimiter) for line in sample]
        counts = [(found, sum(map(bool, row))) for row in rows if (found := _count_numbers(row))]
        return sum(found for found, _ in counts), -sum(size for _, size in counts)

    best = max(_DELIMITERS, key=merit)
    if merit(best)[0] == 0:
        raise InputError("there are no rows of numbers; write a header, then one state a row")
    rows = [line for line in sample if _count_numbers(line.cells(best))]
    if best == "," and all(_count_numbers(line.cells(";")[:1]) for line in rows):
        # "22,5" is one number or two: only the header or the user's roles can tell.
        above = takewhile(lambda line: not _count_numbers(line.cells(";")[:1]), lines)
        headers = [line for line in above if not line.is_comment and role_of(line.text)]
        if len(roles or (headers[-1].cells(",") if headers else ())) == 1:
            return ";"
    return best


def _sections(lines: list[_Line], delimiter: str) -> list[list[_Line]]:
    """Split where a header with a rule under it follows numbers, as between CST's curves."""
    ruled = {index for index, line in enumerate(lines[1:-1]) if _RULE.fullmatch(line.text)}
    ruled -= {min(ruled, default=0)}  # The first header starts the first section.
    starts, has_numbers = [0], False
    for index, line in enumerate(lines):
        if not line.is_comment and _count_numbers(line.cells(delimiter)):
            has_numbers = True
        elif has_numbers and index in ruled and role_of(line.text):
            starts.append(index)
            has_numbers = False
    return [lines[start:end] for start, end in zip(starts, [*starts[1:], None], strict=True)]


def _block(lines: list[_Line], delimiter: str, roles: Sequence[str] | None) -> _Block:
    """The rows below the header, which is found from the first row of numbers."""
    rows = [(line, line.cells(delimiter)) for line in lines if not line.is_comment]
    line, cells = lines[-1], [""]
    for line, cells in rows[:_MOST_PREAMBLE_LINES]:
        if not _count_numbers(cells):
            continue
        above = [each for each in lines[: 10 * _MOST_PREAMBLE_LINES] if each.number < line.number]
        is_surely_data = _count_numbers(cells) == sum(map(bool, cells))
        header = _header(above, delimiter, cells)
        if header is None and roles is not None and _has_wanted_number(cells, roles):
            header = line.number - 1, [""] * max(_width(cells), min(len(roles), len(cells)))
        if header is None and is_surely_data and len(cells) == 1:
            header = line.number - 1, ["phase"]  # The only thing that is a codebook by itself.
        if header is not None:
            end, names = header
            # Joined exports repeat the header, and a row of dashes says "no unit" or "no data".
            body = [
                (each.number, row)
                for each, row in rows
                if each.number > end and row != names and not set(row) <= {"-", ""}
            ]
            return _Block(tuple(names), body)
        if is_surely_data:
            break
    raise InputError(
        f"no header names the {_width(cells)} column(s) of line {line.number}, "
        f"{quoted(line.text)}; add one such as 'amplitude (dB), phase (deg)', or {COLUMNS_FIX}"
    )


def _has_wanted_number(cells: list[str], roles: Sequence[str]) -> bool:
    pairs = zip(roles, cells, strict=False)
    return any(role_of(role) and _NUMBER.fullmatch(cell) for role, cell in pairs)


def _header(above: list[_Line], delimiter: str, row: list[str]) -> tuple[int, list[str]] | None:
    """The number and names of the line that names the row's columns; plain lines come first."""
    plain = [line for line in above if not line.is_comment]
    comments = [line for line in above if line.is_comment]
    for line in [*plain[:-4:-1], *comments[:-21:-1]]:
        # Only a delimited, plain header can be trusted to be wider than its first row.
        may_be_wider = delimiter != _SPACES and not line.is_comment
        for names in _ways_to_split(line, delimiter):
            is_too_wide = _width(names) > len(row) and not may_be_wider
            if _count_numbers(names) or len(names) < _width(row) or is_too_wide:
                continue
            if line in plain[1:] and any(map(is_unit, names)):  # A row of units under the names.
                upper = plain[plain.index(line) - 1].cells(delimiter)
                if len(upper) == len(names) and find_roles(upper):
                    names = [f"{name} {unit}" for name, unit in zip(upper, names, strict=True)]
            if find_roles(names):
                return line.number, names
    return None


def _ways_to_split(line: _Line, delimiter: str) -> Iterator[list[str]]:
    texts = [line.text.lstrip("#%!/ "), line.text] if line.is_comment else [line.text]
    for text in texts:
        if delimiter != _SPACES:
            yield _split(text, delimiter)
            # An unquoted S2,1 is one name.
            yield _split(re.sub(r"(?<=S\d),(?=\d)", "", text), delimiter)
        if delimiter == _SPACES or line.is_comment:
            yield [name.strip('"') for name in re.split(r"\s{2,}|\t", text.strip())]
            # A unit in brackets or after a slash belongs to the word before it.
            yield _split(re.sub(r"\s+(?=[(\[/])|(?<=/)\s+", "", text), _SPACES)
            yield _split(text, ",")


def _columns(block: _Block, delimiter: str) -> list[Column]:
    for number, cells in block.rows:
        if _width(cells) > len(block.names) or (
            delimiter == _SPACES and len(cells) < len(block.names)
        ):
            raise InputError(
                f"line {number} has {_width(cells)} cells for {len(block.names)} columns; "
                "mend it (decimal commas need semicolons or tabs between cells)"
            )
    columns = []
    for index in range(max(_width(block.names), *(_width(cells) for _, cells in block.rows))):
        texts = [(number, "".join(cells[index : index + 1])) for number, cells in block.rows]
        units = {match["unit"] for _, text in texts if (match := _NUMBER.fullmatch(text))}
        name = " ".join([block.names[index], *sorted(units - {None})]).strip()
        label = quoted(name) if name else f"column {index + 1}"
        columns.append(Column(name, partial(_values, label, texts, delimiter)))
    return columns


def _values(label: str, cells: list[tuple[int, str]], delimiter: str) -> np.ndarray:
    values, with_comma, has_point = [], [], False
    for number, text in cells:
        match = _NUMBER.fullmatch(text)
        value = float(match["number"].replace(",", ".")) if match else math.nan
        if not math.isfinite(value):
            found = quoted(text) if text else "nothing"
            raise InputError(
                f"line {number} has {found} under {label}, where a finite number should be; "
                "mend the row, or start it with # to leave it out"
            )
        values.append(value)
        has_point |= "." in text
        if "," in text:
            with_comma.append((number, text))
    could_be_thousands = delimiter != ";" and all(
        re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", text) for _, text in with_comma
    )
    if with_comma and (has_point or could_be_thousands):
        number, text = with_comma[0]
        raise InputError(
            f"line {number} has {quoted(text)} under {label}, whose comma may mark decimals or "
            "thousands; write the column with decimal points and no grouping"
        )
    return np.array(values)
