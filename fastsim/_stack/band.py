"""A stack's response across a band, from a few frequencies.

Once the common delay is taken out, the response is a smooth function of frequency. So a polynomial
through Chebyshev nodes takes the place of one sweep for each subcarrier.
"""

from __future__ import annotations

import math
import weakref
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastsim._base import Complexes, Reals
from fastsim._stack.stack import Stack, assembly_of

# Stacks at single frequencies, with their packed hops, for as long as their original lives.
_TUNED: weakref.WeakKeyDictionary[Stack, dict[float, Stack]] = weakref.WeakKeyDictionary()
_BANDS: weakref.WeakKeyDictionary[Stack, dict[Any, tuple[Stack, Complexes]]] = (
    weakref.WeakKeyDictionary()
)
_KEPT_BANDS = 2  # one to fit on, and one to judge by
_MOST_KEPT = 2**18  # atoms in all the tuned copies of one stack


def fitting_band(stack: Stack, frequencies: Reals, tolerance: float) -> tuple[Stack, Complexes]:
    """The stack at a few nodes, and weights `(frequencies, nodes)` that give any design's response
    to about this relative error."""
    request, kept = (frequencies.tobytes(), tolerance), _BANDS.get(stack, {})
    if request not in kept:
        nodes, weights = _nodes(stack, frequencies, tolerance)
        latest = [*kept.items(), (request, (stack.replace(frequencies=nodes), weights))]
        kept = _BANDS[stack] = dict(latest[-_KEPT_BANDS:])
    return kept[request]


def _nodes(stack: Stack, frequencies: Reals, tolerance: float) -> tuple[Reals, Complexes]:
    planes, thickness = stack.planes or (), sum(stack.gaps or ())
    aperture = max(np.ptp(plane.positions, axis=0).max() + 0.5 for plane in planes)
    # Oblique paths and echoes are longer than the stack is thick. The factors are from designs.
    detour = 0.4 * aperture + 0.3 * thickness * stack.reflects
    turns = np.ptp(frequencies) * detour
    count = math.ceil(math.log(tolerance) / math.log(turns / (1 + turns))) if turns else 1
    distinct = np.unique(frequencies)
    if count >= len(distinct):
        return distinct, (frequencies[:, None] == distinct).astype(complex)
    nodes = _across(frequencies, np.cos(np.pi * (np.arange(count) + 0.5) / count))
    return nodes, _interpolation(stack, nodes, frequencies, thickness + detour)


def _interpolation(stack: Stack, nodes: Reals, frequencies: Reals, delay: float) -> Complexes:
    """Weights `(frequencies, nodes)` for a response whose mean path is `delay` wavelengths long."""
    spread = np.ptp(nodes) / 4 or 1.0
    others = ~np.eye(len(nodes), dtype=bool)
    offsets = frequencies[:, None] - nodes
    spans = np.where(others, (nodes[:, None] - nodes) / spread, 1).prod(axis=1)
    lagrange = np.stack([(offsets[:, rest] / spread).prod(axis=1) for rest in others], 1) / spans
    turn = -2j if assembly_of(stack).free_spaces[0].conjugate else 2j
    return lagrange * np.exp(turn * np.pi * delay * offsets)


def own_columns(responses: Complexes, weights: Complexes) -> Complexes:
    """From `(nodes, out, K * n)` to `(K, out, n)`: each run of columns with its own weights."""
    runs = responses.reshape(*responses.shape[:2], len(weights), -1)
    return np.einsum("kf,fpks->kps", weights, runs)


def subcarrier_columns(
    stack: Stack, atoms: NDArray[Any], frequencies: Reals, tolerance: float = 1e-11
) -> Complexes:
    """`(K, out, in / K)`: the k-th run of the response's columns at `frequencies[k]`.

    Nodes are doubled until the relative error is below `tolerance`, or they outnumber the
    frequencies themselves.
    """
    count = len(frequencies)
    responses: dict[float, Complexes] = {}

    def at(nodes: Reals) -> Complexes:
        for node in set(nodes.tolist()) - set(responses):
            responses[node] = _tuned(stack, node).response(atoms)[0]
        return np.array([responses[node] for node in nodes.tolist()])

    coarse, intervals = None, 2
    while intervals + 1 < min(len(np.unique(frequencies)), 300):
        nodes = _across(frequencies, np.cos(np.pi * (np.arange(intervals + 1) / intervals)))
        weights = _interpolation(stack, nodes, frequencies, sum(stack.gaps or ()))
        fine = own_columns(at(nodes), weights)
        # Twice the nodes give about twice the digits.
        bound = tolerance**0.6 * np.abs(fine).max()
        if coarse is not None and np.abs(fine - coarse).max() <= bound:
            return fine
        coarse, intervals = fine, 2 * intervals
    columns = np.empty((count, stack.shape[0], stack.shape[1] // count), complex)
    for frequency in np.unique(frequencies).tolist():
        runs = _tuned(stack, frequency).response(atoms).reshape(stack.shape[0], count, -1)
        columns[frequencies == frequency] = runs[:, frequencies == frequency].swapaxes(0, 1)
    return columns


def _across(frequencies: Reals, places: Reals) -> Reals:
    return (frequencies.max() + frequencies.min()) / 2 + np.ptp(frequencies) / 2 * places


def _tuned(stack: Stack, frequency: float) -> Stack:
    kept = _TUNED.setdefault(stack, {})
    tuned = kept.get(frequency) or stack.replace(frequencies=[frequency])
    if len(kept) * stack.size < _MOST_KEPT:
        kept[frequency] = tuned
    return tuned
