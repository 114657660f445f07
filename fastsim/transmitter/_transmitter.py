"""A designed transmitter, and what can be asked of it."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastsim._base import Complexes, checks, require_memory
from fastsim._fit import Codebook
from fastsim.transmitter import _link, _ofdm
from fastsim.transmitter._channel import zero_forcing
from fastsim.transmitter._config import Config, decibels
from fastsim.transmitter._link import Budget, LinkFigures
from fastsim.transmitter._operators import Modulator, OpenPrecoder, Precoder, pieces
from fastsim.transmitter._sim1 import Sim1
from fastsim.transmitter._sim2 import Sim2

ACCOUNTINGS = ("physical", "nominal", "digital")


class Transmitter:
    """SIM1 and SIM2, fitted for one channel `(K, users, ports)`. Made by `design`.

    Its figures come in three accountings:
    "physical": only what hardware holds, which is the hops, the atoms and the loading.
    "nominal": the paper's, with P's off-block entries dropped and beta applied exactly.
    "digital": zero forcing and an ideal modulator.
    """

    def __init__(
        self, config: Config, channel: Complexes, codebook: Codebook, sim1: Sim1, sim2: Sim2
    ) -> None:
        self.config, self.channel, self.sim1, self.sim2 = config, channel, sim1, sim2
        self._codebook = codebook
        self._budgets: dict[tuple[str, str | None], Budget] = {}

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
        """
        levels = self.config.snr_db if snr_db is None else decibels("snr_db", snr_db)
        return self._budget(accounting, ideal).figures(np.array(levels))

    def effective_operator(
        self, accounting: str = "physical", *, subcarriers: int | None = None
    ) -> Complexes:
        """G, from symbols to received symbols; with `subcarriers`, its corner for the first few."""
        count, streams, _ = self.channel.shape
        shown = (
            count
            if subcarriers is None
            else min(checks.integer("subcarriers", subcarriers, 1), count)
        )
        require_memory(48 * (shown * streams) ** 2, "the effective operator")
        parts = _link.radiated_columns(*self._operators(accounting), streams, shown)
        corner: Complexes = np.concatenate(
            [self.channel[:shown] @ columns[:shown] for _, columns in parts], axis=2
        )
        return corner.reshape(shown * streams, -1) * self._budget(accounting).scale

    def transmit(self, symbols: ArrayLike, *, accounting: str = "physical") -> Complexes:
        """The radiated samples `(..., T, ports)`, prefix first, of symbols `(..., K, streams)`.

        Symbols of unit power radiate a power of 1 a sample, summed over the ports.
        """
        count, streams, ports = self.channel.shape
        blocks = checks.complex_array("symbols", symbols)
        checks.require_last_axes("symbols", blocks, (count, streams), "subcarriers by streams")
        rows, order = blocks.reshape(-1, count * streams), _ofdm.slot_order(self.config)
        require_memory(16 * len(rows) * len(order) * ports, "the waveform")
        precoder, modulator = self._operators(accounting)
        scale = self._budget(accounting).scale
        samples = np.empty((len(rows), len(order), ports), complex)
        for part in pieces(len(rows), 4 * count * ports):
            samples[part] = scale * modulator.apply(precoder.apply(rows[part]))[order].transpose(
                2, 0, 1
            )
        return samples.reshape(*blocks.shape[:-2], len(order), ports)

    @functools.cached_property
    def _digital(self) -> Precoder:
        return Precoder(zero_forcing(self.channel))

    @functools.cached_property
    def _physical(self) -> tuple[Precoder | OpenPrecoder, Modulator]:
        return self.sim1._physical(), self.sim2._modulator()

    def _operators(
        self, accounting: str, ideal: str | None = None
    ) -> tuple[Precoder | OpenPrecoder, Modulator]:
        accounting = checks.choice("accounting", accounting, ACCOUNTINGS)
        if accounting == "digital":
            return self._digital, Modulator(self.config)
        precoder, modulator = self._physical
        if accounting == "nominal":
            precoder, modulator = self.sim1._nominal(), self.sim2._modulator(nominal=True)
        if ideal is not None and checks.choice("ideal", ideal, ("sim1", "sim2")) == "sim1":
            return self._digital, modulator
        return precoder, modulator if ideal is None else Modulator(self.config)

    def _budget(self, accounting: str, ideal: str | None = None) -> Budget:
        precoder, modulator = self._operators(accounting, ideal)
        # With perfect walls and one real gain, the two accountings are the same thing.
        same = (
            accounting == "nominal"
            and isinstance(self._physical[0], Precoder)
            and self.config.sim2.gain == "shared"
        )
        key = ("physical" if same else accounting, ideal)
        if key not in self._budgets:
            if isinstance(precoder, Precoder) and type(modulator) is Modulator:
                self._budgets[key] = _link.block_budget(self.channel, precoder.blocks)
            else:
                self._budgets[key] = _link.exact_budget(self.channel, precoder, modulator)
        return self._budgets[key]
