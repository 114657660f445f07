"""The problems that are timed, stated without reference to any engine."""

from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import fastsim as fs
from fastsim import reference

Array = NDArray[Any]
DTYPES = ("complex64", "complex128")
_MOST_FOR_DENSE = 10**4  # atoms in a layer


class Grid(NamedTuple):
    nx: int
    ny: int
    pitch: float = 0.5

    @property
    def size(self) -> int:
        return self.nx * self.ny

    @property
    def positions(self) -> Array:
        return reference.grid(*self)


class Points(NamedTuple):
    """Feeds or ports in an order of their own."""

    positions: tuple[tuple[float, float], ...]

    @property
    def size(self) -> int:
        return len(self.positions)


@dataclass(frozen=True)
class Case:
    """A stack, a gain and `slots` targets. Targets and phases are the same in every process."""

    title: str
    source: Grid | Points
    layers: tuple[Grid | Points, ...]
    gain: str
    slots: int = 1
    probe: Grid | None = None
    blocks: int | None = None
    gap: float = 0.5
    area: float = 0.25
    channel_after: int | None = None  # layers, in a chain whose second stack mirrors the first
    frequencies: tuple[float, ...] | None = None  # f / f0, for one slot
    conjugate: bool = False

    @property
    def batch(self) -> int:
        """The problems that a peer can sweep apart: slots, or else frequencies."""
        return len(self.frequencies) if self.frequencies else self.slots

    @property
    def planes(self) -> tuple[Grid | Points, ...]:
        return (self.source, *self.layers, *([self.probe] if self.probe else []))

    @property
    def atoms(self) -> int:
        """The atoms of the widest layer."""
        return max(layer.size for layer in self.layers)

    @property
    def forms(self) -> tuple[str, ...]:
        """Of the peers' hops."""
        return ("fft",) if self.atoms > _MOST_FOR_DENSE else ("fft", "dense")

    def first(self, slots: int) -> "Case":
        """The same problem on its first few slots."""
        return replace(self, slots=slots)

    def phases(self) -> Array:
        size = sum(layer.size for layer in self.layers)
        return np.random.default_rng(0).uniform(0, 2 * np.pi, (self.slots, size))

    def target(self) -> Array:
        """``(batch, out, in)``: IDFT slots for SIM2, ZF blocks for SIM1, else a DFT or noise."""
        outputs, inputs = self.planes[-1].size, self.source.size
        if self.gain == "rows":
            count = inputs // outputs
            turns = np.outer(np.arange(self.slots), np.arange(count)) / count
            return np.kron(np.exp(2j * np.pi * turns)[:, None] / np.sqrt(count), np.eye(outputs))
        if self.blocks:
            shape = (self.blocks, inputs // self.blocks, outputs // self.blocks, 2)
            precoders = reference.zf_target(np.random.default_rng(1).normal(size=shape) @ [1, 1j])
            matrix = np.einsum("kns,kl->knls", precoders, np.eye(self.blocks))
        elif self.frequencies or outputs != inputs:
            return np.random.default_rng(1).normal(size=(self.batch, outputs, inputs, 2)) @ [1, 1j]
        else:
            matrix = np.kron(np.fft.fft(np.eye(self.source.ny)), np.fft.fft(np.eye(self.source.nx)))
        return np.tile(matrix.reshape(outputs, inputs), (self.slots, 1, 1))

    def hop(self, source: Grid | Points, dest: Grid | Points, frequency: float = 1.0) -> Array:
        """The dense ``(dest, source)`` matrix of free space."""
        hop = _hop(source, dest, self.gap, self.area, frequency)
        return hop.conj() if self.conjugate else hop

    def channel(self) -> Array:
        atoms = _plane(self.layers[self.channel_after])
        return fs.rayleigh_channel(atoms, atoms, seed=2)

    def hops(self, frequency: float = 1.0) -> tuple[list[Array], Array | None]:
        """The hop into each layer, and the one to the probe."""
        hops = [self.hop(*pair, frequency) for pair in pairwise(self.planes)]
        if self.channel_after:
            hops[self.channel_after] = self.channel()
        return hops[: len(self.layers)], hops[-1] if self.probe else None

    def reference_value_and_grad(self, phases: Array, target: Array) -> tuple[Array, Array]:
        """The literal reference, slot by slot and frequency by frequency."""
        parts = []
        for index, wanted in enumerate(target):
            hops, readout = self.hops(self.frequencies[index] if self.frequencies else 1.0)
            angles = phases[0 if self.frequencies else index]
            parts.append(
                reference.value_and_grad(hops, angles, wanted, self.gain, readout, self.blocks)
            )
        losses, grads = map(np.array, zip(*parts, strict=True))
        return (losses.sum()[None], grads.sum(0)[None]) if self.frequencies else (losses, grads)

    def stack(self) -> "fs.Stack":
        source, *layers = map(_plane, (self.source, *self.layers[: self.channel_after]))
        options = {"gap": self.gap, "area": self.area, "frequencies": self.frequencies}
        options["conjugate"] = self.conjugate
        if self.channel_after:
            half = fs.Stack(source, layers, **options)
            return fs.chain(half, self.channel(), half.reversed())
        return fs.Stack(source, layers, probe=self.probe and _plane(self.probe), **options)

    def plan(self, dtype: str, threads: int) -> Any:
        options: dict[str, Any] = {"blocks": self.blocks} if self.blocks else {}
        target = self.target()[None] if self.frequencies else self.target()
        return self.stack().plan(target, gain=self.gain, dtype=dtype, threads=threads, **options)


def _plane(plane: Grid | Points) -> "fs.Plane":
    return fs.Plane.grid(*plane) if isinstance(plane, Grid) else fs.Plane(plane.positions)


@lru_cache(maxsize=4)
def _hop(source: Grid | Points, dest: Grid | Points, gap: float, area: float, s: float) -> Array:
    ends = (s * np.array(plane.positions) for plane in (source, dest))
    return reference.hop(*ends, s * gap, s * s * area)


def sim2(ports: int, nx: int, ny: int, *, layers: int = 11, slots: int | None = None) -> Case:
    """The modulator: ``nx * ny / ports`` subcarriers, and by default as many slots."""
    atoms, subcarriers = Grid(nx, ny), nx * ny // ports
    planes = (*[atoms] * (layers - 1), Grid(ports // 2, 2, 2.0))
    title = f"SIM2, N = {ports}, K = {subcarriers}, {nx} x {ny}"
    return Case(title, atoms, planes, "rows", slots or subcarriers)


def sim1(source: Grid, atoms: Grid, *, layers: int, blocks: int) -> Case:
    """The precoder, with one gain for each subcarrier's block."""
    title = f"SIM1, {layers} layers of {atoms.nx} x {atoms.ny}"
    return Case(title, source, (atoms,) * layers, "blocks", blocks=blocks)


def unbatched(edge: Grid, atoms: Grid, *, layers: int) -> Case:
    """One stack between a source and a probe, 12 wavelengths thick."""
    title = f"One stack, {layers} layers of {atoms.nx} x {atoms.ny}"
    return Case(title, edge, (atoms,) * layers, "scalar", probe=edge, gap=12 / layers)


def downlink(streams: int, atoms: Grid, *, layers: int) -> Case:
    """The field's usual stack: a line of antennas, 5 wavelengths of layers, one output a user."""
    title = f"Downlink, {layers} layers of {atoms.nx} x {atoms.ny}, {streams} streams"
    line = Grid(streams, 1)
    return Case(title, line, (atoms,) * layers, "scalar", probe=line, gap=5 / layers)


def link(streams: int, atoms: Grid, *, layers: int) -> Case:
    """A stack at each end of a fading channel, after An et al. (JSAC 2023)."""
    title = f"Chain, twice {layers} layers of {atoms.nx} x {atoms.ny}, {streams} streams"
    half = downlink(streams, atoms, layers=layers)
    return replace(half, title=title, layers=half.layers * 2, channel_after=layers)


def wideband(streams: int, atoms: Grid, *, layers: int, frequencies: int) -> Case:
    """The downlink over 2 GHz at 28 GHz, with a target and a gain for each frequency."""
    band = 1 + (np.arange(frequencies) - (frequencies - 1) / 2) / frequencies * 2 / 28
    title = f"Wideband, {layers} layers of {atoms.nx} x {atoms.ny}, {frequencies} frequencies"
    narrow = downlink(streams, atoms, layers=layers)
    return replace(narrow, title=title, frequencies=tuple(band.tolist()))


def beams(fields: int, side: int) -> Case:
    """A few beams through five large layers, as in optics."""
    title = f"{fields} field{'s' * (fields > 1)}, 5 layers of {side} x {side}"
    return Case(title, Grid(fields, 1), (Grid(side, side),) * 5, "scalar", gap=side / 8)


LARGE_CASES = {
    f"large-{side}-{fields}": beams(fields, side)
    for side in (200, 512, 1024)
    for fields in (1, 2, 4)
}
CASES = {
    "sim2-paper": sim2(6, 12, 8),
    "sim2-medium": sim2(8, 32, 16),
    "sim2-large": sim2(8, 64, 32),
    "sim1": sim1(Grid(8, 8), Grid(12, 8), layers=7, blocks=16),
    "unbatched": unbatched(Grid(4, 4), Grid(15, 15, 4 / 9), layers=13),
    "downlink": downlink(4, Grid(10, 10), layers=7),
    "chain": link(4, Grid(10, 10), layers=7),
    "wideband": wideband(4, Grid(10, 10), layers=7, frequencies=16),
}

# The same kinds of problem, small enough for a smoke run.
QUICK_CASES = {
    "sim2-paper": sim2(4, 4, 4, layers=4),
    "sim1": sim1(Grid(3, 2), Grid(4, 3), layers=3, blocks=3),
    "unbatched": unbatched(Grid(2, 2), Grid(5, 3, 4 / 9), layers=2),
    "chain": link(2, Grid(3, 4), layers=2),
    "large-200-1": beams(1, 20),
    "wideband": wideband(2, Grid(4, 3), layers=2, frequencies=2),
}
