"""The direct design's modulator."""

import functools
import math

from fastsim._base import Complexes
from fastsim.transmitter._evaluation.operators import Modulator
from fastsim.transmitter._signals.tones import Tones, tones_for


class FeedRamp(Modulator):
    """Each feed steps through its subcarrier's rounded tone, at a modulus of 1.

    It comes before the stack, but a subcarrier's feeds all step alike, so the order is no matter.
    """

    @functools.cached_property
    def tones(self) -> Tones:
        bits = self.config.feed.bits
        return tones_for(self.config, 0 if bits is None else 2**bits)

    def mixed(self, fields: Complexes) -> Complexes:
        return math.sqrt(self.count) * fields
