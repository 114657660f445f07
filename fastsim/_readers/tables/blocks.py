"""Find the headers and the columns of numbers in a spreadsheet's or solver's text export."""

import csv
import re
from bisect import bisect
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import accumulate, pairwise, takewhile
from typing import NamedTuple

from fastsim._base import InputError, quoted
from fastsim._readers.tables.cells import (
    Column,
    Rows,
    Table,
    close_up_complex,
    is_complex,
    is_number,
    line_column,
    text_columns,
    variations,
    width_of,
)
from fastsim._readers.tables.headers import (
    DATA_ROLES,
    PHASED_ROLES,
    SPECTRAL_ROLES,
    could_be_unit,
    is_unit,
    names_data,
    read_header,
)
from fastsim._readers.tables.options import COLUMNS_FIX
from fastsim._readers.tables.titles import CST_PARAMETERS, settings_of

_SPACES = " "
_DELIMITERS = ("\t", ";", "|", ",", _SPACES)  # On a tie the earlier wins.
_MOST_LINE_CHARACTERS = 130_000  # The csv module takes no longer cell.
_MOST_PREAMBLE_LINES = 200
_BARE = ["phase"]  # One column with no name: the only real thing that is a codebook.

# A spreadsheet's #N/A or #DIV/0! is a bad value, not a comment.
_COMMENT = r'\s*"?(?:#(?!N/A|NV\b|[A-Z/0]+[!?])|[%!]|//)'
_RULE = re.compile(r"[#\s]*[-=]{5}[-=\s]*$")
_FRAME = r'[\s",;]*(?:BEGIN|END)(?: \w+)?[\s",;]*$'  # Keysight's, around each block.
_NOT_DATA = re.compile(f"{_COMMENT}|{_RULE.pattern}|{_FRAME}|```")
_DASHES = re.compile(r"[(\[:]?[-\u2014/]*[)\]:]?")  # "No unit" or "no data"; also an empty cell.
_NO_VALUE = re.compile(r"[\W_]+|#.*|n\W?[av]\W?", re.IGNORECASE)
_TRAILING_COMMENT = re.compile(r'(?<=[\d"ij)])\s+#(?!N/A|[A-Z/0]+[!?])[^"]*$')
_UNIT_NOTE = re.compile(r"! ?(?:FREQ|DATA) UNIT ")  # FieldFox's, between the header and the rows.
_TOUCHSTONE_OPTIONS = re.compile(r"\s*#\s*[kmg]?hz\s+s\s+(?:ma|db|ri)\b", re.IGNORECASE)
_TYPOGRAPHY = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u00a0": " ", "\u202f": " ", "\u3000": " ", "\u200b": None}
    | {chr(0xFEE0 + code): chr(code) for code in range(0x21, 0x7F)}  # Full-width forms.
)


class _Line(NamedTuple):
    number: int
    text: str
    is_comment: bool
    settings: dict[str, str]  # What it says of the rows below.

    def cells(self, delimiter: str) -> list[str]:
        text = _TRAILING_COMMENT.sub("", self.text) if "#" in self.text else self.text
        return _split(text, delimiter)

    def has_numbers(self, delimiter: str) -> bool:
        return not self.is_comment and any(map(is_number, self.cells(delimiter)))


def read_tables(
    text: str, roles: Sequence[str] | None, delimiter: str | None = None
) -> list[Table]:
    """One table for each block. `roles` are the user's, which make a header optional."""
    lines = list(_lines(text))
    if any(_TOUCHSTONE_OPTIONS.match(line.text) for line in lines[:_MOST_PREAMBLE_LINES]):
        raise InputError("this is a Touchstone file; end its name in .s2p, for two ports")
    delimiter = _delimiter(lines, roles, [delimiter] if delimiter else _DELIMITERS)
    tables, names = [], None
    for section in _sections(lines, delimiter):
        if across := _across(section, delimiter):
            tables.append(across)
            continue
        names, rows = _block(section, delimiter, roles, names)
        rows, warnings = _without_dashes(rows)
        above = [line for line in section if line.number < rows[0][0]]
        is_plot = len(names) > 1 and any(CST_PARAMETERS.match(line.text) for line in above)
        whole = Table([], _settings(above), is_plot, is_bare=names is _BARE, warnings=warnings)
        tables += [
            replace(
                whole,
                columns=text_columns(own_names, own_rows, delimiter),
                tags=_comments(section, own_rows, delimiter),
            )
            for own_names, own_rows in variations(names, rows)
        ]
    return tables


def _comments(lines: list[_Line], rows: Rows, delimiter: str) -> list[Column]:
    """Comments such as "# TE" and "# TM" above each group of rows are one more column."""
    comments = {
        line.number: text
        for line in lines
        if line.is_comment and re.match(_COMMENT, line.text) and line.number < rows[-1][0]
        if (text := line.text.strip('#%!/-=",; \t')) and not names_data(text)
        if _count_numbers(_split(text, delimiter)) < min(2, len(rows[0][1]))  # Not a row's.
    }
    places, numbers = list(comments), [number for number, _ in rows]
    if not places or not places[0] < numbers[0] < places[-1]:
        return []
    texts = [comments[places[bisect(places, number) - 1]] for number in numbers]
    return [line_column("comment", 0, texts, delimiter)]


def _settings(lines: list[_Line]) -> dict[str, str]:
    return {name: text for line in lines for name, text in line.settings.items()}


def _without_dashes(rows: Rows) -> tuple[Rows, list[str]]:
    gaps = {number: None for number, cells in rows if all(map(_DASHES.fullmatch, cells))}
    kept = [row for row in rows if row[0] not in gaps]
    return kept, [
        f"line {number} has only dashes and is left out, so the states below it move up"
        for number in gaps
        if kept[0][0] < number < kept[-1][0]
    ][:1]


def _lines(text: str) -> Iterator[_Line]:
    texts = enumerate(close_up_complex(text.translate(_TYPOGRAPHY)).split("\n"), 1)
    filled = [
        (n, line) for n, line in texts if line.strip(' \t,;|"') and not _UNIT_NOTE.match(line)
    ]
    for (number, line), (_, following) in pairwise([*filled, (0, "")]):
        if len(line) > _MOST_LINE_CHARACTERS:
            raise InputError(f"line {number} is too long for a table; write one state a row")
        settings = settings_of(line, following)
        yield _Line(number, line, bool(settings or _NOT_DATA.match(line)), settings)


def _split(text: str, delimiter: str) -> list[str]:
    if delimiter == _SPACES:
        text = text.replace("\t", " ").strip()
    cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def _count_numbers(cells: Sequence[str]) -> int:
    return sum(map(is_number, cells))


def _delimiter(lines: list[_Line], roles: Sequence[str] | None, choices: Sequence[str]) -> str:
    sample = [line for line in lines if not line.is_comment][-200:]

    def merit(delimiter: str) -> tuple[int, int]:
        rows = [line.cells(delimiter) for line in sample]
        counts = [(found, sum(map(bool, row))) for row in rows if (found := _count_numbers(row))]
        return sum(found for found, _ in counts), -sum(size for _, size in counts)

    best = max(choices, key=merit)
    if merit(best)[0] == 0:
        raise InputError("there are no rows of numbers; write a header, then one state a row")
    rows = [line for line in sample if line.has_numbers(best)]
    if best == "," and all(_count_numbers(line.cells(";")[:1]) for line in rows):
        if any(is_complex(line.cells(";")[0]) and line.text.count(",") > 1 for line in rows):
            return ";"
        # "22,5" is one number or two: only the header or the user's roles can tell.
        above = takewhile(lambda line: not _count_numbers(line.cells(";")[:1]), lines)
        headers = [line for line in above if not line.is_comment and names_data(line.text)]
        if len(roles or (headers[-1].cells(",") if headers else ())) == 1:
            return ";"
    return best


def _sections(lines: list[_Line], delimiter: str) -> list[list[_Line]]:
    """Split after the last row of numbers before each line that announces another block."""
    starts = [0]
    for index, line in enumerate(lines):
        if not (line.is_comment and index and _announces_block(lines[index - 1].text, line)):
            continue
        # A header may have a number in it, as in "S2,1 (w = 2)".
        last = index - 1 - bool(_RULE.match(line.text))
        for row in range(last, max(starts[-1], index - _MOST_PREAMBLE_LINES) - 1, -1):
            if lines[row].has_numbers(delimiter):
                starts.append(row + 1)
                break
    sections = [lines[start:end] for start, end in zip(starts, [*starts[1:], None], strict=True)]
    # Numbers in a title are no block, and neither are notes at the end.
    if len(sections) > 1 and _is_title(sections[0], delimiter):
        sections = sections[1:]
    while len(sections) > 1 and all(line.is_comment for line in sections[-1]):
        if any(CST_PARAMETERS.match(line.text) for line in sections.pop()):
            raise InputError("its last block has no rows, so it is cut short; export it again")
    return sections


def _announces_block(previous: str, line: _Line) -> bool:
    if _RULE.match(line.text):
        return names_data(previous) or read_header(previous).role in SPECTRAL_ROLES
    return line.text.lstrip(' ",;').startswith("BEGIN") or bool(line.settings)


def _is_title(lines: list[_Line], delimiter: str) -> bool:
    rows = [line.cells(delimiter) for line in lines if not line.is_comment]
    is_named = any(names_data(cell) for line in lines[:20] for cell in line.cells(delimiter))
    return not is_named and all(_count_numbers(row) < sum(map(bool, row)) for row in rows)


def _across(lines: list[_Line], delimiter: str) -> Table | None:
    """The table whose names stand down its left side, with the states across; if it is one."""
    plain = [line for line in lines if not line.is_comment]
    if len(plain) > _MOST_PREAMBLE_LINES:
        return None
    rows = [(line.number, line.cells(delimiter)) for line in plain]
    named = []
    for _, cells in rows:
        left = list(takewhile(lambda cell: not is_number(cell), cells))
        if not left or (left == cells and any(map(names_data, cells[1:]))):
            return None  # A state's row, or a header.
        header = read_header(" ".join(left))
        is_phased = header.role in PHASED_ROLES or (header.side and any(map(is_complex, cells)))
        if header.role in DATA_ROLES and len(left) < len(cells):
            named.append((bool(is_phased), len(left), width_of(cells) - len(left)))
    if not any(is_phased for is_phased, _, _ in named):
        return None
    start, count = min(start for _, start, _ in named), max(count for _, _, count in named)
    columns = []
    for number, cells in rows:
        if delimiter == _SPACES:  # A name may be any number of words.
            first_number = next((i for i, cell in enumerate(cells) if is_number(cell)), None)
            own = max(len(cells) - count, 0) if first_number is None else first_number
        else:
            own = start
        name, texts = " ".join(cells[:own]).strip(), cells[own : width_of(cells)]
        if len(texts) > count and not _count_numbers(texts):
            continue  # A note.
        if len(texts) > count:
            raise InputError(f"line {number} has {len(texts)} cells for {count} states; mend it")
        if texts:
            texts += [""] * (count - len(texts))
            columns.append(line_column(name, number, texts, delimiter))
    return Table(columns, _settings(lines))


def _block(
    lines: list[_Line], delimiter: str, roles: Sequence[str] | None, earlier: list[str] | None
) -> tuple[list[str], Rows]:
    """The names and the rows below them. The header is found from the first row of numbers."""
    rows = [(line, line.cells(delimiter)) for line in lines if not line.is_comment]
    line, cells = lines[-1], [""]
    for line, cells in rows[:_MOST_PREAMBLE_LINES]:
        if not _count_numbers(cells):
            continue
        above = [each for each in lines[: 10 * _MOST_PREAMBLE_LINES] if each.number < line.number]
        is_surely_data = _count_numbers(cells) == sum(map(bool, cells))
        header = _header(above, delimiter, cells)
        if header is None:
            has_complex = any(map(is_complex, cells))
            if earlier and width_of(cells) == width_of(earlier):
                header = line.number - 1, earlier
            elif len(roles or ()) == 1 and is_surely_data and line is rows[-1][0]:
                header = line.number - 1, [""]  # A row vector.
            elif has_complex or (roles is not None and _has_wanted_number(cells, roles)):
                width = max(width_of(cells), min(len(roles or ()), len(cells)))
                header = line.number - 1, [""] * width
            elif is_surely_data and len(cells) == 1:
                header = line.number - 1, _BARE
        if header is not None:
            end, names = header
            # Joined exports repeat the header.
            return names, [
                (each.number, row) for each, row in rows if each.number > end and row != names
            ]
        if is_surely_data:
            break
    if rows and line is rows[-1][0] and _count_numbers(cells) == width_of(cells) > 2:
        raise InputError(
            f"line {line.number} is its only row of numbers, and no header names them; the states "
            "must be rows, so write one state a row; or set codebook.columns to phase if they are "
            "the phases of all states, or to a role for each if they are one state's"
        )
    raise InputError(
        f"no header names the {width_of(cells)} column(s) of line {line.number}, "
        f"{quoted(line.text)}; add one such as 'amplitude (dB), phase (deg)', or {COLUMNS_FIX}"
    )


def _is_unit_row(cells: list[str], names: list[str], numbers: list[str]) -> bool:
    """Such as "-, V, -, -", which has too few known units to pass for the header."""
    stated = [
        (could_be_unit(cell) or f"({cell})" in name, is_number(below))
        for cell, name, below in zip(cells, names, numbers, strict=False)
        if not _DASHES.fullmatch(cell)
    ]
    # Above a column of text anything may stand, but by itself that is the label of a state.
    units = [is_unit for is_unit, is_above_number in stated if is_above_number]
    return all(units) and bool(units or not stated)


def _with_unit(name: str, unit: str) -> str:
    is_needless = _DASHES.fullmatch(unit) or unit == name or f"({unit})" in name
    return name if is_needless else f"{name} {unit}".strip()


def _has_wanted_number(cells: list[str], roles: Sequence[str]) -> bool:
    pairs = zip(roles, cells, strict=False)
    is_wanted = any(names_data(role) and is_number(cell) for role, cell in pairs)
    return is_wanted or (len(cells) < len(roles) and all(map(is_number, cells)))


def _header(above: list[_Line], delimiter: str, row: list[str]) -> tuple[int, list[str]] | None:
    """The number and names of the line that names the row's columns; plain lines come first."""
    plain = [line for line in above if not line.is_comment]
    comments = [line for line in above if line.is_comment and not line.settings]
    fallback = None
    for line in [*plain[:-4:-1], *comments[:-21:-1]]:
        # Only a delimited, plain header can be trusted to be wider than its first row.
        may_be_wider = delimiter != _SPACES and not line.is_comment
        for names in _ways_to_split(line, delimiter):
            is_too_wide = width_of(names) > len(row) and not may_be_wider
            if _count_numbers(names) or len(names) < width_of(row) or is_too_wide:
                continue
            if line in plain[1:]:
                names = _under(plain[plain.index(line) - 1].cells(delimiter), names, row)
            if any(map(names_data, names)):
                has_row_between = line.is_comment and plain and plain[-1].number > line.number
                if has_row_between and _is_unit_row(
                    units := plain[-1].cells(delimiter), names, row
                ):
                    return plain[-1].number, list(map(_with_unit, names, units + [""] * len(names)))
                return line.number, names
            has_spectrum = any(read_header(name).role in SPECTRAL_ROLES for name in names)
            is_adjacent = plain[-1:] == [line] and any(map(is_complex, row))
            is_prose = len(names) == 1 and line.is_comment
            if not is_prose and (has_spectrum or is_adjacent):
                fallback = fallback or (line.number, names)
    return fallback


def _under(upper: list[str], names: list[str], row: list[str]) -> list[str]:
    """Join a header of two rows: units under names, or parts under "S21" or "28 GHz"."""
    if len(upper) != len(names):
        return names
    if any(map(names_data, upper)) and not any(map(names_data, names)):
        if _is_unit_row(names, upper, row):
            return list(map(_with_unit, upper, names))
        if any(map(_NO_VALUE.fullmatch, names[1:])):
            return names  # A state without numbers is not the header's.
    groups = [read_header(f"{name} x") for name in upper[1:]]
    has_groups = any(group.side or (group.settings and group.bare == "x") for group in groups)
    if has_groups:
        upper = list(accumulate(upper, _or_left))
    has_units = all(is_unit(name) for name in names if names_data(name)) or width_of(upper) > 1
    if has_groups or (has_units and any(map(is_unit, names)) and any(map(names_data, upper))):
        return list(map(_with_unit, upper, names))
    return names


def _or_left(left: str, name: str) -> str:
    return name or left


def _ways_to_split(line: _Line, delimiter: str) -> Iterator[list[str]]:
    texts = [line.text.lstrip("#%!/ "), line.text] if line.is_comment else [line.text]
    for text in texts:
        if delimiter != _SPACES:
            yield _split_outside_brackets(text, delimiter)
            yield _split(text, delimiter)
        if delimiter == _SPACES or line.is_comment:
            yield [name.strip('"') for name in re.split(r"\s{2,}|\t", text.strip())]
            yield _split(text, _SPACES) if text.startswith('"') else []
            # A unit in brackets or after a slash belongs to the word before it.
            yield _split(re.sub(r"\s+(?=[(\[/])|(?<=/)\s+", "", text), _SPACES)
            yield _split_outside_brackets(text, ",")


def _split_outside_brackets(text: str, delimiter: str) -> list[str]:
    """An unquoted S2,1 or S(2,1) is one name."""
    inner = r"(?<=S\d),(?=\d)|(?<=\d\)),(?=Zm|\d\()|,(?=[\w: ]{1,40}\))"
    names = _split(re.sub(inner, "\0", text) if delimiter == "," else text, delimiter)
    return [name.replace("\0", ",") for name in names]
