"""The share of best digital at which the direct design's fit stops: `sim1.stop_at`."""

import math

import numpy as np

from fastsim._base import Complexes
from fastsim._stack import subcarrier_columns
from fastsim.transmitter._direct.feeds import FeedRamp
from fastsim.transmitter._direct.fitter import direct_loading
from fastsim.transmitter._direct.hardware import Hardware
from fastsim.transmitter._evaluation.budget import exact_budget
from fastsim.transmitter._evaluation.operators import AtomValues, Precoder
from fastsim.transmitter._signals.channel import best_digital_rates


class RateGoal:
    """Of the physical rate at `sim1.design_snr_db`, on a channel with a mean gain of 1."""

    def __init__(self, hardware: Hardware, channel: Complexes) -> None:
        self._hardware, self._channel, self._feeds = hardware, channel, FeedRamp(hardware.config)
        self._snr_db, self._goal = (
            hardware.config.sim1.design_snr_db,
            hardware.config.sim1.stop_at or 0,
        )
        self._best = best_digital_rates(channel, [self._snr_db])[0]
        self._last: tuple[AtomValues, float] | None = None

    def share(self, atoms: AtomValues) -> float:
        if self._last is None or not np.array_equal(atoms, self._last[0]):
            hardware = self._hardware
            columns = subcarrier_columns(hardware.blueprint.stack, atoms, hardware.frequencies)
            loading = direct_loading(self._channel, columns).reshape(len(columns), 1, -1)
            budget = exact_budget(self._channel, Precoder(columns * loading), self._feeds)
            rate = budget.figures(np.array([self._snr_db])).spectral_efficiency[0]
            self._last = atoms, float(rate / self._best)
        return self._last[1]

    def shortfall(self, atoms: AtomValues) -> float:
        """What is missing from about the whole rate falls as a power of the steps."""
        ceiling = max(1.0, 1.01 * self._goal, 1.01 * self.share(atoms))
        return math.log((ceiling - self.share(atoms)) / (ceiling - self._goal))

    def miss(self, atoms: AtomValues) -> str | None:
        if (share := self.share(atoms)) >= self._goal:
            return None
        return (
            f"sim1.stop_at was not reached: the design carries {share:.2%} of best digital at "
            f"{self._snr_db:g} dB, against {self._goal:.2%}. "
            "More effort, atoms or bits may reach it."
        )
