"""Rows that sum up the others, such as their average, and so are no states."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from fastsim._base import InputError, quoted
from fastsim._readers.codebooks.factors import Factor
from fastsim._readers.codebooks.samples import Samples
from fastsim._readers.tables.cells import Label, text_of

_SUMMARY_WORDS = {"average", "avg", "mean", "median", "rms", "std", "stdev", "sum", "total"}
_EXTREME_WORDS = {"min", "max", "range"}  # Among words, these may name states.
_MOST_SUMMARIES = 6
_ROUNDING_OF_A_SPAN = 0.005
_LEAVE_OUT = "remove it, or start it with # to leave it out"


def of_summaries(samples: list[Samples], factors: list[Factor]) -> Iterator[str]:
    """A summary shows by a label unlike the others, or by values that follow from theirs."""
    parts = [part for each in samples for part in (each.low.real, each.low.imag) if np.ptp(part)]
    # A count of the rows may run on through a summary, so words come first.
    words = [f for f in factors if f.is_text and 2 * len(f.counts) > len(f.values)]
    leading = [f for f in factors if not (f.is_count and f.is_one_to_one) or _strangers(f)][:1]
    naming = [f for f in leading if _strangers(f)] or [f for f in words if "" not in f.counts]
    factor = next(iter(naming + factors), None)
    labels = factor.values if factor else [""] * len(samples[0].low)
    strangers = _strangers(factor) if factor else []
    is_declared = factor is not None and factor.is_declared

    def place(state: int) -> str:
        piece, rows = samples[0].origins[state]
        name = f"line {piece.column.lines[rows[0]]}" if piece.column.lines else f"state {state}"
        return name + (f", {quoted(text_of(labels[state]))}," if labels[state] != "" else "")

    for state, label in enumerate(labels):
        word = label.lower().strip(".:") if isinstance(label, str) else ""
        if word in _SUMMARY_WORDS or (word in _EXTREME_WORDS and state in strangers):
            raise InputError(f"{place(state)} looks like a summary and not a state; {_LEAVE_OUT}")
        if word and not is_declared and re.split(r"[\W_]", word)[0] in _SUMMARY_WORDS:
            yield f"{place(state)} looks like a summary; if it is one, {_LEAVE_OUT}"
            return
    with np.errstate(all="ignore"):
        found = list(_derived(parts, len(labels)))
    shapes = Counter(map(_shape, labels) if found else ())
    for state, statistic, evidence in found:
        label = labels[state]
        is_unlike = isinstance(label, str) and label != "" and shapes[_shape(label)] == 1
        warning = f"{place(state)} holds the {statistic} of other rows, so it looks like a summary"
        is_chance = len(labels) == len(shapes) == 3  # As in "low", "high" and "middle".
        if state in strangers or (is_unlike and evidence > 1 and not (is_declared or is_chance)):
            raise InputError(f"{warning} and not a state; {_LEAVE_OUT}")
        if statistic not in ("mean", "median") and evidence == 1:
            continue  # Among round phases, one is often the sum of others.
        # Under an ordinary label, a mean shows only at an end, and beside three rows or more.
        is_at_end = len(labels) > 3 and state in (0, len(labels) - 1)
        is_apart = label == "" or is_at_end or _is_mean(labels, state)
        if not is_declared and (is_unlike or (is_apart and evidence > 1 and statistic == "mean")):
            yield f"{warning}; if it is one, {_LEAVE_OUT}"
            return
    if strangers and factor is factors[0] and not is_declared:
        yield (
            f"{place(strangers[0])} has no number under {quoted(factors[0].name)}, as other rows "
            f"have; if it is no state, {_LEAVE_OUT}"
        )


def _strangers(factor: Factor) -> list[int]:
    """The states with a word or nothing, in a column of numbers. Hexadecimal is no word."""
    states = [
        state
        for state, label in enumerate(factor.values)
        if isinstance(label, str) and not re.search(r"\d|^[a-f]{1,2}$", label, re.IGNORECASE)
    ]
    numbers = (
        sum(bool(re.match(r"[-+.]?\d", text_of(label))) for label in factor.values) if states else 0
    )
    return states if numbers > 1 else []


def _shape(label: Label) -> str:
    """What the labels of one series share: "S1" and "S2", "A" and "B", or "ON/OFF" and "ON/ON"."""
    return re.sub(r"[-+]?\d+(?:\.\d+)?|\b(?:[a-z]|on|off)\b", "#", text_of(label).lower())


def _is_mean(labels: Sequence[Label], state: int) -> bool:
    numbers = [label for label in labels if not isinstance(label, str)]
    if len(numbers) < len(labels) or 0 < state < len(labels) - 1:
        return False  # In the middle, a sweep passes through its own mean.
    with np.errstate(all="ignore"):
        return bool(abs(numbers[state] - np.mean(numbers)) <= _ROUNDING_OF_A_SPAN * np.ptp(numbers))


def _derived(parts: list[np.ndarray], size: int) -> Iterator[tuple[int, str, int]]:
    """States that are a statistic of the others, with its name and how many columns show it.

    Summaries stand together at either end. Between the states only a mean is looked for.
    """
    # The rows of an even ramp are means and sums of each other.
    evidence = sum(np.ptp(np.diff(part)) > _ROUNDING_OF_A_SPAN * np.ptp(part) for part in parts)
    if not evidence:
        return
    table = np.array(parts).T  # Each column is contiguous, which makes its statistics quick.
    rounding = np.array(list(map(_last_digit, parts)))
    for count in range(1, min(_MOST_SUMMARIES, size - 2) + 1):
        for ends, body in (
            (range(size - count, size), table[:-count]),
            (range(count), table[count:]),
        ):
            names = [_statistic(table[state], body, rounding) for state in ends]
            if all(names):
                yield from (
                    (state, name, evidence) for state, name in zip(ends, names, strict=True)
                )
    is_mean = (np.abs(table - table.mean(axis=0)) <= _slack(table, rounding)).all(axis=1)
    steps = np.diff(table, axis=0)
    if ((steps >= 0).all(axis=0) | (steps <= 0).all(axis=0)).all():
        return  # States in order pass through their mean.
    for state in np.flatnonzero(is_mean[1:-1])[:_MOST_SUMMARIES] + 1:
        yield int(state), "mean", evidence


def _statistic(row: np.ndarray, body: np.ndarray, rounding: np.ndarray) -> str:
    slack = _slack(body, rounding)
    statistics = [
        ("mean", body.mean(axis=0), slack),
        ("median", np.median(body, axis=0), slack),
        ("standard deviation", body.std(axis=0), slack),
        ("standard deviation", body.std(axis=0, ddof=1), slack),
        ("sum", body.sum(axis=0), slack),
        ("range", np.ptp(body, axis=0), slack),
        ("minimum", body.min(axis=0), 0),
        ("maximum", body.max(axis=0), 0),
    ]
    return next((n for n, values, room in statistics if (np.abs(row - values) <= room).all()), "")


def _slack(rows: np.ndarray, rounding: np.ndarray) -> np.ndarray:
    """Half of the last digit, unless that is so coarse that anything would pass."""
    span = np.ptp(rows, axis=0)
    return np.clip(0.501 * rounding, _ROUNDING_OF_A_SPAN * span, span / 5)


def _last_digit(values: np.ndarray) -> float:
    """The step to which the cells are rounded."""
    return next((10.0**-n for n in range(7) if np.array_equal(values.round(n), values)), 0.0)
