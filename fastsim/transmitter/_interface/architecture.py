"""The interface behind which each kind of transmitter keeps what is peculiar to it."""

from __future__ import annotations

import functools
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from fastsim._base import Complexes, InputError, checks, require_memory
from fastsim._fit import Codebook
from fastsim._stack import Stack
from fastsim.transmitter._config.keys import BaseConfig
from fastsim.transmitter._config.values import Gap
from fastsim.transmitter._evaluation.budget import Budget, exact_budget, radiated_columns
from fastsim.transmitter._evaluation.notes import Note
from fastsim.transmitter._evaluation.operators import AtomValues, Modulator, OpenPrecoder, Precoder
from fastsim.transmitter._interface.job import Job
from fastsim.transmitter._interface.parts import Fault, Illumination, Part
from fastsim.transmitter._interface.precoding import Precoding, Sim1Values
from fastsim.transmitter._interface.schedule import Schedule
from fastsim.transmitter._signals.channel import zero_forcing
from fastsim.transmitter._signals.tones import Tones

ACCOUNTINGS = ("physical", "nominal", "digital")
ONLY_DIRECT_REFLECTS = (
    "is modelled only in the preset direct; the others' two stacks would also reflect into "
    "each other"
)

Operators = tuple[Precoder | OpenPrecoder, Modulator]


class Stored(Protocol):
    """A design file's arrays, each checked as it is taken."""

    def __contains__(self, name: str) -> bool: ...

    def array(self, name: str, dtype: type, shape: tuple[int, ...]) -> NDArray[Any]: ...

    def atoms(self, name: str, shape: tuple[int, ...]) -> AtomValues: ...

    def history(self, name: str) -> NDArray[Any]: ...


class Corner(NamedTuple):
    """A corner of one operator: what it aims at, and what it is in the two accountings."""

    target: Complexes
    nominal: Complexes
    physical: Complexes


class Captions(NamedTuple):
    """Sentences with which a report explains an architecture's figures."""

    objectives: str
    sim1_nmse: str
    precoder: str
    modulator: str
    stages: tuple[str, str] = ("SIM1", "SIM2")  # the precoder's name, and the modulator's


@dataclass(eq=False, repr=False)
class Architecture(ABC):
    """The class answers for a config, before anything is fitted. An instance is one design.

    Every design is a precoder, from SK symbols to N fields a subcarrier, and a modulator, from
    those to samples. A new architecture is a subclass, and a line in `architecture_for`.
    """

    captions: ClassVar[Captions]
    faults: ClassVar[tuple[str, ...]]  # those of `tolerances` that it can suffer
    cheap_to_evaluate: ClassVar[bool] = False  # exactly, with any fault and at any size
    # A warm start needs the same atoms in the same places.
    warm_start_keys: ClassVar[tuple[str, ...]] = (
        *("system.ports", "system.streams", "system.subcarriers"),
        *("sim1.structure", "sim1.layers", "sim1.hidden"),
    )

    config: BaseConfig
    channel: Complexes
    codebook: Codebook
    precoding: Precoding
    modulation: Schedule | None
    _budgets: dict[tuple[str, str | None], Budget] = field(default_factory=dict, init=False)

    # Geometry

    @classmethod
    @abstractmethod
    def check(cls, config: BaseConfig) -> None:
        """Refuse keys that do not go with this architecture."""

    @classmethod
    @abstractmethod
    def memory(cls, config: BaseConfig) -> int:
        """About the bytes that a design takes, without building anything."""

    @classmethod
    def require_room(cls, config: BaseConfig) -> None:
        system = config.system
        require_memory(
            cls.memory(config),
            f"a transmitter with {system.ports} ports and {system.subcarriers} subcarriers",
        )

    @classmethod
    @abstractmethod
    def auto_gaps(cls, config: BaseConfig, name: str) -> dict[str, Gap]:
        """The keys that "auto" sets in the section `name` of a config that is still being made."""

    @classmethod
    @abstractmethod
    def precoding_for(cls, values: Sim1Values) -> Precoding:
        """These values on the stack that they are for."""

    # Fit

    @classmethod
    @abstractmethod
    def sim2_groups(cls, config: BaseConfig) -> int:
        """How many independent pieces of work SIM2's fit has; 0 where there is no SIM2."""

    @classmethod
    @abstractmethod
    def schedule(cls, config: BaseConfig) -> type[Schedule]:
        """The kind of its SIM2. An architecture without one refuses."""

    @classmethod
    @abstractmethod
    def fit_sim1(
        cls, job: Job, channel: Complexes, sim2: Schedule | None, start: AtomValues | None
    ) -> Sim1Values:
        """Through a `sim2` that is fitted already, if the architecture has one."""

    @abstractmethod
    def refit(self, job: Job, channel: Complexes, stack: Stack | None, stuck: Any) -> Sim1Values:
        """SIM1 for another channel, and for what else is now known of the hardware."""

    def as_built(self, stack: Stack | None, stuck: Any) -> Sim1Values:
        """The same atoms and loading, on hardware that differs in these ways."""
        raise InputError(
            "only the preset direct can take a calibrated stack or stuck atoms, "
            f"and this design is {self.config.preset}"
        )

    # Operators

    @property
    def parts(self) -> tuple[Part, ...]:
        """Its stacks, in the order of travel."""
        return (self.precoding,) if self.modulation is None else (self.precoding, self.modulation)

    @abstractmethod
    def operators(self, faults: Mapping[str, Fault]) -> Operators:
        """What the hardware does, with a fault in the parts that are named."""

    @property
    def feed_tones(self) -> Tones | None:
        """The feeds' schedule, if it is they that modulate."""
        return None

    @functools.cached_property
    def physical(self) -> Operators:
        return self.operators({})

    def nominal(self) -> Operators:
        """The paper's accounting; `physical` itself, where the two are the same thing."""
        return self.physical

    def link(self, accounting: str, ideal: str | None = None) -> Operators:
        accounting = checks.choice("accounting", accounting, ACCOUNTINGS)
        if accounting == "digital":
            return self._digital, Modulator(self.config)
        precoder, modulator = self.nominal() if accounting == "nominal" else self.physical
        if ideal is not None and checks.choice("ideal", ideal, ("sim1", "sim2")) == "sim1":
            return self._digital, modulator
        return precoder, modulator if ideal is None else Modulator(self.config)

    def budget(self, accounting: str, ideal: str | None = None) -> Budget:
        operators = self.link(accounting, ideal)
        same = accounting == "nominal" and self.nominal() is self.physical
        key = ("physical" if same else accounting, ideal)
        if key not in self._budgets:
            self._budgets[key] = exact_budget(self.channel, *operators)
        return self._budgets[key]

    def effective(self, accounting: str, window: slice) -> Complexes:
        """G among the subcarriers of `window`."""
        size = (window.stop - window.start) * self.channel.shape[1]
        require_memory(48 * size**2, "the effective operator")
        runs = radiated_columns(*self.link(accounting), self.channel.shape[1], window)
        corner: Any = np.concatenate([self.channel[window] @ x[window] for _, x in runs], axis=2)
        return corner.reshape(size, size) * self.budget(accounting).scale

    @functools.cached_property
    def _digital(self) -> Precoder:
        return Precoder(zero_forcing(self.channel))

    # What it stores and exports

    def arrays(self) -> dict[str, Any]:
        """All that a design file holds besides the config, the channel and the codebook."""
        return {name: array for part in self.parts for name, array in part.arrays().items()}

    @classmethod
    @abstractmethod
    def restore(cls, config: BaseConfig, stored: Stored) -> Sim1Values: ...

    @abstractmethod
    def exported(self) -> Iterator[tuple[str, NDArray[Any]]]:
        """An export's variables, other than those of the stacks and those that all have."""

    # What it reports and assumes

    @abstractmethod
    def modulator_figures(self) -> dict[str, Any]:
        """The "sim2" of metrics.json."""

    @abstractmethod
    def notes(self, metrics: dict[str, Any]) -> Iterator[Note]:
        """What it assumes, and what these figures of its own hide."""

    @abstractmethod
    def precoder_corner(self, window: slice) -> Corner:
        """`(window * N, window * S)`, with the loading."""

    @abstractmethod
    def modulator_corner(self, window: slice, slot: int) -> Corner:
        """`(N, window * N)`, at one of the K slots after the prefix."""

    def illuminations(self, slot: int) -> list[Illumination]:
        """The field in each part at one of the K slots, for white symbols at a fed power of 1."""
        fields, lit = self.precoding.white_feeds(), []
        for part in self.parts:
            lit.append(Illumination(part, part.atoms_at(self.config.system.cp + slot), fields))
            fields = part.stack.propagate(lit[-1].atoms, fields)
        return lit


def restore_sim1(config: BaseConfig, stored: Stored, size: int, hardware: Any = None) -> Sim1Values:
    """What `Precoding.arrays` stored of a stack of `size` atoms."""
    return Sim1Values(
        config,
        stored.atoms("sim1_atoms", (size,)),
        stored.array("loading", complex, (config.system.subcarriers * config.system.streams,)),
        stored.history("sim1_history"),
        float(stored.array("sim1_nmse", float, ())),
        hardware,
    )


def block_corner(target: Complexes, realised: Complexes) -> Corner:
    """Blocks `(window, N, S)` against `(window, N, window * S)`, whose nominal part is its own."""
    shown, ports, streams = target.shape
    blocks = np.kron(np.eye(shown), np.ones((ports, streams)))
    whole = realised.reshape(shown * ports, -1)
    return Corner(np.tile(target.reshape(-1, streams), shown) * blocks, whole * blocks, whole)
