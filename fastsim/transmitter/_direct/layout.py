"""Where the feeds, layers and ports of the direct design lie, for any size."""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np

from fastsim._base import Reals
from fastsim._stack import Plane, Stack
from fastsim.transmitter._config.keys import BaseConfig
from fastsim.transmitter._interface.blueprint import PASSIVE_GAP_GAIN, Blueprint

_PORT_PITCH = 3  # in the atoms' pitches: ports this far apart draw on modes of their own
_LEAST_SIDE = 8
_ATOMS_A_CONDITION = 7.8  # the paper's sizes get 16 x 16
_WIDER = 1.25
_SMALL = 2000  # atoms
_LAST_BLUEPRINT: dict[tuple[Any, ...], Blueprint] = {}


def direct_planes(config: BaseConfig) -> tuple[Plane, ...]:
    """Feeds first, ports last."""
    system, stage, pitch = config.system, config.sim1, config.hardware.pitch
    sizes = system.ports, system.streams, system.subcarriers
    feeds, hidden, ports = _planes(*sizes, stage.hidden or (_hidden_side(*sizes),) * 2, pitch)
    return feeds, *[hidden] * (stage.layers - 1), ports


def direct_blueprint(config: BaseConfig) -> Blueprint:
    """A small one is kept with its packed hops, which cost as much as a brief fit."""
    stage = config.sim1
    key = config.system, config.hardware, stage.layers, stage.hidden, stage.gap, stage.loss_db
    if (blueprint := _LAST_BLUEPRINT.get(key)) is None:
        blueprint = Blueprint.of(config, stage, direct_planes(config))
        _LAST_BLUEPRINT.clear()
        if blueprint.size <= _SMALL:
            _LAST_BLUEPRINT[key] = blueprint
    return blueprint


@functools.lru_cache(4)
def _planes(
    ports: int, streams: int, subcarriers: int, sides: tuple[int, ...], pitch: float
) -> tuple[Plane, Plane, Plane]:
    """The feeds, an inner layer and the ports."""
    columns = ports // 2 if ports in (4, 6, 8, 10) else math.ceil(math.sqrt(ports))
    places = _serpentine(ports, columns)
    places = places[np.lexsort(places.T)]
    room = np.array(sides) / (np.ptp(places, axis=0) + 1)
    port_pitch = pitch * float(np.clip(room.min(), 1, _PORT_PITCH))
    return (
        Plane(_feed_places(subcarriers, streams) * pitch, pitch=pitch),
        Plane.grid(sides[0], sides[1], pitch),
        Plane(places * port_pitch, pitch=port_pitch),
    )


def _hidden_side(ports: int, streams: int, subcarriers: int) -> int:
    """Six such layers have enough atoms to null every stream at every other user, and to spare."""
    conditions = streams * subcarriers * max(streams - 1, 3)
    side = max(math.sqrt(_ATOMS_A_CONDITION * conditions / 6), 2.5 * math.sqrt(ports))
    return max(_LEAST_SIDE, 4 * math.ceil(side / 4))


@functools.lru_cache(4)
def auto_gap(planes: tuple[Plane, ...], pitch: float) -> float:
    """An eighth of the aperture lets a few layers mix it all, and is passive at a pitch of 1/2."""
    aperture = max(np.ptp(plane.positions, axis=0).max() + pitch for plane in planes[:-1])
    gap = max(round(aperture / 2) / 4, 1.0)
    # Wider pitches alias waves that never decay, and only a gap that spills them is passive.
    while pitch > 0.5 and gap < 500:
        if Stack(planes[0], planes[1:], gap, area=pitch**2).hop_gains().max() <= PASSIVE_GAP_GAIN:
            break
        gap = round(gap * _WIDER, 2)
    return gap


def _feed_places(subcarriers: int, streams: int) -> Reals:
    """Each stream has a patch of its own, along which its subcarriers wind.

    Neighbours then need like fields, as their channels are alike, and a smooth field loses less.
    """
    across = streams if streams <= 3 else math.ceil(math.sqrt(streams))
    down = math.ceil(streams / across)
    patch = _serpentine(subcarriers, math.ceil(math.sqrt(subcarriers * down / across)))
    cells = _serpentine(streams, across)
    # Patches mirror their neighbours, so that the whole plane keeps its symmetry where it can.
    flips = np.where(cells < 0, -1, 1)
    return (patch[:, None] * flips + cells * (np.ptp(patch, axis=0) + 1)).reshape(-1, 2)


def _serpentine(count: int, columns: int) -> Reals:
    """Places on a centred grid, whose rows run to and fro."""
    columns = min(columns, count)
    rows, column = np.divmod(np.arange(count), columns)
    places = np.stack([np.where(rows % 2, columns - 1 - column, column), rows], axis=1)
    return places - places.max(axis=0) / 2
