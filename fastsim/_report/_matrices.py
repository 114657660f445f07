"""The magnitudes that the heatmaps show. Of a large transmitter, only a corner is ever formed."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from fastsim._base import Reals
from fastsim.transmitter import Corner, Transmitter, architecture_of, in_use

_MOST_SUBCARRIERS = 16
_MOST_ROWS = 256


class Comparison(NamedTuple):
    """Magnitudes, in units of the target's largest."""

    target: Reals
    nominal: Reals
    physical: Reals

    @classmethod
    def of(cls, corner: Corner) -> Comparison:
        peak = np.abs(corner.target).max()
        return cls(*(np.abs(matrix) / peak for matrix in corner))


def window(transmitter: Transmitter) -> slice:
    """The subcarriers that are shown, which begin after any leading guards."""
    count, _, ports = transmitter.channel.shape
    shown = min(count, _MOST_SUBCARRIERS, max(2, _MOST_ROWS // ports))
    first = min(int(in_use(transmitter.channel).argmax()), count - shown)
    return slice(first, first + shown)


def precoder(transmitter: Transmitter) -> Comparison:
    """Zero forcing against SIM1 with its loading."""
    return Comparison.of(architecture_of(transmitter).precoder_corner(window(transmitter)))


def shown_slot(transmitter: Transmitter) -> int:
    """Not slot 0, whose target needs no phase ramp."""
    return 1 % len(transmitter.channel)


def modulator(transmitter: Transmitter) -> Comparison:
    """One slot's ideal rows against SIM2's. Physically, one real gain scales all slots."""
    design = architecture_of(transmitter)
    return Comparison.of(design.modulator_corner(window(transmitter), shown_slot(transmitter)))


def effective(transmitter: Transmitter, accounting: str) -> Reals:
    """|G|, in units of its diagonal's root mean square."""
    magnitudes = np.abs(architecture_of(transmitter).effective(accounting, window(transmitter)))
    return magnitudes / (math.sqrt(np.mean(np.diag(magnitudes) ** 2)) or 1.0)
