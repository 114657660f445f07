"""The magnitudes that the heatmaps show. Of a large transmitter, only a corner is ever formed."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from fastsim._base import Complexes, Reals
from fastsim.transmitter import Transmitter, _ofdm
from fastsim.transmitter._channel import zero_forcing

_MOST_SUBCARRIERS = 16
_MOST_ROWS = 256


class Comparison(NamedTuple):
    """Magnitudes, in units of the target's largest."""

    target: Reals
    nominal: Reals
    physical: Reals

    @classmethod
    def of(cls, target: Complexes, nominal: Complexes, physical: Complexes) -> Comparison:
        peak = np.abs(target).max()
        return cls(np.abs(target) / peak, np.abs(nominal) / peak, np.abs(physical) / peak)


def corner(transmitter: Transmitter) -> int:
    """How many subcarriers are shown."""
    count, _, ports = transmitter.channel.shape
    return min(count, _MOST_SUBCARRIERS, max(2, _MOST_ROWS // ports))


def precoder(transmitter: Transmitter) -> Comparison:
    """Zero forcing against SIM1 with its loading.

    Tiles are fitted through SIM2 at equal power a stream. So theirs is C P D, against zero forcing
    with columns of that power.
    """
    shown, (count, streams, ports) = corner(transmitter), transmitter.channel.shape
    target = zero_forcing(transmitter.channel[:shown])
    fields = transmitter._physical[0].apply(np.eye(shown * streams, count * streams, dtype=complex))
    realised = fields[:, : shown * ports].T.reshape(shown, ports, -1)
    if transmitter.config.sim1.structure == "tiled":
        target = target / (np.linalg.norm(target, axis=1, keepdims=True) * math.sqrt(streams))
        realised = transmitter.sim2._survey.transfer[:shown] @ realised
    whole = realised.reshape(shown * ports, -1)
    blocks = np.kron(np.eye(shown), np.ones((ports, streams)))
    return Comparison.of(
        np.tile(target.reshape(-1, streams), shown) * blocks, whole * blocks, whole
    )


def shown_slot(transmitter: Transmitter) -> int:
    """Not slot 0, whose target needs no phase ramp."""
    return 1 % len(transmitter.channel)


def modulator(transmitter: Transmitter) -> Comparison:
    """One slot's ideal rows against SIM2's. Physically, one real gain scales all slots."""
    config, sim2, slot = transmitter.config, transmitter.sim2, shown_slot(transmitter)
    columns, sample = corner(transmitter) * config.system.ports, config.system.cp + slot
    target = _ofdm.ideal_slots(config, np.array([slot]))[0, :, :columns]
    response = sim2.stack.response(sim2.atoms(slice(sample, sample + 1)))[0, :, :columns]
    survey = sim2._survey
    physical = response * (survey.overlap.real.sum() / survey.energy.sum())
    nominal = response * survey.beta[slot, :, None] if config.sim2.gain == "rows" else physical
    return Comparison.of(target, nominal, physical)


def effective(transmitter: Transmitter, accounting: str) -> Reals:
    """|G|, in units of its diagonal's root mean square."""
    magnitudes = np.abs(transmitter.effective_operator(accounting, subcarriers=corner(transmitter)))
    return magnitudes / (math.sqrt(np.mean(np.diag(magnitudes) ** 2)) or 1.0)
