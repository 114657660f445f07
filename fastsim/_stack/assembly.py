"""What a stack is made of, checked once, and from which its engine and its variants are built."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastsim._base import Complexes, InputError, checks
from fastsim._stack.engine import Engine
from fastsim._stack.hops import FreeSpace, Hop, Identity, checked_matrices
from fastsim._stack.metres import WIDEST_BAND
from fastsim._stack.plane import Plane
from fastsim._stack.propagation import Law, OffsetFunction, OwnLaw, checked_law
from fastsim._stack.reflections import Reflections

PerHop = float | Sequence[float]
HopByBand = Hop | tuple[Hop, ...]  # a hop at the carrier, or one for each frequency

OF_ATOMS = ("loss_db", "return_loss_db", "atom_gains")  # what any stack can have replaced
OF_GEOMETRY = ("gap", "propagation", "planes")


@dataclass(frozen=True, eq=False)
class Assembly:
    """`hops` has one more entry than `loss_db`: its last leads on to the output.

    Unless the area was stated, it follows the pitch of the `first_layer`.
    """

    hops: tuple[HopByBand, ...]
    loss_db: tuple[float, ...]
    reflections: Reflections
    planes: tuple[Plane, ...] | None = None
    frequencies: tuple[float, ...] | None = None
    atom_gains: Complexes | None = None
    area_stated: bool = True
    is_reversed: bool = False

    @property
    def first_layer(self) -> Plane:
        """As the stack was made, whichever end it is entered from."""
        assert self.planes is not None
        return self.planes[-2 if self.is_reversed else 1]

    @property
    def free_spaces(self) -> list[FreeSpace]:
        return [hop for hop in self.hops if isinstance(hop, FreeSpace)]

    @property
    def bands(self) -> int | None:
        """The length of the response's frequency axis, if it has one."""
        if self.frequencies is not None:
            return len(self.frequencies)
        return next((len(hop) for hop in self.hops if isinstance(hop, tuple)), None)

    def route(self, band: int) -> list[Hop]:
        def tuned(hop: HopByBand) -> Hop:
            if isinstance(hop, FreeSpace) and self.frequencies is not None:
                return dataclasses.replace(hop, frequency=self.frequencies[band])
            return hop[band] if isinstance(hop, tuple) else hop

        return [tuned(hop) for hop in self.hops]

    def engine(self) -> Engine:
        routes = [self.route(band) for band in range(self.bands or 1)]
        engine = Engine(
            routes, self.loss_db, self.bands is not None, self.atom_gains, self.reflections
        )
        if engine.size >= 2**31:
            raise InputError(f"a stack may have fewer than 2^31 phases, not {engine.size}")
        return engine

    def layer_sizes(self) -> list[int]:
        return [shape_of(hop)[0] for hop in self.hops[:-1]]

    def reversed(self) -> Assembly:
        def transposed(hop: HopByBand) -> HopByBand:
            if isinstance(hop, tuple):
                return tuple(each.transposed() for each in hop)
            if isinstance(hop, FreeSpace) and isinstance(hop.law, OwnLaw):
                # A law that is even on these planes need not be at another frequency or gap.
                return dataclasses.replace(hop.transposed(), backwards=not hop.backwards)
            return hop.transposed()

        planes, gains = self.planes, self.atom_gains
        if planes is not None:
            # Without a probe, the last layer is the new source; a source on a layer is no probe.
            first = isinstance(self.hops[0], Identity)
            planes = (*planes[-1:] * isinstance(self.hops[-1], Identity), *planes[first:][::-1])
        if gains is not None:
            gains = np.concatenate(np.split(gains, np.cumsum(self.layer_sizes())[:-1])[::-1])
        hops = tuple(map(transposed, self.hops[::-1]))
        return dataclasses.replace(
            self,
            hops=hops,
            loss_db=self.loss_db[::-1],
            reflections=self.reflections.reversed(),
            planes=planes,
            atom_gains=gains,
            is_reversed=not self.is_reversed,
        )

    def changed(self, changes: dict[str, Any]) -> Assembly:
        """With some of `Stack.replace`'s arguments."""
        known = (*OF_ATOMS, "frequencies", *OF_GEOMETRY)
        result = self
        for name, value in changes.items():
            checks.choice("what is replaced", name, known)
            if name not in OF_ATOMS and not self.free_spaces:
                raise InputError(f"a stack of given matrices has no {name} to replace")
            result = getattr(result, f"with_{name}")(value)
        if changes.keys() & OF_GEOMETRY:
            # Only now, since what follows from several changes must not depend on their order.
            if not result.area_stated:
                result = result.with_default_area()
            result.try_own_law()
        return result

    def with_loss_db(self, loss_db: PerHop) -> Assembly:
        values = _each("loss_db", loss_db, len(self.loss_db), "layer")
        decibels = tuple(checks.number("loss_db", value, 0, 300) for value in values)
        return dataclasses.replace(self, loss_db=decibels)

    def with_return_loss_db(self, return_loss_db: PerHop | None) -> Assembly:
        values = _each("return_loss_db", return_loss_db, len(self.loss_db), "layer")
        decibels = tuple(
            math.inf if value is None else checks.number("return_loss_db", value, 0.01, math.inf)
            for value in values
        )
        reflections = dataclasses.replace(self.reflections, return_loss_db=decibels)
        return dataclasses.replace(self, reflections=reflections)

    def with_atom_gains(self, atom_gains: ArrayLike | None) -> Assembly:
        if atom_gains is None:
            return dataclasses.replace(self, atom_gains=None)
        gains, size = checks.complex_array("atom_gains", atom_gains), sum(self.layer_sizes())
        if gains.shape != (size,):
            raise InputError(f"atom_gains must be {size} numbers, one an atom; got {gains.shape}")
        if np.abs(gains).max() > 100:
            raise InputError("atom_gains must have moduli of at most 100")
        return dataclasses.replace(self, atom_gains=checks.frozen_copy(gains))

    def with_frequencies(self, frequencies: ArrayLike | None) -> Assembly:
        if frequencies is None:
            return dataclasses.replace(self, frequencies=None)
        values = checks.real_array("frequencies", frequencies)
        if values.ndim != 1 or not len(values):
            raise InputError(f"frequencies must be a list of f / f0; got shape {values.shape}")
        if values.min() < 1 / WIDEST_BAND or values.max() > WIDEST_BAND:
            raise InputError(
                f"frequencies must be ratios f / f0, from {1 / WIDEST_BAND:g} to {WIDEST_BAND}; "
                f"got {values.min():g} to {values.max():g}. Stack.from_metres takes hertz"
            )
        return dataclasses.replace(self, frequencies=tuple(values.tolist()))

    def with_gap(self, gap: PerHop) -> Assembly:
        return self._with_each([{"gap": g} for g in lengths("gap", gap, len(self.free_spaces))])

    def with_default_area(self) -> Assembly:
        hops = self.free_spaces
        return self._with_each([{"area": _default_area(self.first_layer, hops[0].law)}] * len(hops))

    def with_propagation(self, propagation: str | OffsetFunction) -> Assembly:
        law = {"law": checked_law(propagation), "backwards": False}
        return self._with_each([law] * len(self.free_spaces))

    def with_planes(self, given: Iterable[Plane]) -> Assembly:
        planes = require_planes(nonempty("planes", given))
        old = self.planes or ()
        sizes = [len(plane) for plane in old]
        if [len(plane) for plane in planes] != sizes:
            raise InputError(f"planes must have the sizes of the stack's own, {sizes}")
        if isinstance(self.hops[0], Identity):
            if planes[0] != old[0] and planes[1] == old[1]:
                raise InputError(
                    "this reversed stack is fed on its first layer, so planes[0] cannot change "
                    "without planes[1]"
                )
            planes = (planes[1], *planes[1:])
        hops = tuple(
            dataclasses.replace(hop, source=planes[i], destination=planes[i + 1])
            if isinstance(hop, FreeSpace)
            else hop
            for i, hop in enumerate(self.hops)
        )
        return dataclasses.replace(self, hops=hops, planes=planes)

    def _with_each(self, changes: Sequence[dict[str, Any]]) -> Assembly:
        """One entry for each hop through free space."""
        rest = iter(changes)
        hops = tuple(
            dataclasses.replace(hop, **next(rest)) if isinstance(hop, FreeSpace) else hop
            for hop in self.hops
        )
        return dataclasses.replace(self, hops=hops)

    def try_own_law(self) -> None:
        """So that a faulty function is refused where it is given."""
        for hop in {hop for hop in self.free_spaces if isinstance(hop.law, OwnLaw)}:
            hop.corner_columns()


def shape_of(hop: HopByBand) -> tuple[int, int]:
    return (hop[0] if isinstance(hop, tuple) else hop).shape


def of_planes(
    source: Plane,
    layers: Iterable[Plane],
    gap: PerHop,
    probe: Plane | None,
    area: PerHop | None,
    isolation_db: float,
    conjugate: bool,
    propagation: str | OffsetFunction,
) -> Assembly:
    phase_planes = nonempty("layers", layers)
    planes = require_planes([source, *phase_planes, *([] if probe is None else [probe])])
    law, gaps = checked_law(propagation), lengths("gap", gap, len(planes) - 1)
    if area is None:
        areas = [_default_area(planes[1], law)] * len(gaps)
    else:
        areas = lengths("area", area, len(gaps))
    leak = 10 ** (-checks.number("isolation_db", isolation_db, 0, math.inf) / 20)
    hops = [
        FreeSpace(planes[i], planes[i + 1], gaps[i], areas[i], bool(conjugate), leak, law)
        for i in range(len(gaps))
    ]
    assembly = _lossless(hops, len(phase_planes), planes)
    assembly.try_own_law()
    return dataclasses.replace(assembly, area_stated=area is not None)


def _default_area(first_layer: Plane, law: Law) -> float:
    if first_layer.pitch is None and not isinstance(law, OwnLaw):
        raise InputError(
            "the first layer is one atom and has no pitch; "
            "give its Plane a pitch=, or make the Stack with area="
        )
    return (first_layer.pitch or 1.0) ** 2


def of_matrices(matrices: Iterable[ArrayLike], readout: ArrayLike | None) -> Assembly:
    named = [(f"hops[{i}]", hop) for i, hop in enumerate(nonempty("hops", matrices))]
    layers = len(named)
    if readout is not None:
        named.append(("readout", readout))
    checked: dict[int, HopByBand] = {}
    distinct: dict[HopByBand, HopByBand] = {}
    hops: list[HopByBand] = []
    for name, given in named:
        if id(given) not in checked:
            hop: HopByBand = checked_matrices(name, given)
            checked[id(given)] = distinct.setdefault(hop, hop)
        hop = checked[id(given)]
        if hops and shape_of(hop)[1] != shape_of(hops[-1])[0]:
            raise InputError(
                f"{name} has {shape_of(hop)[1]} columns, but the layer before it has "
                f"{shape_of(hops[-1])[0]} atoms"
            )
        hops.append(hop)
    require_one_count(
        {n: len(k) for (n, _), k in zip(named, hops, strict=True) if isinstance(k, tuple)}
    )
    return _lossless(hops, layers, None)


def _lossless(hops: Sequence[HopByBand], layers: int, planes: tuple[Plane, ...] | None) -> Assembly:
    ending = [Identity(shape_of(hops[-1])[0])] if len(hops) == layers else []
    return Assembly((*hops, *ending), (0.0,) * layers, Reflections.none(layers), planes)


def require_one_count(bands: dict[str, int]) -> None:
    """Of frequencies, by the name of what has them."""
    for name, count in bands.items():
        first, expected = next(iter(bands.items()))
        if count != expected:
            raise InputError(f"{name} has {count} frequencies, but {first} has {expected}")


def lengths(name: str, value: PerHop, hops: int) -> list[float]:
    return [checks.length(name, each) for each in _each(name, value, hops, "hop")]


def require_planes(planes: Sequence[Plane]) -> tuple[Plane, ...]:
    for plane in planes:
        if not isinstance(plane, Plane):
            raise InputError(f"a stack is made of Plane objects, not {type(plane).__name__}")
    return tuple(planes)


def nonempty(name: str, items: Iterable[Any]) -> list[Any]:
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
