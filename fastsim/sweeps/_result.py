"""What a sweep found, as points and as tidy tables."""

from __future__ import annotations

import functools
import operator
import statistics
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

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
        level = self._headline
        return [
            self._labels(point)
            | {"status": "ok" if point.error is None else "failed"}
            | {name: _figure(point, name, level) for name in _FIGURES}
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
        measures = [(name, None) for name in _FIGURES]
        return list(
            self._summary(measures + [(name, i) for name in RATES for i in range(len(self.snr_db))])
        )

    @functools.cached_property
    def _headline(self) -> int:
        gains = [point.metrics["channel_gain_db"] for point in self.points if point.metrics]
        return headline_index(self.snr_db, statistics.median(gains or [0]))

    @functools.cached_property
    def _settings(self) -> dict[tuple[Any, ...], list[SweepPoint]]:
        """The finished points of each combination of `keys`."""
        groups: dict[tuple[Any, ...], list[SweepPoint]] = {}
        for point in self.points:
            group = groups.setdefault(tuple(point.values[key] for key in self.keys), [])
            if point.error is None:
                group.append(point)
        return groups

    def _estimate(
        self, setting: tuple[Any, ...], name: str, level: int | None = None
    ) -> tuple[float, float | None]:
        """The mean and the interval's half width. A rate is at the headline SNR by default."""
        points, level = self._settings[setting], self._headline if level is None else level
        return mean_and_margin(
            [_figure(point, name, level) for point in points],
            [(point.values["seed"], point.values[DRAW]) for point in points],
        )

    def _summary(self, measures: list[tuple[str, Any]]) -> Iterator[Row]:
        for setting, points in self._settings.items():
            labels = {key: shown(key, value) for key, value in zip(self.keys, setting, strict=True)}
            for name, level in measures if points else ():
                if any(_figure(point, name, level) is None for point in points):
                    continue
                mean, margin = self._estimate(setting, name, level)
                yield labels | {
                    "metric": name,
                    "snr_db": None if level is None else self.snr_db[level],
                    "points": len(points),
                    "mean": mean,
                    "low": None if margin is None else mean - margin,
                    "high": None if margin is None else mean + margin,
                }

    def _labels(self, point: SweepPoint) -> Row:
        keys = (*self.keys, *REPLICATES)
        return {"point": point.index} | {key: shown(key, point.values[key]) for key in keys}

    def _rates(self, point: SweepPoint, level: int) -> Row:
        rates = {name: _figure(point, name, level) for name in RATES}
        return {"snr_db": self.snr_db[level], **rates}


def _figure(point: SweepPoint, name: str, level: int) -> Any:
    """None for a point that failed, or that a release without this figure finished."""
    if point.metrics is None or name.partition(".")[0] not in point.metrics:
        return None
    value: Any = functools.reduce(operator.getitem, name.split("."), point.metrics)
    return value[level] if name in RATES else value
