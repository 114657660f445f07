"""A stack's hops as the kernels hold them, built on first use and kept."""

from __future__ import annotations

import dataclasses
import functools
import hashlib
import itertools
import math
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from fastsim import _native
from fastsim._base import Complexes, InputError, machine
from fastsim._stack.forms import Form
from fastsim._stack.hops import Hop, Identity
from fastsim._stack.reflections import LOG2_PER_DB, Reflections, Use
from fastsim._stack.two_ports import TwoPorts, paths_of

_KEPT_FORM_BYTES = 2**18
# Atoms in a layer. Smaller ones are not worth pricing for atoms in the lanes. Larger ones take less
# memory that way, and threads share each field (Layout::kWorthACrew), which is worth some markup.
_SMALL_LAYER, _LARGE_LAYER, _FAIR_MARKUP = 256, 2**14, 2
_MINOR_SHARE = 0.05  # of a large stack's cost: such a hop's usual form takes too long to price
_ATOM_LANE_DISCOUNT = 0.8  # measured: one field stays in the caches where a vector of them does not

Route = tuple[Hop, ...]
Atoms = NDArray[Any] | TwoPorts


class Engine:
    """`hops` has one more entry than `loss_db`: its last leads on to the output.

    A wideband engine has such a route for each frequency, or band, and its results gain
    `band_axes` after the axis of problems. `atom_gains` is a fixed factor on each atom.
    """

    def __init__(
        self,
        routes: Sequence[Sequence[Hop]],
        loss_db: Sequence[float],
        wideband: bool = False,
        atom_gains: Complexes | None = None,
        reflections: Reflections | None = None,
    ) -> None:
        distinct = {hop: hop for route in routes for hop in route}
        self.routes: tuple[Route, ...] = tuple(
            tuple(distinct[hop] for hop in route) for route in routes
        )
        self.hops = hops = self.routes[0]
        self.loss_db, self.atom_gains = tuple(loss_db), atom_gains
        self.reflections = reflections or Reflections.none(len(self.loss_db))
        self.reflects = self.reflections.present
        self.bands = len(routes)
        self.band_axes: tuple[int, ...] = (self.bands,) if wideband else ()
        self.inputs, self.outputs = hops[0].shape[1], hops[-1].shape[0]
        self.layer_sizes = tuple(hop.shape[0] for hop in hops[:-1])
        self.size = sum(self.layer_sizes)
        self._all_but_reflections = self.routes, self.loss_db, wideband, atom_gains
        self._forms: dict[tuple[Hop, bool], Form] = {}
        self._cascades: dict[tuple[str, bool, bool], _native.Cascade] = {}
        self._for_two_ports: dict[int, Engine] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Engine, (*self._all_but_reflections, self.reflections)

    @property
    def response_shape(self) -> tuple[int, ...]:
        return (*self.band_axes, self.outputs, self.inputs)

    def split(self, values: NDArray[Any]) -> list[NDArray[Any]]:
        return np.split(values, np.cumsum(self.layer_sizes)[:-1], axis=-1)

    def forms(self) -> list[Form]:
        return [self._form(hop) for hop in self.hops]

    def _form(self, hop: Hop, atoms_in_lanes: bool = False) -> Form:
        """Small ones are kept, as each precision packs them again."""
        form = self._forms.get((hop, atoms_in_lanes)) or hop.form(atoms_in_lanes)
        if form.values.nbytes * self.bands <= _KEPT_FORM_BYTES:
            self._forms[hop, atoms_in_lanes] = form
        return form

    @functools.cached_property
    def _atom_lane_markup(self) -> float:
        """What a field costs with its atoms in the lanes, over its share of a full vector."""
        widest = max(self.layer_sizes)
        if self.reflects or widest < _SMALL_LAYER:
            return math.inf
        own = {hop: hop.cost(True) for hop in dict.fromkeys(self.hops)}
        if (total := sum(own[hop] for hop in self.hops)) == math.inf:
            return math.inf
        large = widest >= _LARGE_LAYER
        usual = {
            hop: cost if large and cost < _MINOR_SHARE * total else hop.cost(False)
            for hop, cost in own.items()
        }
        markup = _ATOM_LANE_DISCOUNT * total / sum(usual[hop] for hop in self.hops)
        return 0 if large and markup < _FAIR_MARKUP else markup

    def wants_atoms_in_lanes(self, problems: int, fields: int, single: bool) -> bool:
        """Whether the SIMD lanes had better hold one field's atoms than fields or problems."""
        if self._atom_lane_markup == math.inf:
            return False
        vectors = problems * fields * self._atom_lane_markup / machine.widest_lanes(single)
        return vectors < machine.sweep_cost(problems, fields, single)

    def cascade(
        self, problems: int, fields: int, single: bool, atoms_in_lanes: bool | None = None
    ) -> _native.Cascade:
        if atoms_in_lanes is None:
            atoms_in_lanes = self.wants_atoms_in_lanes(problems, fields, single)
        if atoms_in_lanes:
            key = machine.allowed_instruction_sets()[0], single, True
        else:
            key = machine.pick_instruction_set(problems, fields, single), single, False
        if key not in self._cascades:
            self._cascades[key] = self._pack(*key)
        return self._cascades[key]

    def _pack(self, instruction_set: str, single: bool, atoms_in_lanes: bool) -> _native.Cascade:
        forms: list[Form] = []
        companions: list[tuple[int, int]] = []

        def append(form: Form) -> int:
            plus, before = (append(part) if part else -1 for part in (form.plus, form.before))
            forms.append(form)
            companions.append((plus, before))
            return len(forms) - 1

        places: dict[Hop, Use] = {}

        # A hop and its transpose share one scale, so that either sweep undoes the same one.
        def place(hop: Hop) -> Use:
            if hop not in places:
                form, transposed = self._form(hop, atoms_in_lanes), hop.transposed()
                exponent = form.log2_gain()
                ahead = back = append(form.scaled(2.0**-exponent))
                if transposed != hop:
                    back = append(self._form(transposed, atoms_in_lanes).scaled(2.0**-exponent))
                places[hop], places[transposed] = (ahead, back, exponent), (back, ahead, exponent)
            return places[hop]

        # A layer's loss is booked on the hop that leads to it.
        losses = [decibels * LOG2_PER_DB for decibels in (*self.loss_db, 0.0)]
        routes = [
            [
                (ahead, back, exponent - loss)
                for (ahead, back, exponent), loss in zip(map(place, route), losses, strict=True)
            ]
            for route in self.routes
        ]
        reflectors = [
            list(self.reflections.reflectors(band, route, self.loss_db, place))
            for band, route in enumerate(self.routes if self.reflects else ())
        ]
        atoms = (self.atom_gains, reflectors, self.reflections.paths)
        build = instruction_set, single, atoms_in_lanes
        cascade = _native.Cascade(forms, companions, routes, *atoms, *build)
        forms.clear()  # `append` refers to itself, and would hold them until garbage is collected
        return cascade

    def for_two_ports(self, atoms: TwoPorts) -> Engine:
        """The engine that takes `paths_of(atoms)` in place of one coefficient for each atom."""
        if self.reflections.atoms_reflect:
            raise InputError(
                "these atoms have their own S11 and S22, so give the stack no return_loss_db"
            )
        if atoms.bands not in (None, self.bands):
            raise InputError(
                f"the atoms are given at {atoms.bands} frequencies, but the stack has {self.bands}"
            )
        paths = 3 * (atoms.bands or 1)
        if paths == self.reflections.paths:
            return self
        if paths not in self._for_two_ports:
            reflections = dataclasses.replace(self.reflections, paths=paths)
            self._for_two_ports[paths] = Engine(*self._all_but_reflections, reflections)
        return self._for_two_ports[paths]

    def digest(self) -> str:
        """Equal for equal stacks, in any process."""
        digest = hashlib.sha256(repr(self.loss_db).encode())
        for hop in itertools.chain(*self.routes):
            digest.update(repr(hop.identity()).encode())
        if self.atom_gains is not None:
            digest.update(self.atom_gains.tobytes())
        if self.reflects:
            digest.update(repr(self.reflections.identity()).encode())
        return digest.hexdigest()

    def response(self, layers: Atoms, threads: int | None = None) -> Complexes:
        """`(problems, size)` to `(problems, *response_shape)`, swept from the narrow side."""
        transposed = self.outputs < self.inputs
        fields = self.sweep(layers, transposed=transposed, threads=threads)
        return fields if transposed else np.ascontiguousarray(fields.mT)

    def sweep(
        self,
        layers: Atoms,
        *,
        transposed: bool = False,
        inputs: Complexes | None = None,
        arrivals: bool = False,
        threads: int | None = None,
    ) -> Complexes:
        """Fields `(problems, *band_axes, fields, atoms)` at the far end, or arriving at every atom.

        `layers` is `(problems, size)`: phases, complex coefficients or two-ports. With reflections,
        an atom's arrival is the whole wave on the face that looks towards the sweep's start.
        """
        engine, problems = self, layers.shape[0]
        if isinstance(layers, TwoPorts):
            engine = self.for_two_ports(layers)
            layers = np.ascontiguousarray(np.moveaxis(paths_of(layers), -1, 0))
        sources, ends = (self.outputs, self.inputs) if transposed else (self.inputs, self.outputs)
        shape = (
            problems,
            *self.band_axes,
            sources if inputs is None else len(inputs),
            self.size if arrivals else ends,
        )
        machine.require_memory(16 * math.prod(shape), f"an array of {shape} fields")
        result = np.empty(shape, np.complex128)
        cascade = engine.cascade(shape[0], shape[-2], single=False)
        _native.Propagator(cascade, machine.resolve_threads(threads)).run(
            layers,
            transposed=transposed,
            inputs=inputs,
            outputs=None if arrivals else result,
            arrivals=result if arrivals else None,
        )
        return result


def coefficients_of(atoms: NDArray[Any]) -> Complexes:
    return atoms if atoms.dtype.kind == "c" else np.exp(1j * atoms)


class HasEngine(Protocol):
    """A `Stack`, to the modules that it imports."""

    _engine: Engine


def engine_of(stack: HasEngine) -> Engine:
    """A function, so that the rest of fastsim reaches it without its becoming public."""
    return stack._engine  # noqa: SLF001


def largest_singular_value(hop: Hop) -> float:
    """Exact for small hops; by Lanczos iteration, to about 1e-4, for large ones."""
    if min(hop.shape) <= 256:
        return float(np.linalg.norm(hop.matrix(), 2))
    form = hop.form()
    if form.name == "blocks" and min(form.values.shape[1:]) <= 256:
        return float(np.linalg.norm(form.values, 2, axis=(1, 2)).max())
    from scipy.sparse.linalg import LinearOperator, eigsh

    engine = Engine([[hop, Identity(hop.shape[0])]], [0.0])
    phases = np.zeros((1, engine.size))

    def gram(field: Complexes) -> Complexes:
        ahead = engine.sweep(phases, inputs=np.array(field.reshape(1, -1), complex), threads=1)[0]
        return engine.sweep(phases, inputs=ahead.conj(), transposed=True, threads=1).conj().ravel()

    operator = LinearOperator((engine.inputs, engine.inputs), gram, dtype=complex)
    start = np.random.default_rng(0).standard_normal(engine.inputs).astype(complex)
    return math.sqrt(eigsh(operator, 1, v0=start, tol=1e-3, return_eigenvectors=False)[0].real)
