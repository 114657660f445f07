"""What a skilled user would write: Adam, L-BFGS, then progressive rounding, within a budget.

A budget counts evaluations of the loss and gradient. `retune` finds the settings.
"""

import json
from pathlib import Path
from typing import Any

import numpy as np

from bench.cases import Array
from bench.evolution import Knob, Settings
from bench.peers.optimisers import Objective, Run, adam, lbfgs
from bench.peers.sweep import Peer, Share

STORE = Path(__file__).with_name("recipes.json")


DESCENT = {
    "spread": Knob(0.001, 1),  # of the first phases, in turns
    "first_step": Knob(0.02, 2.5),
    "last_step": Knob(0.003, 1),  # as a share of the first
    "mean_share": Knob(0.01, 0.6),  # 1 - beta1
    "square_share": Knob(0.001, 0.8),  # 1 - beta2
    "lbfgs_share": Knob(-0.2, 1.1, False),  # of the steps before the last stage
    "lbfgs_step": Knob(0.001, 0.5),
}
ROUNDING = {
    "last_share": Knob(0, 0.8, False),  # of the budget, for the last stage
    "round_steps": Knob(1, 60),
    "round_power": Knob(0.5, 6),  # the free atoms fall as this power of the rounds left
    "round_step": Knob(0.001, 1),
    "round_mean_share": Knob(0.02, 0.95),
    "round_by_lbfgs": Knob(0, 1, False),
    "round_sensitive_first": Knob(-0.2, 1, False),  # the exponent on Adam's mean square
}


def stored() -> dict[str, Settings]:
    return json.loads(STORE.read_text())


class Descent:
    """One peer's way down, for one group of slots."""

    def __init__(self, peer: Peer, share: Share, start: Array, settings: Settings) -> None:
        """`start` is uniform in -0.5 to 0.5, in the real type of the precision."""
        self.peer, self.share, self.settings = peer, share, settings
        self.x, self.free = start * (2 * np.pi * settings["spread"]), np.ones_like(start)
        zero = np.zeros((), start.dtype)
        self.moments: Any = np.zeros_like(start), np.zeros_like(start), zero, zero

    def split(self, budget: int) -> tuple[int, int]:
        """The steps before the last stage, and in it."""
        last = round(budget * self.settings["last_share"])
        return budget - last, last

    def converge(self, objective: Objective | None, data: Any, steps: int) -> None:
        settings = self.settings
        late = round(steps * min(max(settings["lbfgs_share"], 0), 1))
        first = settings["first_step"]
        shares = settings["mean_share"], settings["square_share"]
        self._run(
            adam, objective, data, steps - late, (first, first * settings["last_step"], *shares)
        )
        self._run(lbfgs, objective, data, late, (settings["lbfgs_step"],))

    def round(self, objective: Objective | None, data: Any, steps: int, bits: int) -> Array:
        """Fix a few atoms, let the rest make up for it, and repeat. The caller rounds the last."""
        settings, spacing, size = self.settings, 2 * np.pi / 2**bits, self.x.shape[1]
        rounds, step = round(steps / settings["round_steps"]), settings["round_step"]
        recovery: Any = adam, (step, step, settings["round_mean_share"], settings["square_share"])
        if settings["round_by_lbfgs"] > 0.5:
            recovery = lbfgs, (step,)
        weights = (np.asarray(self.moments[1]) + 1e-30) ** -settings["round_sensitive_first"]
        for index in range(rounds):
            left = int(size * (1 - (index + 1) / (rounds + 1)) ** settings["round_power"])
            nearest = np.rint(self.x / spacing) * spacing
            reluctance = (abs(self.x - nearest) + spacing / 10) * weights * self.free
            threshold = np.partition(reluctance, size - left - 1)[:, size - left - 1, None]
            free = reluctance > threshold
            self.x, self.free = np.where(free, self.x, nearest), free.astype(self.x.dtype)
            count = steps * (index + 1) // rounds - steps * index // rounds
            self._run(recovery[0], objective, data, count, recovery[1])
        return self.x

    def finish(self, objective: Objective, data: Any, steps: int, more: Array) -> Array:
        """L-BFGS on the phases and `more` variables, which are returned."""
        if not steps:
            return more
        size, self.free = self.x.shape[1], np.hstack([self.free, np.ones_like(more)])
        self._run(lbfgs, objective, data, steps, (self.settings["lbfgs_step"],), more)
        self.x, more, self.free = self.x[:, :size], self.x[:, size:], self.free[:, :size]
        return more

    def fix(self, bits: int) -> None:
        """Round the atoms that are left."""
        spacing = 2 * np.pi / 2**bits
        self.x, self.free = np.rint(self.x / spacing) * spacing, np.zeros_like(self.x)

    def _run(
        self, method: Any, objective: Any, data: Any, steps: int, settings: Any, more: Any = None
    ) -> None:
        if steps:
            settings = np.array(settings, self.x.dtype)
            run = Run(self.x, more, self.free, steps, settings, data, self.moments)
            x, self.moments = self.peer.descend(self.share, method, objective, run)
            self.x = np.asarray(x)
