"""What the two stacks do to fields, in pieces small enough for any number of subcarriers."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastsim._base import Complexes, Integers
from fastsim._fit import Codebook
from fastsim._stack import Stack
from fastsim.transmitter import _ofdm
from fastsim.transmitter._config import Config
from fastsim.transmitter._geometry import Blueprint

# Real phases where the atoms are pure phase shifters, else complex coefficients.
Atoms = NDArray[Any]

_PIECE = 2**21  # complex entries in one piece of work


def pieces(count: int, entries_each: int) -> Iterator[slice]:
    step = max(1, _PIECE // entries_each)
    return (slice(first, min(first + step, count)) for first in range(0, count, step))


def coefficients(atoms: Atoms) -> Complexes:
    return atoms if atoms.dtype.kind == "c" else np.exp(1j * atoms)


@dataclass(frozen=True)
class Faults:
    """An atom's coefficient c becomes c * factor + offset. A stuck atom has a factor of 0."""

    factor: Complexes
    offset: Complexes

    def apply(self, atoms: Atoms, where: slice = slice(None)) -> Complexes:
        return coefficients(atoms) * self.factor[where] + self.offset[where]


class Precoder:
    """P diag(loading) with nothing off its diagonal `blocks` `(K, N, S)`."""

    def __init__(self, blocks: Complexes) -> None:
        self.blocks = blocks

    def apply(self, symbols: Complexes) -> Complexes:
        """`(fields, SK)` to `(fields, NK)`."""
        count, _, streams = self.blocks.shape
        by_tile = symbols.reshape(-1, count, streams).transpose(1, 2, 0)
        return (self.blocks @ by_tile).transpose(2, 0, 1).reshape(len(symbols), -1)


@dataclass(frozen=True)
class OpenPrecoder:
    """The whole of P diag(loading), applied by propagation."""

    stack: Stack
    atoms: Atoms
    loading: Complexes

    def apply(self, symbols: Complexes) -> Complexes:
        return self.stack.propagate(self.atoms, symbols * self.loading)


def tile_blocks(stack: Stack, atoms: Atoms, count: int) -> Complexes:
    """The diagonal blocks `(K, N, S)` of a stack with perfect walls, from S fields in all."""
    streams = stack.shape[1] // count
    outputs = stack.propagate(atoms, np.tile(np.eye(streams), count))
    return outputs.reshape(streams, count, -1).transpose(1, 2, 0)


class Modulator:
    """The ideal Q over the K slots after the prefix. Subclasses are SIM2's schedules."""

    separable = True  # whether `by_tile` is available

    def __init__(self, config: Config) -> None:
        self.config = config
        self.count, self.ports = config.system.subcarriers, config.system.ports

    def apply(self, fields: Complexes) -> Complexes:
        """`(fields, NK)` to samples `(K, N, fields)`."""
        return _ofdm.modulate(self.config, fields.T.reshape(self.count, self.ports, -1))

    def by_tile(self, tiles: slice) -> Complexes:
        """The columns of these subcarriers, as `(K slots, tiles, N, N)`."""
        return _ofdm.twiddles(self.config, np.arange(self.count), tiles)[..., None, None] * np.eye(
            self.ports
        )

    def tile_pieces(self) -> Iterator[slice]:
        return pieces(self.count, self.count * self.ports**2)


class SlotModulator(Modulator):
    """Every slot has atoms `(K, size)` of its own. `row_gains` `(K, N)` is the paper's beta."""

    def __init__(
        self,
        config: Config,
        stack: Stack,
        atoms: Atoms,
        *,
        faults: Faults | None = None,
        row_gains: Complexes | None = None,
    ) -> None:
        super().__init__(config)
        self._stack, self._atoms, self._faults, self._row_gains = stack, atoms, faults, row_gains
        self._groups = list(pieces(self.count, max(stack.size, math.prod(stack.shape))))
        self._last: tuple[slice, Complexes] | None = None

    def _responses(self, slots: slice) -> Complexes:
        last = self._last
        if last is None or last[0] != slots:
            atoms = self._atoms[slots]
            responses = self._stack.response(self._faults.apply(atoms) if self._faults else atoms)
            if self._row_gains is not None:
                responses *= self._row_gains[slots, :, None]
            last = self._last = (slots, responses)
        return last[1]

    def apply(self, fields: Complexes) -> Complexes:
        return np.concatenate([self._responses(slots) @ fields.T for slots in self._groups])

    def by_tile(self, tiles: slice) -> Complexes:
        shape = (-1, self.ports, self.count, self.ports)
        parts = [
            self._responses(slots).reshape(shape)[:, :, tiles].copy() for slots in self._groups
        ]
        return np.concatenate(parts).swapaxes(1, 2)


def ramp_layer(
    config: Config, codebook: Codebook, first: Atoms, slots: Integers, tiles: slice = slice(None)
) -> Atoms:
    """Layer 1 `(slots, tiles, N)`: slot 0's atoms `first`, turned by 2 pi k n / K on tile k."""
    count = config.system.subcarriers
    still = first.reshape(count, -1)[tiles]
    turns = (np.outer(slots, _ofdm.bins(config)[tiles]) % count)[..., None]
    if not codebook.uniform:
        return codebook.states[codebook.closest(still * np.exp(2j * np.pi / count * turns))]
    if not codebook.discrete:
        return (still + 2 * np.pi / count * turns) % (2 * np.pi)
    # In whole numbers, with ties always rounded up: a constant error is no error.
    levels = len(codebook.states)
    steps = (2 * turns * levels + count) // (2 * count)
    return codebook.phases((codebook.indices(still) + steps) % levels)


class RampModulator(Modulator):
    """Q[n] = still layers * diag(layer 1 at slot n) * first hop."""

    def __init__(
        self,
        config: Config,
        blueprint: Blueprint,
        codebook: Codebook,
        atoms: Atoms,
        *,
        isolation_db: float = math.inf,
        faults: Faults | None = None,
    ) -> None:
        super().__init__(config)
        self.separable = isolation_db == math.inf
        self._codebook, self._faults = codebook, faults
        width = self.count * self.ports
        self._first, still = atoms[:width], atoms[width:]
        self._entrance = blueprint.build(isolation_db, slice(1))
        self._still = blueprint.build(isolation_db, slice(1, None)).response(
            faults.apply(still, slice(width, None)) if faults else still
        )

    def _switching(self, tiles: slice) -> Complexes:
        layer = ramp_layer(self.config, self._codebook, self._first, np.arange(self.count), tiles)
        if self._faults is None:
            return coefficients(layer)
        atoms = slice(tiles.start * self.ports, tiles.stop * self.ports)
        return self._faults.apply(layer.reshape(len(layer), -1), atoms).reshape(layer.shape)

    @functools.cached_property
    def _entrance_blocks(self) -> Complexes:
        return tile_blocks(self._entrance, np.zeros(self._entrance.size), self.count)

    def apply(self, fields: Complexes) -> Complexes:
        arriving = self._entrance.propagate(np.zeros(self._entrance.size), fields).T
        samples = np.zeros((self.count, self.ports * len(fields)), complex)
        for tiles in pieces(self.count, self.ports * max(samples.shape)):
            atoms = slice(tiles.start * self.ports, tiles.stop * self.ports)
            paths = self._still.T[atoms, :, None] * arriving[atoms, None, :]
            layer = self._switching(tiles).reshape(self.count, -1)
            samples += layer @ paths.reshape(len(paths), -1)
        return samples.reshape(self.count, self.ports, -1)

    def by_tile(self, tiles: slice) -> Complexes:
        still = self._still.reshape(self.ports, self.count, self.ports)[:, tiles].swapaxes(0, 1)
        return (still * self._switching(tiles)[:, :, None, :]) @ self._entrance_blocks[tiles]
