"""The paper's SIM2, whose atoms are fitted afresh for every slot."""

from __future__ import annotations

import dataclasses
import functools
import math
from concurrent.futures import Executor, as_completed
from typing import Any

import numpy as np

from fastsim import _fit
from fastsim._base import Complexes, Integers, Reals
from fastsim._fit import Monitor, State
from fastsim._stack import Engine, engine_of, least_squares
from fastsim.transmitter._config.keys import BaseConfig
from fastsim.transmitter._evaluation.operators import AtomValues, Modulator, pieces
from fastsim.transmitter._interface.blueprint import Blueprint
from fastsim.transmitter._interface.job import Job
from fastsim.transmitter._interface.parts import Fault
from fastsim.transmitter._interface.schedule import Schedule
from fastsim.transmitter._signals import ofdm
from fastsim.transmitter._two_stacks.geometry import Geometry

# Fixed, so that the design is the same wherever and however the groups run.
SLOT_GROUP = 16
_BYTES_AN_ATOM = 500  # of a slot that is being fitted: its fields, and the optimisers' arrays


class Slots(Schedule):
    """With `sim2.gain="rows"`, each slot's and port's error is taken at its own gain, beta."""

    @classmethod
    def blueprint_for(cls, config: BaseConfig) -> Blueprint:
        geometry = Geometry(config)
        source = geometry.open if config.sim1.structure == "open" else geometry.walled
        return geometry.sim2(source(geometry.ports, geometry.cell))

    @classmethod
    def fitted_slots(cls, config: BaseConfig) -> int:
        return config.system.subcarriers

    @classmethod
    def fit(cls, job: Job, executor: Executor | None) -> tuple[Reals, Reals]:
        return _fit_slots(job, engine_of(cls.blueprint_for(job.config).stack), executor)

    @property
    def _has_beta(self) -> bool:
        return self.config.sim2.gain == "rows"

    def physical(self, fault: Fault) -> Modulator:
        return SlotModulator(self, fault)

    def nominal(self) -> Modulator | None:
        return SlotModulator(self, Fault(), self.survey.beta) if self._has_beta else None

    @property
    def switching_atoms(self) -> int:
        return self.stack.size

    @functools.cached_property
    def nmse(self) -> float:  # type: ignore[override]
        if not self._has_beta:
            return super().nmse
        matched = (self.survey.beta * self.survey.overlap.conj()).real
        return max(0.0, 1 - float(np.mean(matched[ofdm.slot_order(self.config)])))

    def slot_gains(self, slot: int) -> tuple[Any, float]:
        _, shared = super().slot_gains(slot)
        return self.survey.beta[slot, :, None] if self._has_beta else shared, shared

    def layer(self, index: int, samples: slice = slice(None)) -> AtomValues:
        return self.stack.split(self.atoms)[index][ofdm.slot_order(self.config)[samples]]


class SlotModulator(Modulator):
    """Every slot has atoms `(K, size)` of its own. `row_gains` `(K, N)` is the paper's beta."""

    tones = None

    def __init__(self, slots: Slots, fault: Fault, row_gains: Complexes | None = None) -> None:
        super().__init__(slots.config)
        self._stack = stack = (fault.blueprint or slots.blueprint).stack
        self._atoms, self._errors, self._row_gains = slots.atoms, fault.errors, row_gains
        self._groups = list(pieces(self.count, max(stack.size, math.prod(stack.shape))))
        self._last: tuple[slice, Complexes] | None = None

    def _responses(self, slots: slice) -> Complexes:
        last = self._last
        if last is None or last[0] != slots:
            atoms = self._atoms[slots]
            responses = self._stack.response(self._errors.apply(atoms) if self._errors else atoms)
            if self._row_gains is not None:
                responses *= self._row_gains[slots, :, None]
            last = self._last = (slots, responses)
        return last[1]

    def apply(self, fields: Complexes) -> Complexes:
        return np.concatenate([self._responses(slots) @ fields.T for slots in self._groups])

    def by_tile(self, tiles: slice) -> Complexes:
        shape = (-1, self.ports, self.count, self.ports)
        parts = [
            self._responses(slots).reshape(shape)[:, :, tiles].copy() for slots in self._groups
        ]
        return np.concatenate(parts).swapaxes(1, 2)


def _fit_slots(job: Job, engine: Engine, executor: Executor | None) -> tuple[Reals, Reals]:
    config, count = job.config, job.config.system.subcarriers
    gain = None
    if config.sim2.gain == "shared":
        pilots = ofdm.ideal_slots(config, _fit.pilot_indices(count))
        settings = job.settings(config.sim2, 2)
        gain, _ = _fit.reachable_gain(
            engine, pilots, job.codebook, settings, job.monitor.part("SIM2 pilot")
        )

    groups = np.split(np.arange(count), range(SLOT_GROUP, count, SLOT_GROUP))
    monitors = job.monitor.part("SIM2").divided(len(groups))
    results: dict[int, State] = {}
    if executor is not None:
        # Workers get no monitor and choose their own threads. Groups are saved as they come back.
        remote = dataclasses.replace(job, monitor=Monitor())
        futures = {
            executor.submit(_fit_group, remote, engine, slots, gain): index
            for index, slots in enumerate(groups)
            if monitors[index].load() is None  # A group that was begun goes on here.
        }
        try:
            for done, future in enumerate(as_completed(futures), len(groups) - len(futures) + 1):
                result = results[futures[future]] = future.result()
                monitors[futures[future]].save(result, final=True)
                job.monitor.part("SIM2").report(done, len(groups), float(result["history"][-1]))
        finally:
            for future in futures:
                future.cancel()

    def fit_here(index: int, monitor: Monitor) -> State:
        result = _fit_group(dataclasses.replace(job, monitor=monitor), engine, groups[index], gain)
        monitor.report(1, 1, float(result["history"][-1]))  # also if it was only loaded
        return result

    left = {index: monitor for index, monitor in enumerate(monitors) if index not in results}
    results |= _fit.side_by_side(fit_here, left, _BYTES_AN_ATOM * SLOT_GROUP * engine.size)

    ordered = [results[index] for index in range(len(groups))]
    steps = max(len(result["history"]) for result in ordered)
    histories = [
        np.pad(result["history"], (0, steps - len(result["history"])), "edge") for result in ordered
    ]
    positions = np.concatenate([result["positions"] for result in ordered])
    if gain is None:
        for slots in groups:
            positions[slots] = _absorb_beta(job, engine, positions[slots], slots)
    return positions, np.average(histories, axis=0, weights=[len(slots) for slots in groups])


def _fit_group(job: Job, engine: Engine, slots: Integers, gain: float | None) -> State:
    targets = ofdm.ideal_slots(job.config, slots)
    problem = least_squares(engine, targets / (gain or 1), "none" if gain else "rows", None)
    settings = job.settings(job.config.sim2, 3, int(slots[0]))
    return _fit.optimise(engine, problem, job.codebook, settings, job.monitor).state()


def _absorb_beta(job: Job, engine: Engine, positions: Reals, slots: Integers) -> Reals:
    """Turns each port's atom by the angle of its beta, as nearly as its states allow."""
    codebook, ports = job.codebook, job.config.system.ports
    atoms = codebook.layers(positions)
    ideal = ofdm.ideal_slots(job.config, slots)
    beta = _fit.score(engine.response(atoms), ideal, "rows", None).gain
    last = atoms[:, -ports:]
    turned = last + np.angle(beta) if codebook.uniform else last * np.exp(1j * np.angle(beta))
    return np.hstack([positions[:, :-ports], codebook.snap(codebook.positions(turned))])
