"""What the paper's family shares: SIM1 precodes, and then SIM2 modulates."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastsim._base import Complexes, InputError
from fastsim._stack import Stack
from fastsim.transmitter._config.keys import BaseConfig
from fastsim.transmitter._config.values import Gap
from fastsim.transmitter._evaluation.notes import Note, convention_notes, headline_index
from fastsim.transmitter._evaluation.operators import Precoder
from fastsim.transmitter._interface import architecture
from fastsim.transmitter._interface.architecture import Architecture, Corner, Operators, Stored
from fastsim.transmitter._interface.blueprint import Blueprint
from fastsim.transmitter._interface.job import Job
from fastsim.transmitter._interface.parts import Fault
from fastsim.transmitter._interface.precoding import Precoding, Sim1Values
from fastsim.transmitter._interface.schedule import Schedule
from fastsim.transmitter._signals import ofdm
from fastsim.transmitter._two_stacks.slots import SLOT_GROUP, Slots

MODULATOR_CAPTION = "SIM2 is shown with one real gain for all slots."


class TwoStacks(Architecture):
    modulation: Schedule

    @classmethod
    def check(cls, config: BaseConfig) -> None:
        if config.hardware.return_loss_db < math.inf:
            raise InputError(f"hardware.return_loss_db {architecture.ONLY_DIRECT_REFLECTS}")
        if config.sim1.stop_at is not None:
            raise InputError(
                "sim1.stop_at is for the preset direct, whose fit is to the rate itself"
            )

    @classmethod
    @abstractmethod
    def sim1_memory(cls, config: BaseConfig) -> int: ...

    @classmethod
    def memory(cls, config: BaseConfig) -> int:
        system, sim2 = config.system, config.sim2
        size = sim2.layers * max(system.ports * system.subcarriers, math.prod(sim2.hidden or ()))
        slots = cls.schedule(config).fitted_slots(config)
        return size * (100 * max(system.ports, 16) + 24 * slots) + cls.sim1_memory(config)

    @classmethod
    def auto_gaps(cls, config: BaseConfig, name: str) -> dict[str, Gap]:
        cls.require_room(config)
        blueprint_for = cls.sim1_blueprint if name == "sim1" else cls.schedule(config).blueprint_for
        return {
            "gap": blueprint_for(config).narrowest_passive_gap(slice(None), config.hardware.pitch)
        }

    @classmethod
    @abstractmethod
    def sim1_blueprint(cls, config: BaseConfig) -> Blueprint: ...

    @classmethod
    def precoding_for(cls, values: Sim1Values) -> Precoding:
        return Precoding(values, cls.sim1_blueprint(values.config))

    @classmethod
    def schedule(cls, config: BaseConfig) -> type[Schedule]:
        return Slots

    @classmethod
    def sim2_groups(cls, config: BaseConfig) -> int:
        return math.ceil(cls.schedule(config).fitted_slots(config) / SLOT_GROUP)

    def refit(self, job: Job, channel: Complexes, stack: Stack | None, stuck: Any) -> Sim1Values:
        if stack is not None or stuck is not None:
            self.as_built(stack, stuck)  # which refuses
        return self.fit_sim1(job, channel, self.modulation, self.precoding.atoms)

    def operators(self, faults: Mapping[str, Fault]) -> Operators:
        sim1, sim2 = (faults.get(part.name, Fault()) for part in self.parts)
        return self.precoding.physical(sim1), self.modulation.physical(sim2)

    def nominal(self) -> Operators:
        modulator = self.modulation.nominal()
        if modulator is None and isinstance(self.physical[0], Precoder):
            return self.physical
        return self.precoding.nominal(), modulator or self.physical[1]

    @classmethod
    def restore(cls, config: BaseConfig, stored: Stored) -> Sim1Values:
        return architecture.restore_sim1(config, stored, cls.sim1_blueprint(config).size)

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

    def loaded_columns(self, window: slice) -> Complexes:
        """P with its loading among these subcarriers, as `(window, N, window * S)`."""
        count, streams, ports = self.channel.shape
        shown = window.stop - window.start
        symbols = np.eye(shown * streams, count * streams, window.start * streams, complex)
        return self.physical[0].apply(symbols).T.reshape(count, ports, -1)[window]

    def modulator_corner(self, window: slice, slot: int) -> Corner:
        ports, sim2 = self.config.system.ports, self.modulation
        columns = slice(window.start * ports, window.stop * ports)
        target = ofdm.ideal_slots(self.config, np.array([slot]))[0, :, columns]
        response = sim2.stack.response(sim2.atoms_at(self.config.system.cp + slot))[:, columns]
        nominal, physical = sim2.slot_gains(slot)
        return Corner(target, response * nominal, response * physical)
