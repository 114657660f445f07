"""A designed transmitter, and what can be asked of it."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastsim._base import Complexes, InputError, ModelWarning, checks, require_memory
from fastsim._fit import Codebook
from fastsim.transmitter._choice import Config, architecture_for
from fastsim.transmitter._config.values import decibels
from fastsim.transmitter._evaluation.budget import LinkFigures
from fastsim.transmitter._evaluation.operators import pieces
from fastsim.transmitter._interface.architecture import Architecture
from fastsim.transmitter._interface.passivity import added_power
from fastsim.transmitter._signals import ofdm
from fastsim.transmitter._sims import Sim1, Sim2, precoding_of, schedule_of


class Transmitter:
    """SIM1 and SIM2, fitted for one channel `(K, users, ports)`. Made by `design`.

    The direct design has one stack, `sim1`, and its `sim2` is None.

    Its figures come in three accountings:
    "physical": only what hardware holds, which is the hops, the atoms and the loading.
    "nominal": the paper's, with P's off-block entries dropped and beta applied exactly.
    "digital": zero forcing and an ideal modulator.
    """

    def __init__(
        self, config: Config, channel: Complexes, codebook: Codebook, sim1: Sim1, sim2: Sim2 | None
    ) -> None:
        self.config, self.channel, self.sim1, self.sim2 = config, channel, sim1, sim2
        self._codebook = codebook
        parts = precoding_of(sim1), None if sim2 is None else schedule_of(sim2)
        self._architecture = architecture_for(config)(config, channel, codebook, *parts)
        if text := added_power(self._architecture.precoding, codebook):
            warnings.warn(text, ModelWarning, stacklevel=3)

    def __reduce__(self) -> tuple[Any, ...]:
        return Transmitter, (self.config, self.channel, self._codebook, self.sim1, self.sim2)

    def __repr__(self) -> str:
        count, streams, ports = self.channel.shape
        return f"<Transmitter '{self.config.preset}': N={ports}, S={streams}, K={count}>"

    def evaluate(
        self,
        accounting: str = "physical",
        *,
        snr_db: ArrayLike | None = None,
        ideal: str | None = None,
    ) -> LinkFigures:
        """The link's figures, at the config's SNRs unless others are given.

        `ideal` ("sim1" or "sim2") puts the digital operator in that stack's place: an ablation.
        In the direct design, "sim2" stands for the feeds' ramp.
        """
        levels = self.config.snr_db if snr_db is None else decibels("snr_db", snr_db)
        return self._architecture.budget(accounting, ideal).figures(np.array(levels))

    def effective_operator(
        self, accounting: str = "physical", *, subcarriers: int | None = None
    ) -> Complexes:
        """G, from symbols to received symbols; with `subcarriers`, its corner for the first few."""
        count = len(self.channel)
        shown = count if subcarriers is None else checks.integer("subcarriers", subcarriers, 1)
        return self._architecture.effective(accounting, slice(0, min(shown, count)))

    def transmit(self, symbols: ArrayLike, *, accounting: str = "physical") -> Complexes:
        """The radiated samples `(..., T, ports)`, prefix first, of symbols `(..., K, streams)`.

        Symbols of unit power radiate a power of 1 a sample, summed over the ports. Those on
        guards are not sent.
        """
        count, streams, ports = self.channel.shape
        blocks = checks.complex_array("symbols", symbols)
        checks.require_last_axes("symbols", blocks, (count, streams), "subcarriers by streams")
        rows, order = blocks.reshape(-1, count * streams), ofdm.slot_order(self.config)
        require_memory(16 * len(rows) * len(order) * ports, "the waveform")
        precoder, modulator = self._architecture.link(accounting)
        scale = self._architecture.budget(accounting).scale
        samples = np.empty((len(rows), len(order), ports), complex)
        for part in pieces(len(rows), 4 * count * ports):
            by_slot = modulator.apply(precoder.apply(rows[part]))
            samples[part] = scale * by_slot[order].transpose(2, 0, 1)
        return samples.reshape(*blocks.shape[:-2], len(order), ports)


def architecture_of(transmitter: Transmitter) -> Architecture:
    """A transmitter from within. Anything else is refused."""
    if not isinstance(transmitter, Transmitter):
        raise InputError(
            f"expected a Transmitter, as `design` returns, not {type(transmitter).__name__}"
        )
    return transmitter._architecture  # noqa: SLF001
