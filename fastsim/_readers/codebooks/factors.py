"""The columns that vary from state to state, each of which must be accounted for.

A column with a value of its own for each state is harmless: it names the states, or is a result.
One whose values repeat splits them into groups, which may be the same states under other
conditions. It is harmless only for a reason that `_suspects` gives.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from fastsim._base import InputError, listed, quoted
from fastsim._readers.codebooks.curves import Curve, Piece
from fastsim._readers.codebooks.frequencies import is_wave
from fastsim._readers.codebooks.samples import Samples
from fastsim._readers.tables import headers
from fastsim._readers.tables.cells import Label, label_of, text_of
from fastsim._readers.tables.conditions import EVERY, WHERE_KEY
from fastsim._readers.tables.headers import Header, read_header
from fastsim._readers.tables.options import Options

_STATE_WORDS = {"state", "code", "codeword"}
_RESULT_WORDS = {"vswr", "swr", "delay", "resonance", "resonant", "error"}  # Nobody sweeps these.
_SWITCH = {0, 1, "on", "off"}
# What may differ between the names of one setting's coordinates: V1 and V2, Lx and Ly, a and b.
_COORDINATES = (
    r"\d+",
    r"(?<=[a-z_ ])[xy]\b",
    r"\b(?:[a-d]|[lm]sb)\b",
    r"\b(?:length|len|l|width|w)\b",
)
_MADE_UP_NAME = re.compile(r"(?:column|col|c|var|unnamed|param|parameter|field)[\W_]*\d+", re.I)


@dataclass(frozen=True, eq=False)
class Factor:
    """A column, or a solver's parameter, with its value for each state."""

    name: str
    values: Sequence[Label]
    is_declared: bool = False

    @cached_property
    def counts(self) -> Counter[Label]:
        return Counter(self.values)

    @property
    def header(self) -> Header:
        return read_header(self.name)

    @property
    def is_one_to_one(self) -> bool:
        return len(self.counts) == len(self.values)

    @property
    def is_even(self) -> bool:
        """Its values come equally often, as a swept one's do; one may be cut short."""
        least, *others = sorted(self.counts.values())
        return len(set(others)) == 1 and (2 * least > others[0] or len(others) > 1)

    @property
    def is_swept(self) -> bool:
        return self.is_even and 1 not in self.counts.values()

    @property
    def is_switch(self) -> bool:
        return {v.lower() if isinstance(v, str) else v for v in self.counts} <= _SWITCH

    @property
    def names_states(self) -> bool:
        return self.is_setting and bool(self.header.words & _STATE_WORDS)

    @property
    def is_text(self) -> bool:
        return all(isinstance(value, str) for value in self.counts)

    @property
    def is_setting(self) -> bool:
        return self.header.role == headers.SETTING

    @property
    def is_count(self) -> bool:
        """It numbers states or rows, by its name; or by its values, if its name says nothing."""
        if self.header.role is not None:
            return self.is_setting and bool(self.header.words & headers.COUNT_WORDS)
        size = len(self.counts)
        return any(self.counts.keys() == set(range(first, first + size)) for first in (0, 1))

    @property
    def is_polarisation(self) -> bool:
        is_named = any(re.fullmatch(r"pol|polari[sz]\w+", word) for word in self.header.words)
        is_valued = all(read_header(text_of(each)).polarisation for each in self.counts)
        return self.is_text and (is_named or is_valued)

    def refines(self, other: "Factor") -> bool:
        """Whether it tells apart some states that have one value of the other."""
        return len(set(zip(self.values, other.values, strict=True))) > len(other.counts)

    def crosses(self, other: "Factor") -> bool:
        """Whether the two make a grid, which may lack less than one line."""
        rows, columns = sorted((len(self.counts), len(other.counts)))
        pairs = Counter(zip(self.values, other.values, strict=True))
        return len(pairs) > (rows - 1) * columns + 1 and len(set(pairs.values())) == 1


def factors_of(samples: list[Samples], taken: list[Curve]) -> list[Factor]:
    """All that varies beside the curves that are read, in the file's order."""
    used = {piece for curve in taken for piece in curve.pieces}
    columns: dict[str, list[Label]] = defaultdict(lambda: [""] * len(samples[0].keys))
    declared, results = set(), set()
    beside: dict[Piece, list[tuple[Piece, Sequence[Label]]]] = {}
    for each in samples:
        for state, (key, (piece, rows)) in enumerate(zip(each.keys, each.origins, strict=True)):
            if piece not in beside:
                others = [p for p in piece.siblings if p not in used and _may_label(p, len(rows))]
                beside[piece] = [(other, other.column.labels()) for other in others]
                declared |= {other.name for other in others if other.is_declared}
            for name, text in piece.settings.items():
                if name in key and name != headers.RUN:
                    columns[name][state] = label_of(text)
            for other, labels in beside[piece]:
                label = columns[other.name][state] = labels[rows[0]]
                may_change = len(rows) > 1 and other.name not in results
                if may_change and any(labels[row] != label for row in rows):
                    results.add(other.name)  # It changes in the course of a sweep.
    factors = [
        Factor(name, _filled_down(values), name in declared) for name, values in columns.items()
    ]
    return [f for f in factors if len(f.counts) > 1 and f.name not in results]


def _filled_down(values: list[Label]) -> list[Label]:
    """A table may give a value once for each of its equal groups, as merged cells are exported."""
    filled = [value for value in values if value != ""]
    run = len(values) // max(len(filled), 1)
    is_grouped = len(filled) > 1 and values[::run] == filled and run * len(filled) == len(values)
    return [value for value in filled for _ in range(run)] if is_grouped else values


def _may_label(piece: Piece, rows_a_state: int) -> bool:
    """Not another S-parameter's numbers, nor the frequency at which the states are read."""
    if piece.header.role in headers.SPECTRAL_ROLES:
        return rows_a_state > 1
    header = piece.header
    is_data = header.role == "complex" or (header.side and header.role in headers.DATA_ROLES)
    return piece.column.kind == "text" or not (header.parameter or is_data)


def of_factors(factors: list[Factor], options: Options, *, has_frequency: bool) -> Iterator[str]:
    """Warn of what may not be states, and refuse what the file itself shows not to be."""
    # Rows of one value may still differ in how they spell it.
    every = [each for each in options.where if each.is_every or len(each.values) == 1]
    settled = [
        factor
        for factor in factors
        if any(c.names(factor.name) or c.names(factor.name, with_unit=False) for c in every)
    ]
    declared = [factor for factor in factors if factor.is_declared]
    unsettled = [factor for factor in factors if factor not in settled]
    for factor in unsettled:
        if factor.is_polarisation and not factor.is_declared:
            raise InputError(f"{_described(factor)} is the polarisation; {_choose(factor)}")
        if factor.header.words & {"theta", *headers.INCIDENCE_WORDS} and not factor.is_declared:
            name = quoted(factor.name)
            yield f"{name} varies; if it is the angle of incidence, those are not states"
    if declared and _joined(declared + settled).is_one_to_one:
        return
    wanted = None if has_frequency else options.tuning.wanted
    for group in _groups(unsettled, settled):
        if warning := _warning(_with_coordinates_joined(group), wanted, has_frequency):
            yield warning
            return


def _groups(factors: list[Factor], settled: list[Factor]) -> Iterator[list[Factor]]:
    """What still varies among the states that have one value of each settled factor."""
    if not settled:
        yield factors
        return
    groups: dict[Hashable, list[int]] = {}
    for state, value in enumerate(_joined(settled).values):
        groups.setdefault(value, []).append(state)
    for states in groups.values():
        parts = [replace(each, values=[each.values[state] for state in states]) for each in factors]
        yield [part for part in parts if len(part.counts) > 1]


def _joined(factors: list[Factor]) -> Factor:
    rows = zip(*(factor.values for factor in factors), strict=True)
    values: list[Label] = [" / ".join(map(text_of, row)) for row in rows]
    return Factor(" / ".join(factor.name for factor in factors), values)


def _with_coordinates_joined(factors: list[Factor]) -> list[Factor]:
    """Two diodes, or a patch's length and width, are one setting."""
    families: dict[Hashable, list[Factor]] = {}
    for factor in factors:
        stem = factor.name.lower()
        for index, pattern in enumerate(_COORDINATES):
            stem = re.sub(pattern, chr(index), stem)
        # Names such as "dim_0" and "dim_1" are alike whatever their columns hold.
        is_symbol = re.fullmatch(r"[^\Wk]?[\0-\3_]*[\0-\3]", stem)
        is_coordinate = factor.is_setting or factor.is_switch or is_symbol
        is_alone = factor.is_one_to_one or _MADE_UP_NAME.fullmatch(factor.name) or not is_coordinate
        families.setdefault(factor if is_alone else stem, []).append(factor)
    return [_joined(family) if family[1:] else family[0] for family in families.values()]


def _namers(factors: list[Factor]) -> list[Factor]:
    """Those that give each state a meaning of its own, as a count of the rows does not."""
    meaningful = [f for f in factors if f.names_states or not (f.is_count and f.is_one_to_one)]
    return [f for f in meaningful if f.is_one_to_one and (f.is_setting or f is meaningful[0])]


def _suspects(factors: list[Factor]) -> list[Factor]:
    is_told_apart = any(factor.is_one_to_one for factor in factors)
    repeating = [f for f in factors if not (f.is_one_to_one or _is_remark(f, is_told_apart))]
    namers = _namers(factors)
    if not namers:
        has_count = len(factors) == 1 or is_told_apart
        return [] if has_count and all(map(_is_rounded_result, repeating)) else repeating
    repeating = [factor for factor in repeating if not factor.header.words & _RESULT_WORDS]
    switches = [factor for factor in repeating if factor.is_switch]
    if switches and any(f.names_states for f in namers) and _joined(switches).is_one_to_one:
        return []  # They spell the state's number.
    # A few equal values are chance. Where each state has its own length or bias, and not just a
    # number or a name, a lone text sorts the states into kinds.
    has_kinds = any(factor.is_setting and not factor.is_count for factor in namers)
    return [
        factor
        for factor in repeating
        if (factor.is_setting and factor.is_count and not factor.is_text)
        or (factor.is_swept and (factor.is_setting or not (factor.is_text and has_kinds)))
        or any(factor.crosses(other) for other in repeating if other is not factor)
    ]


def _is_remark(factor: Factor, is_told_apart: bool) -> bool:
    """It has empty cells, and the states do not rest on the rest."""
    repeats = any(count > 1 for value, count in factor.counts.items() if value != "")
    return "" in factor.counts and (not repeats or (is_told_apart and not factor.is_swept))


def _is_rounded_result(factor: Factor) -> bool:
    size = len(factor.counts)
    is_haphazard = size > 2 and (3 * size > 2 * len(factor.values) or not factor.is_even)
    is_fractional = any(not isinstance(value, str) and value % 1 for value in factor.counts)
    return is_haphazard and is_fractional and not factor.is_setting


def _warning(factors: list[Factor], wanted: float | None, has_frequency: bool) -> str | None:
    """`wanted` is the frequency to read at, if the file has given none."""
    suspects = _suspects(factors)
    if not suspects:
        return None
    waves = [f for f in suspects if wanted and any(is_wave(f.name, v, wanted) for v in f.counts)]
    base = max(
        suspects,
        key=lambda f: (f not in waves, f.is_setting and f.is_count, f.is_setting, len(f.counts)),
    )
    splitting = [factor for factor in factors if factor.refines(base)]
    splitting.sort(key=lambda f: (f not in waves, "" in f.counts, len(f.counts)))
    grouping = [factor for factor in splitting if not factor.is_one_to_one]
    if not grouping:
        rest = f", and differ in {listed(quoted(f.name) for f in splitting)}" * bool(splitting)
        hint = "" if has_frequency else "; if they differ in frequency, give it a column"
        fix = f"if all are states, set {WHERE_KEY} to {quoted(f'{base.name}={EVERY}')}"
        fix = fix if base.is_setting and base.is_count else _choose(base)
        return f"several states have the same {_described(base)}{rest}; {fix}{hint}"
    extra, names = grouping[0], listed(map(_described, grouping))
    warning = (
        f"rows with the same {quoted(base.name)} differ in {names}, so they may not all be states"
    )
    if extra in waves:
        raise InputError(
            f"{warning}; if {quoted(extra.name)} is the wavelength or the frequency, give it that "
            f"role in codebook.columns; or {_choose(extra)}"
        )
    is_numbered = base.is_count and (base.is_setting or extra.is_text) and not _namers(factors)
    if is_numbered and not (extra.is_count and extra.is_setting):
        raise InputError(f"{warning}; {_choose(extra)}")
    return f"{warning}; {_choose(extra)}"


def _described(factor: Factor) -> str:
    values = [quoted(text_of(value))[1:-1] or "nothing" for value in list(factor.counts)[:4]]
    return f"{quoted(factor.name)} ({', '.join(values)}{', ...' * (len(factor.counts) > 4)})"


def _choose(factor: Factor) -> str:
    name = factor.name.partition(" / ")[0]
    value = text_of(next(filter(lambda each: each != "", factor.counts))).partition(" / ")[0]
    return (
        f"set {WHERE_KEY} to the rows to read, such as {quoted(f'{name}={value}')}, "
        f"or to {quoted(f'{name}={EVERY}')} if all are states"
    )
