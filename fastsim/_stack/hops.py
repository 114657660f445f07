"""What lies between two layers: free space, perhaps walled, or a given matrix."""

from __future__ import annotations

import dataclasses
import hashlib
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from fastsim._base import Complexes, Reals
from fastsim._stack import forms
from fastsim._stack.forms import Candidate, Form, Order
from fastsim._stack.lattices import lattice_candidates
from fastsim._stack.plane import Plane


class Hop(Protocol):
    """Hashable by value, so that equal hops are stored once."""

    @property
    def shape(self) -> tuple[int, int]: ...
    def matrix(self) -> Complexes: ...
    def transposed(self) -> Hop: ...
    def form(self) -> Form: ...
    def identity(self) -> object: ...


def cheapest(candidates: list[Candidate | None]) -> Form:
    return min(filter(None, candidates), key=lambda candidate: candidate.cost).build()


@dataclass(frozen=True)
class FreeSpace:
    """Rayleigh-Sommerfeld diffraction. Between tiled planes, `leak` scales cross-tile entries."""

    source: Plane
    destination: Plane
    gap: float
    area: float
    conjugate: bool
    leak: float

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.destination), len(self.source)

    def kernel(self, dx: Reals, dy: Reals) -> Complexes:
        squared = dx * dx + dy * dy + self.gap**2
        radians = 2 * np.pi * np.sqrt(squared)
        turn = -1j if self.conjugate else 1j
        return (self.area * self.gap / squared) * (1 / radians - turn) * np.exp(turn * radians)

    def matrix(self) -> Complexes:
        entries = forms.sample(self.kernel, self.source.positions, self.destination.positions)
        if self.source.tiles is not None and self.destination.tiles is not None:
            entries[self.destination.tiles[:, None] != self.source.tiles] *= self.leak
        return entries

    def identity(self) -> object:
        planes = (self.source._key(), self.destination._key())
        return planes, self.gap, self.area, self.conjugate, self.leak

    def transposed(self) -> FreeSpace:
        return dataclasses.replace(self, source=self.destination, destination=self.source)

    def form(self) -> Form:
        source, destination = self.source.positions, self.destination.positions
        if self.source.tiles is None or self.destination.tiles is None or self.leak == 1:
            return self._open_form()

        def entries(columns: Order, rows: Order) -> Complexes:
            return forms.sample(self.kernel, source[columns], destination[rows])

        walled = forms.block_candidate(self.source.tiles, self.destination.tiles, entries).build()
        if self.leak == 0:
            return walled
        leaking = self._open_form().scaled(self.leak)
        return dataclasses.replace(leaking, plus=walled.scaled(1 - self.leak))

    def _open_form(self) -> Form:
        geometry = (self.kernel, self.source.positions, self.destination.positions)
        dense = Candidate(
            "dense",
            forms.product_cost(*self.shape),
            lambda: forms.dense_form(forms.sample(*geometry)),
        )
        return cheapest([dense, forms.mirror_candidate(*geometry), *lattice_candidates(*geometry)])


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

    def form(self) -> Form:
        dense = Candidate(
            "dense", forms.product_cost(*self.shape), lambda: forms.dense_form(self.values)
        )
        return cheapest([dense, self._block_candidate()])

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
class Identity:
    """Stands after the last layer of a stack without a probe."""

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

    def form(self) -> Form:
        return forms.identity_form(self.size)
