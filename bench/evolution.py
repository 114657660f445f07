"""The evolution strategy that tunes both fastsim's recipes and the peers'."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

Settings = dict[str, float]

_POPULATION = 14
_FIRST_PACE, _HALVING_GENERATIONS = 1.8, 25


class Knob(NamedTuple):
    """The range that is searched. A choice is a knob from 0 to 1, taken above one half."""

    low: float
    high: float
    logarithmic: bool = True

    def at(self, position: float) -> float:
        if self.logarithmic:
            return self.low * (self.high / self.low) ** position
        return self.low + (self.high - self.low) * position

    def position(self, value: float) -> float:
        if self.logarithmic:
            return math.log(value / self.low) / math.log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)


class Evolution:
    """A position has each knob between 0 and 1. More of a score is better."""

    def __init__(
        self,
        knobs: Mapping[str, Knob],
        begin: Settings | None,
        spread: float,
        rng: np.random.Generator,
    ) -> None:
        self._knobs, self._rng = knobs, rng
        first = [knob.position(begin[name]) if begin else 0.5 for name, knob in knobs.items()]
        self._means, self._spread = [np.clip(first, 0, 1)], spread

    def generation(self, score: Callable[[list[Settings]], ArrayLike]) -> Settings:
        """Returns the new mean. Tries lie in opposite pairs, so that luck mostly cancels."""
        mean = self._means[-1]
        moves = self._spread * self._rng.normal(size=(_POPULATION // 2, len(mean)))
        tried = np.clip(mean + np.concatenate([moves, -moves]), 0, 1)
        scores = np.nan_to_num(np.array(score([*map(self._settings, tried)])), nan=-np.inf)
        merits = np.argsort(np.argsort(scores)) - (_POPULATION - 1) / 2
        # Later steps are shorter, which averages out more of the luck.
        pace = _FIRST_PACE / (1 + len(self._means) / _HALVING_GENERATIONS)
        self._means.append(np.clip(mean + pace * merits @ (tried - mean) / abs(merits).sum(), 0, 1))
        return self._settings(self._means[-1])

    def finalists(self) -> list[Settings]:
        """The last mean, and the average of the later ones."""
        later = self._means[2 * len(self._means) // 3 :]
        return [self._settings(self._means[-1]), self._settings(np.mean(later, axis=0))]

    def _settings(self, position: np.ndarray) -> Settings:
        pairs = zip(self._knobs.items(), position, strict=True)
        return {name: float(f"{knob.at(x):.3g}") for (name, knob), x in pairs}
