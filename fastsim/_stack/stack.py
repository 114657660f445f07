"""A cascade of phase layers with a hop before each."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from fastsim._base import Complexes, InputError, Reals, checks, require_memory
from fastsim._stack.engine import Engine, largest_singular_value
from fastsim._stack.forms import BYTES_PER_ENTRY
from fastsim._stack.hops import FreeSpace, Hop, Identity, Matrix
from fastsim._stack.plan import Plan
from fastsim._stack.plane import Plane

PerHop = float | Sequence[float]


class Stack:
    """A source plane, phase layers, and optionally a last hop to a `probe` plane without phases.

    Lengths are in wavelengths. `gap` and `area` are one number or one for each hop; `area` defaults
    to the first layer's pitch squared. `loss_db` is one number or one for each layer. Hops between
    tiled planes have walls, whose `isolation_db` scales the cross-tile entries. `conjugate` selects
    the opposite time convention, that of CST and HFSS.
    """

    def __init__(
        self,
        source: Plane,
        layers: Iterable[Plane],
        gap: PerHop = 0.5,
        *,
        probe: Plane | None = None,
        area: PerHop | None = None,
        loss_db: PerHop = 0.0,
        isolation_db: float = math.inf,
        conjugate: bool = False,
    ) -> None:
        phase_planes = _listed("layers", layers)
        planes = [source, *phase_planes, *([] if probe is None else [probe])]
        for plane in planes:
            if not isinstance(plane, Plane):
                raise InputError(f"a stack is made of Plane objects, not {type(plane).__name__}")
        if area is None:
            if phase_planes[0].pitch is None:
                raise InputError("the first layer is one atom and has no pitch; give area=")
            area = phase_planes[0].pitch ** 2
        gaps = [checks.length("gap", value) for value in _each("gap", gap, len(planes) - 1, "hop")]
        areas = [checks.length("area", value) for value in _each("area", area, len(gaps), "hop")]
        leak = 10 ** (-checks.number("isolation_db", isolation_db, 0, math.inf) / 20)
        hops: list[Hop] = [
            FreeSpace(planes[i], planes[i + 1], gaps[i], areas[i], bool(conjugate), leak)
            for i in range(len(gaps))
        ]
        self._assemble(hops, len(phase_planes), loss_db, tuple(planes))

    @classmethod
    def from_matrices(
        cls, hops: Iterable[ArrayLike], readout: ArrayLike | None = None, *, loss_db: PerHop = 0.0
    ) -> Stack:
        """A stack of measured or full-wave hops `(to, from)`, with an optional last `readout`."""
        named = [(f"hops[{i}]", hop) for i, hop in enumerate(_listed("hops", hops))]
        layers = len(named)
        if readout is not None:
            named.append(("readout", readout))
        matrices: dict[int, Hop] = {}
        chain: list[Hop] = []
        for name, given in named:
            if id(given) not in matrices:
                matrices[id(given)] = _checked_matrix(name, given)
            hop = matrices[id(given)]
            if chain and hop.shape[1] != chain[-1].shape[0]:
                raise InputError(
                    f"{name} has {hop.shape[1]} columns, but the layer before it has "
                    f"{chain[-1].shape[0]} atoms"
                )
            chain.append(hop)
        stack = cls.__new__(cls)
        stack._assemble(chain, layers, loss_db, None)
        return stack

    def _assemble(
        self, hops: list[Hop], layers: int, loss_db: PerHop, planes: tuple[Plane, ...] | None
    ) -> None:
        losses = [
            checks.number("loss_db", value, 0, 300)
            for value in _each("loss_db", loss_db, layers, "layer")
        ]
        self._hop_count = len(hops)
        self._planes = planes
        ending = [Identity(hops[-1].shape[0])] if len(hops) == layers else []
        self._engine = Engine([*hops, *ending], losses)
        if self.size >= 2**31:
            raise InputError(f"a stack may have fewer than 2^31 phases, not {self.size}")

    @property
    def size(self) -> int:
        """The number of phases."""
        return self._engine.size

    @property
    def shape(self) -> tuple[int, int]:
        """`(outputs, inputs)` of the response."""
        return self._engine.outputs, self._engine.inputs

    @property
    def layer_sizes(self) -> tuple[int, ...]:
        return self._engine.layer_sizes

    @property
    def loss_db(self) -> tuple[float, ...]:
        return self._engine.loss_db

    @property
    def planes(self) -> tuple[Plane, ...] | None:
        """Source, layers and probe; None for a stack made from matrices."""
        return self._planes

    def hops(self) -> list[Complexes]:
        """Every hop as a dense matrix, the probe's or readout last. Layer loss is not included."""
        hops = self._engine.hops[: self._hop_count]
        require_memory(16 * sum(math.prod(hop.shape) for hop in hops), "the dense hops")
        return [hop.matrix() for hop in hops]

    def hop_structures(self) -> list[str]:
        """How the kernels apply each hop: dense, mirror, hybrid, convolution or blocks."""
        return [form.name for form in self._engine.forms()[: self._hop_count]]

    def hop_gains(self) -> Reals:
        """Each hop's largest singular value. Above 1, the sampled hop is not passive."""
        hops = self._engine.hops[: self._hop_count]
        gains = {hop: largest_singular_value(hop) for hop in set(hops)}
        return np.array([gains[hop] for hop in hops])

    def split(self, phases: ArrayLike) -> list[NDArray[Any]]:
        """Per-atom values `(..., size)`, layer by layer."""
        values = checks.numeric_array("phases", phases)
        checks.require_last_axes("phases", values, (self.size,), "the layers end to end")
        return np.split(values, np.cumsum(self.layer_sizes)[:-1], axis=-1)

    def response(self, phases: ArrayLike, *, threads: int | None = None) -> Complexes:
        """`(..., size)` to `(..., out, in)`. Real values are phases, complex ones coefficients."""
        layers, batch = self._checked_layers(phases)
        return self._engine.response(layers, threads).reshape(*batch, *self.shape)

    def propagate(
        self, phases: ArrayLike, inputs: ArrayLike, *, threads: int | None = None
    ) -> Complexes:
        """Outputs `(..., fields..., out)` for inputs `(fields..., in)`, without the response."""
        layers, batch = self._checked_layers(phases)
        fields = self._checked_inputs(inputs)
        outputs = self._engine.sweep(
            layers, inputs=fields.reshape(-1, self.shape[1]), threads=threads
        )
        return outputs.reshape(*batch, *fields.shape[:-1], self.shape[0])

    def factors(self, phases: ArrayLike) -> Iterator[tuple[Complexes, Complexes]]:
        """`(A, B)` for each layer in turn, such that the response is `A @ diag(layer) @ B`.

        One sweep from each end builds them all.
        """
        layers, batch = self._checked_layers(phases)
        require_memory(16 * len(layers) * self.size * sum(self.shape), "the factors")
        after, before = (
            self.split(self._engine.sweep(layers, transposed=back, arrivals=True))
            for back in (True, False)
        )
        return (
            (a.reshape(*batch, *a.shape[1:]), b.reshape(*batch, *b.shape[1:]).swapaxes(-1, -2))
            for a, b in zip(after, before, strict=True)
        )

    def plan(
        self,
        target: ArrayLike | None = None,
        *,
        gain: str = "scalar",
        blocks: int | None = None,
        dtype: DTypeLike = "complex128",
        threads: int | None = None,
    ) -> Plan:
        """Prepare for repeated evaluation, against a target `(..., out, in)` or for any loss.

        `gain` is the closed-form scale on the response: "none"; one "scalar" or "real" number for
        each batch entry; one for each of its "rows" or "columns"; one for each of `blocks` diagonal
        "blocks", ignoring all other entries; or one real number "shared" by the whole batch.
        """
        return Plan(self, target, gain=gain, blocks=blocks, dtype=dtype, threads=threads)

    def _checked_layers(self, phases: ArrayLike) -> tuple[NDArray[Any], tuple[int, ...]]:
        given = checks.numeric_array("phases", phases)
        checks.require_last_axes("phases", given, (self.size,), "the layers end to end")
        require_memory(16 * given.size, f"phases of shape {given.shape}")
        convert = checks.complex_array if given.dtype.kind == "c" else checks.real_array
        return convert("phases", given).reshape(-1, self.size), given.shape[:-1]

    def _checked_inputs(self, inputs: ArrayLike) -> Complexes:
        fields = checks.complex_array("inputs", inputs)
        checks.require_last_axes("inputs", fields, (self.shape[1],), "one field in each row")
        return fields

    def __repr__(self) -> str:
        return (
            f"<Stack: {self.shape[1]} inputs, {len(self.layer_sizes)} layers, "
            f"{self.size} phases, {self.shape[0]} outputs>"
        )


def _listed(name: str, items: Iterable[Any]) -> list[Any]:
    if not isinstance(items, Iterable):
        raise InputError(f"{name} must be a list, not a {type(items).__name__}")
    listed = list(items)
    if not listed:
        raise InputError(f"{name} is empty, but a stack needs at least one layer")
    return listed


def _each(name: str, value: Any, count: int, part: str) -> list[Any]:
    values = value.tolist() if isinstance(value, np.ndarray) else value
    if not isinstance(values, list | tuple):
        return [values] * count
    if len(values) != count:
        raise InputError(
            f"{name} must be one number, or {count}: one for each {part}; got {len(values)}"
        )
    return list(values)


def _checked_matrix(name: str, given: ArrayLike) -> Matrix:
    array = checks.numeric_array(name, given)
    if array.ndim != 2 or array.size == 0:
        raise InputError(f"{name} must be a matrix (to, from); got shape {array.shape}")
    require_memory(BYTES_PER_ENTRY * array.size, f"{name}, of shape {array.shape},")
    return Matrix.of(checks.complex_array(name, array))
