"""The constants of the method `auto`, for each kind of problem and any budget.

They stand in recipes.json, which `python -m bench.tune` rewrites. A recipe there is tuned
for two or three budgets, and a constant moves smoothly from one to the next.
"""

from __future__ import annotations

import dataclasses
import functools
import json
import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

STORE = Path(__file__).with_name("recipes.json")


def _knob(default: float, low: float, high: float) -> Any:
    """With the range in which it is tuned. One whose range excludes zero moves by factors."""
    return dataclasses.field(default=default, metadata={"range": (low, high)})


@dataclass(frozen=True, eq=False)
class Recipe:
    """A fit explores, settles, and is then refined or annealed. docs/methods.md has each part."""

    steps: int
    stepper: str = "adam"
    stretch: float = 1.0  # of the longest budget, to the default one
    first_cycle: int = 0  # steps for each input; if set, a longer fit goes on in `cycles`

    # How the steps are shared out. Exploring has the rest.
    settling: float = _knob(0.0, 0, 0.7)
    refining: float = _knob(0.0, 0, 0.8)
    annealing: float = _knob(0.0, 0, 0.25)
    generations: float = _knob(1.0, 1, 20)  # that share the settling and the refining

    spread: float = _knob(1.0, 0.002, 1)  # of the first phases, in turns: flat layers lose least
    # The size of a step, from the start to the end of exploring, and then of settling.
    rate: float = _knob(0.1, 0.003, 2.5)
    cooled_rate: float = _knob(0.1, 0.002, 1.5)
    settling_rate: float = _knob(0.1, 0.005, 1.5)
    last_rate: float = _knob(0.1, 0.002, 1)
    rate_power: float = _knob(
        0.0, 0, 2.5
    )  # they grow as this power of a codebook's step, 1 at 2 bits
    layer_power: float = _knob(0.0, 0, 1.2)  # and shrink as this one of the layers, 1 at six
    # The share of the momentum that a step loses, likewise.
    friction: float = _knob(0.1, 0.01, 1)
    cooled_friction: float = _knob(0.1, 0.01, 1)
    settling_friction: float = _knob(0.1, 0.01, 1)
    forgetting: float = _knob(0.01, 0.002, 0.4)  # Adam's 1 - beta2
    leak_tolerance: float = _knob(1e-3, 2e-4, 0.02)  # of Gauss-Newton; see kernels/optimisers

    # Phase noise ends a descent in a flat minimum, where rounding costs little. In codebook steps.
    noise: float = _knob(0.0, 0, 0.6)
    settling_noise: float = _knob(0.0, 0, 0.5)
    pull: float = _knob(0.0, 0, 0.5)  # towards the states, at the end of settling
    captured: float = _knob(1.0, 0, 1.3)  # the share of atoms that settling freezes; all, from 1 on
    rounding_power: float = _knob(1.0, 0.3, 8)  # the free atoms fall as this power of the time left
    leniency: float = _knob(0.2, 0.003, 3)  # in codebook steps; see kernels/optimisers/rounding.hpp
    sensitivity_power: float = _knob(0.75, 0.2, 2.5)
    round_steps: float = _knob(10.0, 3, 80)  # of L-BFGS, after each round

    # A link starts out easy, and becomes the real one over this share of the exploring.
    clearing: float = _knob(1.0, 0.1, 2)
    drowning: float = _knob(1.0, 0.003, 100)  # the first noise, over what random atoms deliver
    floor: float = _knob(1e-4, 1e-4, 1)  # the last, likewise, for a codebook step of a radian
    boost: float = _knob(1.0, 1, 300)  # on each SINR, which makes a stream dear to abandon
    exponent: float = _knob(0.0, 0, 1)  # of the soft minimum, added
    power_rounds: float = _knob(30.0, 2, 60)  # of the search for powers at last; at first, none
    roundness: float = _knob(0.0, 0, 1)  # the share of the exploring that a polygon takes to form
    temperature: float = _knob(0.005, 2e-4, 0.1)  # at which annealing starts


RANGES: dict[str, tuple[float, float]] = {
    field.name: field.metadata["range"] for field in dataclasses.fields(Recipe) if field.metadata
}


@dataclass(frozen=True, eq=False)
class Recipes:
    """For rising budgets."""

    tuned: tuple[Recipe, ...]

    @property
    def short(self) -> Recipe:
        return self.tuned[0]

    @property
    def long(self) -> Recipe:
        return self.tuned[-1]

    @functools.lru_cache(64)  # noqa: B019 (the stored ones last anyway)
    def at(self, steps: int) -> Recipe:
        below = next((each for each in self.tuned[::-1] if each.steps <= steps), self.short)
        above = next((each for each in self.tuned if each.steps >= steps), self.long)
        span = math.log(above.steps / below.steps)
        way, first, last = span and math.log(steps / below.steps) / span, vars(below), vars(above)
        knobs: dict[str, Any] = {
            name: first[name] * (last[name] / first[name]) ** way
            if low > 0
            else first[name] + (last[name] - first[name]) * way
            for name, (low, _) in RANGES.items()
        }
        if self.long.generations > 1:
            knobs["generations"] *= max(steps / self.long.steps, 1)
        return dataclasses.replace(self.long, steps=steps, **knobs)

    def cycles(self, steps: int, inputs: int) -> Iterator[Recipe]:
        """Where luck outweighs what more steps would add, a fit goes on in cycles, each as long as
        all before it, and keeps its best. A longer fit then has a shorter one's whole cycles.
        More streams take longer to be kept apart, so luck takes over later."""
        done, first = 0, self.long.first_cycle * inputs or steps
        while done < steps:
            length = done or first
            if steps - done - length < self.short.steps:  # too few for a cycle of their own
                length = steps - done
            yield self.at(length)
            done += length


@functools.cache
def stored() -> dict[str, Recipes]:
    """Each constant in the file has a value for each of its recipe's budgets."""
    return {
        name: Recipes(
            tuple(
                Recipe(**dict(zip(table, row, strict=True)))
                for row in zip(*table.values(), strict=True)
            )
        )
        for name, table in json.loads(STORE.read_text()).items()
    }
