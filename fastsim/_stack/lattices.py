"""Hops between planes on lattices of one pitch, which are convolutions."""

from __future__ import annotations

import functools
import itertools
import math
from dataclasses import dataclass

import numpy as np

from fastsim._base import Complexes, InputError, Integers, Reals, require_memory
from fastsim._stack.forms import BYTES_PER_ENTRY, Candidate, Form, Kernel, Order, rounding

# What the hybrid's kernels have: a row as (a short line, how many), and the heights of a tile.
_ROW_PLANS = tuple(itertools.product(range(6, 17, 2), (1, 2, 3, 4, 5, 8)))
_TILE_ROWS = (4, 5, 6)
_STRIP, _TURNING = 8, 25  # rows; and the measured cost of turning each place


def lattice_candidates(source: Reals, destination: Reals, *, even: bool) -> list[Candidate | None]:
    """The lattices may have any offset, holes and order of atoms. An `even` kernel is
    the same at mirrored offsets."""
    x = _shared_lattice(source[:, 0], destination[:, 0])
    y = _shared_lattice(source[:, 1], destination[:, 1])
    if x is None or y is None:
        return []
    hybrids = [
        _hybrid(along, across, turned=turned)
        for along, across, turned in ((x, y, False), (y, x, True))
        if even and along.aligned and across.centred
    ]
    return [_convolution(x, y, even=even), *hybrids]


def _convolution(x: _Lattice, y: _Lattice, *, even: bool) -> Candidate:
    def build(kernel: Kernel) -> Form:
        require_memory(BYTES_PER_ENTRY * x.padded * y.padded, "a hop's FFT")
        # An even kernel is sampled once for all mirror images.
        (dx, columns), (dy, rows) = (
            np.unique(np.abs(offsets) if even else offsets, return_inverse=True)
            for offsets in (x.offsets(), y.offsets())
        )
        along_x = np.fft.fft(kernel(dx[None, :], dy[:, None])[:, columns])[rows]
        return _form("convolution", np.fft.fft(along_x, axis=0, out=along_x)[None], x, y, x.padded)

    cost = sum(y.extents) * x.fft_cost + 2 * x.padded * y.fft_cost
    # With atoms in the lanes, rows are turned on their sides and back, in strips.
    strips = sum(extent + -extent % _STRIP for extent in y.extents)
    turning = strips * (x.fft_cost + _TURNING * x.padded) - sum(y.extents) * x.fft_cost
    return Candidate("convolution", cost, build, cost + turning)


def _hybrid(x: _Lattice, y: _Lattice, *, turned: bool) -> Candidate | None:
    """Cosines and sines along x, and for each frequency a mirror-split product along y.

    If `turned`, that x is the kernel's y.
    """
    columns, rows = ((extent + 1) // 2 for extent in y.extents)
    tiled_rows = min(rows + -rows % tile for tile in _TILE_ROWS)

    def cost(line: int, radix: int) -> float:
        # Measured, for each place of a row: folding, the short transform, and the butterflies.
        transform = 14 + 0.85 * line + (4 + 2 * radix if radix > 1 else 0)
        return line * radix * (2 * (rows + columns) * transform + 13.2 * tiled_rows * columns)

    places = max(x.extents)
    long_enough = [(cost(*plan), plan) for plan in _ROW_PLANS if plan[0] * plan[1] >= places]
    if not long_enough:
        return None
    least_cost, (line, radix) = min(long_enough)
    width = line * radix

    def build(kernel: Kernel) -> Form:
        require_memory(4 * BYTES_PER_ENTRY * width * rows * y.extents[0], "a hop's matrices")
        offsets, steps = np.arange(width, dtype=np.float64), np.arange(1 - y.extents[0], rows)
        along, across = x.pitch * offsets[:, None], y.shift + y.pitch * steps[None].astype(float)
        entries = kernel(across, along) if turned else kernel(along, across)
        # Every offset but the first stands for its opposite too.
        weights = np.minimum(offsets + 1, 2) / (2 * width)
        waves = np.cos(np.pi / width * np.outer(offsets + 0.5, offsets)) * weights
        toeplitz = np.arange(rows)[:, None] - np.arange(y.extents[0]) - steps[0]
        spectra = np.einsum("kd,ds->ks", waves, entries)[:, toeplitz]
        near, far = spectra[..., :columns], spectra[..., ::-1][..., :columns]
        blocks = np.stack([near + far, near - far], axis=1)
        # A middle row is its own image: it is counted twice and has no odd part.
        if y.extents[0] % 2:
            blocks[..., -1] /= 2
        if y.extents[1] % 2:
            blocks[:, 1, -1] = 0
        return _form("hybrid", blocks, x, y, width, radix)

    return Candidate("hybrid", least_cost, build)


def _form(
    kind: str, values: Complexes, x: _Lattice, y: _Lattice, length: int, radix: int = 1
) -> Form:
    maps = _lattice_map(x.source, y.source), _lattice_map(x.destination, y.destination)
    shape = len(x.destination), len(x.source)
    return Form(kind, shape, np.ascontiguousarray(values), *maps, length, radix)


@dataclass(frozen=True)
class _Lattice:
    """Both planes along one axis: whole-number places, and what a step and the shift measure."""

    source: Integers
    destination: Integers
    pitch: float
    shift: float
    tolerance: float

    @functools.cached_property
    def extents(self) -> tuple[int, int]:
        return int(self.source.max()) + 1, int(self.destination.max()) + 1

    @property
    def aligned(self) -> bool:
        return abs(self.shift) <= self.tolerance

    @property
    def centred(self) -> bool:
        return (
            abs(self.shift + self.pitch * (self.extents[1] - self.extents[0]) / 2) <= self.tolerance
        )

    @property
    def fft_cost(self) -> float:
        # The factor is measured against the matrix products.
        return 3.25 * self.padded * math.log2(self.padded)

    @functools.cached_property
    def padded(self) -> int:
        """The shortest transform that the kernels have, at least twice as long as either plane."""
        least = max(2, (max(self.extents) + 1) // 2)
        odd_parts = (1, 3, 5, 9, 15, 25)
        return 4 * min(odd << (-(-least // odd) - 1).bit_length() for odd in odd_parts)

    def offsets(self) -> Reals:
        steps = (np.arange(self.padded) + self.padded // 2) % self.padded - self.padded // 2
        return self.shift + self.pitch * steps.astype(float)


def _shared_lattice(source: Reals, destination: Reals) -> _Lattice | None:
    both, count = np.concatenate([source, destination]), len(source)
    tolerance, shift = rounding(both), float(destination.min() - source.min())
    both[:count] -= source.min()
    both[count:] -= destination.min()
    # Each plane starts at zero, so the step from one plane to the next is never positive.
    ascending = np.concatenate([np.sort(both[:count]), np.sort(both[count:])])
    gaps = ascending[1:] - ascending[:-1]
    gaps = gaps[gaps > 4 * tolerance]
    pitch = 1.0
    if len(gaps):
        span, least = float(both.max()), float(gaps.min())
        if span / least > 1e6:
            return None
        pitch = span / round(span / least)
    places = np.rint(both / pitch).astype(np.int64)
    if np.abs(places * pitch - both).max() > tolerance:
        return None
    return _Lattice(places[:count], places[count:], pitch, shift, tolerance)


def _lattice_map(x: Integers, y: Integers) -> Order:
    atoms = np.full((y.max() + 1, x.max() + 1), -1, np.int32)
    atoms[y, x] = np.arange(len(x))
    if np.count_nonzero(atoms >= 0) < len(x):
        raise InputError("two atoms of a plane lie in the same place, to within rounding")
    return atoms
