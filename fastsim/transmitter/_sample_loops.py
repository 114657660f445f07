"""The Monte Carlo link's per-sample loops. Importing this loads Numba.

They are compiled in memory, not cached on disk, so that a read-only install works.
"""

import numba
import numpy as np

from fastsim._base import Complexes, Integers


@numba.njit(nogil=True)
def convolve(
    samples: Complexes, taps: Complexes, cp: int, linear_taps: int, received: Complexes
) -> None:
    """Samples `(blocks, T, ports)` through taps `(K, users, ports)`, into `(blocks - 1, K, users)`.

    Block 0 only supplies the past. The first `linear_taps` reach back along the stream, through the
    prefix and into the block before; later ones wrap around within their block.
    """
    blocks, length, ports = samples.shape
    count, users, _ = taps.shape
    for block in range(1, blocks):
        for n in range(count):
            for user in range(users):
                total = 0j
                for delay in range(count):
                    source, t = block, cp + n - delay
                    if delay >= linear_taps:
                        t = cp + (n - delay + count) % count
                    elif t < 0:
                        source, t = block - 1, t + length
                    for port in range(ports):
                        total += taps[delay, user, port] * samples[source, t, port]
                received[block - 1, n, user] = total


@numba.njit(nogil=True)
def count_bit_errors(amplitudes: np.ndarray, sent: Integers, side: int) -> int:
    """Decides each amplitude among the odd numbers below `side`, and compares Gray labels."""
    errors = 0
    for i in range(len(sent)):
        level = int(min(max((amplitudes[i] + side) / 2, 0.0), side - 1.0))
        wrong = (level ^ (level >> 1)) ^ (sent[i] ^ (sent[i] >> 1))
        while wrong:
            errors += wrong & 1
            wrong >>= 1
    return errors
