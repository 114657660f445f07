"""Where the atoms of the paper's two stacks lie, for any ports, streams and subcarriers."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastsim._base import Complexes, Reals
from fastsim._stack import Plane, Stack
from fastsim.transmitter._choice import architecture_for
from fastsim.transmitter._config import Config, Stage

_WIDEST_PORT_PITCH = 2.0
_PASSIVE = 1.003
_GAP_STEPS = np.outer(2.0 ** np.arange(21), [1, 1.25, 1.5]).ravel()


@dataclass(frozen=True, eq=False)
class Blueprint:
    """A stack's planes, source first, from which it can be built as designed or with faults."""

    planes: tuple[Plane, ...]
    gaps: Reals
    losses: Reals
    area: float
    conjugate: bool
    isolation_db: float
    propagation: str
    return_loss_db: float
    atom_gains: Complexes | None = None

    @classmethod
    def of(cls, config: Config, stage: Stage, planes: Sequence[Plane]) -> Blueprint:
        hardware = config.hardware
        # While a config looks for its gap, only the planes matter.
        gap = math.nan if isinstance(stage.gap, str) else stage.gap
        gaps, losses = (np.full(stage.layers, value, float) for value in (gap, stage.loss_db))
        return cls(
            tuple(planes),
            gaps,
            losses,
            hardware.pitch**2,
            hardware.conjugate,
            hardware.isolation_db,
            hardware.propagation,
            hardware.return_loss_db,
        )

    @property
    def size(self) -> int:
        return sum(map(len, self.planes[1:]))

    def replace(self, **changes: Any) -> Blueprint:
        return dataclasses.replace(self, **changes)

    @property
    def perfect_walls(self) -> bool:
        """Whether no wave can leave its tile."""
        return self.isolation_db == math.inf and all(p.tiles is not None for p in self.planes)

    def narrowest_passive_gap(self, layers: slice, least: float) -> float:
        """For these layers, behind perfect walls. A wider gap would pass fewer modes."""
        for gap in np.clip(least * _GAP_STEPS, 1e-3, 1e3).round(4).tolist():
            trial = self.replace(gaps=np.full(len(self.gaps), gap), isolation_db=math.inf)
            if trial.build(layers).hop_gains().max() <= _PASSIVE:
                break
        return float(gap)

    def hop_settings(self) -> dict[str, Any]:
        """What the hops follow from, besides positions, gaps, area and the time convention."""
        return {} if self.propagation == "rayleigh" else {"propagation": np.array(self.propagation)}

    @functools.cached_property
    def stack(self) -> Stack:
        stack = self.build(slice(None))
        return stack if self.atom_gains is None else stack.replace(atom_gains=self.atom_gains)

    def build(self, layers: slice) -> Stack:
        """A run of the stack's layers, without their gains."""
        first, last, _ = layers.indices(len(self.gaps))
        return Stack(
            self.planes[first],
            self.planes[first + 1 : last + 1],
            self.gaps[layers].tolist(),
            area=self.area,
            loss_db=self.losses[layers].tolist(),
            isolation_db=self.isolation_db,
            conjugate=self.conjugate,
            propagation=self.propagation,
            return_loss_db=self.return_loss_db,
        )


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

    def __init__(self, config: Config) -> None:
        architecture_for(config).require_room(config)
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
