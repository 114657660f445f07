"""A batch of targets and a choice of gain, restated for the kernels."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from fastsim import _native
from fastsim._base import Complexes, InputError, Reals, checks, machine
from fastsim._stack.engine import Engine

GAINS = ("none", "scalar", "real", "rows", "columns", "blocks", "shared")
_PRECISIONS = ("complex64", "complex128")


@dataclass(frozen=True, eq=False)
class Link:
    """One LinkSpec of kernels/engine.hpp."""

    weights: Complexes
    streams: int
    band_stride: int = 0
    input_stride: int = 0


@dataclass(frozen=True)
class Surrogate:
    """One Surrogate of kernels/engine.hpp."""

    exponent: float = 0.0
    sharing: str = "equal"
    boost: float = 1.0
    noise: float = 1.0
    radiated_noise: float = 0.0


class Host(Protocol):
    """One HostFunction of kernels/engine.hpp."""

    exchange: Complexes
    compiled: Any  # None, or with the arrays `addresses` and `shape`
    unit: float

    def __call__(self, target: int) -> float: ...


@dataclass(frozen=True, eq=False)
class Problem:
    """One ProblemSpec of kernels/engine.hpp."""

    targets: Complexes
    objective: str
    transposed: bool = False
    gain_groups: int = 1
    shared_gain: bool = False
    restarts: int = 1
    efficiency_weight: float = 0.0
    log2_full_power: float = 0.0
    atom_gains: Complexes | None = None
    link: Link | None = None
    levels: Reals | None = None  # of the LinkSpec
    surrogate: Surrogate = field(default_factory=Surrogate)
    host: Host | None = None
    enough: Reals | None = None

    def replace(self, **changes: Any) -> Problem:
        """`dataclasses.replace` at a third of its cost, which tells in a fit of a millisecond."""
        return Problem(**vars(self) | changes)

    def weights(self) -> Reals:
        """Each target's share in the objective of the whole batch."""
        if self.objective in ("radiated_rate", "link", "host"):
            return np.full(len(self.targets), 1 / len(self.targets))
        parts = self.targets.view(np.float64).reshape(len(self.targets), -1)
        energies = np.einsum("bi,bi->b", parts, parts)
        return energies / energies.sum()

    def cascade(
        self, engine: Engine, single: bool, threads: int, arrays: int = 4
    ) -> _native.Cascade:
        """The packed hops to solve this on. An optimiser keeps `arrays` copies of the phases."""
        problems = len(self.targets) * self.restarts
        fields, ends = sorted((engine.inputs, engine.outputs))
        atoms_in_lanes = self.objective != "radiated_rate" and engine.wants_atoms_in_lanes(
            problems, fields, single
        )
        lanes = 1 if atoms_in_lanes else 16 if single else 8
        at_once = min(problems, threads * (lanes if fields < 8 * lanes else 1))
        per_band = 2 * max(fields, lanes) * (engine.size + 2 * ends)
        if engine.reflects:
            per_band *= 4  # the waves on both faces, and their adjoints
        elif self.link and self.link.streams == engine.inputs:
            per_band *= 4  # Gauss-Newton sweeps from both ends, and copies each sweep by rows
        per_problem = engine.bands * per_band + arrays * engine.size
        machine.require_memory(
            at_once * per_problem * (4 if single else 8)
            + 8 * problems * engine.size * min(arrays, 8),
            f"a batch of {problems} on {engine.size} phases and {fields} fields",
        )
        return engine.cascade(problems, fields, single, atoms_in_lanes)


def is_single(dtype: DTypeLike) -> bool:
    if isinstance(dtype, str) and dtype in _PRECISIONS:  # NumPy takes longer to name a type
        return dtype == "complex64"
    try:
        name = np.dtype(dtype).name
    except TypeError:
        name = str(dtype)
    return checks.choice("dtype", name, _PRECISIONS) == "complex64"


def checked_target(engine: Engine, target: ArrayLike) -> Complexes:
    """A private copy of the target."""
    given = checks.numeric_array("target", target)
    meaning = "frequencies by " * len(engine.band_axes) + "outputs by inputs"
    checks.require_last_axes("target", given, engine.response_shape, meaning)
    if given.size == 0:
        raise InputError(f"target is an empty batch: its shape is {given.shape}")
    machine.require_memory(32 * given.size, f"a target of shape {given.shape}")
    own = np.array(given, np.complex128, order="C")
    checks.require_finite("target", own)
    parts = own.view(np.float64)
    if max(parts.max(), -parts.min()) > 1e140:
        raise InputError("target has entries above 1e140, whose squares overflow; scale it down")
    return own


def batch_of(engine: Engine, target: Complexes) -> tuple[int, ...]:
    return target.shape[: -len(engine.response_shape)]


def checked_inputs(engine: Engine, inputs: ArrayLike) -> Complexes:
    fields = checks.complex_array("inputs", inputs)
    checks.require_last_axes("inputs", fields, (engine.inputs,), "one field in each row")
    return fields


def link_problem(engine: Engine, channels: Complexes, link: Link, surrogate: Surrogate) -> Problem:
    """`channels` is `(targets, carriers, streams, outputs)`, over the noise at unit powers."""
    return Problem(channels, "link", engine.outputs < engine.inputs, link=link, surrogate=surrogate)


def least_squares(engine: Engine, target: Complexes, gain: str, blocks: int | None) -> Problem:
    """`target` comes from `checked_target`. With block gains, its off-block entries are cleared."""
    gain = checks.choice("gain", gain, GAINS)
    if (gain == "blocks") != (blocks is not None):
        raise InputError('gain="blocks" and the number of blocks, blocks=, must be given together')
    targets = target.reshape(-1, *engine.response_shape)
    transposed = engine.outputs < engine.inputs
    narrow, wide = sorted((engine.inputs, engine.outputs))
    if blocks is not None:
        blocks = checks.integer("blocks", blocks, 1)
        if math.gcd(narrow, wide) % blocks:
            raise InputError(
                f"a {engine.outputs} x {engine.inputs} response has no {blocks} equal blocks"
            )
        rows, columns = (np.arange(size) // (size // blocks) for size in targets.shape[-2:])
        targets[..., rows[:, None] != columns] = 0
        return Problem(targets, "block_gains", transposed, blocks)
    if gain in ("rows", "columns"):
        if (gain == "rows") == transposed:
            return Problem(targets, "narrow_gains", transposed, narrow)
        return Problem(targets, "wide_gains", transposed)
    objective = {"scalar": "narrow_gains", "real": "real_gain"}.get(gain, "fixed_gain")
    return Problem(targets, objective, transposed, shared_gain=gain == "shared")
