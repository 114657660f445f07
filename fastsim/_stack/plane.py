"""Where the atoms of one layer lie."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastsim._base import InputError, Integers, Reals, checks, require_memory

_BYTES_PER_ATOM = 128  # positions, and the copies that checking them takes


class Plane:
    """Atom positions `(atoms, 2)` in wavelengths, across the axis of the stack.

    `tiles` labels each atom with its tile. A hop between two tiled planes has walls between tiles.
    `pitch` defaults to the smallest distance between two atoms.
    """

    def __init__(
        self, positions: ArrayLike, *, pitch: float | None = None, tiles: ArrayLike | None = None
    ) -> None:
        xy = checks.real_array("positions", positions)
        if xy.ndim != 2 or xy.shape[1] != 2 or len(xy) == 0:
            raise InputError(f"positions must have shape (atoms, 2); got {xy.shape}")
        if np.abs(xy).max() > 1e9:
            raise InputError("positions must lie within 1e9 wavelengths of the axis")
        if not np.diff(np.sort(xy[:, 1] + 1j * xy[:, 0])).all():
            raise InputError("positions holds two atoms in the same place")
        self._positions = checks.frozen_copy(xy)
        self._pitch = None if pitch is None else checks.length("pitch", pitch)
        self._tiles = None
        if tiles is not None:
            labels = checks.numeric_array("tiles", tiles)
            if labels.dtype.kind not in "iu" or labels.shape != (len(xy),):
                raise InputError(f"tiles must be {len(xy)} whole numbers, one for each atom")
            self._tiles = checks.frozen_copy(labels.astype(np.int64))

    @classmethod
    def grid(cls, nx: int, ny: int, pitch: float = 0.5) -> Plane:
        """A grid centred on the axis, numbered with x fastest."""
        pitch = checks.length("pitch", pitch)
        return cls(_centred_grid(nx, ny, 1) * pitch, pitch=pitch)

    def tiled(self, nx: int, ny: int, cell: tuple[float, float]) -> Plane:
        """Copies of this plane on a centred grid of cells, numbered tile by tile."""
        if np.shape(cell) != (2,):
            raise InputError(f"cell must be (width, height); got {cell!r}")
        size = np.array([checks.length("cell", side) for side in cell])
        if (np.ptp(self._positions, axis=0) >= size).any():
            raise InputError(f"a cell of {size[0]:g} x {size[1]:g} is too small for this plane")
        centres = _centred_grid(nx, ny, len(self)) * size
        return Plane(
            (centres[:, None] + self._positions).reshape(-1, 2),
            pitch=self._pitch,
            tiles=np.repeat(np.arange(len(centres)), len(self)),
        )

    @property
    def positions(self) -> Reals:
        return self._positions

    @property
    def tiles(self) -> Integers | None:
        return self._tiles

    @property
    def pitch(self) -> float | None:
        """None for a single atom whose pitch was not given."""
        return self._least_distance if self._pitch is None and len(self) > 1 else self._pitch

    @functools.cached_property
    def _least_distance(self) -> float:
        from scipy.spatial import KDTree

        distances, _ = KDTree(self._positions).query(self._positions, k=2)
        return float(distances[:, 1].min())

    @property
    def size(self) -> int:
        return len(self._positions)

    def __len__(self) -> int:
        return self.size

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Plane) and plane_key(self) == plane_key(other))

    def __hash__(self) -> int:
        return self._hash

    @functools.cached_property
    def _hash(self) -> int:
        return hash(plane_key(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        Plane.__init__(self, state["_positions"], pitch=state["_pitch"], tiles=state["_tiles"])

    def __repr__(self) -> str:
        width, height = np.ptp(self._positions, axis=0)
        return f"<Plane of {len(self)} atoms, {width:g} x {height:g} wavelengths>"


def plane_key(plane: Plane) -> tuple[bytes, bytes | None]:
    return plane.positions.tobytes(), None if plane.tiles is None else plane.tiles.tobytes()


def _centred_grid(nx: int, ny: int, atoms_each: int) -> Reals:
    nx, ny = checks.integer("nx", nx, 1), checks.integer("ny", ny, 1)
    require_memory(nx * ny * atoms_each * _BYTES_PER_ATOM, f"a grid of {nx} x {ny}")
    x, y = np.meshgrid(np.arange(nx) - (nx - 1) / 2, np.arange(ny) - (ny - 1) / 2)
    return np.stack([x.ravel(), y.ravel()], axis=1)
