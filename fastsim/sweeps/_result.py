"""What a sweep found, as points and as tidy tables."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from fastsim.sweeps._estimates import Estimates, figure_of
from fastsim.sweeps._grid import REPLICATES, shown
from fastsim.transmitter import ACCOUNTINGS, Config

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
