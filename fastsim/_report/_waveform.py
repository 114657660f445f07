"""The spectrum and the peaks of what the ports radiate, measured on random 16-QAM blocks."""

from dataclasses import dataclass

import numpy as np

from fastsim._base import Reals
from fastsim.transmitter import Transmitter, dc_index, in_use

_SAMPLES, _FEWEST_BLOCKS = 2**15, 64
_POINTS = 256  # of the spectrum, in one sample rate
_IMAGES = 2  # shown on each side
PAPR_CHANCE = 0.01


@dataclass(frozen=True)
class Waveform:
    """Frequencies are offsets from the DC subcarrier, in sample rates.

    density: summed over the ports, with each sample held until the next. Over all frequencies its
        integral is 1.
    band: the edges of the K subcarriers.
    image_share: of the radiated power, outside the band.
    papr_db: each block's peak over its port's mean power, for all ports, ascending.
    """

    blocks: int
    frequencies: Reals
    density: Reals
    band: tuple[float, float]
    image_share: float
    papr_db: Reals

    @property
    def rare_papr_db(self) -> float:
        """What a block exceeds with PAPR_CHANCE."""
        return float(np.quantile(self.papr_db, 1 - PAPR_CHANCE))


def waveform(transmitter: Transmitter, accounting: str) -> Waveform:
    config, (count, streams, ports) = transmitter.config, transmitter.channel.shape
    blocks = max(_FEWEST_BLOCKS, _SAMPLES // (count + config.system.cp))
    levels = np.random.default_rng(config.seed).integers(4, size=(blocks, count, streams, 2))
    symbols = (2 * levels - 3) @ [1, 1j] * in_use(transmitter.channel)[:, None]
    samples = transmitter.transmit(symbols, accounting=accounting)

    power = np.abs(samples) ** 2
    means = power.mean(axis=(0, 1))
    peaks = power.max(axis=1)[:, means > 0] / means[means > 0] if means.any() else np.ones(1)

    # Holding repeats the samples' spectrum at every multiple of their rate, under a sinc.
    low = -(dc_index(config) + 0.5) / count
    places = np.arange(-_IMAGES * _POINTS, (_IMAGES + 1) * _POINTS) + round(low * _POINTS)
    frequencies = places / _POINTS
    density = _welch(samples.reshape(-1, ports))[places % _POINTS] * np.sinc(frequencies) ** 2
    in_band = density[_IMAGES * _POINTS : (_IMAGES + 1) * _POINTS].mean()
    papr_db = np.sort(10 * np.log10(np.maximum(peaks.ravel(), 1e-30)))
    return Waveform(blocks, frequencies, density, (low, low + 1), float(1 - in_band), papr_db)


def _welch(stream: np.ndarray) -> Reals:
    """With a mean of 1. SciPy's takes longer to import than the whole report to measure."""
    segments = stream[: len(stream) // _POINTS * _POINTS].reshape(-1, _POINTS, stream.shape[1])
    spectra = np.fft.fft(segments * np.hanning(_POINTS)[:, None], axis=1)
    density: Reals = np.sum(np.abs(spectra) ** 2, axis=(0, 2))
    return density / (density.mean() or 1.0)
