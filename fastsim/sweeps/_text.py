"""What a sweep found, as lines for a terminal."""

import re
import textwrap
from collections.abc import Iterator

from fastsim.sweeps._grid import shown
from fastsim.sweeps._result import Estimate, Estimates, SweepResult

_MOST_SETTINGS, _MOST_FAILURES = 24, 5
_WIDTH = 88
_NUMBER = re.compile(r"-?\d[\d.,]*(e[-+]\d+)?")
# Each column's figure and scale.
_COLUMNS = {
    "leakage, %": ("physical.leakage", 100),
    "loss, dB": ("power.loss_db", 1),
    "rate": ("physical.spectral_efficiency", 1),
    "with loss": ("power.spectral_efficiency", 1),
    "best digital": ("best_digital.spectral_efficiency", 1),
}


def summary_lines(result: SweepResult) -> list[str]:
    return ["", *_table(Estimates(result)), "", *_warnings(result), *_verdict(result)]


def _table(estimates: Estimates) -> Iterator[str]:
    rows = [[*estimates.keys, "points", *_COLUMNS]]
    for setting, points in list(estimates.groups.items())[:_MOST_SETTINGS]:
        values = map(str, map(shown, estimates.keys, setting))
        cells = (_cell(estimates.of(setting, name), scale) for name, scale in _COLUMNS.values())
        rows.append([*values, str(len(points)), *cells])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    yield from ("   ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
    if len(estimates.groups) > _MOST_SETTINGS:
        yield f"and {len(estimates.groups) - _MOST_SETTINGS:,} more settings, in summary.csv"
    yield (
        f"Physical accounting; rates in bit/s/Hz at {estimates.snr_db[estimates.headline]:g} dB; "
        "95% confidence intervals over seeds and draws."
    )


def _cell(estimate: Estimate, scale: float) -> str:
    mean, margin, points = estimate
    if not points:
        return "-"
    return f"{scale * mean:.3g}" + ("" if margin is None else f" +/- {scale * margin:.2g}")


def _warnings(result: SweepResult) -> Iterator[str]:
    """What the table's figures hide. Texts that differ only in their numbers are one warning."""
    kinds: dict[str, list[tuple[int, str]]] = {}
    for point in result.points:
        data = point.metrics or {}
        # Points from 0.1.0 have notes without severities.
        notes = zip(data.get("notes", ()), data.get("note_severities", ()), strict=False)
        for text, severity in notes:
            if severity == "warning":
                kinds.setdefault(_NUMBER.sub("", text), []).append((point.index, text))
    for (index, text), *others in kinds.values():
        where = f"point {index}" + (f" and {len(others):,} more" if others else "")
        yield from textwrap.wrap(f"Warning, at {where}: {text}", _WIDTH, subsequent_indent=" " * 6)


def _verdict(result: SweepResult) -> Iterator[str]:
    failed, count = result.failed, len(result.points)
    yield f"{count - len(failed):,} of {count:,} points finished" + (
        f", and {len(failed):,} failed:" if failed else "."
    )
    for point in failed[:_MOST_FAILURES]:
        values = ", ".join(f"{key}={shown(key, value)}" for key, value in point.values.items())
        yield f"  point {point.index} ({values}): {point.error}"
    if len(failed) > _MOST_FAILURES:
        yield f"  and {len(failed) - _MOST_FAILURES:,} more"
    if older := sum("power" not in point.metrics for point in result.points if point.metrics):
        yield f"The figures with loss and of best digital leave out {older:,} points from 0.1.0."
