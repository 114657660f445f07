"""What the paper's family shares: SIM1 precodes, and then SIM2 modulates."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Iterator, Mapping
from concurrent.futures import Executor
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastsim._base import Complexes, InputError
from fastsim._fit import Codebook
from fastsim._stack import Stack
from fastsim.transmitter import _ofdm
from fastsim.transmitter._architecture import (
    ONLY_DIRECT_REFLECTS,
    Architecture,
    Operators,
    Stored,
    View,
    restore_sim1,
)
from fastsim.transmitter._choice import architecture_for
from fastsim.transmitter._config import Config
from fastsim.transmitter._convention import convention_notes
from fastsim.transmitter._job import Job
from fastsim.transmitter._notes import Note, headline_index
from fastsim.transmitter._operators import Atoms, Precoder
from fastsim.transmitter._parts import Fault, Part
from fastsim.transmitter._sim1 import Sim1
from fastsim.transmitter._sim2 import Sim2, schedule_of
from fastsim.transmitter._slots import SLOT_GROUP
from fastsim.transmitter._values import Gap

MODULATOR_CAPTION = "SIM2 is shown with one real gain for all slots."


class TwoStacks(Architecture):
    def __init__(
        self, config: Config, channel: Complexes, codebook: Codebook, sim1: Sim1, sim2: Sim2
    ) -> None:
        super().__init__(config, channel, codebook, sim1, sim2)
        self._sim2, self.modulation = sim2, schedule_of(sim2)

    @classmethod
    def check(cls, config: Config) -> None:
        if config.hardware.return_loss_db < math.inf:
            raise InputError(f"hardware.return_loss_db {ONLY_DIRECT_REFLECTS}")

    @classmethod
    @abstractmethod
    def sim1_memory(cls, config: Config) -> int: ...

    @classmethod
    def memory(cls, config: Config) -> int:
        system, sim2 = config.system, config.sim2
        size = sim2.layers * max(system.ports * system.subcarriers, math.prod(sim2.hidden or ()))
        slots = cls.schedule(config).fitted_slots(config)
        return size * (100 * max(system.ports, 16) + 24 * slots) + cls.sim1_memory(config)

    @classmethod
    def auto_gaps(cls, config: Config, name: str) -> dict[str, Gap]:
        sim1 = name == "sim1"
        blueprint = (
            cls.sim1_blueprint(config) if sim1 else cls.schedule(config).blueprint_for(config)
        )
        return {"gap": blueprint.narrowest_passive_gap(slice(None), config.hardware.pitch)}

    @classmethod
    def sim2_groups(cls, config: Config) -> int:
        return math.ceil(cls.schedule(config).fitted_slots(config) / SLOT_GROUP)

    @classmethod
    @abstractmethod
    def fit_sim1(cls, job: Job, channel: Complexes, sim2: Sim2, start: Atoms | None) -> Sim1: ...

    @classmethod
    def fit(
        cls,
        job: Job,
        channel: Complexes,
        sim2: Sim2 | None,
        previous: Architecture | None,
        executor: Executor | None,
    ) -> tuple[Sim1, Sim2]:
        if sim2 is None:
            sim2 = cls.schedule(job.config).design(job, executor)
        start = None if previous is None else previous.precoding.start_for(job.config)
        return cls.fit_sim1(job, channel, sim2, start), sim2

    def refit(
        self, job: Job, channel: Complexes, stack: Stack | None, stuck: Any
    ) -> tuple[Sim1, Sim2]:
        if stack is not None or stuck is not None:
            self.as_built(stack, stuck)  # which refuses
        return self.fit(job, channel, self._sim2, self, None)

    @property
    def parts(self) -> tuple[Part, ...]:
        return self.precoding, self.modulation

    def operators(self, faults: Mapping[str, Fault]) -> Operators:
        sim1, sim2 = (faults.get(part.name, Fault()) for part in self.parts)
        return self.precoding.physical(sim1), self.modulation.physical(sim2)

    def nominal(self) -> Operators:
        modulator = self.modulation.nominal()
        if modulator is None and isinstance(self.physical[0], Precoder):
            return self.physical
        return self.precoding.nominal(), modulator or self.physical[1]

    @classmethod
    def restore(cls, config: Config, codebook: Codebook, stored: Stored) -> tuple[Sim1, Sim2]:
        sim2 = restore_sim2(config, codebook, stored)
        return restore_sim1(config, stored, cls.sim1_blueprint(config).size), sim2

    def exported(self) -> Iterator[tuple[str, NDArray[Any]]]:
        yield "isolation_db", np.array(self.config.hardware.isolation_db)

    def modulator_figures(self) -> dict[str, Any]:
        return self.modulation.figures()

    @abstractmethod
    def causes_of_gap(self) -> Iterator[str]:
        """Why the physical figures may be worse than the nominal ones."""

    def notes(self, metrics: dict[str, Any]) -> Iterator[Note]:
        physical, nominal = metrics["physical"]["leakage"], metrics["nominal"]["leakage"]
        if physical > 1.5 * nominal and physical > 1e-3:
            yield Note(
                f"The physical figures are far worse than the nominal ones: {physical:.1%} leakage "
                f"against {nominal:.1%}. {' '.join(self.causes_of_gap())}",
                "warning",
            )
        level = headline_index(metrics["snr_db"], metrics["channel_gain_db"])
        power, best = metrics["power"], metrics["best_digital"]["spectral_efficiency"][level]
        share = power["spectral_efficiency"][level] / (best or math.inf)
        yield Note(
            f"The rates are scaled to the radiated power, which hides a loss of "
            f"{power['loss_db']:.0f} dB. With it counted, this design carries {share:.1%} of best "
            "digital. The preset direct is fitted at fixed fed power, and needs no walls: "
            "try --preset direct."
        )
        yield from convention_notes(self.config, has_states=not self.codebook.uniform)

    def precoder_corner(self, window: slice) -> Complexes:
        """P with its loading among these subcarriers, as `(window, N, window * S)`."""
        count, streams, ports = self.channel.shape
        shown = window.stop - window.start
        symbols = np.eye(shown * streams, count * streams, window.start * streams, complex)
        return self.physical[0].apply(symbols).T.reshape(count, ports, -1)[window]

    def modulator_view(self, window: slice, slot: int) -> View:
        ports, sim2 = self.config.system.ports, self.modulation
        columns = slice(window.start * ports, window.stop * ports)
        target = _ofdm.ideal_slots(self.config, np.array([slot]))[0, :, columns]
        response = sim2.stack.response(sim2.atoms_at(self.config.system.cp + slot))[:, columns]
        nominal, physical = sim2.slot_gains(slot)
        return View(target, response * nominal, response * physical)


def restore_sim2(config: Config, codebook: Codebook, stored: Stored) -> Sim2:
    schedule = architecture_for(config).schedule(config)
    shape = (schedule.fitted_slots(config), schedule.blueprint_for(config).size)
    return Sim2(config, codebook, stored.atoms("sim2_atoms", shape), stored.history("sim2_history"))
