"""Progressive rounding: fix a few atoms, let the rest make up for it, and repeat."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable

import numpy as np

from fastsim._base import Reals
from fastsim._fit.objectives.matrix import energy
from fastsim._fit.search.stages import Search

_BRIEFEST_ROUND, _MOST_QUICK_ROUNDS = 6, 8
_PROBES = 16
_FIELD_ENTRIES = 2**21  # held at once while sensitivities are measured


def round_sizes(atoms: int, share: float) -> list[int]:
    """How many atoms each round fixes, when it takes this share of those still free."""
    sizes = []
    while atoms:
        sizes.append(math.ceil(atoms * share))
        atoms -= sizes[-1]
    return sizes


def plan_rounding(search: Search, share: float, plan_recovery: Callable[[], None]) -> None:
    """Round every atom, with a recovery between rounds, and keep what beats the best."""
    search.then(functools.partial(_measure_sensitivity, search))
    for count in round_sizes(search.engine.size, share)[:-1]:
        search.then(functools.partial(_freeze, search, count))
        plan_recovery()
    search.then(search.keep_best)
    search.then(search.thaw)


def plan_quick_rounding(search: Search, steps: int) -> None:
    """A few equal rounds straight after a descent, whose `variance` tells the sensitivity."""

    def estimate_sensitivity() -> None:
        search.state["sensitivity"] = (search.state["variance"] + 1e-300) ** 0.7

    search.then(estimate_sensitivity)
    rounds = min(steps // _BRIEFEST_ROUND, _MOST_QUICK_ROUNDS, search.engine.size - 1)
    for _ in range(rounds):
        search.then(functools.partial(_freeze, search, search.engine.size // (rounds + 1)))
        search.then_refine(steps // rounds, 0)


def _freeze(search: Search, count: int) -> None:
    """First go sensitive atoms, while many can still undo their error, and those near a state."""
    state, codebook = search.state, search.codebook
    reluctance = (codebook.distance(state["phases"]) + codebook.step / 5) / state["sensitivity"]
    reluctance[state["frozen"]] = np.inf
    chosen = np.argpartition(reluctance, count - 1, axis=1)[:, :count]
    np.put_along_axis(state["frozen"], chosen, True, axis=1)
    rounded = codebook.snap(np.take_along_axis(state["phases"], chosen, axis=1))
    np.put_along_axis(state["phases"], chosen, rounded, axis=1)


def _measure_sensitivity(search: Search) -> None:
    """|dresponse/dphase|^2 of each atom: the energy that reaches it from either end, multiplied."""
    sensitivity = _reach(search, False) * _reach(search, True)
    search.state["sensitivity"] = np.clip(np.nan_to_num(sensitivity), 1e-300, 1e300) ** 0.8


def _reach(search: Search, transposed: bool) -> Reals:
    engine, codebook = search.engine, search.codebook
    sources = engine.outputs if transposed else engine.inputs
    probes = None
    if sources > _PROBES:
        probes = np.exp(2j * np.pi * search.random().random((_PROBES, sources)))
    phases = search.state["phases"]
    reach = np.empty(phases.shape)
    batch = max(1, _FIELD_ENTRIES // (_PROBES * engine.bands * engine.size))
    for first in range(0, len(phases), batch):
        layers = codebook.layers(phases[first : first + batch])
        fields = engine.sweep(
            layers, transposed=transposed, inputs=probes, arrivals=True, threads=search.threads
        )
        reach[first : first + batch] = energy(fields, tuple(range(1, fields.ndim - 1)))
    return reach
