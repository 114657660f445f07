"""Real and complex numbers as text, and the columns that they make up."""

import cmath
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial

import numpy as np

from fastsim._base import InputError, quoted

_DIGITS = r"(?:\d+(?:[.,]\d+|\.)?|[.,]\d+)(?:e[-+]?\d+)?"
_IMAGINARY = rf"(?:{_DIGITS}\*?[ij]|[ij]\*?{_DIGITS})"
_FLAGS = re.IGNORECASE | re.ASCII
_REAL = re.compile(
    rf"(?P<number>[-+]?(?:{_DIGITS}|nan|inf(?:inity)?)) ?(?P<unit>\u00b0|\udcb0|deg|rad|db)?",
    _FLAGS,
)
_CARTESIAN = re.compile(
    rf"\(?(?:(?P<real>[-+]?{_DIGITS})(?=[-+])(?:\+(?=-))?|(?![ij]))"
    rf"(?P<imaginary>[-+]?{_IMAGINARY}|[-+][ij])\)?",
    _FLAGS,
)
_POLAR = re.compile(rf"({_DIGITS}) ?\u2220 ?([-+]?{_DIGITS}) ?(?:\u00b0|deg)", _FLAGS)
_SPACED_SIGN = re.compile(rf"(?<=[\d.]) *([-+]) +(?={_IMAGINARY}(?![a-z]))", _FLAGS)

UNSAVED = "\ue000"  # Stands for a workbook's formula whose value was not saved with it.

Label = float | str
Rows = list[tuple[int, list[str]]]  # Line numbers and cells.


@dataclass(frozen=True)
class Column:
    """The callables are called only if needed: a column that is left out may hold anything."""

    name: str
    kind: str  # "real", "complex" or "text"
    values: Callable[[], np.ndarray]
    labels: Callable[[], Sequence[Label]]  # Numbers where they can be; never fails.
    take: Callable[[np.ndarray], "Column"]  # The column with only these rows.
    lines: Sequence[int] = ()  # Of the rows, where each is a line of a file.


@dataclass(frozen=True)
class Table:
    """Columns of one length. A file may hold many, such as one for each run of a solver."""

    columns: list[Column]
    settings: dict[str, str] = field(default_factory=dict)  # What holds for all its rows.
    is_plot: bool = False  # The first column is the abscissa of the others.
    implied: list[Column] = field(default_factory=list)  # More, which codebook.columns leaves be.
    is_bare: bool = False  # Its one column has no name, and is taken for phases.
    name: str = ""  # Of the variable that holds all the columns, if one does.
    tags: list[Column] = field(default_factory=list)  # More, which at most tell the rows apart.
    warnings: list[str] = field(default_factory=list)


def is_number(cell: str) -> bool:
    return bool(_REAL.fullmatch(cell)) or is_complex(cell) or cell == UNSAVED


def is_complex(cell: str) -> bool:
    return bool(_CARTESIAN.fullmatch(cell) or _POLAR.fullmatch(cell))


def close_up_complex(text: str) -> str:
    """MATLAB's "0.9 + 0.1i" as one word."""
    return _SPACED_SIGN.sub(r"\1", text)


def label_of(text: str) -> Label:
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        return "" if text == UNSAVED else text
    return value if math.isfinite(value) else text


def text_of(label: Label) -> str:
    return label if isinstance(label, str) else f"{label:.10g}"


def number_column(name: str, values: np.ndarray) -> Column:
    kind = "complex" if values.dtype.kind == "c" else "real"
    return Column(
        name, kind, values.copy, values.real.tolist, lambda rows: number_column(name, values[rows])
    )


def width_of(cells: Sequence[str]) -> int:
    width = len(cells)
    while width and not cells[width - 1]:
        width -= 1
    return width


def variations(names: list[str], rows: Rows) -> list[tuple[list[str], Rows]]:
    """The table, or one for each of HFSS's variations if they leave each other's rows empty."""
    own = [index for index, name in enumerate(names) if "='" in name]
    filled = {i: [row for row in rows if i < len(row[1]) and row[1][i]] for i in own}
    is_ragged = all(filled.values()) and any(len(each) < len(rows) for each in filled.values())
    if len(own) < 3 or not is_ragged or own != list(range(own[0], len(names))):
        return [(names, rows)]
    shared = own[0]
    return [
        ([*names[:shared], names[i]], [(n, [*cells[:shared], cells[i]]) for n, cells in filled[i]])
        for i in own
    ]


def text_columns(names: list[str], rows: Rows, delimiter: str) -> list[Column]:
    lines, widths = [number for number, _ in rows], [width_of(cells) for _, cells in rows]
    is_vector = len(names) == 1 or sum(map(is_complex, rows[0][1])) > 1
    if len(rows) == 1 and not any(names) and is_vector:
        return [line_column("", lines[0], rows[0][1][: widths[0]], delimiter)]
    for (number, cells), width in zip(rows, widths, strict=True):
        if width > len(names) or (delimiter == " " and len(cells) < len(names)):
            raise InputError(
                f"line {number} has {width} cells for {len(names)} columns; "
                "mend it (decimal commas need semicolons or tabs between cells)"
            )
    return [
        _text_column(
            names[index],
            f"column {index + 1}",
            lines,
            [cells[index] if index < len(cells) else "" for _, cells in rows],
            delimiter,
        )
        for index in range(max(width_of(names), *widths))
    ]


def line_column(name: str, line: int, texts: Sequence[str], delimiter: str) -> Column:
    """One that runs along a line."""
    column = _text_column(name, "the row", [line] * len(texts), texts, delimiter)
    return replace(column, lines=())


def _text_column(
    heading: str, place: str, lines: Sequence[int], texts: Sequence[str], delimiter: str
) -> Column:
    """`place` names the column in a message if it has no name of its own."""

    def take(rows: np.ndarray) -> Column:
        own_lines, own_texts = [lines[row] for row in rows], [texts[row] for row in rows]
        return _text_column(heading, place, own_lines, own_texts, delimiter)

    matches = list(map(_REAL.fullmatch, texts))
    units = {match["unit"] for match in matches if match} - {None}
    name = " ".join([heading, *sorted(units)]).strip()
    others = [text for text, match in zip(texts, matches, strict=True) if text and not match]
    kind = "text"
    if any(map(is_complex, others)):
        kind = "complex"
    elif any(matches) or any(_REAL.fullmatch(text.rstrip(" %")) for text in others):
        kind = "real"
    values = partial(_values, quoted(name) if name else place, lines, texts, delimiter)
    return Column(name, kind, cache(values), cache(lambda: list(map(label_of, texts))), take, lines)


def _number(text: str) -> complex:
    text = text.replace(",", ".")
    if match := _REAL.fullmatch(text):
        return float(match["number"])
    if match := _CARTESIAN.fullmatch(text):
        imaginary = re.sub(r"(?i)[ij*]", "", match["imaginary"])
        return complex(float(match["real"] or 0), float(imaginary + "1" * (imaginary in "+-")))
    if (match := _POLAR.fullmatch(text)) and math.isfinite(float(match[2])):
        return cmath.rect(float(match[1]), math.radians(float(match[2])))
    return math.nan


def _values(label: str, lines: Sequence[int], texts: Sequence[str], delimiter: str) -> np.ndarray:
    values = np.array(list(map(_number, texts)))
    if not (finite := np.isfinite(values)).all():
        row = int(finite.argmin())
        if texts[row] == UNSAVED:
            raise InputError(
                f"line {lines[row]} has a formula under {label}, with nothing saved for its value; "
                "open the workbook in a spreadsheet program, and save it again"
            )
        raise InputError(
            f"line {lines[row]} has {quoted(texts[row]) if texts[row] else 'nothing'} under "
            f"{label}, where a finite number should be; "
            "mend the row, or start it with # to leave it out"
        )
    with_comma = [row for row, text in enumerate(texts) if "," in text]
    could_be_thousands = delimiter != ";" and all(
        re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", texts[row]) for row in with_comma
    )
    if with_comma and (could_be_thousands or any("." in text for text in texts)):
        row = with_comma[0]
        raise InputError(
            f"line {lines[row]} has {quoted(texts[row])} under {label}, whose comma may mark "
            "decimals or thousands; write the column with decimal points and no grouping"
        )
    return values
