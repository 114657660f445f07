"""Where the atoms of the paper's two stacks lie, for any ports, streams and subcarriers."""

from __future__ import annotations

import math

import numpy as np

from fastsim._base import Reals
from fastsim._stack import Plane
from fastsim.transmitter._config.keys import BaseConfig, Stage
from fastsim.transmitter._interface.blueprint import Blueprint

_WIDEST_PORT_PITCH = 2.0


def _arrange(count: int, cell: tuple[float, float] = (1, 1), longest: float = 3.0) -> Reals:
    """`count` places on the centred grid whose outline is most nearly square, in cells.

    A count without a good pair of factors, such as a large prime, leaves its last row short.
    """

    def elongation(rows: int) -> tuple[float, int]:
        ratio = math.ceil(count / rows) * cell[0] / (rows * cell[1])
        return round(max(ratio, 1 / ratio), 9), rows

    small = [rows for rows in range(1, math.isqrt(count) + 1) if count % rows == 0]
    rows = min(small + [count // rows for rows in small], key=elongation)
    if elongation(rows)[0] > longest:
        rows = min(max(1, round(math.sqrt(count * cell[0] / cell[1]))), count)
    columns = math.ceil(count / rows)
    return Plane.grid(columns, math.ceil(count / columns), 1.0).positions[:count]


def outline(places: Reals) -> Reals:
    return np.ptp(places, axis=0) + 1


class Geometry:
    """Positions are worked out in pitches. Each subcarrier has one tile, with one atom a port.

    ports, feeds: the places within one tile. cell: the outline of its ports.
    """

    def __init__(self, config: BaseConfig) -> None:
        self._config, self._pitch = config, config.hardware.pitch
        system = config.system
        self.ports = _arrange(system.ports, longest=5)
        self.cell = outline(self.ports)
        self._tiles = _arrange(system.subcarriers, (self.cell[0], self.cell[1]))
        self.feeds = _arrange(system.streams, longest=5)
        if (outline(self.feeds) > self.cell).any():
            central = np.argsort(np.hypot(*self.ports.T), kind="stable")[: system.streams]
            self.feeds = self.ports[np.sort(central)]

    def sim2(self, source: Plane, first: Plane | None = None) -> Blueprint:
        """Open layers between `source`, or the `first` layer after it, and the ports."""
        stage = self._config.sim2
        hidden = self.hidden(stage)
        planes = [source, hidden if first is None else first, *[hidden] * stage.layers]
        planes = planes[: stage.layers]
        aperture = np.ptp(planes[-1].positions, axis=0) + self._pitch
        fitting = max(min(_WIDEST_PORT_PITCH, *(aperture / self.cell)), self._pitch)
        pitch = stage.port_pitch or float(fitting)
        return Blueprint.of(self._config, stage, [*planes, Plane(self.ports * pitch, pitch=pitch)])

    def hidden(self, stage: Stage) -> Plane:
        if stage.hidden:
            return Plane.grid(*stage.hidden, self._pitch)
        return self.open(self.ports, self.cell)

    def walled(self, places: Reals, cell: Reals) -> Plane:
        """These places in every tile, numbered tile by tile."""
        labels = np.repeat(np.arange(len(self._tiles)), len(places))
        return Plane(self._spread(places, cell) * self._pitch, pitch=self._pitch, tiles=labels)

    def open(self, places: Reals, cell: Reals) -> Plane:
        """The same without walls, numbered row by row."""
        spread = self._spread(places, cell)
        return self.plane(spread[np.lexsort(spread.T)])

    def plane(self, places: Reals) -> Plane:
        return Plane(places * self._pitch, pitch=self._pitch)

    def _spread(self, places: Reals, cell: Reals) -> Reals:
        return (self._tiles[:, None] * cell + places).reshape(-1, 2)
