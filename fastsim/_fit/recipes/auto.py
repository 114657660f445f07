"""The best method we have, for any stack. docs/methods.md explains each stage."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np

from fastsim._fit.codebooks.codebook import FINE_STEP
from fastsim._fit.search import rounding
from fastsim._fit.search.descent import Descent
from fastsim._fit.search.stages import Search
from fastsim._stack import Engine

_SMALL = 256  # phases; up to here local minima matter more than slow convergence
_BRIEFEST_ROUND = 5  # steps
_COARSE_STEP = 1.0  # radians: 2 bits and fewer


def default_restarts(engine: Engine, targets: int, effort: float) -> int:
    """Many for a small stack, enough to fill the SIMD lanes for a lone medium one, else one."""
    fields = min(engine.inputs, engine.outputs)
    work = (
        engine.bands * fields * sum(atoms * (min(atoms, 100) + 10) for atoms in engine.layer_sizes)
    )
    affordable = min(
        max(4e5 / work, min(8.0, 5e6 / (work * targets))), 32, max(8.0, 4096 / targets)
    )
    return 1 if affordable < 2 else 2 ** max(0, round(math.log2(affordable * math.sqrt(effort))))


@dataclass(frozen=True)
class _Budget:
    """Steps of each stage."""

    anneal: int
    refine: int
    attract: int
    share: float  # of the free atoms, fixed in one round
    between_rounds: int
    generations: int
    shake: int

    @classmethod
    def of(cls, search: Search, effort: float, iterations: int | None, warm: bool) -> _Budget | int:
        """Or just a number of steps, where those are so few that they must all go to converging."""
        size, small = search.engine.size, search.engine.size <= _SMALL
        # Where there are restarts, they have taken their half of the effort.
        scale = math.sqrt(effort) if search.restarts > 1 else effort
        anneal = min(max(130 * math.sqrt(size), 600), 4000) * (0.25 if warm else 1)
        if not search.codebook.discrete:
            scale = scale if iterations is None else iterations / (anneal / 2 + 3000)
            return cls(int(anneal / 2 * scale), max(1, int(3000 * scale)), 0, 1, 0, 0, 0)

        share = 0.25 if small or scale < 0.3 else 0.12
        rounds = len(rounding.round_sizes(size, share)) - 1
        refine, attract, between, shake = (60, 0, 14, 80) if small else (1000, 1500, 40, 0)
        generations = (4 if warm else 8) if small and search.restarts >= 4 else 0
        nominal = anneal + refine + attract + (generations + 1) * (rounds * between + shake)
        scale = scale if iterations is None else iterations / nominal
        if scale < 0.2:
            total = iterations or max(1, int(nominal * scale))
            return (
                total if not small and search.codebook.step < FINE_STEP else cls._short(size, total)
            )
        # More effort buys more generations; less effort shortens them as well.
        each = min(scale, 1.0) ** 0.5 if generations else scale
        if generations:
            generations = max(0, int((generations + 1) * scale / each) - 1)
        return cls(
            max(1, int(anneal * scale)),
            int(refine * scale),
            int(attract * scale),
            share,
            int(between * each),
            generations,
            int(shake * each),
        )

    @classmethod
    def _short(cls, size: int, total: int) -> _Budget:
        """Half for annealing and half for rounding, in fewer rounds if they would get too brief."""
        for share in (0.25, 0.35, 0.5, 0.7, 1.0):
            rounds = len(rounding.round_sizes(size, share)) - 1
            if rounds * _BRIEFEST_ROUND <= total // 2:
                break
        between = total // 2 // max(rounds, 1)
        return cls(total - rounds * between, 0, 0, share, between, 0, 0)


def plan(
    search: Search, *, effort: float, iterations: int | None, tolerance: float, warm: bool
) -> None:
    budget, step = _Budget.of(search, effort, iterations, warm), search.codebook.step
    if isinstance(budget, int):
        _plan_sprint(search, budget, warm)
        return
    noise = min(0.3 * step, 0.6)

    # Large noisy steps end in a flat minimum, where rounding costs little.
    rate = np.linspace(0.05 if warm else 0.9, 0.005, budget.anneal)
    search.then_descend(Descent.of(rate, noise=noise, momentum_decay=0.95))
    if not search.codebook.discrete:
        search.then_refine(budget.refine, tolerance / 100, may_end_fit=True)
        return
    # With coarse states, converging without noise would only sharpen the minimum again.
    fine = step < FINE_STEP
    search.then_refine(budget.refine if fine else 0, 1e-5)
    # A growing pull moves most atoms onto states along directions that cost nothing.
    search.then_descend(
        Descent.of(
            np.full(budget.attract, min(0.5 * step, 0.2) + 0.002),
            pull=np.geomspace(1e-3, 0.3 if fine else 0.1, budget.attract),
            noise=0 if fine else 0.7 * noise,
            momentum_decay=0.98 if fine else 0.9,
        )
    )

    def recover() -> None:
        if step < _COARSE_STEP or search.engine.size <= _SMALL:
            search.then_refine(budget.between_rounds, 1e-4)
        else:
            search.then_descend(
                Descent.of(np.linspace(0.3, 0, budget.between_rounds), noise=noise / 2)
            )

    rounding.plan_rounding(search, budget.share, recover)
    for _ in range(budget.generations):
        search.then(functools.partial(_copy_leaders, search))
        search.then_descend(
            Descent.of(np.linspace(max(0.08, 0.2 * step), 0, budget.shake), noise=noise)
        )
        rounding.plan_rounding(search, budget.share, recover)


def _plan_sprint(search: Search, steps: int, warm: bool) -> None:
    """For fine atoms in few steps: no noise, heavy momentum, and a tenth of the steps to round."""
    for_rounding = steps // 10
    steps -= for_rounding
    if not warm:
        search.flatten(0.005)
    rate = np.linspace(1, 0.15, steps) * (0.05 if warm else min(1.25, 0.1 * math.sqrt(steps)))
    momentum = 1 - min(max(6 / steps, 0.04), 0.2)
    search.then_descend(Descent.of(rate, momentum_decay=momentum, variance_decay=0.935))
    rounding.plan_quick_rounding(search, for_rounding)


def _copy_leaders(search: Search) -> None:
    """Every restart begins again from one of the best quarter of its target's designs."""
    parents = search.ranking()[:, np.arange(search.restarts) % (search.restarts // 4)]
    search.state["phases"] = search.state["best_phases"][parents.ravel()]
