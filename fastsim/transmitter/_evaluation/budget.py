"""Leakage, SINR and spectral efficiency, gathered a few columns of the link at a time."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from fastsim._base import Complexes, Reals
from fastsim._fit import energy
from fastsim.transmitter._evaluation.operators import Modulator, OpenPrecoder, Precoder, pieces
from fastsim.transmitter._signals import ofdm


@dataclass(frozen=True, eq=False)
class LinkFigures:
    """One accounting of the link, at a radiated power of 1 a subcarrier, guards counted.

    leakage, mui, ici: shares of the received power; the last two add up to the first.
    spectral_efficiency: bit/s/Hz at each of `snr_db`, without the prefix's K / T.
    sinr: linear, `(snr, K, S)`; zero on guards.
    gains: each stream's own complex gain `(K, S)`, which a one-tap equaliser divides by.
    """

    leakage: float
    mui: float
    ici: float
    snr_db: Reals
    spectral_efficiency: Reals
    sinr: Reals = field(repr=False)
    gains: Complexes = field(repr=False)


@dataclass(frozen=True)
class Budget:
    """What each stream `(K, S)` receives, and the energy that is radiated, before any scaling.

    blocks: what each subcarrier radiates on its own bin, `(K, N, S)`. stray: the covariance
    `(K, N, N)` of what the others radiate on that bin. An estimate has neither.
    """

    gains: Complexes
    mui: Reals
    ici: Reals
    radiated: float
    blocks: Complexes | None = None
    stray: Complexes | None = None

    @property
    def scale(self) -> float:
        """The amplitude factor that makes the radiated energy K."""
        return float(np.sqrt(len(self.gains) / self.radiated)) if self.radiated else 0.0

    def figures(self, snr_db: Reals) -> LinkFigures:
        scale = self.scale
        gains, mui, ici = self.gains * scale, self.mui * scale**2, self.ici * scale**2
        signal = np.abs(gains) ** 2
        sinr = signal / (mui + ici + 10 ** (-snr_db[:, None, None] / 10))
        received = float(signal.sum() + mui.sum() + ici.sum()) or 1.0
        shares = float(mui.sum()) / received, float(ici.sum()) / received
        rate = np.log1p(sinr).sum(axis=(1, 2)) / (np.log(2) * len(gains))
        return LinkFigures(sum(shares), *shares, snr_db, rate, sinr, gains)


def radiated_columns(
    precoder: Precoder | OpenPrecoder, modulator: Modulator, streams: int, window: slice
) -> Iterator[tuple[slice, Complexes]]:
    """The columns of X for the subcarriers of `window`, in runs of tiles: `(K, N, tiles * S)`."""
    count, ports = modulator.count, modulator.ports
    for run in pieces(window.stop - window.start, count * ports**2):
        tiles = slice(window.start + run.start, window.start + run.stop)
        if isinstance(precoder, Precoder) and modulator.separable:
            by_tile = modulator.by_tile(tiles) @ precoder.blocks[tiles]
            samples = by_tile.swapaxes(1, 2).reshape(count, ports, -1)
        else:
            width = (tiles.stop - tiles.start) * streams
            symbols = np.eye(width, count * streams, tiles.start * streams, complex)
            samples = modulator.apply(precoder.apply(symbols))
        yield tiles, ofdm.demodulate(modulator.config, samples)


def exact_budget(
    channel: Complexes, precoder: Precoder | OpenPrecoder, modulator: Modulator
) -> Budget:
    if isinstance(precoder, Precoder) and (tones := modulator.tones) is not None:
        # A tone's harmonics carry copies of its block, so the ICI needs only covariances.
        mixed = modulator.mixed(precoder.blocks)
        stray = tones.leaked(covariance(mixed))
        return block_budget(channel, tones.own[:, None, None] * mixed, stray, float(energy(mixed)))
    count, streams, ports = channel.shape
    blocks = np.empty((count, ports, streams), complex)
    stray, radiated = np.zeros((count, ports, ports), complex), 0.0
    for tiles, columns in radiated_columns(precoder, modulator, streams, slice(0, count)):
        radiated += float(energy(columns))
        rows = np.arange(tiles.start, tiles.stop)
        by_tile = columns.reshape(count, ports, -1, streams)
        blocks[tiles] = by_tile[rows, :, rows - tiles.start]
        # Taken out, not subtracted: a difference would drown a tiny leak in rounding.
        by_tile[rows, :, rows - tiles.start] = 0
        stray += covariance(by_tile.reshape(count, ports, -1))
    return block_budget(channel, blocks, stray, radiated)


def covariance(columns: Complexes) -> Complexes:
    return columns @ columns.conj().mT


def received_power(channel: Complexes, covariances: Complexes) -> Reals:
    """What each user `(K, S)` takes from fields with these covariances `(K, N, N)`."""
    return np.maximum(np.einsum("ksp,ksp->ks", channel @ covariances, channel.conj()).real, 0)


def block_budget(
    channel: Complexes, blocks: Complexes, stray: Complexes, radiated: float
) -> Budget:
    own = channel @ blocks
    foreign = 1 - np.eye(own.shape[1])
    gains, mui = np.einsum("kss->ks", own).copy(), energy(own * foreign, 2)
    return Budget(gains, mui, received_power(channel, stray), radiated, blocks, stray)


def sampled_budget(
    channel: Complexes,
    precoder: Precoder | OpenPrecoder,
    modulator: Modulator,
    blocks: int,
    rng: np.random.Generator,
) -> Budget:
    """An estimate from random symbol blocks, for links too large to evaluate many times.

    It does not tell MUI from ICI, and books all interference as the latter.
    """
    count, streams, _ = channel.shape
    symbols = np.exp(2j * np.pi * rng.random((count, streams, blocks)))
    samples = modulator.apply(precoder.apply(symbols.reshape(-1, blocks).T))
    radiated = ofdm.demodulate(modulator.config, samples)
    received = channel @ radiated
    gains = np.mean(received * symbols.conj(), axis=2)
    interference = energy(received - gains[..., None] * symbols, 2) / (blocks - 1)
    return Budget(
        gains, np.zeros_like(interference), interference, float(energy(radiated)) / blocks
    )
