"""The direct design as an architecture: its feeds, its still stack, and how they are refitted."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastsim._base import Complexes, InputError, notify, warn_of_model
from fastsim._stack import Stack, subcarrier_columns
from fastsim.transmitter._config.keys import KEYS, BaseConfig, default_of
from fastsim.transmitter._config.values import Gap
from fastsim.transmitter._direct.feeds import FeedRamp
from fastsim.transmitter._direct.fitter import direct_loading
from fastsim.transmitter._direct.goal import RateGoal
from fastsim.transmitter._direct.hardware import Hardware, Stuck
from fastsim.transmitter._direct.layout import auto_gap, direct_planes
from fastsim.transmitter._evaluation.notes import Note, convention_notes
from fastsim.transmitter._evaluation.operators import AtomValues
from fastsim.transmitter._interface import architecture, precoding
from fastsim.transmitter._interface.architecture import Architecture, Captions, Corner, Stored
from fastsim.transmitter._interface.blueprint import Blueprint
from fastsim.transmitter._interface.job import Job
from fastsim.transmitter._interface.parts import PASSIVE_UP_TO, Fault
from fastsim.transmitter._interface.precoding import Precoding, Sim1Values
from fastsim.transmitter._interface.schedule import Schedule
from fastsim.transmitter._signals import ofdm
from fastsim.transmitter._signals.channel import equal_power_zero_forcing, in_use, mean_gain
from fastsim.transmitter._signals.tones import Tones

_USUAL_DRIFT, _FURTHEST_FOLLOWED = 0.15, 0.5  # correlations of 0.99 and 0.87
_SHADOWED = 4  # in amplitude: 12 dB
_LARGE = 10**4  # atoms
_NEAR_THE_CARRIER = 1.002  # f / f0
_WIDER = 1.125
_NO_SIM2 = "the preset direct has no SIM2, as its feeds modulate"


class StillStack(Precoding):
    """A feed's column of the response is taken at its own subcarrier's frequency."""

    hardware: Hardware

    def start_for(self, config: BaseConfig) -> AtomValues:
        if self.hardware.arrays():
            notify(
                "Only the warm start's atoms are taken, and not its calibration or stuck atoms; "
                "fastsim.transmitter.refit keeps those."
            )
        return super().start_for(config)

    def blocks(self, blueprint: Blueprint, atoms: AtomValues) -> Complexes:
        # A large stack is dear at each frequency, and its faults need not be followed to rounding.
        rough = atoms is not self.atoms or blueprint is not self.blueprint
        tolerance = 1e-6 if rough and blueprint.size > _LARGE else 1e-11
        return subcarrier_columns(blueprint.stack, atoms, self.hardware.frequencies, tolerance)

    def arrays(self) -> dict[str, Any]:
        return super().arrays() | self.hardware.arrays()


class Direct(Architecture):
    precoding: StillStack

    faults = ("phase_error_deg", "stuck_share", "gap_error", "return_loss_db")
    cheap_to_evaluate = True
    warm_start_keys = (*Architecture.warm_start_keys, "preset")
    captions = Captions(
        objectives="It is a mean error of the link over the streams, at fixed fed power.",
        sim1_nmse="the stack's is of the link, against the identity",
        precoder="The stack is shown with the loading, each subcarrier at its own frequency. It is "
        "fitted to the link and for efficiency, so zero forcing is only a guide to it.",
        modulator="The feeds' ramp is shown with its rounded phases.",
        stages=("Stack", "Feeds' ramp"),
    )

    @classmethod
    def check(cls, config: BaseConfig) -> None:
        if config.sim1.structure != "open":
            raise InputError('the preset direct has no walls, and needs sim1.structure="open"')
        if config.sim2.reuse is not None:
            raise InputError(f"{_NO_SIM2}; leave out sim2.reuse")
        if config.system.bandwidth_hz > 1.9 * config.system.carrier_hz:
            raise InputError(
                "system.bandwidth_hz must be at most 1.9 times system.carrier_hz, so that every "
                "subcarrier's frequency is well above zero"
            )

    @classmethod
    def memory(cls, config: BaseConfig) -> int:
        system, stage = config.system, config.sim1
        feeds = system.streams * system.subcarriers
        size = feeds + stage.layers * (math.prod(stage.hidden) if stage.hidden else 4 * feeds)
        return 200 * size * max(system.ports, 16) + 64 * system.subcarriers * system.ports**2

    @classmethod
    def auto_gaps(cls, config: BaseConfig, name: str) -> dict[str, Gap]:
        if name != "sim1":
            return {"gap": default_of("sim2.gap")}
        cls.require_room(config)
        planes = direct_planes(config)
        gaps = np.full(config.sim1.layers, auto_gap(planes, config.hardware.pitch))
        blueprint = Blueprint.of(config, config.sim1, planes)
        while gaps.max() < 500 and _gain_at_top(config, blueprint.replace(gaps=gaps)):
            gaps = (gaps * _WIDER).round(2)
        return {"gap": tuple(gaps.tolist())}

    @classmethod
    def precoding_for(cls, values: Sim1Values) -> Precoding:
        return StillStack(values, values.hardware.blueprint)

    @classmethod
    def sim2_groups(cls, config: BaseConfig) -> int:
        return 0

    @classmethod
    def schedule(cls, config: BaseConfig) -> type[Schedule]:
        raise InputError(f"{_NO_SIM2}; design the whole transmitter, and pass no sim2")

    @classmethod
    def fit_sim1(
        cls, job: Job, channel: Complexes, sim2: Schedule | None, start: AtomValues | None
    ) -> Sim1Values:
        return _fit(job, Hardware(job.config), channel, start, track=False)

    def refit(
        self, job: Job, channel: Complexes, stack: Stack | None, stuck: Stuck | None
    ) -> Sim1Values:
        hardware, start = self._known(stack, stuck)
        last = self.precoding
        # A few steps cannot serve hardware or subcarriers that the last fit did not see.
        seen = hardware is last.hardware and len(last.history) and last.fed[in_use(channel)].all()
        drift = _drift(self.channel, channel) if seen else 1
        if drift > _FURTHEST_FOLLOWED:
            return _fit(job, hardware, channel, start, track=False)
        job = dataclasses.replace(job, effort=job.effort * max(drift / _USUAL_DRIFT, 1))
        return _fit(job, hardware, channel, start, track=True)

    def as_built(self, stack: Stack | None, stuck: Stuck | None) -> Sim1Values:
        (hardware, atoms), fitted = self._known(stack, stuck), self.precoding
        columns = subcarrier_columns(hardware.blueprint.stack, atoms, hardware.frequencies)
        nmse = precoding.link_nmse((self.channel @ columns)[fitted.fed])
        history = fitted.history if hardware is fitted.hardware else np.empty(0)
        return Sim1Values(hardware.config, atoms, fitted.loading, history, nmse, hardware)

    def _known(self, stack: Stack | None, stuck: Stuck | None) -> tuple[Hardware, AtomValues]:
        hardware, atoms = self.precoding.hardware, self.precoding.atoms
        if stack is not None:
            hardware = hardware.calibrated(stack)
        if stuck is None:
            return hardware, atoms
        return hardware.with_stuck(stuck, atoms, self.codebook)

    @property
    def feed_tones(self) -> Tones:
        return FeedRamp(self.config).tones

    def operators(self, faults: Mapping[str, Fault]) -> architecture.Operators:
        fault = faults.get(self.precoding.name)
        precoder = self.precoding.nominal() if fault is None else self.precoding.physical(fault)
        return precoder, FeedRamp(self.config)

    @classmethod
    def restore(cls, config: BaseConfig, stored: Stored) -> Sim1Values:
        hardware = Hardware.restored(config, stored)
        return architecture.restore_sim1(config, stored, hardware.blueprint.size, hardware)

    def exported(self) -> Iterator[tuple[str, NDArray[Any]]]:
        config, hardware = self.config, self.precoding.hardware
        phases = self.feed_tones.phases(ofdm.slot_order(config))
        yield "feed_phase", np.repeat(phases, config.system.streams, axis=1)
        yield "frequency", hardware.frequencies
        # The hops at other frequencies are the reader's to build.
        yield from hardware.blueprint.hop_settings().items()
        if config.hardware.return_loss_db < math.inf:
            yield "return_loss_db", np.array(config.hardware.return_loss_db)
        for name, values in hardware.arrays().items():
            for number, layer in enumerate(self.precoding.stack.split(values), 1):
                yield f"{name}_{number}", layer

    def modulator_figures(self) -> dict[str, Any]:
        """Of the feeds' ramp, under SIM2's keys, so that tables over presets still work."""
        fed = self.precoding.fed
        overlaps = self.feed_tones.overlaps(fed / max(fed.mean(), 1e-300))
        nmse = 1 - float(overlaps[ofdm.slot_order(self.config)].real.mean()) ** 2
        return {
            "nmse": nmse if nmse > 1e-14 else 0.0,  # A difference has no more digits.
            "insertion_loss_db": 0.0,
            "hop_gains": [],
            "passive": True,
            "atoms": 0,
            "iterations": 0,
            "switching_atoms": int(fed.sum()) * self.config.system.streams,
        }

    def notes(self, metrics: dict[str, Any]) -> Iterator[Note]:
        config = self.config
        yield from convention_notes(config, has_states=not self.codebook.uniform)
        steps = f"{config.feed.bits}-bit" if config.feed.bits else "continuous"
        yield Note(
            f"The {metrics['sim2']['switching_atoms']:,} feeds step their {steps} phases at the "
            "sample rate, and no filter follows, so the waveform has sample-and-hold images. "
            "The whole stack must follow the channel."
        )
        idle = [key for key in KEYS if key.startswith("sim2.") or key == "hardware.isolation_db"]
        if changed := [key for key in idle if config[key] != default_of(key)]:
            yield Note(f"With no SIM2 and no walls, nothing uses {', '.join(changed)}.")
        if config.sim1.efficiency_weight:
            yield Note("The fit counts the loss by itself, and ignores sim1.efficiency_weight.")
        if metrics["sim1"]["passive"] and (gain := _gain_at_top(config, self.precoding.blueprint)):
            yield Note(
                "The sampled hops are passive at the carrier, but not at the highest subcarrier "
                f"(largest singular value {gain:.2f}), so the loss may be optimistic. "
                'Set sim1.gap="auto", or hardware.propagation="angular".'
            )
        goal = RateGoal(self.precoding.hardware, self.channel) if config.sim1.stop_at else None
        if goal and (miss := goal.miss(self.precoding.atoms)):
            yield Note(miss, "warning")
        yield from self.precoding.hardware.notes()

    def precoder_corner(self, window: slice) -> Corner:
        target = equal_power_zero_forcing(self.channel[window])
        blocks = self.precoding.nominal().blocks[window]
        blocks = blocks * (np.linalg.norm(target) / (np.linalg.norm(blocks) or 1.0))
        realised = np.einsum("kps,kq->kpqs", blocks, np.eye(len(blocks)))
        return architecture.block_corner(target, realised)

    def modulator_corner(self, window: slice, slot: int) -> Corner:
        slots, ports = np.array([slot]), np.eye(self.config.system.ports)
        rounded = np.exp(1j * self.feed_tones.phases(slots, window)) / math.sqrt(len(self.channel))
        realised = np.kron(rounded, ports)
        target = np.kron(ofdm.twiddles(self.config, slots, window), ports).astype(complex)
        return Corner(target, realised, realised)


def _gain_at_top(config: BaseConfig, blueprint: Blueprint) -> float | None:
    """The hops' gain at the highest subcarrier, where the sampling aliases, if there is any."""
    top = ofdm.frequencies(config).max()
    if top <= _NEAR_THE_CARRIER:
        return None
    gain = float(blueprint.stack.replace(frequencies=[top]).hop_gains().max())
    return gain if gain > PASSIVE_UP_TO else None


def _drift(old: Complexes, new: Complexes) -> float:
    """The sine of the angle by which a user's channel has turned, as a root mean square.

    It is 1 where a user has grown much stronger or weaker than the others.
    """
    used = in_use(new)
    growth = np.linalg.norm(new[used], axis=(0, 2)) / np.linalg.norm(old[used], axis=(0, 2))
    if growth.max() > _SHADOWED * growth.min():
        return 1.0
    before, after = (h / np.linalg.norm(h, axis=2, keepdims=True) for h in (old[used], new[used]))
    return math.sqrt(max(0.0, 1 - float(np.mean(np.abs(np.vecdot(before, after)) ** 2))))


def _fit(
    job: Job, hardware: Hardware, channel: Complexes, start: AtomValues | None, *, track: bool
) -> Sim1Values:
    config = hardware.config
    # The design SNR refers to a channel of unit mean gain, so path loss changes nothing.
    unit_channel = channel / math.sqrt(mean_gain(channel))
    settings = job.settings(config.sim1, 1)
    with hardware.fitter(job.codebook, FeedRamp(config).tones.ici_share) as fitter:
        if track and start is not None:
            atoms, history = fitter.track(unit_channel, settings, start, hardware.stuck)
            columns = fitter.columns(atoms)
        else:
            goal = RateGoal(hardware, channel) if config.sim1.stop_at else None
            atoms, history = fitter.fit(
                unit_channel,
                settings,
                job.monitor.part("SIM1"),
                start,
                hardware.stuck,
                goal,
            )
            if goal and (miss := goal.miss(atoms)):
                warn_of_model(miss)
            columns = fitter.close_columns(atoms) if goal else fitter.columns(atoms)
    precoding.require_measurable(np.abs(columns).max())
    loading = direct_loading(unit_channel, columns)
    nmse = precoding.link_nmse((unit_channel @ columns)[in_use(channel)])
    return Sim1Values(config, atoms, loading, history, nmse, hardware)
