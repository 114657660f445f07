"""Where the atoms of both stacks lie, for any numbers of ports, streams and subcarriers."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from fastsim._base import Reals, require_memory
from fastsim._stack import Plane, Stack
from fastsim.transmitter._config import Config, Stage

_WIDEST_PORT_PITCH = 2.0


@dataclass(frozen=True)
class Blueprint:
    """A stack's planes, source first, from which it can be built as designed or with faults."""

    planes: tuple[Plane, ...]
    gaps: Reals
    losses: Reals
    area: float
    conjugate: bool

    def build(self, isolation_db: float = math.inf, layers: slice = slice(None)) -> Stack:
        """The stack, or the run of `layers` within it."""
        first, last, _ = layers.indices(len(self.gaps))
        return Stack(
            self.planes[first],
            self.planes[first + 1 : last + 1],
            self.gaps[layers].tolist(),
            area=self.area,
            loss_db=self.losses[layers].tolist(),
            isolation_db=isolation_db,
            conjugate=self.conjugate,
        )


def require_room(config: Config) -> None:
    """Refuse, before anything is built, a transmitter that cannot fit in memory."""
    system, sim1, sim2 = config.system, config.sim1, config.sim2
    count, atoms = system.subcarriers, system.ports * system.subcarriers
    size2 = sim2.layers * max(atoms, math.prod(sim2.hidden or ()))
    needed = size2 * (100 * max(system.ports, 16) + (24 * count if sim2.schedule == "slots" else 0))
    if sim1.structure == "open":
        size1 = sim1.layers * max(atoms, math.prod(sim1.hidden or ()))
        needed += system.streams * count * (16 * size1 + 100 * atoms)
    else:
        tile = sim1.layers * max(system.ports, math.prod(sim1.hidden or ()))
        needed += count * tile * (1000 + 16 * system.streams) + 64 * count * system.ports**2
    require_memory(needed, f"a transmitter with {system.ports} ports and {count} subcarriers")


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


def _outline(places: Reals) -> Reals:
    return np.ptp(places, axis=0) + 1


class Geometry:
    """Positions are worked out in pitches. Each subcarrier has one tile, with one atom a port."""

    def __init__(self, config: Config) -> None:
        require_room(config)
        self._config, self._pitch = config, config.hardware.pitch
        system = config.system
        self._ports = _arrange(system.ports, longest=5)
        self._cell = _outline(self._ports)
        self._tiles = _arrange(system.subcarriers, (self._cell[0], self._cell[1]))
        self._feeds = _arrange(system.streams, longest=5)
        if (_outline(self._feeds) > self._cell).any():
            central = np.argsort(np.hypot(*self._ports.T), kind="stable")[: system.streams]
            self._feeds = self._ports[np.sort(central)]

    def tile(self) -> Blueprint:
        """One tile of a tiled SIM1."""
        return self._blueprint(
            self._config.sim1, [self._plane(places) for places in self._tile_places()]
        )

    def sim1(self) -> Blueprint:
        stage = self._config.sim1
        if stage.structure == "tiled":
            layers = self._tile_places()
            cell = np.max([_outline(places) for places in layers], axis=0)
            planes = {
                id(places): self._walled(places, cell)
                for places in {id(p): p for p in layers}.values()
            }
            return self._blueprint(stage, [planes[id(places)] for places in layers])
        source = self._open(self._feeds, _outline(self._feeds))
        last = self._open(self._ports, self._cell)
        return self._blueprint(stage, [source, *[self._hidden(stage)] * (stage.layers - 1), last])

    def sim2(self) -> Blueprint:
        stage, tiled = self._config.sim2, self._config.sim1.structure == "tiled"
        source = (self._walled if tiled else self._open)(self._ports, self._cell)
        hidden = self._hidden(stage)
        # The ramp's layer lies inside the walls.
        layers = [source if stage.schedule == "ramp" else hidden, *[hidden] * stage.layers]
        layers = layers[: stage.layers - 1]
        aperture = np.ptp([source, *layers][-1].positions, axis=0) + self._pitch
        fitting = max(min(_WIDEST_PORT_PITCH, *(aperture / self._cell)), self._pitch)
        pitch = stage.port_pitch or float(fitting)
        return self._blueprint(stage, [source, *layers, Plane(self._ports * pitch, pitch=pitch)])

    def widens_tiles(self) -> bool:
        """Whether SIM1's tiles lie further apart than the tiles of SIM2's input plane."""
        stage = self._config.sim1
        return stage.structure == "tiled" and any(
            (_outline(p) > self._cell).any() for p in self._tile_places()
        )

    def _tile_places(self) -> list[Reals]:
        stage = self._config.sim1
        hidden = Plane.grid(*stage.hidden, 1.0).positions if stage.hidden else self._ports
        return [self._feeds, *[hidden] * (stage.layers - 1), self._ports]

    def _hidden(self, stage: Stage) -> Plane:
        return (
            Plane.grid(*stage.hidden, self._pitch)
            if stage.hidden
            else self._open(self._ports, self._cell)
        )

    def _spread(self, places: Reals, cell: Reals) -> Reals:
        return (self._tiles[:, None] * cell + places).reshape(-1, 2)

    def _walled(self, places: Reals, cell: Reals) -> Plane:
        """Numbered tile by tile."""
        labels = np.repeat(np.arange(len(self._tiles)), len(places))
        return Plane(self._spread(places, cell) * self._pitch, pitch=self._pitch, tiles=labels)

    def _open(self, places: Reals, cell: Reals) -> Plane:
        """Numbered row by row."""
        spread = self._spread(places, cell)
        return self._plane(spread[np.lexsort(spread.T)])

    def _plane(self, places: Reals) -> Plane:
        return Plane(places * self._pitch, pitch=self._pitch)

    def _blueprint(self, stage: Stage, planes: list[Plane]) -> Blueprint:
        gaps, losses = (np.full(stage.layers, value, float) for value in (stage.gap, stage.loss_db))
        return Blueprint(
            tuple(planes), gaps, losses, self._pitch**2, self._config.hardware.conjugate
        )
