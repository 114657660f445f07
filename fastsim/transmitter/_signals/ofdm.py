"""The ideal modulator's conventions. Its operator is made a few slots at a time, never whole."""

import numpy as np

from fastsim._base import Complexes, Integers, Reals
from fastsim.transmitter._config.keys import BaseConfig


def dc_index(config: BaseConfig) -> int:
    return config.system.subcarriers // 2 if config.system.dc == "centre" else 0


def bins(config: BaseConfig) -> Integers:
    """The DFT bin of each subcarrier."""
    count = config.system.subcarriers
    return (np.arange(count) - dc_index(config)) % count


def frequencies(config: BaseConfig) -> Reals:
    """Each subcarrier's f / f0, ascending. The carrier is the centred DC, or the band's middle."""
    system = config.system
    carrier = dc_index(config) if system.dc == "centre" else (system.subcarriers - 1) / 2
    offsets = (np.arange(system.subcarriers, dtype=float) - carrier) / system.subcarriers
    return 1 + offsets * (system.bandwidth_hz / system.carrier_hz)


def nearest_level(turns: Integers, count: int, levels: int) -> Integers:
    """The nearest of `levels` even phases to `turns / count` of a circle.

    In whole numbers, with ties always rounded up: a constant error is no error.
    """
    return (2 * turns * levels + count) // (2 * count) % levels


def slot_order(config: BaseConfig) -> Integers:
    """Which of the K fitted slots each of a block's T samples uses. The prefix repeats the last."""
    count = config.system.subcarriers
    return np.arange(-config.system.cp, count) % count


def twiddles(config: BaseConfig, slots: Integers, subcarriers: slice = slice(None)) -> Complexes:
    """Rows `slots` of the unitary IDFT."""
    count = config.system.subcarriers
    turns = np.outer(slots, bins(config)[subcarriers]) % count
    return np.exp(2j * np.pi / count * turns) / np.sqrt(count)


def ideal_slots(config: BaseConfig, slots: Integers) -> Complexes:
    """`(slots, N, NK)`: each port sums its own entry of every subcarrier."""
    ports = config.system.ports
    by_port = np.einsum("tk,pq->tpkq", twiddles(config, slots), np.eye(ports))
    return by_port.reshape(len(slots), ports, -1)


def demodulate(config: BaseConfig, samples: Complexes, axis: int = 0) -> Complexes:
    """The unitary DFT of K samples, in the order of the subcarriers."""
    return np.fft.fft(samples, axis=axis, norm="ortho").take(bins(config), axis=axis)


def modulate(config: BaseConfig, spectrum: Complexes, axis: int = 0) -> Complexes:
    return np.fft.ifft(spectrum.take(np.argsort(bins(config)), axis=axis), axis=axis, norm="ortho")
