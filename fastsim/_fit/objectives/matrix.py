"""A target matrix, and the error against it at the best gain."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fastsim._base import Complexes, InputError, Reals
from fastsim._stack import Engine, batch_of, checked_target, least_squares


class BoundMatrix:
    figure, unit = "nmse", 1.0

    def __init__(self, engine: Engine, target: ArrayLike, gain: str, blocks: int | None) -> None:
        wanted = checked_target(engine, target)
        self.batch = batch_of(engine, wanted)
        self.problem = least_squares(engine, wanted, gain, blocks)
        self._gain, self._blocks = gain, blocks
        targets = self.problem.targets
        empty = np.flatnonzero(np.abs(targets).reshape(len(targets), -1).max(axis=1) < 1e-140)
        if len(empty):
            where = f"entry {empty[0]} of the target" if self.batch else "the target"
            raise InputError(f"{where} is zero, so it has no NMSE to minimise")

    def identity(self) -> dict[str, Any]:
        return {"gain": self._gain, "blocks": self._blocks, "target": self.problem.targets}

    def figures(self, responses: Complexes) -> dict[str, Any]:
        final = score(responses, self.problem.targets, self._gain, self._blocks)
        shared = self._gain == "shared"
        return {
            "nmse": float(final.errors.sum() / final.energies.sum()),
            "nmse_each": (final.errors / final.energies).reshape(self.batch),
            "gain": final.gain
            if shared
            else final.gain.reshape(self.batch + final.gain.shape[1:])[()],
        }

    def loss_at(self, levels: Reals) -> Reals:
        return levels

    def meter(self, designed: Complexes) -> tuple[str, Callable[[Complexes], float]]:
        return "NMSE", lambda responses: self.figures(responses)["nmse"]


class Score(NamedTuple):
    gain: Any
    errors: Reals
    energies: Reals  # of the targets


def energy(values: Complexes, axes: Any = None) -> Any:
    return (values.real**2 + values.imag**2).sum(axis=axes)


def diagonal_blocks(matrices: Complexes, count: int) -> Complexes:
    """`(..., count * rows, count * columns)` to `(..., count, rows, columns)`."""
    *batch, rows, columns = matrices.shape
    split = matrices.reshape(*batch, count, rows // count, count, columns // count)
    return np.einsum("...krkc->...krc", split)


def score(responses: Complexes, targets: Complexes, gain: str, blocks: int | None) -> Score:
    """Both arrays are `(batch, [F,] out, in)`."""
    # In units of the largest entry, since a deep stack's squares can underflow.
    unit = float(np.abs(responses).max()) or 1.0
    responses = responses / unit
    if blocks is not None:
        responses, targets = diagonal_blocks(responses, blocks), diagonal_blocks(targets, blocks)
    axes = {"rows": (-1,), "columns": (-2,), "shared": tuple(range(targets.ndim))}.get(
        gain, (-2, -1)
    )
    overlap = np.sum(targets * responses.conj(), axis=axes)
    scale = overlap / np.maximum(energy(responses, axes), 1e-300)
    if gain in ("real", "shared"):
        scale = scale.real
    if gain == "none":
        scale = np.full(scale.shape, unit)
    each = tuple(range(1, targets.ndim))
    errors = energy(np.expand_dims(scale, axes) * responses - targets, each)
    return Score(scale / unit, errors, energy(targets, each))
