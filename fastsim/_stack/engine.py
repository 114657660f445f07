"""A stack's hops as the kernels hold them, built on first use and kept."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastsim import _native
from fastsim._base import Complexes, machine
from fastsim._stack.forms import Form
from fastsim._stack.hops import Hop, Identity


class Engine:
    """`hops` has one more entry than `loss_db`: its last leads on to the output."""

    def __init__(self, hops: Sequence[Hop], loss_db: Sequence[float]) -> None:
        distinct = {hop: hop for hop in hops}
        self.hops = tuple(distinct[hop] for hop in hops)
        self.loss_db = tuple(loss_db)
        self.inputs, self.outputs = hops[0].shape[1], hops[-1].shape[0]
        self.layer_sizes = tuple(hop.shape[0] for hop in hops[:-1])
        self.size = sum(self.layer_sizes)
        self._cascades: dict[tuple[str, bool], _native.Cascade] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Engine, (self.hops, self.loss_db)

    def forms(self) -> list[Form]:
        distinct = {hop: hop.form() for hop in set(self.hops)}
        return [distinct[hop] for hop in self.hops]

    def cascade(self, problems: int, fields: int, single: bool) -> _native.Cascade:
        key = (machine.pick_instruction_set(problems, fields, single), single)
        if key not in self._cascades:
            self._cascades[key] = self._pack(*key)
        return self._cascades[key]

    def _pack(self, instruction_set: str, single: bool) -> _native.Cascade:
        forms: list[Form] = []
        pluses: list[int] = []

        def append(form: Form) -> int:
            plus = append(form.plus) if form.plus else -1
            forms.append(form)
            pluses.append(plus)
            return len(forms) - 1

        # A hop and its transpose share one scale, so that either sweep undoes the same one.
        places: dict[Hop, tuple[int, int, int]] = {}
        for hop in self.hops:
            if hop in places:
                continue
            form, transposed = hop.form(), hop.transposed()
            exponent = form.log2_gain()
            ahead = back = append(form.scaled(2.0**-exponent))
            if transposed != hop:
                back = append(transposed.form().scaled(2.0**-exponent))
            places[hop], places[transposed] = (ahead, back, exponent), (back, ahead, exponent)

        # A layer's loss is booked on the hop that leads to it.
        losses = [decibels / (20 * math.log10(2)) for decibels in (*self.loss_db, 0.0)]
        uses = [
            (places[hop][0], places[hop][1], places[hop][2] - loss)
            for hop, loss in zip(self.hops, losses, strict=True)
        ]
        return _native.Cascade(forms, pluses, uses, instruction_set, single)

    def digest(self) -> str:
        """Equal for equal stacks, in any process."""
        digest = hashlib.sha256(repr(self.loss_db).encode())
        for hop in self.hops:
            digest.update(repr(hop.identity()).encode())
        return digest.hexdigest()

    def response(self, layers: NDArray[Any], threads: int | None = None) -> Complexes:
        """`(problems, size)` to `(problems, outputs, inputs)`, swept from the narrow side."""
        transposed = self.outputs < self.inputs
        fields = self.sweep(layers, transposed=transposed, threads=threads)
        return fields if transposed else np.ascontiguousarray(fields.swapaxes(1, 2))

    def sweep(
        self,
        layers: NDArray[Any],
        *,
        transposed: bool = False,
        inputs: Complexes | None = None,
        arrivals: bool = False,
        threads: int | None = None,
    ) -> Complexes:
        """Fields `(problems, fields, atoms)` at the far end, or arriving at every layer's atoms.

        `layers` is `(problems, size)`: phases, or complex coefficients.
        """
        sources, ends = (self.outputs, self.inputs) if transposed else (self.inputs, self.outputs)
        shape = (
            len(layers),
            sources if inputs is None else len(inputs),
            self.size if arrivals else ends,
        )
        machine.require_memory(16 * math.prod(shape), f"an array of {shape} fields")
        result = np.empty(shape, np.complex128)
        cascade = self.cascade(shape[0], shape[1], single=False)
        _native.Propagator(cascade, machine.resolve_threads(threads)).run(
            layers,
            transposed=transposed,
            inputs=inputs,
            outputs=None if arrivals else result,
            arrivals=result if arrivals else None,
        )
        return result


def largest_singular_value(hop: Hop) -> float:
    """Exact for small hops; by Lanczos iteration, to about 1e-4, for large ones."""
    if min(hop.shape) <= 256:
        return float(np.linalg.norm(hop.matrix(), 2))
    form = hop.form()
    if form.kind == "blocks" and form.plus is None and min(form.values.shape[1:]) <= 256:
        return float(np.linalg.norm(form.values, 2, axis=(1, 2)).max())
    from scipy.sparse.linalg import LinearOperator, eigsh

    engine = Engine([hop, Identity(hop.shape[0])], [0.0])
    phases = np.zeros((1, engine.size))

    def gram(field: Complexes) -> Complexes:
        ahead = engine.sweep(phases, inputs=np.array(field.reshape(1, -1), complex), threads=1)[0]
        return engine.sweep(phases, inputs=ahead.conj(), transposed=True, threads=1).conj().ravel()

    operator = LinearOperator((engine.inputs, engine.inputs), gram, dtype=complex)
    start = np.random.default_rng(0).standard_normal(engine.inputs).astype(complex)
    return math.sqrt(eigsh(operator, 1, v0=start, tol=1e-3, return_eigenvectors=False)[0].real)
