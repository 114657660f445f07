"""Stacks and channels, one after another, as one stack."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastsim._base import Complexes, InputError, checks
from fastsim._stack.assembly import OF_ATOMS, Assembly, HopByBand, require_one_count, shape_of
from fastsim._stack.cautions import warn_of_geometry
from fastsim._stack.hops import Hop, checked_matrices, joined
from fastsim._stack.reflections import Reflections
from fastsim._stack.stack import Stack, assembly_of


def chain(*parts: Stack | ArrayLike) -> Stack:
    """Stacks and matrices in the order of travel, such as `chain(tx, channel, rx.reversed())`.

    A matrix is `(to, from)`, or `(frequencies, to, from)`. The chain's phases are its stacks' end
    to end. Each keeps its structured hops, and a fit's insertion loss leaves out the matrices.

    All parts must share one time convention. With a channel in `exp(+j omega t)`, as from OFDM,
    Sionna, MATLAB's toolboxes, CST, HFSS or Touchstone, make the stacks with `conjugate=True`.
    """
    flat = [each for part in parts for each in (part.parts if isinstance(part, Stack) else [part])]
    whole = Chain(flat)
    for part in flat:
        if isinstance(part, Stack):
            warn_of_geometry(assembly_of(part), lengths=False, frequencies=False)
    return whole


class Chain(Stack):
    def __init__(self, parts: Sequence[Stack | ArrayLike]) -> None:
        if not any(isinstance(part, Stack) for part in parts):
            raise InputError(
                "a chain needs at least one Stack, as in chain(tx, channel) or chain(*parts)"
            )
        pieces = {f"part {i} of the chain": part for i, part in enumerate(parts, 1)}
        self._build(_assembled({name: _piece(name, part) for name, part in pieces.items()}))
        self._parts = tuple(
            part if isinstance(part, Stack) else checks.frozen_copy(np.asarray(part, complex))
            for part in parts
        )

    @property
    def parts(self) -> tuple[Stack | Complexes, ...]:
        return self._parts

    def reversed(self) -> Stack:
        return Chain([p.reversed() if isinstance(p, Stack) else p.mT for p in self._parts[::-1]])

    def replace(self, **changes: Any) -> Stack:
        if set(changes) - set(OF_ATOMS):
            raise InputError("to change a chain's geometry, replace its parts and chain them again")
        whole = assembly_of(self).changed(changes)
        parts: list[Stack | Complexes] = []
        layer = atom = 0
        for part in self._parts:
            if isinstance(part, Stack):
                layers = slice(layer, layer := layer + len(part.layer_sizes))
                atoms = slice(atom, atom := atom + part.size)
                gains = None if whole.atom_gains is None else whole.atom_gains[atoms]
                part = part.replace(
                    loss_db=whole.loss_db[layers],
                    return_loss_db=whole.reflections.return_loss_db[layers],
                    atom_gains=gains,
                )
            parts.append(part)
        return Chain(parts)


def _piece(name: str, part: Stack | ArrayLike) -> Assembly:
    """A matrix is a stack of no layers."""
    if isinstance(part, Stack):
        return assembly_of(part)
    return Assembly((checked_matrices(name, part),), (), Reflections.none(0))


def _assembled(pieces: dict[str, Assembly]) -> Assembly:
    bands, frequencies = _common_band(pieces)
    routes: list[list[Hop]] = []
    for name, piece in pieces.items():
        own = [piece.route(band) for band in range(bands or 1)]
        if routes and shape_of(piece.hops[0])[1] != routes[0][-1].shape[0]:
            raise InputError(
                f"{name} has {shape_of(piece.hops[0])[1]} inputs, but the part before it has "
                f"{routes[0][-1].shape[0]} outputs; a receiving stack goes in as rx.reversed()"
            )
        if routes:
            own = [[*a[:-1], joined(a[-1], b[0]), *b[1:]] for a, b in zip(routes, own, strict=True)]
        routes = own
    hops: tuple[HopByBand, ...] = tuple(zip(*routes, strict=True)) if bands else tuple(routes[0])
    gains = None
    if any(piece.atom_gains is not None for piece in pieces.values()):
        each = [
            np.ones(sum(piece.layer_sizes())) if piece.atom_gains is None else piece.atom_gains
            for piece in pieces.values()
        ]
        gains = checks.frozen_copy(np.concatenate(each))
    losses = tuple(loss for piece in pieces.values() for loss in piece.loss_db)
    reflections = Reflections.chained([piece.reflections for piece in pieces.values()])
    return Assembly(hops, losses, reflections, None, frequencies, gains)


def _common_band(pieces: dict[str, Assembly]) -> tuple[int | None, tuple[float, ...] | None]:
    counts = {name: piece.bands for name, piece in pieces.items() if piece.bands}
    require_one_count(counts)
    if not counts:
        return None, None
    wide, bands = next(iter(counts.items()))
    frequencies = None
    for name, piece in pieces.items():
        if piece.frequencies is None:
            if piece.free_spaces:
                raise InputError(
                    f"{wide} has {bands} frequencies, but {name} has none; give that stack "
                    f"frequencies=, which may be [1] * {bands} for the carrier's hops throughout"
                )
            continue
        frequencies = frequencies or piece.frequencies
        if not np.allclose(piece.frequencies, frequencies, rtol=1e-12, atol=0):
            raise InputError(f"{name} has other frequencies than the stack before it")
    return bands, frequencies
