"""The Monte Carlo link's multipath, and its receivers' decisions."""

import numpy as np

from fastsim._base import Complexes, Integers, Reals


def convolve(samples: Complexes, taps: Complexes, linear_taps: int) -> Complexes:
    """Samples `(blocks, T, ports)` through taps `(K, users, ports)`, as `(blocks - 1, K, users)`.

    Block 0 only supplies the past. The first `linear_taps` reach back along the stream, through the
    prefix and into the block before; later ones wrap around within their block.
    """
    count = len(taps)
    early = np.arange(count)[:, None, None] < linear_taps
    # No tap reaches K samples back, so the later half of a ring of 2K has not wrapped around.
    stream = np.concatenate([samples[:-1], samples[1:]], axis=1)[:, -2 * count :]
    return _circular(stream, taps * early)[:, count:] + _circular(stream[:, count:], taps * ~early)


def _circular(samples: Complexes, taps: Complexes) -> Complexes:
    gains = np.fft.fft(taps, samples.shape[1], axis=0)
    spectrum = gains @ np.fft.fft(samples, axis=1).transpose(1, 2, 0)
    return np.fft.ifft(spectrum.transpose(2, 0, 1), axis=1)


def count_bit_errors(amplitudes: Reals, sent: Integers, side: int) -> int:
    """Decides each amplitude among the odd numbers below `side`, and compares Gray labels."""
    wrong = np.clip((amplitudes + side) / 2, 0, side - 1).astype(sent.dtype) ^ sent
    return int(np.bitwise_count(wrong ^ (wrong >> 1)).sum())
