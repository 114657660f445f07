"""A search for a link's rates."""

from __future__ import annotations

import functools
import math

import numpy as np

from fastsim._base import Complexes, Reals
from fastsim._fit.codebooks.codebook import Codebook
from fastsim._fit.codebooks.polygon import Polygon
from fastsim._fit.objectives.rates import diffuse_gains
from fastsim._fit.resuming.monitor import State
from fastsim._fit.search.stages import Search
from fastsim._fit.settings import Settings
from fastsim._stack import Engine, Problem, Surrogate

_ANNEALING_STAGE = 40
_MOST_ANNEALED_STREAMS = 256  # annealing sweeps a field for each
_DEEPEST_ANNEALED = 40  # layers; it does not rescale its fields
_LEFT_OUT = (0, 0.25, 0.5, 0.75, 0, 0.375, 0.125, 0.625)  # the share of users, by restart


class LinkSearch(Search):
    """Its descents see an easier link than the real one, by each user's level."""

    lbfgs_memory = 32  # interference makes a few dozen directions far stiffer than the rest

    def __init__(
        self, engine: Engine, problem: Problem, codebook: Codebook, settings: Settings
    ) -> None:
        levels = _levels(codebook.engine_for(engine), problem, codebook)
        super().__init__(engine, problem.replace(levels=levels), codebook, settings)
        self._levels = levels

    def retarget(self, channels: Complexes, surrogate: Surrogate) -> None:
        """Another link of the same shape. It is written over the problem's targets."""
        self.problem.targets[...] = channels
        self._levels[...] = _levels(self.engine, self.problem, self.codebook)
        self.solver.surrogate(surrogate)

    @property
    def can_anneal(self) -> bool:
        """Reflections spoil the rank-one update. Layers with their atoms in the lanes have so many
        to spare that it would gain under 1%, which is not worth the slower layout."""
        streams = math.prod(self.problem.targets.shape[1:3])
        small = (
            len(self.engine.layer_sizes) <= _DEEPEST_ANNEALED and streams <= _MOST_ANNEALED_STREAMS
        )
        return small and not self.engine.reflects and not self.cascade.atoms_in_lanes

    def then_anneal(self, temperatures: Reals) -> None:
        """One sweep over all atoms at each temperature, given in costs of a typical step."""
        for first in range(0, len(temperatures), _ANNEALING_STAGE):
            stage = temperatures[first : first + _ANNEALING_STAGE]
            self.then(functools.partial(self._anneal, stage), len(stage))

    def _rejoined(self, saved: State) -> State:
        """Another release's moments belong to other steps."""
        moments = {name: self.state[name] for name in ("momentum", "variance")}
        return super()._rejoined(saved) | moments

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


def _levels(engine: Engine, problem: Problem, codebook: Codebook) -> Reals:
    """`(targets, restarts, carriers, users)`: what random atoms deliver, over the noise.

    The best sum may leave users out, which only a restart without them can find. So some restarts
    mark their weakest by a negative level. Like users are told apart by chance.
    """
    gains = diffuse_gains(engine, problem.targets)
    gains *= 4 ** (codebook.table.log2_scale * len(engine.layer_sizes))
    levels = np.fmax(gains, 1e-300)[:, None]
    restarts, users = problem.restarts, levels.shape[-1]
    if restarts == 1 or problem.surrogate.sharing != "best_sum":
        return levels.repeat(restarts, axis=1)
    strengths = levels * np.random.default_rng(0).uniform(1, 1.5, (restarts, 1, users))
    shares = np.resize(_LEFT_OUT, restarts)
    # Coarse atoms cannot keep as many users apart.
    left_out = (
        np.ceil(shares * users) if isinstance(codebook, Polygon) else np.floor(shares * users / 2)
    )
    left_out = left_out.clip(0, users - 1)
    served = strengths.argsort(axis=-1).argsort(axis=-1) >= left_out[:, None, None]
    return np.ascontiguousarray(np.where(served, levels, -levels))
