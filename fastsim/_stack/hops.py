"""What lies between two layers: free space, perhaps walled, or given matrices."""

from __future__ import annotations

import dataclasses
import functools
import hashlib
import math
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from fastsim._base import Complexes, InputError, Integers, Reals, checks, require_memory
from fastsim._stack import forms
from fastsim._stack.forms import Candidate, Form, Order
from fastsim._stack.lattices import lattice_candidates
from fastsim._stack.plane import Plane, plane_key
from fastsim._stack.propagation import Law, OwnLaw, formula

_MOST_KEPT_ATOMS = 4096
_FAR_DEARER = 100
_MOST_OFFSETS = 2**22  # at which a user's function is tried for symmetry


class Hop(Protocol):
    """Hashable by value, so that equal hops are stored once."""

    @property
    def shape(self) -> tuple[int, int]: ...
    def matrix(self) -> Complexes: ...
    def transposed(self) -> Hop: ...
    def form(self, atoms_in_lanes: bool = False) -> Form: ...
    def cost(self, atoms_in_lanes: bool) -> float:
        """Of that form, about; infinite if there is none."""

    def identity(self) -> object: ...


def cheapest(candidates: list[Candidate | None], atoms_in_lanes: bool = False) -> Candidate:
    return min(filter(None, candidates), key=lambda candidate: candidate.price(atoms_in_lanes))


@dataclass(frozen=True)
class FreeSpace:
    """Diffraction at f / f0 = `frequency`. Between tiled planes, `leak` scales cross-tile entries.

    `backwards` negates the offsets, which only a user's law can tell.
    """

    source: Plane
    destination: Plane
    gap: float
    area: float
    conjugate: bool
    leak: float
    law: Law = "rayleigh"
    frequency: float = 1.0
    backwards: bool = False

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.destination), len(self.source)

    def kernel(self, dx: Reals, dy: Reals) -> Complexes:
        if isinstance(self.law, OwnLaw):
            # An FFT's padding has offsets that no two atoms have, where the law may be undefined.
            reach = self.reach()
            dx, dy = np.clip(dx, -reach[0], reach[0]), np.clip(dy, -reach[1], reach[1])
        scale = self.frequency
        sideways = -scale if self.backwards else scale
        entries = formula(self.law)(
            dx * sideways, dy * sideways, self.gap * scale, self.area * scale**2
        )
        return entries.conj() if self.conjugate else entries

    def reach(self) -> Reals:
        """The widest offsets along x and y."""
        source, destination = self.source.positions, self.destination.positions
        return np.maximum(
            destination.max(axis=0) - source.min(axis=0),
            source.max(axis=0) - destination.min(axis=0),
        )

    @functools.cached_property
    def _even(self) -> bool:
        """Whether the entries are the same at mirrored offsets, as the mirror split needs."""
        if not isinstance(self.law, OwnLaw):
            return True
        offsets = []
        for axis in (0, 1):
            here, there = (np.unique(p.positions[:, axis]) for p in (self.source, self.destination))
            if len(here) * len(there) > _MOST_OFFSETS:
                return False
            sizes = np.abs(there[:, None] - here).ravel()
            offsets.append(sizes[np.unique(sizes.round(12), return_index=True)[1]])
        if len(offsets[0]) * len(offsets[1]) > _MOST_OFFSETS:
            return False
        dx, dy = np.meshgrid(*offsets)
        images = np.array([self.kernel(x, y) for x in (dx, -dx) for y in (dy, -dy)])
        return bool(np.abs(images - images[0]).max() <= 1e-14 * np.abs(images).max())

    def corner_columns(self) -> Complexes:
        """What the first and last source atoms send: between grids, the entries at most offsets."""
        return forms.sample(self.kernel, self.source.positions[[0, -1]], self.destination.positions)

    def matrix(self) -> Complexes:
        entries = forms.sample(self.kernel, self.source.positions, self.destination.positions)
        if self.source.tiles is not None and self.destination.tiles is not None:
            entries[self.destination.tiles[:, None] != self.source.tiles] *= self.leak
        return entries

    def identity(self) -> object:
        planes = (plane_key(self.source), plane_key(self.destination))
        geometry = (planes, self.gap, self.area, self.conjugate, self.leak)
        if isinstance(self.law, OwnLaw):
            # In single precision, since the last bits differ between machines.
            return *geometry, self.frequency, self.corner_columns().astype(np.complex64).tobytes()
        if self.law == "rayleigh" and self.frequency == 1:
            return geometry
        return *geometry, self.frequency, self.law

    def transposed(self) -> FreeSpace:
        return dataclasses.replace(
            self,
            source=self.destination,
            destination=self.source,
            backwards=self.backwards == self._even,
        )

    @property
    def _walls(self) -> tuple[Integers, Integers] | None:
        """The tiles on both sides, if walls part them."""
        if self.source.tiles is None or self.destination.tiles is None or self.leak == 1:
            return None
        return self.source.tiles, self.destination.tiles

    def cost(self, atoms_in_lanes: bool) -> float:
        if self._walls and atoms_in_lanes:
            return math.inf
        return self._open_candidate(atoms_in_lanes).price(atoms_in_lanes)

    def form(self, atoms_in_lanes: bool = False) -> Form:
        source, destination = self.source.positions, self.destination.positions
        if not (walls := self._walls):
            return self._open_candidate(atoms_in_lanes).build(self.kernel)

        def entries(columns: Order, rows: Order) -> Complexes:
            return forms.sample(self.kernel, source[columns], destination[rows])

        walled = forms.block_candidate(*walls, entries).build()
        if self.leak == 0:
            return walled
        leaking = self._open_candidate(False).build(self.kernel).scaled(self.leak)
        return dataclasses.replace(leaking, plus=walled.scaled(1 - self.leak))

    def _open_candidate(self, atoms_in_lanes: bool) -> Candidate:
        find = _kept_candidates if max(self.shape) <= _MOST_KEPT_ATOMS else _open_candidates
        found = find(self.source, self.destination, self._even, atoms_in_lanes)
        return cheapest(found, atoms_in_lanes)


def _open_candidates(
    source: Plane, destination: Plane, even: bool, atoms_in_lanes: bool
) -> list[Candidate | None]:
    ends = source.positions, destination.positions
    dense = forms.dense_candidate(
        len(destination), len(source), lambda kernel: forms.dense_form(forms.sample(kernel, *ends))
    )
    lattices = lattice_candidates(*ends, even=even)
    # The mirror split saves three quarters at most, and on large planes takes seconds to find.
    hopeless = bool(lattices) and dense.cost > _FAR_DEARER * cheapest(lattices).cost
    mirrored = even and not hopeless and not atoms_in_lanes
    return [dense, forms.mirror_candidate(*ends) if mirrored else None, *lattices]


# They are the same at every gap and frequency, and small ones take longer to find than to build.
_kept_candidates = functools.lru_cache(32)(_open_candidates)


@dataclass(frozen=True)
class Matrix:
    """A measured or simulated hop."""

    values: Complexes = field(compare=False)
    fingerprint: tuple[tuple[int, ...], bytes]

    @classmethod
    def of(cls, values: Complexes) -> Matrix:
        # Adding zero makes a copy, and one in which -0.0 and 0.0 are the same bytes.
        own = np.ascontiguousarray(values) + 0.0
        return cls(own, (own.shape, hashlib.sha256(own.data).digest()))

    @property
    def shape(self) -> tuple[int, int]:
        return self.values.shape[0], self.values.shape[1]

    def matrix(self) -> Complexes:
        return self.values.copy()

    def identity(self) -> object:
        return self.fingerprint

    def transposed(self) -> Matrix:
        return Matrix.of(self.values.T)

    def cost(self, atoms_in_lanes: bool) -> float:
        # At best, all of its zeros lie outside blocks.
        filled = 1 if atoms_in_lanes else np.count_nonzero(self.values) / self.values.size
        return float(filled * self._dense_candidate().price(atoms_in_lanes))

    def form(self, atoms_in_lanes: bool = False) -> Form:
        blocks = None if atoms_in_lanes else self._block_candidate()
        return cheapest([self._dense_candidate(), blocks], atoms_in_lanes).build()

    def _dense_candidate(self) -> Candidate:
        return forms.dense_candidate(*self.shape, lambda: forms.dense_form(self.values))

    def _block_candidate(self) -> Candidate | None:
        """Blocks are the connected parts of the graph of nonzero entries, in any atom order."""
        if np.count_nonzero(self.values) > 0.6 * self.values.size:
            return None
        from scipy import sparse

        pattern = sparse.csr_array(self.values != 0)
        graph = sparse.block_array([[None, pattern], [pattern.T, None]])
        _, labels = sparse.csgraph.connected_components(graph, directed=False)

        def entries(columns: Order, rows: Order) -> Complexes:
            return self.values[rows[:, :, None], columns[:, None, :]]

        return forms.block_candidate(labels[self.shape[0] :], labels[: self.shape[0]], entries)


@dataclass(frozen=True)
class Series:
    """Two hops with no layer between them, where the parts of a chain meet."""

    first: Hop
    second: Hop

    @property
    def shape(self) -> tuple[int, int]:
        return self.second.shape[0], self.first.shape[1]

    def matrix(self) -> Complexes:
        return self.second.matrix() @ self.first.matrix()

    def identity(self) -> object:
        return self.first.identity(), self.second.identity()

    def transposed(self) -> Series:
        return Series(self.second.transposed(), self.first.transposed())

    def cost(self, atoms_in_lanes: bool) -> float:
        return self.first.cost(atoms_in_lanes) + self.second.cost(atoms_in_lanes)

    def form(self, atoms_in_lanes: bool = False) -> Form:
        return self.second.form(atoms_in_lanes).after(self.first.form(atoms_in_lanes))


def joined(first: Hop, second: Hop) -> Hop:
    if isinstance(first, Identity):
        return second
    return first if isinstance(second, Identity) else Series(first, second)


def checked_matrices(name: str, given: ArrayLike) -> Matrix | tuple[Matrix, ...]:
    """One matrix, or one for each frequency."""
    array = checks.numeric_array(name, given)
    if array.ndim not in (2, 3) or array.size == 0:
        raise InputError(
            f"{name} must be a matrix (to, from), or (frequencies, to, from); "
            f"got shape {array.shape}"
        )
    require_memory(forms.BYTES_PER_ENTRY * array.size, f"{name}, of shape {array.shape},")
    values = checks.complex_array(name, array)
    return Matrix.of(values) if array.ndim == 2 else tuple(map(Matrix.of, values))


@dataclass(frozen=True)
class Identity:
    """Stands after the last layer of a stack without a probe, and before it once reversed."""

    size: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.size, self.size

    def matrix(self) -> Complexes:
        return np.eye(self.size, dtype=complex)

    def identity(self) -> object:
        return self.size

    def transposed(self) -> Identity:
        return self

    def cost(self, atoms_in_lanes: bool) -> float:
        return 8.0 * self.size

    def form(self, atoms_in_lanes: bool = False) -> Form:
        nothing = np.empty((0, 0), np.int32)
        return Form("identity", self.shape, np.ones((1, 1, 1), complex), nothing, nothing)
