"""A fitted SIM1, with the loading weights of its layer 0."""

from __future__ import annotations

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from fastsim._base import Complexes, InputError, Reals
from fastsim._fit import energy
from fastsim.transmitter._config.keys import BaseConfig
from fastsim.transmitter._evaluation import operators
from fastsim.transmitter._evaluation.operators import AtomValues, OpenPrecoder, Precoder
from fastsim.transmitter._interface.blueprint import Blueprint
from fastsim.transmitter._interface.parts import Fault, Part

_MOST_FIELDS = 64


class Sim1Values(NamedTuple):
    """What a fit or a file gives of SIM1. `hardware` is what is kept from design to design."""

    config: BaseConfig
    atoms: AtomValues
    loading: Complexes
    history: Reals
    nmse: float
    hardware: Any = None


class Precoding(Part):
    """SIM1 from within."""

    name, switches = "sim1", False

    def __init__(self, values: Sim1Values, blueprint: Blueprint) -> None:
        self.config, self.atoms, self.loading, self.history, self.nmse, self.hardware = values
        self.blueprint = blueprint

    @functools.cached_property
    def fed(self) -> Any:
        """Which subcarriers are fed at all."""
        return self.loading.reshape(self.config.system.subcarriers, -1).any(axis=1)

    def start_for(self, config: BaseConfig) -> AtomValues:
        """Across conjugate hops, the conjugate atoms still carry the power to the ports."""
        same = config.hardware.conjugate == self.config.hardware.conjugate
        return self.atoms if same else operators.conjugated(self.atoms)

    def blocks(self, blueprint: Blueprint, atoms: AtomValues) -> Complexes | None:
        """P's diagonal blocks `(K, N, S)`, if nothing lies off them."""
        if not blueprint.perfect_walls:
            return None
        return operators.tile_blocks(blueprint.stack, atoms, self.config.system.subcarriers)

    @functools.cached_property
    def _blocks_and_energy(self) -> tuple[Complexes, float]:
        """P's diagonal blocks, and the energy of all of its columns that are fed."""
        if (blocks := self.blocks(self.blueprint, self.atoms)) is not None:
            return blocks, float(energy(blocks[self.fed]))
        system = self.config.system
        count, ports, streams = system.subcarriers, system.ports, system.streams
        blocks, total = np.empty((count, ports, streams), complex), 0.0
        for tiles in operators.pieces(count, count * ports * streams):
            rows = np.arange(tiles.start, tiles.stop)
            inputs = np.eye(len(rows) * streams, count * streams, tiles.start * streams)
            columns = self.stack.propagate(self.atoms, inputs).reshape(-1, streams, count, ports)
            blocks[tiles] = columns[rows - tiles.start, :, rows].mT
            total += float(energy(columns[self.fed[tiles]]))
        return blocks, total

    @property
    def insertion_loss_db(self) -> float:
        modes = min(self.stack.shape[0], max(self.fed.sum(), 1) * self.config.system.streams)
        return -10 * math.log10(max(self._blocks_and_energy[1] / modes, 1e-300))

    @property
    def off_block_share(self) -> float:
        blocks, total = self._blocks_and_energy
        return max(0.0, 1 - float(energy(blocks[self.fed])) / max(total, 1e-300))

    def _loaded(self, blocks: Complexes) -> Precoder:
        return Precoder(blocks * self.loading.reshape(len(blocks), 1, -1))

    def nominal(self) -> Precoder:
        return self._loaded(self._blocks_and_energy[0])

    def physical(self, fault: Fault) -> Precoder | OpenPrecoder:
        blueprint = fault.blueprint or self.blueprint
        atoms = fault.errors.apply(self.atoms) if fault.errors else self.atoms
        if (blocks := self.blocks(blueprint, atoms)) is not None:
            return self._loaded(blocks)
        return OpenPrecoder(blueprint.stack, atoms, self.loading)

    def white_feeds(self) -> Complexes:
        """Fields `(fields, SK)` whose powers add to those of white symbols, at a fed power of 1.

        Beyond 64 feeds they are a random sample of such symbols.
        """
        count = len(self.loading)
        turns = np.random.default_rng(0).random((_MOST_FIELDS, count))
        symbols = np.eye(count) if count <= _MOST_FIELDS else np.exp(2j * np.pi * turns)
        fields: Any = symbols * self.loading / (np.abs(self.loading).max() or 1.0)
        return fields / (np.linalg.norm(fields) or 1.0)

    def layer(self, index: int, samples: slice = slice(None)) -> AtomValues:
        return self.stack.split(self.atoms)[index]

    def arrays(self) -> dict[str, Any]:
        return {
            "loading": self.loading,
            "sim1_atoms": self.atoms,
            "sim1_history": self.history,
            "sim1_nmse": self.nmse,
        }

    def figures(self) -> dict[str, Any]:
        return super().figures() | {"off_block_share": self.off_block_share}


def link_nmse(received: Complexes) -> float:
    """Of `(subcarriers, S, S)` against the identity, at the best gain on each column."""
    own = np.einsum("kss->ks", received)
    return max(1 - float(np.mean(np.abs(own) ** 2 / np.maximum(energy(received, 1), 1e-300))), 0.0)


def require_measurable(peak: float) -> None:
    if not 1e-60 < peak < 1e60:
        raise InputError(
            "SIM1's power gain is beyond evaluation; check its gap, layers and loss_db"
        )
