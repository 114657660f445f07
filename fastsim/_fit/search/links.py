"""A search for a link's rates, whose early stages may look at an easier link than the real one."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fastsim import _native
from fastsim._base import Complexes, Reals
from fastsim._fit.codebooks.codebook import Codebook
from fastsim._fit.codebooks.polygon import Polygon
from fastsim._fit.objectives.rates import diffuse_gains
from fastsim._fit.search.descent import Descent
from fastsim._fit.search.stages import Search
from fastsim._fit.settings import Settings
from fastsim._stack import Engine, Problem, Surrogate

BOLDER = Surrogate(exponent=0.05, boost=3)  # nearly the sum rate, at equal powers
_ANNEALING_STAGE, _GAUSS_NEWTON_STAGE = 40, 100
_LEFT_OUT = (0, 0.25, 0.5, 0.25, 0, 0.75, 0.25, 0)  # the share of users, by restart


@dataclass(frozen=True)
class Relaxation:
    """How a stage sees the link.

    levelled: at 1, each user's channel is scaled so that random atoms reach it at the noise level.
    thinned: whether some restarts leave out their weakest users.
    straight: at 1, free atoms of a polygon codebook move along its edges, and at 0 around it.
    """

    surrogate: Surrogate
    levelled: float = 0.0
    straight: float = 1.0
    thinned: bool = False


class LinkSearch(Search):
    """Stages take the `relaxation` set when they are planned. `keep_best` sees the real link."""

    lbfgs_memory = 32  # interference makes a few dozen directions far stiffer than the rest

    def __init__(
        self, engine: Engine, problem: Problem, codebook: Codebook, settings: Settings
    ) -> None:
        self._channels, self._surrogate = problem.targets, problem.surrogate
        super().__init__(engine, problem, codebook, settings)
        self.relaxation = self._shown = Relaxation(problem.surrogate)

    def for_kernels(self, problem: Problem) -> Problem:
        """Each restart gets a channel of its own, which the relaxations rewrite."""
        targets, gains = problem.targets.repeat(problem.restarts, axis=0), problem.atom_gains
        if gains is not None:
            gains = np.repeat(gains, problem.restarts, axis=0)
        return dataclasses.replace(problem, targets=targets, atom_gains=gains, restarts=1)

    def retarget(self, channels: Complexes, surrogate: Surrogate) -> None:
        """Another real link, of the same shape."""
        self._channels, self._surrogate = channels, surrogate
        vars(self).pop("levels", None)
        self.relaxation = self._shown = Relaxation(surrogate, straight=self._shown.straight)
        self._write_channels(self._shown)
        self.solver.surrogate(surrogate)

    @property
    def streams(self) -> int:
        """On all carriers."""
        return math.prod(self._channels.shape[1:3])

    @property
    def coarseness(self) -> float:
        return self.codebook.step if isinstance(self.codebook, Polygon) else 0.0

    def descent(self, steps: int, rate: float, momentum_decay: float) -> Descent:
        """Atoms on a polygon need larger steps, and noise, to leave their corners."""
        return Descent.of(
            np.linspace(rate + 0.12 * self.coarseness**2, 0.003, steps),
            noise=0.015 * self.coarseness**2,
            momentum_decay=momentum_decay,
            # The gradient's size follows the loss, which falls by decades.
            variance_decay=min(momentum_decay, 0.9),
        )

    def then(self, action: Callable[[], object], steps: int = 0) -> None:
        super().then(functools.partial(self._seen, self.relaxation, action), steps)

    def then_descend_through(self, descent: Descent, relaxations: Sequence[Relaxation]) -> None:
        """Each relaxation gets an equal part of the steps."""
        ends = np.linspace(0, len(descent), len(relaxations) + 1).astype(int).tolist()
        for self.relaxation, first, end in zip(relaxations, ends, ends[1:], strict=False):
            self.then_descend(descent, first=first, end=end)

    def then_gauss_newton(self, rate: Reals, momentum_decay: Reals, link_noise: Reals) -> None:
        """One step for each entry of the three."""
        for first in range(0, len(rate), _GAUSS_NEWTON_STAGE):
            stage = [
                each[first:][:_GAUSS_NEWTON_STAGE] for each in (rate, momentum_decay, link_noise)
            ]
            self.then(functools.partial(self._gauss_newton, first, *stage), len(stage[0]))

    def then_anneal(self, temperatures: Reals) -> None:
        """One sweep over all atoms at each temperature, given in costs of a typical step."""
        for first in range(0, len(temperatures), _ANNEALING_STAGE):
            stage = temperatures[first : first + _ANNEALING_STAGE]
            self.then(functools.partial(self._anneal, stage), len(stage))

    def keep_best(self) -> None:
        real = dataclasses.replace(
            self._shown, surrogate=self._surrogate, levelled=0, thinned=False
        )
        self._seen(real, super().keep_best)

    @functools.cached_property
    def levels(self) -> Reals:
        """`(targets, carriers, users)`: what random atoms deliver, over the noise."""
        gains = diffuse_gains(self.engine, self._channels)
        gains *= 4 ** (self.codebook.table.log2_scale * len(self.engine.layer_sizes))
        return np.where(gains > 1e-300, gains, 1e-300)

    def _served(self) -> NDArray[np.bool_]:
        """`(targets, restarts, carriers, users)`. Like users are told apart by chance."""
        users = self.levels.shape[-1]
        shape = (self.restarts, 1, users)
        strengths = self.levels[:, None] * np.random.default_rng(0).uniform(1, 1.5, shape)
        left_out = np.ceil(np.resize(_LEFT_OUT, self.restarts) * users).clip(0, users - 1)
        return strengths.argsort(axis=-1).argsort(axis=-1) >= left_out[:, None, None]

    def _write_channels(self, relaxation: Relaxation) -> None:
        channels = self._channels[:, None]
        if relaxation.levelled:
            channels = channels * self.levels[:, None, ..., None] ** (-relaxation.levelled / 2)
        if relaxation.thinned and self.restarts > 1:
            channels = channels * self._served()[..., None]
        by_restart = self.problem.targets.reshape(self.targets, self.restarts, *channels.shape[2:])
        by_restart[...] = channels

    def _seen(self, relaxation: Relaxation, action: Callable[[], object]) -> None:
        thins = relaxation.thinned != self._shown.thinned and self.restarts > 1
        if thins or relaxation.levelled != self._shown.levelled:
            self._write_channels(relaxation)
        if relaxation.straight != self._shown.straight:
            table = self.codebook.straightened(relaxation.straight)
            self.solver = _native.Solver(self.cascade, self.problem, table, self.threads)
        if relaxation != self._shown:
            self.solver.surrogate(relaxation.surrogate)
        self._shown = relaxation
        action()

    def _gauss_newton(
        self, first: int, rate: Reals, momentum_decay: Reals, link_noise: Reals
    ) -> None:
        state = self.state
        if first == 0:
            state["momentum"], state["variance"] = np.zeros((2, *state["phases"].shape))
        losses = np.empty((len(rate), len(state["phases"])))
        self.solver.gauss_newton(rate, momentum_decay, link_noise, state, losses)
        self._log(losses)

    def _anneal(self, temperatures: Reals) -> None:
        state, (positions, states) = self.state, self.codebook.loop()
        places = self.codebook.places(state["phases"]).astype(np.int32)
        losses = np.empty((len(temperatures), len(places)))
        typical_step = np.mean(np.abs(states - np.roll(states, 1)) ** 2)
        seed = int(self.random().integers(2**63))
        self.solver.anneal(
            places, states, temperatures * typical_step, losses, seed=seed, frozen=state["frozen"]
        )
        state["phases"] = positions[places]
        self._log(losses)
