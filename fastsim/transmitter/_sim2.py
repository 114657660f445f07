"""A fitted SIM2, which depends on no channel and can serve many transmitters."""

from __future__ import annotations

import functools
import math
from abc import abstractmethod
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastsim._base import Complexes, InputError, Reals, checks, require_memory
from fastsim._fit import Codebook, energy
from fastsim._stack import Stack
from fastsim.transmitter import _ofdm
from fastsim.transmitter._choice import architecture_for
from fastsim.transmitter._config import Config
from fastsim.transmitter._convention import CONVENTION_KEY, time_convention
from fastsim.transmitter._geometry import Blueprint
from fastsim.transmitter._identity import claim_sim2
from fastsim.transmitter._job import Job, make_codebook
from fastsim.transmitter._operators import Atoms, Modulator, conjugated
from fastsim.transmitter._parts import Fault, Part

# A saved SIM2 serves any config that agrees on these keys and on the atoms' states, in either
# time convention.
HARDWARE_KEYS = (
    "system.ports",
    "system.subcarriers",
    "system.dc",
    "hardware.pitch",
    "hardware.propagation",
    "sim1.structure",
    "sim2.layers",
    "sim2.hidden",
    "sim2.gap",
    "sim2.loss_db",
    "sim2.schedule",
    "sim2.gain",
    "sim2.port_pitch",
    "sim2.ramp_gap",
)
# With these as well, and the same states, two configs give the very same SIM2.
FIT_KEYS = (
    *HARDWARE_KEYS,
    CONVENTION_KEY,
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


class Sim2:
    """The wave-domain OFDM modulator. Made by `design_sim2`, or taken from `Transmitter.sim2`."""

    def __init__(self, config: Config, codebook: Codebook, atoms: Atoms, history: Reals) -> None:
        self._arguments = (config, codebook, checks.frozen_copy(atoms), checks.frozen_copy(history))
        self._schedule = architecture_for(config).schedule(config)(*self._arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        return Sim2, self._arguments

    @property
    def stack(self) -> Stack:
        return self._schedule.stack

    @property
    def history(self) -> Reals:
        """The fit's objective at each step, averaged over the slots that were fitted."""
        return self._schedule.history

    @property
    def nmse(self) -> float:
        """Against the ideal modulator over all T slots, with beta or with the one real gain."""
        return self._schedule.nmse

    @property
    def insertion_loss_db(self) -> float:
        """Against the ideal modulator, whose rows have norm 1."""
        return self._schedule.insertion_loss_db

    @property
    def switching_atoms(self) -> int:
        """The atoms in layers that switch at the sample rate."""
        return self._schedule.switching_atoms

    def atoms(self, samples: slice = slice(None)) -> Atoms:
        """What `stack.response` takes for these of a block's T samples, `(samples, stack.size)`:
        phases, or complex coefficients if the atoms come from a codebook."""
        schedule = self._schedule
        count = len(_ofdm.slot_order(schedule.config)[samples])
        require_memory(2 * schedule.atoms.itemsize * count * self.stack.size, "SIM2's schedule")
        layers = range(len(self.stack.layer_sizes))
        return np.concatenate([schedule.layer(i, samples) for i in layers], axis=1)


def schedule_of(sim2: Sim2) -> Schedule:
    return sim2._schedule  # noqa: SLF001


def serving(sim2: Sim2, config: Config, codebook: Codebook) -> Sim2:
    """The same atoms under another config, which must describe the same hardware."""
    if not isinstance(sim2, Sim2):
        raise InputError(
            f"sim2 must be a Sim2, such as transmitter.sim2, not {type(sim2).__name__}"
        )
    architecture_for(config).schedule(config)
    saved = schedule_of(sim2)
    for key in HARDWARE_KEYS:
        if config[key] != saved.config[key]:
            raise InputError(
                f"the saved SIM2 was designed for {key}={saved.config[key]!r}, not {config[key]!r}"
            )
    if config[CONVENTION_KEY] != saved.config[CONVENTION_KEY]:
        return _in_other_convention(saved, config, codebook)
    if not codebook.matches(saved.codebook):
        raise InputError("the saved SIM2 was designed for other bits or another codebook")
    served = Sim2(config, codebook, saved.atoms, saved.history)
    schedule_of(served).survey = saved.survey
    return served


def _in_other_convention(saved: Schedule, config: Config, codebook: Codebook) -> Sim2:
    """Conjugate hops and atoms give the conjugate response, which is the ideal one of slot -t."""
    if not _has_conjugates(codebook, saved.codebook):
        raise InputError(
            f"the saved SIM2 was designed in {time_convention(saved.config)}, and its states' "
            "conjugates are not those of these bits or this codebook; fit SIM2 again, or set "
            f"{CONVENTION_KEY}={str(saved.config[CONVENTION_KEY]).lower()}"
        )
    atoms = conjugated(saved.atoms[-np.arange(len(saved.atoms))])
    on_states = codebook.layers(codebook.snap(codebook.positions(atoms)))
    return Sim2(config, codebook, on_states, saved.history)


def _has_conjugates(codebook: Codebook, saved: Codebook) -> bool:
    if codebook.uniform or saved.uniform:
        return codebook.matches(saved)
    wanted = saved.states.conj()
    return np.allclose(codebook.states[codebook.closest(wanted)], wanted, rtol=1e-12, atol=0)


def following_sim2(config: Config, states: ArrayLike | None, sim2: Sim2 | None) -> Config:
    """A config that names no convention takes that of a SIM2 which cannot change its own."""
    if not isinstance(sim2, Sim2) or states is None or config.stated(CONVENTION_KEY):
        return config
    saved, codebook = schedule_of(sim2), make_codebook(config, states)
    if codebook.matches(saved.codebook) and not _has_conjugates(codebook, saved.codebook):
        return config.updated({CONVENTION_KEY: saved.config[CONVENTION_KEY]})
    return config


class Schedule(Part):
    """SIM2 from within. `atoms` has a row for each slot that was fitted."""

    name, switches = "sim2", True

    def __init__(self, config: Config, codebook: Codebook, atoms: Atoms, history: Reals) -> None:
        self.config, self.codebook, self.atoms, self.history = config, codebook, atoms, history

    @classmethod
    @abstractmethod
    def blueprint_for(cls, config: Config) -> Blueprint: ...

    @classmethod
    @abstractmethod
    def fitted_slots(cls, config: Config) -> int: ...

    @classmethod
    @abstractmethod
    def fit(cls, job: Job, executor: Executor | None) -> tuple[Reals, Reals]:
        """The atoms' positions on the codebook's loop, and the history."""

    @classmethod
    def design(cls, job: Job, executor: Executor | None) -> Sim2:
        claim_sim2(job.monitor, job.config, FIT_KEYS, job.codebook.states)
        positions, history = cls.fit(job, executor)
        return Sim2(job.config, job.codebook, job.codebook.layers(positions), history)

    @abstractmethod
    def physical(self, fault: Fault) -> Modulator: ...

    def nominal(self) -> Modulator | None:
        """With gains that no hardware applies; None if there are none."""
        return None

    @property
    @abstractmethod
    def switching_atoms(self) -> int: ...

    @functools.cached_property
    def blueprint(self) -> Blueprint:
        return self.blueprint_for(self.config)

    @functools.cached_property
    def survey(self) -> Survey:
        """Of the design, which takes the walls for perfect."""
        return Survey.of(self.physical(Fault(self.blueprint.replace(isolation_db=math.inf))))

    @property
    def nmse(self) -> float:
        slots = _ofdm.slot_order(self.config)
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
