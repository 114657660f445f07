"""The channel's taps, and what those beyond the prefix cost."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from fastsim._base import Complexes, require_memory
from fastsim._fit import energy
from fastsim.transmitter._config.keys import BaseConfig
from fastsim.transmitter._evaluation.budget import Budget, block_budget, covariance, received_power
from fastsim.transmitter._signals import ofdm
from fastsim.transmitter._signals.channel import in_use

_RIDGE = 1e-8


def impulse_response(config: BaseConfig, channel: Complexes) -> Complexes:
    """The K taps `(K, users, ports)`, the IDFT of the subcarriers' gains.

    A guard's zero is no measurement, and would ring through all the taps. So guards take the gains
    that leave the least beyond the prefix.
    """
    count, guards = len(channel), np.flatnonzero(~in_use(channel))
    late = (np.arange(count) > config.system.cp).astype(float)
    if len(guards):
        require_memory(48 * len(guards) ** 2, f"the taps of a channel with {len(guards)} guards")
        ringing = ofdm.demodulate(config, late[:, None, None] * ofdm.modulate(config, channel))
        gram = np.fft.fft(late)[(guards[:, None] - guards) % count] / count
        gains = np.linalg.solve(
            gram + _RIDGE * np.eye(len(guards)), -ringing[guards].reshape(len(guards), -1)
        )
        channel = channel.copy()
        channel[guards] = gains.reshape(-1, *channel.shape[1:])
    return np.ascontiguousarray(ofdm.modulate(config, channel)) / math.sqrt(count)


def tail_share(config: BaseConfig, channel: Complexes, taps: Complexes) -> float:
    """The energy of the taps beyond the prefix, over the channel's mean energy."""
    whole = float(energy(channel)) / in_use(channel).sum()
    return min(float(energy(taps[config.system.cp + 1 :]) / whole), 1.0)


def linear_budget(
    config: BaseConfig, channel: Complexes, taps: Complexes, cyclic: Budget
) -> Budget:
    """The link when late taps reach into the block before, in place of wrapping around.

    A tap at delay d loses d - cp samples of its own block, and brings as many of the last. Summed
    in closed form, what subcarrier k then puts on q is (t[k] - t[q]) / (2K sin(pi (k - q) / K)) in
    both blocks, t being the spectrum of the late taps. This is exact for a transmitter without ICI
    of its own. Any that it has is taken as uncorrelated between subcarriers.
    """
    assert cyclic.blocks is not None and cyclic.stray is not None
    count, cp, blocks = len(channel), config.system.cp, cyclic.blocks
    excess = np.maximum(np.arange(count) - cp, 0)[:, None, None]
    used = in_use(channel)[:, None, None]
    lost = used * ofdm.demodulate(config, taps * excess) / math.sqrt(count)
    late = ofdm.demodulate(config, np.roll(taps * (excess > 0), -cp, axis=0)) * math.sqrt(count)

    kernel = np.zeros(count)
    kernel[1:] = (2 * count * np.sin(np.pi * np.arange(1, count) / count)) ** -2.0

    def from_others(values: Complexes) -> Complexes:
        return np.fft.ifft(np.fft.fft(values.T) * np.fft.fft(kernel)).T

    covariances = covariance(blocks) + cyclic.stray
    crossed = np.einsum("ksp,ksp->ks", from_others(late @ covariances), late.conj())
    spread = (
        from_others(received_power(late, covariances).astype(complex)).real
        - 2 * crossed.real
        + received_power(late, from_others(covariances))
    )
    interference = 2 * used[:, 0] * np.maximum(spread, 0) + received_power(lost, covariances)
    budget = block_budget(channel - lost, blocks, cyclic.stray, cyclic.radiated)
    return dataclasses.replace(budget, ici=budget.ici + interference)
