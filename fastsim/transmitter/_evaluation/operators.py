"""What the two stacks do to fields, in pieces small enough for any number of subcarriers."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastsim._base import Complexes
from fastsim._stack import Stack
from fastsim.transmitter._config.keys import BaseConfig
from fastsim.transmitter._signals import ofdm
from fastsim.transmitter._signals.tones import Tones, tones_for

# Real phases where the atoms are pure phase shifters, else complex coefficients.
AtomValues = NDArray[Any]

_PIECE = 2**21  # complex entries in one piece of work


def pieces(count: int, entries_each: int) -> Iterator[slice]:
    step = max(1, _PIECE // entries_each)
    return (slice(first, min(first + step, count)) for first in range(0, count, step))


def conjugated(atoms: AtomValues) -> AtomValues:
    """The same atoms in the other time convention."""
    return atoms.conj() if atoms.dtype.kind == "c" else -atoms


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
    atoms: AtomValues
    loading: Complexes

    def apply(self, symbols: Complexes) -> Complexes:
        return self.stack.propagate(self.atoms, symbols * self.loading)


def tile_blocks(stack: Stack, atoms: AtomValues, count: int) -> Complexes:
    """The diagonal blocks `(K, N, S)` of a stack with perfect walls, from S fields in all."""
    streams = stack.shape[1] // count
    outputs = stack.propagate(atoms, np.tile(np.eye(streams), count))
    return outputs.reshape(streams, count, -1).transpose(1, 2, 0)


class Modulator:
    """The ideal Q over the K slots after the prefix. Subclasses are what hardware makes of it."""

    separable = True  # whether `by_tile` is available

    def __init__(self, config: BaseConfig) -> None:
        self.config = config
        self.count, self.ports = config.system.subcarriers, config.system.ports

    @functools.cached_property
    def tones(self) -> Tones | None:
        """If all that Q does is `mixed`, and then to put each subcarrier on its tone: those."""
        return tones_for(self.config, 0)

    def mixed(self, fields: Complexes) -> Complexes:
        """Fields `(K, N, ...)` after whatever stands still in Q."""
        return fields

    def apply(self, fields: Complexes) -> Complexes:
        """`(fields, NK)` to samples `(K, N, fields)`."""
        assert self.tones is not None
        spectrum = self.tones.spread(self.mixed(fields.T.reshape(self.count, self.ports, -1)))
        return ofdm.modulate(self.config, spectrum)

    def by_tile(self, tiles: slice) -> Complexes:
        """The columns of these subcarriers, as `(K slots, tiles, N, N)`."""
        assert self.tones is not None
        mixing = self.mixed(np.tile(np.eye(self.ports), (self.count, 1, 1)))[tiles]
        samples = np.exp(1j * self.tones.phases(np.arange(self.count), tiles)) / np.sqrt(self.count)
        return samples[..., None, None] * mixing
