"""The problems that are timed, stated without reference to any engine."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import fastsim as fs
from fastsim import reference

Array = NDArray[Any]
DTYPES = ("complex64", "complex128")


class Grid(NamedTuple):
    nx: int
    ny: int
    pitch: float = 0.5

    @property
    def size(self) -> int:
        return self.nx * self.ny


@dataclass(frozen=True)
class Case:
    """A stack, a gain and `slots` targets. Targets and phases are the same in every process."""

    title: str
    source: Grid
    layers: tuple[Grid, ...]
    gain: str
    slots: int = 1
    probe: Grid | None = None
    blocks: int | None = None
    gap: float = 0.5
    area: float = 0.25

    @property
    def planes(self) -> tuple[Grid, ...]:
        return (self.source, *self.layers, *([self.probe] if self.probe else []))

    @property
    def atoms(self) -> int:
        """The atoms of the widest layer."""
        return max(layer.size for layer in self.layers)

    def first(self, slots: int) -> "Case":
        """The same problem on its first few slots."""
        return replace(self, slots=slots)

    def phases(self) -> Array:
        size = sum(layer.size for layer in self.layers)
        return np.random.default_rng(0).uniform(0, 2 * np.pi, (self.slots, size))

    def target(self) -> Array:
        """``(slots, out, in)``: IDFT slots for SIM2, ZF blocks for SIM1, otherwise a 2-D DFT."""
        outputs, inputs = self.planes[-1].size, self.source.size
        if self.gain == "rows":
            count = inputs // outputs
            turns = np.outer(np.arange(self.slots), np.arange(count)) / count
            return np.kron(np.exp(2j * np.pi * turns)[:, None] / np.sqrt(count), np.eye(outputs))
        if self.blocks:
            shape = (self.blocks, inputs // self.blocks, outputs // self.blocks, 2)
            precoders = reference.zf_target(np.random.default_rng(1).normal(size=shape) @ [1, 1j])
            matrix = np.einsum("kns,kl->knls", precoders, np.eye(self.blocks))
        else:
            matrix = np.kron(np.fft.fft(np.eye(self.source.ny)), np.fft.fft(np.eye(self.source.nx)))
        return np.tile(matrix.reshape(outputs, inputs), (self.slots, 1, 1))

    def hop(self, source: Grid, dest: Grid) -> Array:
        """The dense ``(dest, source)`` matrix."""
        return _hop(source, dest, self.gap, self.area)

    def reference_value_and_grad(self, phases: Array, target: Array) -> tuple[Array, Array]:
        """The literal reference, slot by slot."""
        hops = [self.hop(*pair) for pair in zip(self.planes, self.layers, strict=False)]
        readout = self.hop(self.layers[-1], self.probe) if self.probe else None
        slots = [
            reference.value_and_grad(hops, angles, wanted, self.gain, readout, self.blocks)
            for angles, wanted in zip(phases, target, strict=True)
        ]
        return np.array([slot[0] for slot in slots]), np.array([slot[1] for slot in slots])

    def stack(self) -> "fs.Stack":
        plane = {grid: fs.Plane.grid(grid.nx, grid.ny, pitch=grid.pitch) for grid in self.planes}
        layers = [plane[grid] for grid in self.layers]
        probe = plane[self.probe] if self.probe else None
        return fs.Stack(plane[self.source], layers, gap=self.gap, probe=probe, area=self.area)

    def plan(self, dtype: str, threads: int) -> Any:
        options: dict[str, Any] = {"blocks": self.blocks} if self.blocks else {}
        target = self.target()
        return self.stack().plan(target, gain=self.gain, dtype=dtype, threads=threads, **options)


@lru_cache(maxsize=4)
def _hop(source: Grid, dest: Grid, gap: float, area: float) -> Array:
    return reference.hop(reference.grid(*source), reference.grid(*dest), gap, area)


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


CASES = {
    "sim2-paper": sim2(6, 12, 8),
    "sim2-medium": sim2(8, 32, 16),
    "sim2-large": sim2(8, 64, 32),
    "sim1": sim1(Grid(8, 8), Grid(12, 8), layers=7, blocks=16),
    "unbatched": unbatched(Grid(4, 4), Grid(15, 15, 4 / 9), layers=13),
    "downlink": downlink(4, Grid(10, 10), layers=7),
}

# The same kinds of problem, small enough for a smoke run.
QUICK_CASES = {
    "sim2-paper": sim2(4, 4, 4, layers=4),
    "sim1": sim1(Grid(3, 2), Grid(4, 3), layers=3, blocks=3),
    "unbatched": unbatched(Grid(2, 2), Grid(5, 3, 4 / 9), layers=2),
}
