"""The option that selects a table's rows by the value of a column."""

import math
import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from fastsim._base import InputError, quoted
from fastsim._readers.tables.cells import Label, label_of, text_of

WHERE_KEY = "codebook.where"
EVERY = "*"

Where = Mapping[str, object] | str

_TOLERANCE = 1e-6  # An array file may hold single precision.
_WITH_UNIT = re.compile(r"([-+]?[\d.,]+(?:e[-+]?\d+)?)([^\W\d]+|\u00b0)")


class Condition(NamedTuple):
    """A row passes with any of the values."""

    name: str
    values: tuple[Label, ...]
    is_every: bool  # The user has said that each value is of other states.

    def names(self, heading: str, *, with_unit: bool = True) -> bool:
        if not with_unit:
            heading = re.sub(r"\s*[(\[/].*|[ _](?:[numck]?[mV]|deg|[kMGT]?Hz)$", "", heading)
        return _plain(heading) == _plain(self.name)

    def admits(self, label: Label) -> bool:
        return not self.values or any(_is_same(label, value) for value in self.values)


def conditions_of(where: Where | None) -> tuple[Condition, ...]:
    if where is None:
        return ()
    if not isinstance(where, str | Mapping):
        raise InputError(
            f"{WHERE_KEY} must be text such as 'pol=TE', or a mapping, not {type(where).__name__}"
        )
    values: dict[str, list[Label]] = {}
    for name, given in _pairs(where) if isinstance(where, str) else where.items():
        several = np.ravel(np.array(given, object)).tolist()
        if not several or not all(isinstance(v, str | int | float | np.number) for v in several):
            raise InputError(
                f"{WHERE_KEY} must give {quoted(str(name))} a number, a text or a list of them"
            )
        same = next((known for known in values if _plain(known) == _plain(str(name))), str(name))
        values.setdefault(same, []).extend(label_of(str(each).strip()) for each in several)
    return tuple(
        Condition(name, tuple(each for each in own if each != EVERY), EVERY in own)
        for name, own in values.items()
    )


def _pairs(text: str) -> list[tuple[str, str]]:
    """Names and values may hold commas, as "S2,1" and "0,5" do, so the equals signs lead."""
    if not text.strip():
        return []
    first, *rest = text.split("=")
    parts = [first]
    for between in rest[:-1]:
        match = re.fullmatch(r"(.*?)(?:;|,\s)(.*)", between) or re.fullmatch(r"(.*),(.*)", between)
        parts += match.groups() if match else ["", ""]
    parts = [part.strip().strip("'\"") for part in [*parts, *rest[-1:]]]
    if not rest or not all(parts):
        raise InputError(
            f"{WHERE_KEY} must be a column's name and a value, such as 'pol=TE' or "
            f"'pol=TE, h (mm)=0.5'; not {quoted(text)}"
        )
    return list(zip(parts[::2], parts[1::2], strict=True))


def _plain(text: str) -> str:
    return "".join(text.split()).casefold()


def _is_same(first: Label, second: Label) -> bool:
    """A solver's 0.50mm is 0.5 mm, and 0.5 too."""
    (one, unit), (other, other_unit) = map(_number_and_unit, (first, second))
    if isinstance(one, str) or isinstance(other, str):
        return _plain(text_of(first)) == _plain(text_of(second))
    is_same_unit = unit == other_unit or not (unit and other_unit)
    is_whole = one.is_integer() and other.is_integer() and max(abs(one), abs(other)) < 2**24
    return is_same_unit and math.isclose(one, other, rel_tol=0 if is_whole else _TOLERANCE)


def _number_and_unit(label: Label) -> tuple[Label, str]:
    match = _WITH_UNIT.fullmatch(_plain(label)) if isinstance(label, str) else None
    return (label_of(match[1]), match[2]) if match else (label, "")
