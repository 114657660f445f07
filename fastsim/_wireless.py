"""What every study of a link needs: a fading channel, water-filling and SINR."""

from __future__ import annotations

import numbers

import numpy as np
from numpy.typing import ArrayLike

from fastsim._base import Complexes, InputError, Reals, checks, require_memory
from fastsim._stack import Plane


def water_filling(gains: ArrayLike, total: float = 1.0) -> Reals:
    """The powers that maximise `sum(log(1 + gains * powers))` and sum to `total` on the last axis.

    `gains` `(..., streams)` are power gains over the noise. A gain of zero gets no power.
    """
    gains = _nonnegative("gains", gains)
    total = checks.number("total", total, 0, 1e300)
    if gains.ndim == 0 or gains.shape[-1] == 0:
        raise InputError(f"gains must have shape (..., streams); got {gains.shape}")
    usable = gains > 1e-300
    floors = 1 / np.maximum(gains, 1e-300)
    # Heights above the lowest floor, or a weak link's power would be lost in rounding.
    floors = np.where(usable, floors - floors.min(axis=-1, keepdims=True), np.inf)
    counts = np.arange(1, gains.shape[-1] + 1)
    levels = (total + np.cumsum(np.sort(floors), axis=-1)) / counts
    level = levels.min(axis=-1, keepdims=True)
    return np.subtract(level, floors, out=np.zeros(gains.shape), where=floors < level)


def sinr(link: ArrayLike, snr_db: float, powers: ArrayLike | None = None) -> Reals:
    """Each user's linear SINR `(..., users)` on a `link` `(..., users, inputs)`.

    Input i serves user i, and the others interfere. `snr_db` is the total fed power over the noise.
    `powers` `(..., inputs)` are shares of that power, equal by default.
    """
    link = checks.complex_array("link", link)
    if link.ndim < 2 or not 0 < link.shape[-2] <= link.shape[-1]:
        raise InputError(
            "link must have shape (..., users, inputs), with an input for each user, "
            f"such as channel @ response; got {link.shape}"
        )
    noise = 10 ** (-checks.number("snr_db", snr_db, -400, 400) / 10)
    inputs = link.shape[-1]
    shares = np.full(inputs, 1 / inputs) if powers is None else _nonnegative("powers", powers)
    checks.require_last_axes("powers", shares, (inputs,), "one for each input")
    try:
        received = np.abs(link) ** 2 * shares[..., None, :]
    except ValueError:
        raise InputError(
            f"powers of shape {shares.shape} do not match a link of shape {link.shape}"
        ) from None
    return sinr_of_powers(received, noise)


def sinr_of_powers(received: Reals, noise: float) -> Reals:
    """From the power `(..., users, inputs)` that each user receives of each input, unchecked."""
    users, inputs = received.shape[-2:]
    interference = received.sum(axis=-1, where=~np.eye(users, inputs, dtype=bool))
    return received.diagonal(axis1=-2, axis2=-1) / (interference + noise)


def rayleigh_channel(
    source: Plane | int,
    destination: Plane | int,
    *,
    draws: int | None = None,
    path_loss_db: ArrayLike = 0.0,
    seed: int | np.random.Generator = 0,
) -> Complexes:
    """Rayleigh fading `(destination, source)` under isotropic scattering, or `(draws, ...)` of it.

    Two atoms of a Plane, d wavelengths apart, have the correlation `sinc(2 d)`. A number in place
    of a Plane stands for that many uncorrelated antennas. An entry's mean power is
    `-path_loss_db` dB: one number, or one for each antenna of the destination.
    """
    rows, columns = _antennas("destination", destination), _antennas("source", source)
    shape = (1 if draws is None else checks.integer("draws", draws, 1), rows, columns)
    loss = checks.real_array("path_loss_db", path_loss_db)
    if loss.shape not in ((), (rows,)) or np.abs(loss).max() > 1000:
        raise InputError(
            f"path_loss_db must be one number within 1000 of zero, or {rows} of them: "
            "one for each antenna of the destination"
        )
    if not isinstance(seed, np.random.Generator):
        seed = np.random.default_rng(checks.integer("seed", seed, 0))
    require_memory(48 * shape[0] * rows * columns, f"channels of shape {shape}")
    parts = seed.standard_normal((shape[0], 2, rows, columns))
    if isinstance(destination, Plane):
        parts = _correlation_factor(destination) @ parts
    if isinstance(source, Plane):
        parts = parts @ _correlation_factor(source).T
    channels = (parts[:, 0] + 1j * parts[:, 1]) * (10 ** (-loss[..., None] / 20) / np.sqrt(2))
    return channels[0] if draws is None else channels


def rician_channel(
    source: Plane | int,
    line_of_sight: ArrayLike,
    k_factor_db: ArrayLike,
    *,
    draws: int | None = None,
    path_loss_db: ArrayLike = 0.0,
    seed: int | np.random.Generator = 0,
) -> Complexes:
    """Rician fading `(users, source)`, or `(draws, ...)` of it: a fixed part, and Rayleigh fading.

    line_of_sight: `(users, source)` or one such row, as from `steering`. Each is scaled to a mean
        power of 1, so that an entry's mean power over the row is `-path_loss_db` dB.
    k_factor_db: the power of the fixed part over that of the fading: one number, or one a user.
    The rest is as for `rayleigh_channel(source, users)`, whose draws a seed gives here too.
    """
    sight, atoms = checks.complex_array("line_of_sight", line_of_sight), _antennas("source", source)
    sight = sight[None] if sight.shape == (atoms,) else sight
    if sight.ndim != 2 or sight.shape[1] != atoms or not len(sight):
        raise InputError(f"line_of_sight must have shape (users, {atoms}); got {sight.shape}")
    peaks = np.abs(sight).max(axis=1, keepdims=True)
    if peaks.min() < 1e-300:
        raise InputError(f"user {peaks.argmin()} has no line of sight: its row is zero")
    factor_db = checks.real_array("k_factor_db", k_factor_db)
    if factor_db.shape not in ((), (len(sight),)) or np.abs(factor_db).max() > 1000:
        raise InputError(
            f"k_factor_db must be one number within 1000 of zero, or {len(sight)} of them: "
            "one for each user"
        )
    fading = rayleigh_channel(source, len(sight), draws=draws, path_loss_db=path_loss_db, seed=seed)
    sight = sight / peaks
    sight /= np.sqrt(np.mean(np.abs(sight) ** 2, axis=1, keepdims=True))
    sight *= 10 ** (-np.asarray(path_loss_db, float)[..., None] / 20)
    factor = 10 ** (factor_db[..., None] / 10)
    return np.asarray((np.sqrt(factor) * sight + fading) / np.sqrt(1 + factor))


def _correlation_factor(plane: Plane) -> Reals:
    from scipy.spatial.distance import cdist

    require_memory(32 * len(plane) ** 2, f"the correlation of {len(plane)} atoms")
    correlation = np.sinc(2 * cdist(plane.positions, plane.positions))
    # Atoms closer than half a wavelength make it singular to rounding.
    correlation[np.diag_indices(len(plane))] += 1e-12 * len(plane)
    return np.linalg.cholesky(correlation)


def _antennas(name: str, end: Plane | int) -> int:
    if isinstance(end, Plane):
        return len(end)
    if not isinstance(end, numbers.Number):
        raise InputError(
            f"{name} must be a Plane or a number of antennas, not {type(end).__name__}"
        )
    return checks.integer(name, end, 1)


def _nonnegative(name: str, values: ArrayLike) -> Reals:
    array = checks.real_array(name, values)
    if (array < 0).any():
        raise InputError(f"{name} must be linear, not in dB: {array.min():g} is negative")
    return array
