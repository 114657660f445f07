import numpy as np
import pytest

from fastsim.transmitter._evaluation import receivers


@pytest.mark.parametrize(("count", "cp"), [(1, 0), (1, 1), (5, 0), (6, 2), (4, 4)])
@pytest.mark.parametrize("all_linear", [False, True])
def test_multipath_is_the_sum_over_taps(count, cp, all_linear):
    rng, length = np.random.default_rng(count), count + cp
    samples = rng.standard_normal((3, length, 3, 2)) @ [1, 1j]
    taps = rng.standard_normal((count, 2, 3, 2)) @ [1, 1j]
    linear_taps = count if all_linear else cp + 1
    stream, expected = samples.reshape(-1, 3), np.zeros((2, count, 2), complex)
    for block, n, delay in np.ndindex(2, count, count):
        step = n - delay if delay < linear_taps else (n - delay) % count
        expected[block, n] += taps[delay] @ stream[(block + 1) * length + cp + step]
    received = receivers.convolve(samples, taps, linear_taps)
    np.testing.assert_allclose(received, expected, atol=1e-12)


def test_bit_errors_are_those_of_gray_labels():
    amplitudes = np.array([-9.0, -1.9, 0.1, 2.1, 1e30])  # labels 00, 01, 11, 10, 10
    counts = [receivers.count_bit_errors(np.array([a]), np.array([0]), 4) for a in amplitudes]
    assert counts == [0, 1, 2, 1, 1]
    assert receivers.count_bit_errors(amplitudes, np.array([0, 1, 2, 3, 1]), 4) == 2
