"""The share of best digital at which the direct design's fit stops: `sim1.stop_at`."""

import math

import numpy as np

from fastsim._base import Complexes
from fastsim._stack import subcarrier_columns
from fastsim.transmitter._direct.feeds import FeedRamp
from fastsim.transmitter._direct.fitter import direct_loading
from fastsim.transmitter._direct.hardware import Hardware
from fastsim.transmitter._evaluation.budget import exact_budget
from fastsim.transmitter._evaluation.notes import PATH_LOSS_DB
from fastsim.transmitter._evaluation.operators import AtomValues, Precoder
from fastsim.transmitter._signals.channel import best_digital_rates, mean_gain

_TOLERANCE = 1e-6  # of the response at each subcarrier
_SAFE_LEAD = 1e-3  # over the goal: more than the error of a share from the fitter's close columns
# A short fit lacks about this much of best digital, times (users / ports)^2, over its steps.
_LACK = 8.5
_HEADROOM = 1.01  # a design may beat best digital, and something must still be missing


class RateGoal:
    """Of the physical rate at `sim1.design_snr_db`, once any path loss is taken out."""

    def __init__(self, hardware: Hardware, channel: Complexes) -> None:
        if abs(10 * math.log10(gain := mean_gain(channel))) > PATH_LOSS_DB:
            channel = channel / math.sqrt(gain)
        self._hardware, self._channel, self._feeds = hardware, channel, FeedRamp(hardware.config)
        self._snr_db, self._goal = (
            hardware.config.sim1.design_snr_db,
            hardware.config.sim1.stop_at or 0,
        )
        self._best = best_digital_rates(channel, [self._snr_db])[0]
        self._last: tuple[AtomValues, float] | None = None

    @property
    def likely_steps(self) -> int:
        _, users, ports = self._channel.shape
        return math.ceil(_LACK * max(users / ports, 0.5) ** 2 / max(1 - self._goal, _HEADROOM - 1))

    def share(self, atoms: AtomValues) -> float:
        if self._last is None or not np.array_equal(atoms, self._last[0]):
            stack, frequencies = self._hardware.blueprint.stack, self._hardware.frequencies
            columns = subcarrier_columns(stack, atoms, frequencies, _TOLERANCE)
            self._last = atoms, self._share_of(columns) - _TOLERANCE
        return self._last[1]

    def shortfall(self, atoms: AtomValues, close_columns: Complexes) -> float:
        """Of what is missing from about the whole rate, which falls as a power of the steps."""
        share = self._share_of(close_columns)
        # Echoes can ring for longer than the columns allow for.
        if share >= self._goal + _SAFE_LEAD and not self._hardware.blueprint.stack.reflects:
            self._last = atoms, share
        elif share >= self._goal:
            share = self.share(atoms)
        ceiling = max(1.0, _HEADROOM * max(self._goal, share))
        return math.log((ceiling - share) / (ceiling - self._goal))

    def _share_of(self, columns: Complexes) -> float:
        loading = direct_loading(self._channel, columns).reshape(len(columns), 1, -1)
        budget = exact_budget(self._channel, Precoder(columns * loading), self._feeds)
        return float(budget.figures(np.array([self._snr_db])).spectral_efficiency[0] / self._best)

    def miss(self, atoms: AtomValues) -> str | None:
        if (share := self.share(atoms)) >= self._goal:
            return None
        return (
            f"sim1.stop_at was not reached: the design carries {share:.2%} of best digital at "
            f"{self._snr_db:g} dB, against {self._goal:.2%}. "
            "More effort, atoms or bits may reach it."
        )
