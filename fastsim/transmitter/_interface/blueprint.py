"""A stack before it is built."""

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
from fastsim.transmitter._config.keys import BaseConfig, Stage

PASSIVE_GAP_GAIN = 1.003  # the most that an automatic gap leaves its hops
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
    def of(cls, config: BaseConfig, stage: Stage, planes: Sequence[Plane]) -> Blueprint:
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
            if trial.build(layers).hop_gains().max() <= PASSIVE_GAP_GAIN:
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
