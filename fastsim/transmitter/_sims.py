"""SIM1 and SIM2 as users hold them. A SIM2 knows no channel, and can serve many transmitters."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastsim._base import Complexes, InputError, Reals, checks, require_memory
from fastsim._fit import Codebook
from fastsim._stack import Stack
from fastsim.transmitter._choice import Config, architecture_for
from fastsim.transmitter._config.convention import CONVENTION_KEY, time_convention
from fastsim.transmitter._config.keys import BaseConfig
from fastsim.transmitter._evaluation.operators import AtomValues, conjugated
from fastsim.transmitter._interface.architecture import Stored
from fastsim.transmitter._interface.job import make_codebook
from fastsim.transmitter._interface.precoding import Precoding, Sim1Values
from fastsim.transmitter._interface.schedule import Schedule
from fastsim.transmitter._signals import ofdm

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


class Sim1:
    """The wave-domain precoder, as `Transmitter.sim1`. In the direct design it is the only stack.

    atoms: what `stack.response` takes: phases, or a codebook's complex coefficients.
    loading: the complex weight on each stream and subcarrier, `(SK,)`; zero on guards.
    history: the fit's objective at each step.
    nmse: open, the paper's J1 over its target's energy. Otherwise that of the link on each
        subcarrier against the identity, at the best gain on each stream.
    """

    def __init__(
        self,
        config: BaseConfig,
        atoms: AtomValues,
        loading: Complexes,
        history: Reals,
        nmse: float,
        hardware: Any = None,
    ) -> None:
        self.atoms, self.loading, self.history = map(checks.frozen_copy, (atoms, loading, history))
        self.nmse = nmse
        architecture = architecture_for(config)
        architecture.require_room(config)
        self._values = Sim1Values(config, self.atoms, self.loading, self.history, nmse, hardware)
        self._precoding = architecture.precoding_for(self._values)

    def __reduce__(self) -> tuple[Any, ...]:
        return Sim1, tuple(self._values)

    @property
    def stack(self) -> Stack:
        return self._precoding.stack

    @property
    def insertion_loss_db(self) -> float:
        return self._precoding.insertion_loss_db

    @property
    def off_block_share(self) -> float:
        """The share of P's energy that lands on other subcarriers' ports."""
        return self._precoding.off_block_share


def precoding_of(sim1: Sim1) -> Precoding:
    return sim1._precoding  # noqa: SLF001


class Sim2:
    """The wave-domain OFDM modulator. Made by `design_sim2`, or taken from `Transmitter.sim2`."""

    def __init__(
        self, config: Config, codebook: Codebook, atoms: AtomValues, history: Reals
    ) -> None:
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

    def atoms(self, samples: slice = slice(None)) -> AtomValues:
        """What `stack.response` takes for these of a block's T samples, `(samples, stack.size)`:
        phases, or complex coefficients if the atoms come from a codebook."""
        schedule = self._schedule
        count = len(ofdm.slot_order(schedule.config)[samples])
        require_memory(2 * schedule.atoms.itemsize * count * self.stack.size, "SIM2's schedule")
        layers = range(len(self.stack.layer_sizes))
        return np.concatenate([schedule.layer(i, samples) for i in layers], axis=1)


def schedule_of(sim2: Sim2) -> Schedule:
    return sim2._schedule  # noqa: SLF001


def restore_sim2(config: Config, codebook: Codebook, stored: Stored) -> Sim2:
    schedule = architecture_for(config).schedule(config)
    shape = (schedule.fitted_slots(config), schedule.blueprint_for(config).size)
    return Sim2(config, codebook, stored.atoms("sim2_atoms", shape), stored.history("sim2_history"))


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
    saved = schedule_of(sim2)
    if config[CONVENTION_KEY] == saved.config[CONVENTION_KEY]:
        return config  # To state the key would pass for the user's confirmation of it.
    codebook = make_codebook(config, states)
    if codebook.matches(saved.codebook) and not _has_conjugates(codebook, saved.codebook):
        return config.updated({CONVENTION_KEY: saved.config[CONVENTION_KEY]})
    return config
