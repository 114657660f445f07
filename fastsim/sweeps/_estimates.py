"""Each setting's figures, as means over its seeds and draws."""

from __future__ import annotations

import math
import statistics
from typing import TYPE_CHECKING, Any, NamedTuple

from fastsim.sweeps._grid import DRAW
from fastsim.sweeps._statistics import mean_and_margin
from fastsim.transmitter import headline_index

if TYPE_CHECKING:
    from fastsim.sweeps._result import SweepPoint, SweepResult

Setting = tuple[Any, ...]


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
