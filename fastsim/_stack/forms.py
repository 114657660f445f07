"""The structured forms in which the kernels apply a hop, and how each is recognised."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fastsim._base import Complexes, Integers, Reals, require_memory

# A hop's entries as a function of the sideways offsets (dx, dy).
Kernel = Callable[[Reals, Reals], Complexes]
Order = NDArray[np.int32]

BYTES_PER_ENTRY = 112  # a matrix entry, its temporaries, and the packed copies
_FLIPS = np.array([[1.0, 1], [-1, 1], [1, -1], [-1, -1]])
_PARITY_SIGNS = np.array([[1, 1, 1, 1], [1, -1, 1, -1], [1, 1, -1, -1], [1, -1, -1, 1]])


@dataclass(frozen=True, eq=False)
class Form:
    """The arrays of one HopSpec; kernels/engine.hpp says what they hold for each kind."""

    kind: str
    shape: tuple[int, int]
    values: Complexes
    input_order: Order
    output_order: Order
    transform_length: int = 0
    transform_radix: int = 1
    plus: Form | None = None
    before: Form | None = None  # applied first, to the input of this one and of `plus`

    @property
    def name(self) -> str:
        own = "dense" if self.kind == "blocks" and len(self.input_order) == 1 else self.kind
        own = f"{own}+{self.plus.name}" if self.plus else own
        return f"{self.before.name}>{own}" if self.before else own

    @property
    def inputs(self) -> int:
        return self.before.inputs if self.before else self.shape[1]

    def after(self, earlier: Form) -> Form:
        """This hop on the output of another, whose gain moves here to keep the fields in range."""
        if self.before:
            return dataclasses.replace(self, before=None).after(self.before.after(earlier))
        gain = 2.0 ** earlier.log2_gain()
        return dataclasses.replace(self.scaled(gain), before=earlier.scaled(1 / gain))

    def scaled(self, factor: float) -> Form:
        plus = self.plus and self.plus.scaled(factor)
        return dataclasses.replace(self, values=self.values * factor, plus=plus)

    def log2_gain(self) -> int:
        """Roughly how much the hop grows a random field."""
        moduli = np.abs(self.values)
        peak = float(moduli.max())
        if peak < 1e-300:
            return self.plus.log2_gain() if self.plus else 0
        mean_square = float(np.mean(np.square(np.divide(moduli, peak, out=moduli), out=moduli)))
        # The entries that add up in one output, times the square of what they were divided by.
        columns = self.values.shape[-1]
        terms = {
            "blocks": columns,
            "mirror": 16 * columns,
            "hybrid": 4 * columns * self.transform_length**2,
        }.get(self.kind, 1)
        own = round(math.log2(peak) + 0.5 * math.log2(mean_square * terms))
        return max(own, self.plus.log2_gain()) if self.plus else own


@dataclass(frozen=True)
class Candidate:
    """A form that would be exact, priced in multiply-adds before anything large is built.

    One that follows from positions alone is given the kernel as it is built. `atom_lane_cost` is
    its price with atoms in the lanes, which few forms can have.
    """

    kind: str
    cost: float
    build: Callable[..., Form]
    atom_lane_cost: float = math.inf

    def price(self, atoms_in_lanes: bool) -> float:
        return self.atom_lane_cost if atoms_in_lanes else self.cost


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


def dense_candidate(rows: int, columns: int, build: Callable[..., Form]) -> Candidate:
    # With atoms in the lanes, each weight is read for one product alone.
    return Candidate("dense", product_cost(rows, columns), build, 12.0 * rows * columns)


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


def rounding(positions: Reals) -> float:
    """How far apart two positions may be and still be the same one."""
    return 1e-14 + 16 * float(np.spacing(np.abs(positions).max()))


def mirror_candidate(source: Reals, destination: Reals) -> Candidate | None:
    """For two planes that are symmetric about the same two axes."""
    centre = (source.min(axis=0) + source.max(axis=0)) / 2
    columns = _mirror_images(source, centre)
    rows = columns if destination is source else _mirror_images(destination, centre)
    if columns is None or rows is None:
        return None

    def build(kernel: Kernel) -> Form:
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

    quarters = product_cost(-(-len(destination) // 4), -(-len(source) // 4), 4)
    return Candidate("mirror", quarters + 3 * (len(source) + len(destination)), build)


def _mirror_images(positions: Reals, centre: Reals) -> Order | None:
    """Each atom of one quadrant, then its images in x, in y and in both."""
    xy = positions - centre
    keys = np.rint(xy * 1e7)
    quadrant = keys[(keys >= 0).all(axis=1)]
    # Atoms on the axes go to the ends, so that each parity's zero rows can be trimmed.
    on_y_axis, on_x_axis = (quadrant == 0).T
    quadrant = quadrant[np.where(on_x_axis, 1 + on_y_axis, -1 * on_y_axis).argsort(kind="stable")]
    # Complex numbers sort as pairs. A missing image finds some other atom, and fails below.
    places, wanted = (p[..., 0] + 1j * p[..., 1] for p in (keys, quadrant[:, None] * _FLIPS))
    order = places.argsort().astype(np.int32)
    images = order.take(places[order].searchsorted(wanted), mode="clip")
    if not np.bincount(images.ravel(), minlength=len(xy)).all():
        return None
    exact = np.abs(xy[images] - xy[images[:, :1]] * _FLIPS).max() <= rounding(positions)
    return images if exact else None
