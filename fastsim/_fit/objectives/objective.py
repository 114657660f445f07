"""What `fit` and `tolerances` ask of every objective."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from fastsim._base import Complexes, InputError, Reals
from fastsim._fit.objectives.matrix import BoundMatrix
from fastsim._stack import Engine, Problem

Meter = tuple[str, Callable[[Complexes], float]]


class Objective:
    """What `fit` takes in place of a target matrix."""

    def _bind(self, engine: Engine, start_batch: tuple[int, ...]) -> BoundObjective:
        raise NotImplementedError


class BoundObjective(Protocol):
    """An objective on one stack, restated for the kernels."""

    batch: tuple[int, ...]
    problem: Problem
    unit: float  # of the kernels' loss
    figure: str  # the field of the result that `stop_at` is for

    def identity(self) -> dict[str, Any]:
        """What tells this objective from others, for a checkpoint."""

    def figures(self, responses: Complexes) -> dict[str, Any]:
        """The fields of the result that depend on it. The responses have one batch axis."""

    def loss_at(self, levels: Reals) -> Reals:
        """The kernels' loss at which each entry's figure has its level, or is better."""

    def meter(self, designed: Complexes) -> Meter:
        """The batch's one figure: its name, and its function of responses near `designed`."""


def bind(
    engine: Engine,
    target: ArrayLike | Objective,
    gain: str,
    blocks: int | None,
    start_batch: tuple[int, ...],
) -> BoundObjective:
    if not isinstance(target, Objective):
        if callable(target):
            raise InputError("to fit a function of the response, pass fastsim.Loss(function)")
        return BoundMatrix(engine, target, gain, blocks)
    if gain != "scalar" or blocks is not None:
        raise InputError(f"gain and blocks are for a target matrix, not {type(target).__name__}")
    return target._bind(engine, start_batch)  # noqa: SLF001


def without_target(batch: tuple[int, ...]) -> dict[str, Any]:
    return {"nmse": math.nan, "nmse_each": np.full(batch, math.nan), "gain": None}
