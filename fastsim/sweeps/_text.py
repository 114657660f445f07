"""What a sweep found, as lines for a terminal."""

from collections.abc import Iterator

from fastsim.sweeps._estimates import Estimate, Estimates
from fastsim.sweeps._grid import shown
from fastsim.sweeps._result import SweepResult

_MOST_SETTINGS, _MOST_FAILURES = 24, 5
# Each column's figure and scale.
_COLUMNS = {
    "leakage, %": ("physical.leakage", 100),
    "loss, dB": ("power.loss_db", 1),
    "rate": ("physical.spectral_efficiency", 1),
    "with loss": ("power.spectral_efficiency", 1),
    "best digital": ("best_digital.spectral_efficiency", 1),
}


def summary_lines(result: SweepResult) -> list[str]:
    return ["", *_table(Estimates(result)), "", *_verdict(result)]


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
