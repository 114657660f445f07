"""What a stack hands to `_draw`: its planes, and one value for each atom."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike, NDArray

from fastsim import _draw
from fastsim._base import InputError, Reals, checks
from fastsim._stack.assembly import Assembly
from fastsim._stack.engine import Atoms, Engine
from fastsim._stack.hops import Identity
from fastsim._stack.plane import Plane
from fastsim._stack.problem import checked_inputs
from fastsim._stack.two_ports import TwoPorts

Parts = Sequence[Assembly | None]  # of a stack or a chain, with None for a matrix
_ENTRIES_AT_ONCE = 2**22


def geometry(parts: Parts, ax: Axes | None) -> Axes:
    stations: list[_draw.Station] = []
    joined = False
    for part in parts:
        if part is None or part.planes is None:
            joined = False
            continue
        planes, layers = part.planes, len(part.loss_db)
        roles = ["source", *["layer"] * layers, "probe"][: len(planes)]
        # A reversed stack may begin on its first layer, with no hop from a source.
        first = len(planes) - 1 - len(part.free_spaces)
        gaps = [0.0 if joined else None, *(hop.gap for hop in part.free_spaces)]
        for role, plane, gap in zip(roles[first:], planes[first:], gaps, strict=True):
            if not (role == "source" and joined):
                stations.append(_draw.Station(role, plane.positions, plane.pitch, plane.tiles, gap))
        joined = True
    if not any(station.gap for station in stations):
        raise InputError("a stack of given matrices has no geometry to plot")
    return _draw.geometry(ax, stations)


def phases(
    parts: Parts,
    engine: Engine,
    atoms: ArrayLike | TwoPorts,
    layer: int | None,
    ax: Axes | None,
    colorbar: bool,
) -> Axes:
    design = _one_design(engine, atoms)
    layers = engine.split(np.angle(design) if design.dtype.kind == "c" else design)
    panels = [
        _panel(name, values, plane)
        for name, values, plane in zip(_names(engine), layers, _layer_planes(parts), strict=True)
    ]
    if layer is not None:
        panels = [panels[checks.integer("layer", layer, -len(panels), len(panels) - 1)]]
    return _draw.phases(ax, panels, colorbar)


def field(
    parts: Parts,
    engine: Engine,
    atoms: ArrayLike | TwoPorts,
    inputs: ArrayLike | None,
    frequency: int | None,
    ax: Axes | None,
    colorbar: bool,
) -> Axes:
    bands = slice(None)
    if frequency is not None:
        if not engine.band_axes:
            raise InputError("frequency= picks one of a stack's frequencies, but this has none")
        index = checks.integer("frequency, an index,", frequency, 0, engine.bands - 1)
        bands = slice(index, index + 1)
    values = _one_design(engine, atoms)
    design = atoms if isinstance(atoms, TwoPorts) else values
    fed, arriving, leaving = _intensities(engine, design, inputs, bands)
    shown = list(zip(_names(engine), engine.split(arriving), _layer_planes(parts), strict=True))
    if not isinstance(engine.hops[0], Identity):
        shown.insert(0, ("Input", fed, _end_plane(parts[0], 0)))
    if not isinstance(engine.hops[-1], Identity):
        shown.append(("Output", leaving, _end_plane(parts[-1], -1)))
    panels = [
        _panel(f"{name}\n{_decibels(values.sum() / fed.sum())}", values, plane)
        for name, values, plane in shown
    ]
    return _draw.intensities(ax, panels, colorbar)


def _intensities(
    engine: Engine, design: Atoms, inputs: ArrayLike | None, bands: slice
) -> tuple[Reals, Reals, Reals]:
    """At the inputs, the atoms and the outputs: summed over fields, and averaged over `bands`."""
    given = None if inputs is None else checked_inputs(engine, inputs).reshape(-1, engine.inputs)
    if given is not None and not given.any():
        raise InputError("inputs carry no power, so there is no field to plot")
    count = engine.inputs if given is None else len(given)
    step = max(1, _ENTRIES_AT_ONCE // (engine.bands * (engine.size + engine.inputs)))
    fed, arriving, leaving = map(np.zeros, (engine.inputs, engine.size, engine.outputs))
    for first in range(0, count, step):
        some = min(step, count - first)
        fields = (
            np.eye(some, engine.inputs, first, dtype=complex)
            if given is None
            else given[first : first + some]
        )
        fed += (np.abs(fields) ** 2).sum(axis=0)
        for total, arrivals in ((arriving, True), (leaving, False)):
            waves = engine.sweep(design[None], inputs=fields, arrivals=arrivals)
            powers = np.abs(waves.reshape(engine.bands, some, -1)[bands]) ** 2
            total += powers.sum(axis=1).mean(axis=0)
    return fed, arriving, leaving


def _one_design(engine: Engine, atoms: ArrayLike | TwoPorts) -> NDArray[Any]:
    given = checks.numeric_array(
        "phases", atoms.transmission if isinstance(atoms, TwoPorts) else atoms
    )
    if given.shape != (engine.size,):
        raise InputError(f"phases must be one design, of shape ({engine.size},); got {given.shape}")
    return (checks.complex_array if given.dtype.kind == "c" else checks.real_array)("phases", given)


def _names(engine: Engine) -> list[str]:
    return [f"Layer {number}" for number in range(1, len(engine.layer_sizes) + 1)]


def _layer_planes(parts: Parts) -> Sequence[Plane | None]:
    return [
        part.planes[1 + layer] if part.planes else None
        for part in parts
        if part is not None
        for layer in range(len(part.loss_db))
    ]


def _end_plane(part: Assembly | None, end: int) -> Plane | None:
    return part.planes[end] if part and part.planes else None


def _panel(title: str, values: Reals, plane: Plane | None) -> _draw.Panel:
    if plane is None:
        return _draw.Panel(title, values, None, None)
    return _draw.Panel(title, values, plane.positions, plane.pitch)


def _decibels(share: float) -> str:
    if share == 0:
        return "no power"
    return f"{round(10 * math.log10(share), 1) + 0.0:.1f} dB".replace("-", "\N{MINUS SIGN}")
