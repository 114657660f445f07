"""A fitted SIM2, which depends on no channel and can serve many transmitters."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastsim._base import Complexes, InputError, Reals, checks, require_memory
from fastsim._fit import Codebook, energy
from fastsim._stack import Stack
from fastsim.transmitter import _ofdm
from fastsim.transmitter._config import Config
from fastsim.transmitter._geometry import Blueprint, Geometry
from fastsim.transmitter._operators import (
    Atoms,
    Faults,
    Modulator,
    RampModulator,
    SlotModulator,
    ramp_layer,
)

# A saved SIM2 serves any config that agrees on these keys, and on the atoms' states.
HARDWARE_KEYS = (
    "system.ports",
    "system.subcarriers",
    "system.dc",
    "hardware.pitch",
    "hardware.conjugate",
    "sim1.structure",
    "sim2.layers",
    "sim2.hidden",
    "sim2.gap",
    "sim2.loss_db",
    "sim2.schedule",
    "sim2.gain",
    "sim2.port_pitch",
)
# With these as well, and the same states, two configs give the very same SIM2.
FIT_KEYS = (
    *HARDWARE_KEYS,
    "seed",
    "effort",
    "dtype",
    "sim2.method",
    "sim2.effort",
    "sim2.iterations",
    "sim2.tolerance",
    "sim2.efficiency_weight",
)


@dataclass(frozen=True)
class Survey:
    """A modulator in brief: C[k] and the Gram matrix of all that tile k radiates, `(K, N, N)`, and
    each slot's and port's overlap with the ideal and its energy, `(K, N)`."""

    transfer: Complexes
    gram: Complexes
    overlap: Complexes
    energy: Reals

    @classmethod
    def of(cls, modulator: Modulator) -> Survey:
        config, count, ports = modulator.config, modulator.count, modulator.ports
        transfer, gram = np.empty((2, count, ports, ports), complex)
        overlap, energies = np.zeros((count, ports), complex), np.zeros((count, ports))
        for tiles in modulator.tile_pieces():
            slots, ideal = modulator.by_tile(tiles), _ofdm.twiddles(config, np.arange(count), tiles)
            transfer[tiles] = np.einsum("tk,tkpq->kpq", ideal.conj(), slots)
            gram[tiles] = (slots.conj().mT @ slots).sum(axis=0)
            overlap += np.einsum("tk,tkpp->tp", ideal, slots.conj())
            energies += energy(slots, (1, 3))
        if not 1e-250 < energies.sum() < 1e250:
            raise InputError(
                "SIM2's power gain is beyond evaluation; check its gap, layers and loss_db"
            )
        return cls(transfer, gram, overlap, energies)

    @property
    def beta(self) -> Complexes:
        return self.overlap / np.maximum(self.energy, 1e-300)

    @property
    def ici_share(self) -> float:
        """Of the radiated power, for white inputs."""
        return max(0.0, 1 - float(energy(self.transfer) / self.energy.sum()))


class Sim2:
    """The wave-domain OFDM modulator. Made by `design_sim2`, or taken from `Transmitter.sim2`."""

    def __init__(self, config: Config, codebook: Codebook, atoms: Atoms, history: Reals) -> None:
        self._config, self._codebook = config, codebook
        self._atoms, self._history = checks.frozen_copy(atoms), checks.frozen_copy(history)

    def __reduce__(self) -> tuple[Any, ...]:
        return Sim2, (self._config, self._codebook, self._atoms, self._history)

    def _serving(self, config: Config, codebook: Codebook) -> Sim2:
        """The same atoms under another config, which must describe the same hardware."""
        for key in HARDWARE_KEYS:
            if config[key] != self._config[key]:
                raise InputError(
                    f"the saved SIM2 was designed for {key}={self._config[key]!r}, "
                    f"not {config[key]!r}"
                )
        if not codebook.matches(self._codebook):
            raise InputError("the saved SIM2 was designed for other bits or another codebook")
        served = Sim2(config, codebook, self._atoms, self._history)
        vars(served)["_survey"] = self._survey
        return served

    @functools.cached_property
    def _blueprint(self) -> Blueprint:
        return Geometry(self._config).sim2()

    @functools.cached_property
    def _survey(self) -> Survey:
        return Survey.of(self._modulator(isolation_db=math.inf))

    def _modulator(
        self,
        *,
        isolation_db: float | None = None,
        blueprint: Blueprint | None = None,
        faults: Faults | None = None,
        nominal: bool = False,
    ) -> Modulator:
        config, blueprint = self._config, blueprint or self._blueprint
        if config.sim2.schedule == "ramp":
            walls = config.hardware.isolation_db if isolation_db is None else isolation_db
            return RampModulator(
                config, blueprint, self._codebook, self._atoms[0], isolation_db=walls, faults=faults
            )
        beta = self._survey.beta if nominal and config.sim2.gain == "rows" else None
        return SlotModulator(config, blueprint.build(), self._atoms, faults=faults, row_gains=beta)

    @functools.cached_property
    def stack(self) -> Stack:
        return self._blueprint.build(self._config.hardware.isolation_db)

    @property
    def history(self) -> Reals:
        """The fit's objective at each step, averaged over the slots that were fitted."""
        return self._history

    @property
    def nmse(self) -> float:
        """Against the ideal modulator over all T slots, with beta or with the one real gain."""
        slots = _ofdm.slot_order(self._config)
        overlap, energies = self._survey.overlap[slots], self._survey.energy[slots]
        if self._config.sim2.gain == "rows":
            return max(0.0, 1 - float(np.mean((self._survey.beta[slots] * overlap.conj()).real)))
        return max(0.0, 1 - float(overlap.real.sum() ** 2 / energies.sum()) / overlap.size)

    @property
    def insertion_loss_db(self) -> float:
        """Against the ideal modulator, whose rows have norm 1."""
        return float(-10 * np.log10(self._survey.energy.mean()))

    @property
    def switching_atoms(self) -> int:
        """The atoms in layers that switch at the sample rate."""
        return (
            self.stack.layer_sizes[0] if self._config.sim2.schedule == "ramp" else self.stack.size
        )

    def _layer(self, index: int, samples: slice = slice(None)) -> Atoms:
        """Layer `index` (from 0) at these of the T samples. A still layer is a broadcast view."""
        slots, layer = _ofdm.slot_order(self._config)[samples], self.stack.split(self._atoms)[index]
        if self._config.sim2.schedule == "slots":
            return layer[slots]
        if index == 0:
            return ramp_layer(self._config, self._codebook, layer[0], slots).reshape(len(slots), -1)
        return np.broadcast_to(layer, (len(slots), layer.shape[1]))

    def atoms(self, samples: slice = slice(None)) -> Atoms:
        """What `stack.response` takes for these of a block's T samples, `(samples, stack.size)`:
        phases, or complex coefficients if the atoms come from a codebook."""
        count = len(_ofdm.slot_order(self._config)[samples])
        require_memory(2 * self._atoms.itemsize * count * self.stack.size, "SIM2's schedule")
        return np.concatenate(
            [self._layer(i, samples) for i in range(self._config.sim2.layers)], axis=1
        )
