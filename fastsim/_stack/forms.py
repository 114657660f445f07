"""The structured forms in which the kernels apply a hop, and how each is recognised."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fastsim._checks import Complexes, Integers, Reals
from fastsim._errors import InputError
from fastsim._machine import require_memory

# A hop's entries as a function of the sideways offsets (dx, dy).
Kernel = Callable[[Reals, Reals], Complexes]
Order = NDArray[np.int32]

BYTES_PER_ENTRY = 112  # a matrix entry, its temporaries, and the packed copies
_PARITY_SIGNS = np.array([[1, 1, 1, 1], [1, -1, 1, -1], [1, 1, -1, -1], [1, -1, -1, 1]])


@dataclass(frozen=True, eq=False)
class Form:
    """The arrays of one HopSpec; kernels/engine.hpp says what they hold for each kind."""

    kind: str
    shape: tuple[int, int]
    values: Complexes
    input_order: Order
    output_order: Order
    plus: Form | None = None

    @property
    def name(self) -> str:
        own = "dense" if self.kind == "blocks" and len(self.input_order) == 1 else self.kind
        return f"{own}+{self.plus.name}" if self.plus else own

    def scaled(self, factor: float) -> Form:
        plus = self.plus and self.plus.scaled(factor)
        return dataclasses.replace(self, values=self.values * factor, plus=plus)

    def log2_gain(self) -> int:
        """Roughly how much the hop grows a random field."""
        peak = float(np.abs(self.values).max())
        if peak < 1e-300:
            return self.plus.log2_gain() if self.plus else 0
        mean_square = float(np.mean(np.abs(self.values / peak) ** 2))
        # Parseval for a spectrum; a mirror block has a quarter of the columns, each divided by 4.
        terms = {"blocks": self.values.shape[-1], "mirror": 16 * self.values.shape[-1]}.get(
            self.kind, 1
        )
        own = round(math.log2(peak) + 0.5 * math.log2(mean_square * terms))
        return max(own, self.plus.log2_gain()) if self.plus else own


@dataclass(frozen=True)
class Candidate:
    """A form that would be exact, priced in multiply-adds before anything large is built."""

    kind: str
    cost: float
    build: Callable[[], Form]


def identity_form(size: int) -> Form:
    nothing = np.empty((0, 0), np.int32)
    return Form("identity", (size, size), np.ones((1, 1, 1), complex), nothing, nothing)


def product_cost(rows: int, columns: int, count: int = 1) -> float:
    return count * (3.0 * (rows + -rows % 4) * columns + 10 * (rows + columns))


def sample(kernel: Kernel, source: Reals, destination: Reals) -> Complexes:
    """The matrix between two sets of positions, with any leading axes."""
    require_memory(
        BYTES_PER_ENTRY * destination[..., 0].size * source.shape[-2],
        f"a matrix of {destination.shape[-2]} x {source.shape[-2]} atoms",
    )
    offsets = [destination[..., :, None, i] - source[..., None, :, i] for i in (0, 1)]
    return kernel(*offsets)


def dense_form(matrix: Complexes) -> Form:
    rows, columns = (np.arange(count, dtype=np.int32)[None] for count in matrix.shape)
    shape = (matrix.shape[0], matrix.shape[1])
    return Form("blocks", shape, np.ascontiguousarray(matrix)[None], columns, rows)


def block_candidate(
    input_labels: Integers, output_labels: Integers, entries: Callable[[Order, Order], Complexes]
) -> Candidate:
    """For a hop that joins only atoms of one label. `entries` gives blocks from their orders."""
    labels, inverse = np.unique(np.concatenate([input_labels, output_labels]), return_inverse=True)
    columns = _members(inverse[: len(input_labels)], len(labels))
    rows = _members(inverse[len(input_labels) :], len(labels))

    def build() -> Form:
        blocks = entries(columns, rows) * ((rows >= 0)[:, :, None] & (columns >= 0)[:, None, :])
        if np.abs(blocks - blocks[0]).max() <= 1e-14 * np.abs(blocks[0]).max():
            blocks = blocks[:1].copy()
        return Form("blocks", (len(output_labels), len(input_labels)), blocks, columns, rows)

    return Candidate("blocks", product_cost(rows.shape[1], columns.shape[1], len(labels)), build)


def _members(labels: Integers, count: int) -> Order:
    """Row i lists the atoms labelled i, padded with -1."""
    sizes = np.bincount(labels, minlength=count)
    members = np.full((count, sizes.max()), -1, np.int32)
    members[np.arange(sizes.max()) < sizes[:, None]] = np.argsort(labels, kind="stable")
    return members


def _rounding(positions: Reals) -> float:
    """How far apart two positions may be and still be the same one."""
    return 1e-14 + 16 * float(np.spacing(np.abs(positions).max()))


def mirror_candidate(kernel: Kernel, source: Reals, destination: Reals) -> Candidate | None:
    """For two planes that are symmetric about the same two axes."""
    centre = (source.min(axis=0) + source.max(axis=0)) / 2
    columns, rows = _mirror_images(source, centre), _mirror_images(destination, centre)
    if columns is None or rows is None:
        return None

    def build() -> Form:
        images = sample(kernel, source[columns.T], np.tile(destination[rows[:, 0]], (4, 1, 1)))
        blocks = np.einsum("pi,irc->prc", _PARITY_SIGNS / 4, images)
        # An atom on an axis is its own image: it is counted twice and has no odd part.
        for flip in (1, 2):
            odd = _PARITY_SIGNS[:, flip, None, None] < 0
            column_on_axis = columns[:, flip] == columns[:, 0]
            row_on_axis = rows[:, flip] == rows[:, 0]
            blocks[:, :, column_on_axis] /= 2
            blocks[odd & (column_on_axis | row_on_axis[:, None])] = 0
        shape = (len(destination), len(source))
        return Form("mirror", shape, np.ascontiguousarray(blocks), columns, rows)

    cost = product_cost(-(-len(destination) // 4), -(-len(source) // 4), 4) + 3 * (len(source) + len(destination))
    return Candidate("mirror", cost, build)


def _mirror_images(positions: Reals, centre: Reals) -> Order | None:
    """Each atom of one quadrant, then its images in x, in y and in both."""
    xy = positions - centre
    keys = np.rint(xy * 1e7).astype(np.int64)
    index = {(x, y): atom for atom, (x, y) in enumerate(keys.tolist())}
    quadrant = keys[(keys >= 0).all(axis=1)]
    # Atoms on the axes go to the ends, so that each parity's zero rows can be trimmed.
    on_y_axis, on_x_axis = (quadrant == 0).T
    quadrant = quadrant[
        np.argsort(np.where(on_x_axis, 1 + on_y_axis, -1 * on_y_axis), kind="stable")
    ]
    flips = np.array([[1, 1], [-1, 1], [1, -1], [-1, -1]])
    mirrored = (quadrant[:, None] * flips).reshape(-1, 2).tolist()
    images = np.array([index.get((x, y), -1) for x, y in mirrored], np.int32).reshape(-1, 4)
    if len(np.unique(images)) != len(xy) or images.min() < 0:
        return None
    exact = np.abs(xy[images] - xy[images[:, :1]] * flips).max() <= _rounding(positions)
    return images if exact else None


def convolution_candidate(kernel: Kernel, source: Reals, destination: Reals) -> Candidate | None:
    """For two planes on lattices of one pitch, with any offset, holes and order of atoms."""
    along_x = _shared_lattice(source[:, 0], destination[:, 0])
    along_y = _shared_lattice(source[:, 1], destination[:, 1])
    if along_x is None or along_y is None:
        return None

    def build() -> Form:
        require_memory(BYTES_PER_ENTRY * along_x.padded * along_y.padded * 4, "a hop's FFT")
        spectrum = np.fft.fft2(kernel(along_x.offsets()[None, :], along_y.offsets()[:, None]))
        return Form(
            "convolution",
            (len(destination), len(source)),
            np.ascontiguousarray(spectrum)[None],
            _lattice_map(along_x.source, along_y.source),
            _lattice_map(along_x.destination, along_y.destination),
        )

    rows = int(along_y.source.max() + along_y.destination.max()) + 2
    transforms = rows * _fft_cost(along_x.padded) + 2 * along_x.padded * _fft_cost(along_y.padded)
    return Candidate("convolution", transforms, build)


def _fft_cost(length: int) -> float:
    # The factor is measured: with it, the mirror split and the FFT tie near 16 x 16 atoms.
    return 3.3 * length * math.log2(length)


@dataclass(frozen=True)
class _Lattice:
    """Both planes along one axis: whole-number places, and what a step and the shift measure."""

    source: Integers
    destination: Integers
    pitch: float
    shift: float

    @property
    def padded(self) -> int:
        """The shortest transform that the kernels have, at least twice as long as either plane."""
        least = max(2, (int(max(self.source.max(), self.destination.max())) + 2) // 2)
        odd_parts = (1, 3, 5, 9, 15)
        return 4 * min(odd << (-(-least // odd) - 1).bit_length() for odd in odd_parts)

    def offsets(self) -> Reals:
        steps = (np.arange(self.padded) + self.padded // 2) % self.padded - self.padded // 2
        return self.shift + self.pitch * steps.astype(float)


def _shared_lattice(source: Reals, destination: Reals) -> _Lattice | None:
    planes = [source - source.min(), destination - destination.min()]
    tolerance = max(_rounding(source), _rounding(destination))
    gaps = np.concatenate([np.diff(np.unique(plane)) for plane in planes])
    gaps = gaps[gaps > 4 * tolerance]
    pitch = 1.0
    if len(gaps):
        span = max(plane.max() for plane in planes)
        if span / gaps.min() > 1e6:
            return None
        pitch = span / round(span / gaps.min())
    places = [np.rint(plane / pitch).astype(np.int64) for plane in planes]
    if (
        max(np.abs(p * pitch - plane).max() for p, plane in zip(places, planes, strict=True))
        > tolerance
    ):
        return None
    return _Lattice(places[0], places[1], pitch, float(destination.min() - source.min()))


def _lattice_map(x: Integers, y: Integers) -> Order:
    atoms = np.full((y.max() + 1, x.max() + 1), -1, np.int32)
    atoms[y, x] = np.arange(len(x))
    if np.count_nonzero(atoms >= 0) < len(x):
        raise InputError("two atoms of a plane lie in the same place, to within rounding")
    return atoms
