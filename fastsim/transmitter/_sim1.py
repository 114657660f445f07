"""A fitted SIM1, with the loading weights of its layer 0."""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np

from fastsim._base import Complexes, Reals, checks
from fastsim._fit import energy
from fastsim._stack import Stack
from fastsim.transmitter._config import Config
from fastsim.transmitter._geometry import Blueprint, Geometry
from fastsim.transmitter._operators import (
    Atoms,
    Faults,
    OpenPrecoder,
    Precoder,
    pieces,
    tile_blocks,
)


class Sim1:
    """The wave-domain precoder, as `Transmitter.sim1`.

    atoms: what `stack.response` takes: phases, or a codebook's complex coefficients.
    loading: the complex weight on each stream and subcarrier, `(SK,)`.
    history: the fit's objective at each step.
    nmse: open, the paper's J1 over its target's energy. Tiled, that of H C P D against the
        identity at the best D, which is the link that the tiles are fitted to.
    """

    def __init__(
        self, config: Config, atoms: Atoms, loading: Complexes, history: Reals, nmse: float
    ) -> None:
        self._config, self.nmse = config, nmse
        self.atoms, self.loading, self.history = map(checks.frozen_copy, (atoms, loading, history))

    def __reduce__(self) -> tuple[Any, ...]:
        return Sim1, (self._config, self.atoms, self.loading, self.history, self.nmse)

    @functools.cached_property
    def _blueprint(self) -> Blueprint:
        return Geometry(self._config).sim1()

    @functools.cached_property
    def stack(self) -> Stack:
        return self._blueprint.build(self._config.hardware.isolation_db)

    def _walled(self, isolation_db: float) -> bool:
        return self._config.sim1.structure == "tiled" and isolation_db == math.inf

    @functools.cached_property
    def _blocks_and_energy(self) -> tuple[Complexes, float]:
        """P's diagonal blocks, and the energy of all of P."""
        system = self._config.system
        count, ports, streams = system.subcarriers, system.ports, system.streams
        if self._walled(self._config.hardware.isolation_db):
            blocks = tile_blocks(self.stack, self.atoms, count)
            return blocks, float(energy(blocks))
        blocks, total = np.empty((count, ports, streams), complex), 0.0
        for tiles in pieces(count, count * ports * streams):
            rows = np.arange(tiles.start, tiles.stop)
            inputs = np.eye(len(rows) * streams, count * streams, tiles.start * streams)
            columns = self.stack.propagate(self.atoms, inputs).reshape(
                len(rows), streams, count, ports
            )
            blocks[tiles] = columns[rows - tiles.start, :, rows].mT
            total += float(energy(columns))
        return blocks, total

    @property
    def insertion_loss_db(self) -> float:
        return -10 * math.log10(max(self._blocks_and_energy[1] / len(self.loading), 1e-300))

    @property
    def off_block_share(self) -> float:
        """The share of P's energy that lands on other subcarriers' ports."""
        blocks, total = self._blocks_and_energy
        return max(0.0, 1 - float(energy(blocks)) / max(total, 1e-300))

    def _loaded(self, blocks: Complexes) -> Precoder:
        return Precoder(blocks * self.loading.reshape(len(blocks), 1, -1))

    def _nominal(self) -> Precoder:
        return self._loaded(self._blocks_and_energy[0])

    def _physical(
        self,
        *,
        isolation_db: float | None = None,
        blueprint: Blueprint | None = None,
        faults: Faults | None = None,
    ) -> Precoder | OpenPrecoder:
        walls = self._config.hardware.isolation_db if isolation_db is None else isolation_db
        as_designed = isolation_db is None and blueprint is None
        stack = self.stack if as_designed else (blueprint or self._blueprint).build(walls)
        atoms = faults.apply(self.atoms) if faults else self.atoms
        if self._walled(walls):
            return self._loaded(tile_blocks(stack, atoms, self._config.system.subcarriers))
        return OpenPrecoder(stack, atoms, self.loading)
