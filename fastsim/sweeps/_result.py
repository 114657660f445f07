"""What a sweep found, as points, as means over seeds and draws, and as tidy tables."""

from __future__ import annotations

import itertools
import math
import statistics
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from fastsim.sweeps._grid import DRAW, REPLICATES, shown
from fastsim.sweeps._statistics import mean_and_margin
from fastsim.transmitter import ACCOUNTINGS, Config, headline_index

RATES = tuple(
    f"{accounting}.spectral_efficiency" for accounting in (*ACCOUNTINGS, "power", "best_digital")
)
_FIGURES = (
    *("sim1.nmse", "sim2.nmse", "sim1.insertion_loss_db", "sim2.insertion_loss_db"),
    *("insertion_loss_db", "physical.leakage", "physical.mui", "physical.ici", "nominal.leakage"),
    *("power.loss_db", "power.floor_db"),
)

Row = dict[str, Any]
Setting = tuple[Any, ...]


@dataclass(frozen=True)
class SweepPoint:
    """One design of a sweep.

    values: the swept keys, and always `seed` and `channel.draw`.
    config: None if these values do not go together.
    metrics: as in a run's metrics.json; None if the point failed, and `error` then says why.
    """

    index: int
    values: dict[str, Any]
    config: Config | None = field(repr=False)
    metrics: dict[str, Any] | None = field(repr=False)
    error: str | None


@dataclass(frozen=True)
class SweepResult:
    """The points in the grid's order. Each table is a list of dicts, as `pandas.DataFrame` takes.

    keys: the swept keys, other than seeds and draws.
    snr_db: the SNRs at which every point was evaluated.
    """

    keys: tuple[str, ...]
    snr_db: tuple[float, ...]
    points: tuple[SweepPoint, ...] = field(repr=False)
    folder: Path | None = field(compare=False)

    @property
    def failed(self) -> list[SweepPoint]:
        return [point for point in self.points if point.error is not None]

    def rows(self) -> list[Row]:
        """results.csv: a row for each point, with its rates at the headline SNR."""
        level = Estimates(self).headline
        return [
            self._labels(point)
            | {"status": "ok" if point.error is None else "failed"}
            | {name: figure_of(point, name, level) for name in _FIGURES}
            | self._rates(point, level)
            | {"error": point.error}
            for point in self.points
        ]

    def rates(self) -> list[Row]:
        """rates.csv: a row for each finished point and each SNR."""
        return [
            self._labels(point) | self._rates(point, level)
            for point in self.points
            if point.error is None
            for level in range(len(self.snr_db))
        ]

    def summary(self) -> list[Row]:
        """summary.csv: each setting's means over seeds and draws, with 95% confidence intervals."""
        measures: list[tuple[str, int | None]] = [(name, None) for name in _FIGURES]
        measures += [(name, level) for name in RATES for level in range(len(self.snr_db))]
        estimates, rows = Estimates(self), []
        for setting, (name, level) in itertools.product(estimates.groups, measures):
            mean, margin, points = estimates.of(setting, name, level)
            if points:
                rows.append(
                    dict(zip(self.keys, map(shown, self.keys, setting), strict=True))
                    | {
                        "metric": name,
                        "snr_db": None if level is None else self.snr_db[level],
                        "points": points,
                        "mean": mean,
                        "low": None if margin is None else mean - margin,
                        "high": None if margin is None else mean + margin,
                    }
                )
        return rows

    def _labels(self, point: SweepPoint) -> Row:
        keys = (*self.keys, *REPLICATES)
        return {"point": point.index} | {key: shown(key, point.values[key]) for key in keys}

    def _rates(self, point: SweepPoint, level: int) -> Row:
        rates = {name: figure_of(point, name, level) for name in RATES}
        return {"snr_db": self.snr_db[level], **rates}


class Estimate(NamedTuple):
    """`margin` is half the width of the 95% interval. With no points, the mean is NaN."""

    mean: float
    margin: float | None
    points: int


def figure_of(point: SweepPoint, name: str, level: int) -> Any:
    """None for a point that failed, or that a release without this figure finished."""
    value: Any = point.metrics
    for part in name.split("."):
        value = (value or {}).get(part)
    return value[level] if isinstance(value, list) else value


class Estimates:
    """`groups` has the finished points of each setting, and `headline` indexes the main SNR."""

    def __init__(self, result: SweepResult) -> None:
        self.keys, self.snr_db = result.keys, result.snr_db
        self.groups: dict[Setting, list[SweepPoint]] = {}
        for point in result.points:
            group = self.groups.setdefault(tuple(point.values[key] for key in self.keys), [])
            if point.error is None:
                group.append(point)
        gains = [point.metrics["channel_gain_db"] for point in result.points if point.metrics]
        self.headline = headline_index(self.snr_db, statistics.median(gains or [0]))

    def values(self, key: str) -> list[Any]:
        place = self.keys.index(key)
        return list(dict.fromkeys(setting[place] for setting in self.groups))

    def of(self, setting: Setting, name: str, level: int | None = None) -> Estimate:
        """Over the points that have this figure. A rate is at the headline SNR by default."""
        level = self.headline if level is None else level
        samples = {
            (point.values["seed"], point.values[DRAW]): value
            for point in self.groups[setting]
            if (value := figure_of(point, name, level)) is not None
        }
        if not samples:
            return Estimate(math.nan, None, 0)
        return Estimate(*mean_and_margin(list(samples.values()), list(samples)), len(samples))
