"""The wideband multi-user channel `(K, users, ports)`: drawing one, checking one, inverting one."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastsim._base import Complexes, InputError, Integers, Reals, checks, require_memory
from fastsim._fit import energy
from fastsim._wireless import water_filling
from fastsim.transmitter._config.keys import BaseConfig

_SINGULAR = 1e-6  # single-precision rounding of a dependent row stays below this


def random_channel(config: BaseConfig) -> Complexes:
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


def checked_channel(config: BaseConfig, channel: ArrayLike) -> Complexes:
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
    if not peak:
        raise InputError("the channel is rank-deficient: it is all zero, on every subcarrier")
    if not 1e-100 < peak < 1e100:
        raise InputError(f"the channel's largest entry, {peak:.3g}, is outside 1e-100 to 1e100")
    _require_separable(config, values)
    return checks.frozen_copy(
        values / np.sqrt(mean_gain(values)) if config.channel.normalize else values
    )


def _require_separable(config: BaseConfig, channel: Complexes) -> None:
    used = np.flatnonzero(in_use(channel))
    peaks = np.abs(channel[used]).max(axis=2, keepdims=True)
    blocked = peaks[..., 0] == 0
    remedy = "choose the users to serve with channel.users"
    if blocked.any():
        user = int(blocked.sum(axis=0).argmax())
        where = "every subcarrier" if blocked[:, user].all() else _places(used[blocked[:, user]])
        raise InputError(
            f"the channel is rank-deficient: {_users(config, [user])} is all zero at {where} "
            f"(counting from 0); {remedy}"
        )
    # Row by row, so that a distant user does not look like a lost rank.
    rows = channel[used] / peaks
    rows /= np.linalg.norm(rows, axis=2, keepdims=True)
    deficient = np.linalg.svd(rows, compute_uv=False)[:, -1] < _SINGULAR
    if deficient.any():
        weights = np.abs(np.linalg.svd(rows[deficient.argmax()])[0][:, -1])
        users = np.flatnonzero(weights > 1e-3 * weights.max()).tolist()
        raise InputError(
            f"the channel is rank-deficient at {_places(used[deficient])} (counting from 0), "
            f"where {_users(config, users)} cannot be separated; {remedy}"
        )


def _users(config: BaseConfig, rows: list[int]) -> str:
    """By their numbers in the file."""
    served = config.channel.users or ()
    names = [str(served[row] if len(served) == config.system.streams else row) for row in rows]
    if len(names) == 1:
        return f"user {names[0]}"
    return f"users {', '.join(names[:-1][:8])}{', ...' if len(names) > 9 else ''} and {names[-1]}"


def _places(subcarriers: Integers) -> str:
    others = f" and {len(subcarriers) - 1} more" if len(subcarriers) > 1 else ""
    return f"subcarrier {subcarriers[0]}{others}"


def in_use(channel: Complexes) -> NDArray[np.bool_]:
    """False for a guard: a subcarrier whose channel is all zero."""
    return np.asarray(channel.any(axis=(1, 2)))


def mean_gain(channel: Complexes) -> float:
    """Over the subcarriers in use."""
    return float(np.mean(np.abs(channel[in_use(channel)]) ** 2))


def zero_forcing(channel: Complexes) -> Complexes:
    """The precoders `(K, ports, users)`; zero on guards."""
    used, precoders = in_use(channel), np.zeros(channel.mT.shape, complex)
    norms = np.linalg.norm(channel[used], axis=2, keepdims=True)
    precoders[used] = np.linalg.pinv(channel[used] / norms) / norms.mT
    return precoders


def best_digital_rates(channel: Complexes, snr_db: Sequence[float]) -> Reals:
    """Zero forcing, with water-filling over all streams and subcarriers at a total power of K."""
    gains = 1 / energy(zero_forcing(channel)[in_use(channel)], 1).ravel()
    each = (gains * 10 ** (level / 10) for level in snr_db)
    nats = [
        np.log1p(over_noise * water_filling(over_noise, len(channel))).sum() for over_noise in each
    ]
    return np.array(nats) / (np.log(2) * len(channel))


def equal_power_zero_forcing(channel: Complexes) -> Complexes:
    """Each stream has an equal share of its subcarrier's power of 1."""
    precoders = zero_forcing(channel)
    norms = np.linalg.norm(precoders, axis=1, keepdims=True) * np.sqrt(channel.shape[1])
    return precoders / np.where(norms > 0, norms, 1)
