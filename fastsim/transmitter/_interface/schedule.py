"""A fitted SIM2, and what it does as a modulator."""

from __future__ import annotations

import functools
import math
from abc import abstractmethod
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastsim._base import Complexes, InputError, Reals
from fastsim._fit import Codebook, energy
from fastsim.transmitter._config.keys import BaseConfig
from fastsim.transmitter._evaluation.operators import AtomValues, Modulator, pieces
from fastsim.transmitter._interface.blueprint import Blueprint
from fastsim.transmitter._interface.job import Job
from fastsim.transmitter._interface.parts import Fault, Part
from fastsim.transmitter._signals import ofdm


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
        for tiles in pieces(count, count * ports**2):
            slots, ideal = modulator.by_tile(tiles), ofdm.twiddles(config, np.arange(count), tiles)
            transfer[tiles] = np.einsum("tk,tkpq->kpq", ideal.conj(), slots)
            gram[tiles] = (slots.conj().mT @ slots).sum(axis=0)
            overlap += np.einsum("tk,tkpp->tp", ideal, slots.conj())
            energies += energy(slots, (1, 3))
        return cls(transfer, gram, overlap, energies)

    def __post_init__(self) -> None:
        if not 1e-250 < self.energy.sum() < 1e250:
            raise InputError(
                "SIM2's power gain is beyond evaluation; check its gap, layers and loss_db"
            )

    @property
    def beta(self) -> Complexes:
        return self.overlap / np.maximum(self.energy, 1e-300)

    @property
    def ici_share(self) -> float:
        """Of the radiated power, for white inputs."""
        return max(0.0, 1 - float(energy(self.transfer) / self.energy.sum()))


class Schedule(Part):
    """SIM2 from within. `atoms` has a row for each slot that was fitted."""

    name, switches = "sim2", True

    def __init__(
        self, config: BaseConfig, codebook: Codebook, atoms: AtomValues, history: Reals
    ) -> None:
        self.config, self.codebook, self.atoms, self.history = config, codebook, atoms, history

    @classmethod
    @abstractmethod
    def blueprint_for(cls, config: BaseConfig) -> Blueprint: ...

    @classmethod
    @abstractmethod
    def fitted_slots(cls, config: BaseConfig) -> int: ...

    @classmethod
    @abstractmethod
    def fit(cls, job: Job, executor: Executor | None) -> tuple[Reals, Reals]:
        """The atoms' positions on the codebook's loop, and the history."""

    @abstractmethod
    def physical(self, fault: Fault) -> Modulator: ...

    def nominal(self) -> Modulator | None:
        """With gains that no hardware applies; None if there are none."""
        return None

    @property
    @abstractmethod
    def switching_atoms(self) -> int: ...

    @functools.cached_property
    def blueprint(self) -> Blueprint:  # type: ignore[override]
        return self.blueprint_for(self.config)

    @functools.cached_property
    def survey(self) -> Survey:
        """Of the design, which takes the walls for perfect."""
        return Survey.of(self.physical(Fault(self.blueprint.replace(isolation_db=math.inf))))

    @functools.cached_property
    def nmse(self) -> float:  # type: ignore[override]
        slots = ofdm.slot_order(self.config)
        overlap, energies = self.survey.overlap[slots], self.survey.energy[slots]
        return max(0.0, 1 - float(overlap.real.sum() ** 2 / energies.sum()) / overlap.size)

    @property
    def insertion_loss_db(self) -> float:
        return float(-10 * np.log10(self.survey.energy.mean()))

    def slot_gains(self, slot: int) -> tuple[Any, float]:
        """What scales a slot's rows towards the ideal ones, nominally and physically."""
        shared = float(self.survey.overlap.real.sum() / self.survey.energy.sum())
        return shared, shared

    def arrays(self) -> dict[str, Any]:
        return {"sim2_atoms": self.atoms, "sim2_history": self.history}

    def figures(self) -> dict[str, Any]:
        return super().figures() | {"switching_atoms": self.switching_atoms}
