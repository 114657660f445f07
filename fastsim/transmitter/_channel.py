"""The wideband multi-user channel `(K, users, ports)`: drawing one, checking one, inverting one."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from fastsim._base import Complexes, InputError, checks, require_memory
from fastsim.transmitter._config import Config

_SINGULAR = 1e-6  # single-precision rounding of a dependent row stays below this


def random_channel(config: Config) -> Complexes:
    """The paper's multipath model, seeded by `seed` and `channel.draw`.

    Each user has `channel.paths` paths with Gaussian gains of total power 1 and whole-sample delays
    within the prefix. The array is a half-wavelength line, steered at each subcarrier's frequency.
    """
    system, paths = config.system, config.channel.paths
    count = system.subcarriers
    require_memory(64 * count * system.streams * system.ports * paths, "the channel")
    rng = np.random.default_rng([config.seed, config.channel.draw or 0, 0xC4A7])
    shape = (system.streams, paths)
    gains = (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2 * paths)
    delays = rng.integers(0, min(system.cp, count - 1) + 1, shape)
    sines = np.sin(rng.uniform(-np.pi / 2, np.pi / 2, shape))
    offsets = ((np.arange(count) - (count - 1) / 2) / count)[:, None, None]
    squint = 1 + offsets * system.bandwidth_hz / system.carrier_hz
    steering = np.exp(-1j * np.pi * (squint * sines)[..., None] * np.arange(system.ports))
    return np.einsum("kup,kupn->kun", gains * np.exp(-2j * np.pi * offsets * delays), steering)


def checked_channel(config: Config, channel: ArrayLike) -> Complexes:
    """A private, read-only copy, normalised if the config asks."""
    system = config.system
    values = checks.complex_array("channel", channel)
    expected = (system.subcarriers, system.streams, system.ports)
    if values.shape != expected:
        raise InputError(
            f"the channel must have shape (subcarriers, users, ports) = {expected}; "
            f"got {values.shape}"
        )
    peak = np.abs(values).max()
    if peak and not 1e-100 < peak < 1e100:
        raise InputError(f"the channel's largest entry, {peak:.3g}, is outside 1e-100 to 1e100")
    # Row by row, so that a distant user does not look like a lost rank.
    norms = np.linalg.norm(values, axis=2, keepdims=True)
    weakest = np.linalg.svd(values / np.where(norms > 0, norms, 1), compute_uv=False)[:, -1]
    deficient = np.flatnonzero(weakest < _SINGULAR)
    if len(deficient):
        others = f" and {len(deficient) - 1} more" if len(deficient) > 1 else ""
        raise InputError(
            f"the channel is rank-deficient at subcarrier {deficient[0]}{others} "
            "(counting from 0), "
            f"so its {system.streams} users cannot be separated"
        )
    return checks.frozen_copy(
        values / np.sqrt(mean_gain(values)) if config.channel.normalize else values
    )


def mean_gain(channel: Complexes) -> float:
    return float(np.mean(np.abs(channel) ** 2))


def zero_forcing(channel: Complexes) -> Complexes:
    """The precoders `(K, ports, users)`."""
    norms = np.linalg.norm(channel, axis=2, keepdims=True)
    return np.linalg.pinv(channel / norms) / norms.mT
