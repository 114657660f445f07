"""A time-domain link with real symbols and noise: the check on the frequency-domain figures."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from fastsim._base import Complexes, Reals, checks, require_memory
from fastsim._fit import energy
from fastsim.transmitter._evaluation import receivers
from fastsim.transmitter._evaluation.operators import pieces
from fastsim.transmitter._evaluation.prefix import impulse_response, tail_share
from fastsim.transmitter._signals import ofdm
from fastsim.transmitter._signals.channel import in_use
from fastsim.transmitter._transmitter import Transmitter, architecture_of

_SIDES = {"qpsk": 2, "16qam": 4, "64qam": 8, "256qam": 16}


@dataclass(frozen=True, eq=False)
class LinkSimulation:
    """What the users measured.

    ber: wrong bits over `bits`, with Gray labels and no coding.
    evm: the root mean square error of the equalised symbols, which have unit power.
    sinr: linear, `(K, S)`.
    sent, equalised: the symbols `(blocks, K, S)`, for constellations.
    tail_share: the share of the impulse response's energy that lies beyond the prefix.

    Guards carry no bits. Their symbols and their SINR are zero.
    """

    modulation: str
    snr_db: float
    ber: float
    bits: int
    evm: float
    tail_share: float
    sinr: Reals = field(repr=False)
    sent: Complexes = field(repr=False)
    equalised: Complexes = field(repr=False)


def simulate(
    transmitter: Transmitter,
    *,
    modulation: str = "16qam",
    snr_db: float = 30.0,
    blocks: int = 1000,
    seed: int = 0,
    accounting: str = "physical",
    tail: str = "cyclic",
) -> LinkSimulation:
    """Send random blocks through multipath and noise to receivers with one-tap equalisers.

    modulation: "qpsk", "16qam", "64qam" or "256qam".
    accounting: "digital" simulates the ideal operators.
    tail: the channel's K taps are the IDFT of its subcarrier gains. Those within the prefix are
        convolved along the stream. Any beyond it are "cyclic" within a block, as `evaluate`
        assumes, or "linear" too, which shows the interference that a short prefix lets in.

    Each equaliser tap is measured from the noiseless received symbols, not taken from `evaluate`.
    """
    architecture_of(transmitter)
    name = modulation.lower().replace("-", "") if isinstance(modulation, str) else modulation
    side = _SIDES[checks.choice("modulation", name, _SIDES)]
    deviation = 10 ** (-checks.number("snr_db", snr_db, -400, 400) / 20)
    blocks = checks.integer("blocks", blocks, 2)
    rng = np.random.default_rng(checks.integer("seed", seed, 0))
    config, (count, streams, ports) = transmitter.config, transmitter.channel.shape
    cp = config.system.cp
    linear_taps = count if checks.choice("tail", tail, ("cyclic", "linear")) == "linear" else cp + 1
    require_memory(160 * blocks * count * streams, f"a simulation of {blocks} blocks")

    # One block more than asked: the first is only the past of the second.
    levels = rng.integers(side, size=(blocks + 1, count, streams, 2))
    unit = math.sqrt(1.5 / (side**2 - 1))
    symbols = ((2.0 * levels - (side - 1)) * unit).view(complex)[..., 0]
    taps = impulse_response(config, transmitter.channel)
    received = np.empty((blocks, count, streams), complex)
    for part in pieces(blocks, 4 * (count + cp) * ports):
        samples = transmitter.transmit(symbols[part.start : part.stop + 1], accounting=accounting)
        received[part] = receivers.convolve(samples, taps, linear_taps)

    sent = symbols[1:]
    gains = np.sum(ofdm.demodulate(config, received, 1) * sent.conj(), axis=0) / energy(sent, 0)
    received += rng.normal(0, deviation / math.sqrt(2), (*received.shape, 2)).view(complex)[..., 0]
    equalised = np.ascontiguousarray(
        ofdm.demodulate(config, received, 1) / np.where(gains == 0, 1, gains)
    )
    used = in_use(transmitter.channel)
    sent[:, ~used] = equalised[:, ~used] = 0
    error_power = energy(equalised - sent, 0) / blocks
    data = levels[1:, used].ravel()
    wrong = receivers.count_bit_errors(equalised[:, used].ravel().view(float) / unit, data, side)
    bits = data.size * round(math.log2(side))
    return LinkSimulation(
        modulation=name,
        snr_db=float(snr_db),
        ber=wrong / bits,
        bits=bits,
        evm=math.sqrt(error_power[used].mean()),
        tail_share=tail_share(config, transmitter.channel, taps),
        sinr=used[:, None] / np.maximum(error_power, 1e-300),
        sent=sent,
        equalised=equalised,
    )
