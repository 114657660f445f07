"""The ramp design: tiles precode, and a SIM2 that switches only its first layer modulates."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Iterator
from concurrent.futures import Executor
from typing import Any

import numpy as np

from fastsim._base import Complexes, InputError, Integers, Reals
from fastsim._fit import Codebook, Monitor, Outcome, Settings, energy, optimise
from fastsim._stack import Engine, coefficients_of, engine_of, least_squares
from fastsim.transmitter._config.keys import BaseConfig
from fastsim.transmitter._config.values import Gap
from fastsim.transmitter._evaluation.notes import Note
from fastsim.transmitter._evaluation.operators import AtomValues, Modulator, pieces, tile_blocks
from fastsim.transmitter._interface.blueprint import Blueprint
from fastsim.transmitter._interface.job import Job
from fastsim.transmitter._interface.parts import Fault
from fastsim.transmitter._interface.schedule import Schedule, Survey
from fastsim.transmitter._signals import ofdm
from fastsim.transmitter._signals.tones import Tones, tones_for
from fastsim.transmitter._two_stacks.geometry import Geometry
from fastsim.transmitter._two_stacks.tiled import Tiled

_WELL_CONDITIONED, _UNDOABLE = 10.0, 100.0
_CONDITIONING_ROUNDS = 24
_CONDITIONING_STEPS = 60
_STILL_SLOT_EFFORT = 0.3  # SIM1 undoes most of this fit's error
_IDEAL_SLOT_EFFORT = 2.5


class Ramp(Tiled):
    @classmethod
    def check(cls, config: BaseConfig) -> None:
        super().check(config)
        if config.sim1.structure != "tiled" or config.sim2.gain != "shared":
            raise InputError(
                'sim2.schedule="ramp" needs sim1.structure="tiled" and sim2.gain="shared"'
            )
        if config.sim2.layers < 2:
            raise InputError(
                "the ramp schedule needs sim2.layers of at least 2: the ramp, then the ports"
            )

    @classmethod
    def auto_gaps(cls, config: BaseConfig, name: str) -> dict[str, Gap]:
        """Across the gap that the open layers need, a walled tile would lose most of its modes."""
        if name == "sim1":
            return super().auto_gaps(config, name)
        cls.require_room(config)
        blueprint, pitch = RampSchedule.blueprint_for(config), config.hardware.pitch
        walled = config.sim2.ramp_gap or blueprint.narrowest_passive_gap(slice(1), 0.8 * pitch)
        return {"gap": blueprint.narrowest_passive_gap(slice(1, None), pitch), "ramp_gap": walled}

    @classmethod
    def schedule(cls, config: BaseConfig) -> type[Schedule]:
        return RampSchedule

    def notes(self, metrics: dict[str, Any]) -> Iterator[Note]:
        yield from super().notes(metrics)
        if metrics["sim2"]["nmse"] > 0.05:
            yield Note(
                "SIM2's NMSE is high, but under the ramp schedule the still layers' error stays "
                "within each subcarrier, where SIM1 undoes it. The link figures are what counts."
            )


class RampSchedule(Schedule):
    """Slot 0 is fitted, and the other slots turn its first layer."""

    @classmethod
    def blueprint_for(cls, config: BaseConfig) -> Blueprint:
        geometry = Geometry(config)
        walled = geometry.walled(geometry.ports, geometry.cell)
        blueprint = geometry.sim2(walled, first=walled)  # The ramp's layer lies inside the walls.
        first = config.sim2.ramp_gap or blueprint.gaps[0]
        return blueprint.replace(gaps=np.array([first, *blueprint.gaps[1:]]))

    @classmethod
    def fitted_slots(cls, config: BaseConfig) -> int:
        return 1

    @classmethod
    def fit(cls, job: Job, executor: Executor | None) -> tuple[Reals, Reals]:
        blueprint = cls.blueprint_for(job.config).replace(isolation_db=math.inf)
        return _fit_still_slot(job, engine_of(blueprint.stack))

    def physical(self, fault: Fault) -> RampModulator:
        return RampModulator(self, fault)

    @functools.cached_property
    def survey(self) -> Survey:
        modulator = self.physical(Fault(self.blueprint.replace(isolation_db=math.inf)))
        if modulator.tones is None:
            return Survey.of(modulator)
        tones, count = modulator.tones, modulator.count
        mixing = modulator.mixed(np.eye(modulator.ports, dtype=complex))
        return Survey(
            tones.own[:, None, None] * mixing,
            mixing.conj().mT @ mixing,
            tones.overlaps(np.einsum("kpp->kp", mixing)),
            np.tile(energy(mixing, (0, 2)) / count, (count, 1)),
        )

    @property
    def switching_atoms(self) -> int:
        return self.stack.layer_sizes[0]

    def layer(self, index: int, samples: slice = slice(None)) -> AtomValues:
        """A still layer is a broadcast view."""
        slots, layer = ofdm.slot_order(self.config)[samples], self.stack.split(self.atoms)[index]
        if index == 0:
            return self.ramp(slots).reshape(len(slots), -1)
        return np.broadcast_to(layer, (len(slots), layer.shape[1]))

    def ramp(self, slots: Integers, tiles: slice = slice(None)) -> AtomValues:
        """Layer 1 `(slots, tiles, N)`: slot 0's atoms, turned by 2 pi k n / K on tile k."""
        config, codebook, count = self.config, self.codebook, self.config.system.subcarriers
        still = self.atoms[0, : count * config.system.ports].reshape(count, -1)[tiles]
        turns = (np.outer(slots, ofdm.bins(config)[tiles]) % count)[..., None]
        if not codebook.uniform:
            return codebook.states[codebook.closest(still * np.exp(2j * np.pi / count * turns))]
        if not codebook.discrete:
            return (still + 2 * np.pi / count * turns) % (2 * np.pi)
        levels = len(codebook.states)
        steps = ofdm.nearest_level(turns, count, levels)
        return codebook.phases((codebook.indices(still) + steps) % levels)


class RampModulator(Modulator):
    """Q[n] = still layers * diag(layer 1 at slot n) * first hop."""

    def __init__(self, schedule: RampSchedule, fault: Fault) -> None:
        config, codebook, errors = schedule.config, schedule.codebook, fault.errors
        super().__init__(config)
        blueprint = fault.blueprint or schedule.blueprint
        self.separable = blueprint.isolation_db == math.inf
        # Phase shifters all take the same steps, so each tile's blocks turn as a whole.
        as_one = self.separable and codebook.uniform and not (errors and errors.offset.any())
        self.tones: Tones | None = tones_for(config, len(codebook.states)) if as_one else None
        self._ramp, self._errors = schedule.ramp, errors
        width = self.count * self.ports
        still = schedule.atoms[0, width:]
        self._entrance = blueprint.build(slice(1))
        self._still = blueprint.build(slice(1, None)).response(
            errors.apply(still, slice(width, None)) if errors else still
        )

    def _switching(self, tiles: slice, slots: Integers) -> Complexes:
        layer = self._ramp(slots, tiles)
        if self._errors is None:
            return coefficients_of(layer)
        atoms = slice(tiles.start * self.ports, tiles.stop * self.ports)
        return self._errors.apply(layer.reshape(len(layer), -1), atoms).reshape(layer.shape)

    @functools.cached_property
    def _entrance_blocks(self) -> Complexes:
        return tile_blocks(self._entrance, np.zeros(self._entrance.size), self.count)

    def mixed(self, fields: Complexes) -> Complexes:
        return (
            math.sqrt(self.count) * self._blocks(slice(0, self.count), np.zeros(1, int))[0] @ fields
        )

    def apply(self, fields: Complexes) -> Complexes:
        if self.tones is not None:
            return super().apply(fields)
        arriving = self._entrance.propagate(np.zeros(self._entrance.size), fields).T
        samples = np.zeros((self.count, self.ports * len(fields)), complex)
        for tiles in pieces(self.count, self.ports * max(samples.shape)):
            atoms = slice(tiles.start * self.ports, tiles.stop * self.ports)
            paths = self._still.T[atoms, :, None] * arriving[atoms, None, :]
            layer = self._switching(tiles, np.arange(self.count)).reshape(self.count, -1)
            samples += layer @ paths.reshape(len(paths), -1)
        return samples.reshape(self.count, self.ports, -1)

    def by_tile(self, tiles: slice) -> Complexes:
        return self._blocks(tiles, np.arange(self.count))

    def _blocks(self, tiles: slice, slots: Integers) -> Complexes:
        still = self._still.reshape(self.ports, self.count, self.ports)[:, tiles].swapaxes(0, 1)
        return (still * self._switching(tiles, slots)[:, :, None, :]) @ self._entrance_blocks[tiles]


def _fit_still_slot(job: Job, engine: Engine) -> tuple[Reals, Reals]:
    """Slot 0, whose blocks are the C[k] that SIM1 will undo.

    So its error matters little, but a C[k] that is nearly singular cannot be undone. Where the fit
    leaves one, it goes on, aiming at equal singular values in place of the ideal slot.

    With a gap of its own for the ramp, the ideal slot is within reach. The fit then takes longer,
    from a start that suits it, and gives the ideal up only for blocks that are far worse.
    """
    config, codebook = job.config, job.codebook
    within_reach = config.sim2.ramp_gap is not None
    effort = _IDEAL_SLOT_EFFORT if within_reach else _STILL_SLOT_EFFORT
    settings = job.settings(config.sim2, 4, effort=effort)

    def fit(
        target: Complexes,
        states: Codebook,
        settings: Settings,
        monitor: Monitor,
        start: AtomValues | None,
    ) -> tuple[Outcome, AtomValues]:
        problem = least_squares(engine, target, "real", None)
        first = None if start is None else states.positions(start)
        outcome = optimise(engine, problem, states, settings, monitor, first)
        return outcome, states.layers(outcome.positions)

    ideal = ofdm.ideal_slots(config, np.zeros(1, int))
    start = _tilted(config, engine.size, settings.seed) if within_reach else None
    plain, atoms = fit(ideal, codebook, settings, job.monitor.part("SIM2"), start)
    worst = _worst_condition(engine, atoms)
    if worst <= (_UNDOABLE if within_reach else _WELL_CONDITIONED) or settings.method != "auto":
        return plain.positions, plain.history

    short = dataclasses.replace(settings, iterations=_CONDITIONING_STEPS, restarts=1)
    rounds = max(1, round(_CONDITIONING_ROUNDS * settings.effort / effort))
    for monitor in job.monitor.part("SIM2 conditioning").divided(rounds):
        step, atoms = fit(_better_conditioned(engine, atoms), Codebook(), short, monitor, atoms)
        monitor.report(1, 1, float(step.history[-1]))  # also if it was only loaded
    target = engine.response(atoms)
    rounded, atoms = fit(target, codebook, settings, job.monitor.part("SIM2 rounding"), atoms)
    better = rounded if _worst_condition(engine, atoms) < worst else plain
    return better.positions, plain.history


def _tilted(config: BaseConfig, size: int, seed: int) -> AtomValues:
    """Nearly flat layers behind a tilted first one, `(1, size)`.

    Each port takes one atom of every tile, which is a comb of plane waves. Along an even side, one
    of those would not propagate; a tilt of half their spacing brings them all within reach.
    """
    geometry = Geometry(config)
    places = geometry.walled(geometry.ports, geometry.cell).positions / config.hardware.pitch
    phases = np.random.default_rng(seed).normal(0, 0.3, (1, size))
    phases[0, : len(places)] = np.pi * places @ ((geometry.cell % 2 == 0) / geometry.cell)
    return phases


def _blocks(engine: Engine, atoms: AtomValues) -> Complexes:
    """Slot 0's `(K, N, N)` blocks, scaled to a largest entry of 1."""
    response = engine.response(atoms)[0]
    blocks = response.reshape(engine.outputs, -1, engine.outputs).swapaxes(0, 1)
    return blocks / max(np.abs(response).max(), 1e-300)


def _worst_condition(engine: Engine, atoms: AtomValues) -> float:
    return float(np.linalg.cond(_blocks(engine, atoms)).max())


def _better_conditioned(engine: Engine, atoms: AtomValues) -> Complexes:
    """A target with the blocks' singular vectors, which overshoots on their weakest values."""
    left, values, right = np.linalg.svd(_blocks(engine, atoms))
    wanted = 1 / np.clip(values / np.sqrt(np.mean(values**2)), 1 / 3, 1)
    blocks = (left * wanted[:, None, :]) @ right
    return np.ascontiguousarray(blocks.swapaxes(0, 1).reshape(1, engine.outputs, -1))
