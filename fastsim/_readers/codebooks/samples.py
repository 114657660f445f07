"""Sort a curve's rows into states, and match the states of two curves."""

from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fastsim._base import InputError, quoted
from fastsim._readers.codebooks.curves import Curve, Piece
from fastsim._readers.codebooks.frequencies import frequencies_of, spectral_setting
from fastsim._readers.tables.cells import Label, label_of
from fastsim._readers.tables.conditions import WHERE_KEY
from fastsim._readers.tables.headers import DATA_ROLES, RUN, SETTING, SPECTRAL_ROLES, Header
from fastsim._readers.tables.spectra import Tuning, bracket, covers, hertz

Key = dict[str, Label]  # The settings of a state, by name.
Origin = tuple[Piece, np.ndarray]  # Where a state stands: in one row, or in the rows of its sweep.

_REPEATABILITY = 0.05  # A segmented sweep measures the frequency at a joint twice.


class _State(NamedTuple):
    key: Key
    frequencies: np.ndarray | None
    values: np.ndarray
    origin: Origin


@dataclass(frozen=True)
class Samples:
    """For each state, the curve's values on either side of `frequency`, and the upper's weight."""

    keys: list[Key]
    low: np.ndarray
    high: np.ndarray
    weight: np.ndarray
    frequency: float | None
    origins: list[Origin]
    warnings: list[str]

    def matched_to(self, other: "Samples", names: str) -> "Samples":
        """In the order of the other's states, going by the settings that both have."""
        ours, theirs = self.frequency, other.frequency
        if ours and theirs and not covers(np.array([ours]), theirs):
            raise InputError(
                f"{names} are at {hertz(theirs)} and {hertz(ours)}; export both at one frequency"
            )
        if self.keys == other.keys:
            return replace(self, keys=other.keys)
        shared = set.intersection(*(set(key) for key in (*self.keys, *other.keys)))
        shared = shared - {RUN} or shared  # Two exports may number their runs differently.
        own, wanted = (_numbered(each.keys, sorted(shared)) for each in (self, other))
        if not shared and all(len(key) == 1 for key in (*self.keys, *other.keys)):
            # One setting may go by two names.
            renamed = [[(*key.values(), 0) for key in each.keys] for each in (self, other)]
            if len(set(renamed[0])) == len(own) and set(renamed[0]) == set(renamed[1]):
                own, wanted = renamed
        if Counter(own) != Counter(wanted):
            raise InputError(
                f"{names} are not of the same states ({len(wanted)} and {len(own)} of them"
                f"{_difference(other.keys, self.keys, shared)}); export both from the same runs"
            )
        places = {key: index for index, key in enumerate(own)}
        order = [places[key] for key in wanted]
        return replace(
            self,
            keys=other.keys,
            low=self.low[order],
            high=self.high[order],
            weight=self.weight[order],
            origins=[self.origins[index] for index in order],
        )


def _numbered(keys: list[Key], names: list[str]) -> list[tuple[float | str, ...]]:
    """Equal keys are told apart by their order."""
    seen: Counter[Hashable] = Counter()
    numbered = []
    for key in keys:
        values = tuple(_rounded(key[name]) for name in names)
        numbered.append((*values, seen[values]))
        seen[values] += 1
    return numbered


def _rounded(label: float | str) -> float | str:
    return label if isinstance(label, str) else float(f"{label:.7g}")


def _difference(first: list[Key], second: list[Key], names: set[str]) -> str:
    for name in sorted(names):
        if lone := {key[name] for key in first} ^ {key[name] for key in second}:
            return f"; only one has {quoted(name)} = {quoted(min(map(str, lone)))}"
    return ""


def sample(curve: Curve, tuning: Tuning) -> Samples:
    spectra = zip(curve.pieces, frequencies_of(curve, tuning), strict=True)
    setting = spectral_setting(curve)
    states = _joined([state for pair in spectra for state in _states(*pair, setting)])
    keys, origins = [state.key for state in states], [state.origin for state in states]
    known = [state.frequencies for state in states if state.frequencies is not None]
    if not known:
        values = np.concatenate([state.values for state in states])
        return Samples(keys, values, values, np.zeros(len(values)), None, origins, [])
    if len(known) < len(states):
        raise InputError(f"only some rows of {curve.label} have a frequency; give it for all")
    wanted = tuning.among(np.concatenate(known))
    rows, warnings = [], []
    for index, (state, frequencies) in enumerate(zip(states, known, strict=True)):
        what = f"state {index} of {curve.label}"
        low, high, weight = bracket(frequencies, wanted, what)
        rows.append((state.values[low], state.values[high], weight))
        for row in {low, high}:
            repeats = state.values[frequencies == frequencies[row]]
            if len(repeats) > 1 and not np.allclose(
                repeats, repeats[0], _REPEATABILITY, _REPEATABILITY
            ):
                warnings.append(
                    f"{what} has {len(repeats)} unlike rows at {hertz(frequencies[row])}, of which "
                    f"one is read; remove the others, or choose with {WHERE_KEY}"
                )
    lows, highs, weights = map(np.array, zip(*rows, strict=True))
    return Samples(keys, lows, highs, weights, wanted, origins, warnings[:1])


def _joined(states: list[_State]) -> list[_State]:
    """Join the states that a file gives one frequency at a time."""
    if all(state.frequencies is None for state in states):
        return states
    groups: dict[Hashable, list[_State]] = {}
    seen: Counter[Hashable] = Counter()
    for index, state in enumerate(states):
        place: Hashable = index
        if state.frequencies is not None and len(state.frequencies) == 1:
            key = tuple(item for item in state.key.items() if item[0] != RUN)
            place = key, seen[key, state.frequencies[0]]
            seen[key, state.frequencies[0]] += 1
        groups.setdefault(place, []).append(state)
    return [_as_one(group) if group[1:] else group[0] for group in groups.values()]


def _as_one(states: list[_State]) -> _State:
    keys, frequencies, values, origins = zip(*states, strict=True)
    return _State(keys[0], np.concatenate(frequencies), np.concatenate(values), origins[0])


def _states(piece: Piece, frequencies: np.ndarray | None, spectral: str | None) -> Iterator[_State]:
    values = piece.column.values()
    fixed = {name: label_of(text) for name, text in piece.settings.items() if name != spectral}
    others = [each for each in piece.siblings if each is not piece and _may_be_setting(each.header)]
    if frequencies is not None and np.ptp(frequencies) > 0:
        keys, groups = _sweeps(others, frequencies)
    else:
        first = piece.siblings[0]
        keys = [each for each in others if each.header.role in (SETTING, None) or each is first]
        groups = list(np.arange(len(values))[:, None])
    labels = {each.name: each.column.labels() for each in keys}
    for rows in groups:
        key = fixed | {name: column[rows[0]] for name, column in labels.items()}
        own = None if frequencies is None else frequencies[rows]
        yield _State(key, own, values[rows], (piece, rows))


def _may_be_setting(header: Header) -> bool:
    is_angle = header.role == "phase" and not header.is_sure
    return not header.side and (is_angle or header.role not in (*DATA_ROLES, *SPECTRAL_ROLES))


def _sweeps(others: list[Piece], frequencies: np.ndarray) -> tuple[list[Piece], list[np.ndarray]]:
    """The columns that tell the states apart, and the rows of each state."""
    keys: list[Piece] = []
    groups = [np.arange(len(frequencies))]
    for other in sorted(others, key=lambda each: each.header.role != SETTING):
        labels = other.column.labels()
        if 2 * len(set(labels)) > len(labels):
            continue
        finer = [part for rows in groups for part in _split(rows, labels)]
        lows, highs = np.array([(frequencies[r].min(), frequencies[r].max()) for r in finer]).T
        # A column that changes in the course of a sweep is a result, not a setting.
        if (lows < highs).all() and (other.header.role == SETTING or lows.max() < highs.min()):
            keys, groups = [*keys, other], finer
    sweeps = [sweep for rows in groups for sweep in _repeats(rows, frequencies[rows])]
    return keys, sorted(sweeps, key=lambda rows: rows[0])


def _split(rows: np.ndarray, labels: Sequence[Hashable]) -> list[np.ndarray]:
    parts: dict[Hashable, list[int]] = {}
    for row in rows.tolist():
        parts.setdefault(labels[row], []).append(row)
    return list(map(np.array, parts.values()))


def _repeats(rows: np.ndarray, frequencies: np.ndarray) -> list[np.ndarray]:
    """Sweeps that no column tells apart: by each frequency's turn, or else where one restarts."""
    counts = np.unique(frequencies, return_counts=True)[1]
    steps = np.sign(np.diff(frequencies))
    restarts = np.flatnonzero(steps == -np.sign(steps.sum())) + 1
    if counts.min() == counts.max() and (counts[0] > 1 or not 0 < 3 * len(restarts) < len(rows)):
        turns = rows[np.argsort(frequencies, kind="stable")].reshape(-1, counts[0])
        return [np.sort(turn) for turn in turns.T]
    if 3 * (steps == 0).sum() >= len(steps) or not steps.sum():
        raise InputError(
            "its frequencies do not all have the same number of rows, and no column tells the "
            "states apart; give each state at every frequency"
        )
    return np.split(rows, restarts)
