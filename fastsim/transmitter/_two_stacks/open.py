"""The paper's design: an open SIM1 fitted to zero forcing, and a SIM2 fitted slot by slot."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from fastsim._base import Complexes
from fastsim._fit import optimise, score
from fastsim._stack import engine_of, least_squares
from fastsim.transmitter._config.keys import BaseConfig
from fastsim.transmitter._evaluation.operators import AtomValues
from fastsim.transmitter._interface.architecture import Captions, Corner, block_corner
from fastsim.transmitter._interface.blueprint import Blueprint
from fastsim.transmitter._interface.job import Job
from fastsim.transmitter._interface.precoding import Sim1Values, require_measurable
from fastsim.transmitter._interface.schedule import Schedule
from fastsim.transmitter._signals.channel import zero_forcing
from fastsim.transmitter._two_stacks.family import MODULATOR_CAPTION, TwoStacks
from fastsim.transmitter._two_stacks.geometry import Geometry, outline


class Open(TwoStacks):
    faults = ("phase_error_deg", "stuck_share", "gap_error")
    captions = Captions(
        objectives="Both are NMSEs.",
        sim1_nmse="SIM1's is of its diagonal blocks, against zero forcing",
        precoder="SIM1's target is zero forcing, and its realised operator is all of P with the "
        "loading.",
        modulator=MODULATOR_CAPTION,
    )

    @classmethod
    def sim1_memory(cls, config: BaseConfig) -> int:
        system, sim1 = config.system, config.sim1
        atoms = system.ports * system.subcarriers
        size = sim1.layers * max(atoms, math.prod(sim1.hidden or ()))
        return system.streams * system.subcarriers * (16 * size + 100 * atoms)

    @classmethod
    def sim1_blueprint(cls, config: BaseConfig) -> Blueprint:
        geometry, stage = Geometry(config), config.sim1
        source = geometry.open(geometry.feeds, outline(geometry.feeds))
        last = geometry.open(geometry.ports, geometry.cell)
        hidden = [geometry.hidden(stage)] * (stage.layers - 1)
        return Blueprint.of(config, stage, [source, *hidden, last])

    @classmethod
    def fit_sim1(
        cls, job: Job, channel: Complexes, sim2: Schedule | None, start: AtomValues | None
    ) -> Sim1Values:
        """Each diagonal block, times its alpha, is to be the zero-forcing precoder."""
        engine, count = engine_of(cls.sim1_blueprint(job.config).stack), len(channel)
        diagonal = np.einsum("kns,kq->knqs", zero_forcing(channel), np.eye(count))
        target = diagonal.reshape(1, engine.outputs, -1)
        first = None if start is None else job.codebook.positions(start[None])
        problem = least_squares(engine, target, "blocks", count)
        settings = job.settings(job.config.sim1, 1)
        outcome = optimise(engine, problem, job.codebook, settings, job.monitor.part("SIM1"), first)
        atoms = job.codebook.layers(outcome.positions)
        response = engine.response(atoms)
        require_measurable(np.abs(response).max())
        final = score(response, target, "blocks", count)
        loading = np.repeat(final.gain[0], channel.shape[1])
        nmse = float(final.errors[0] / final.energies[0])
        return Sim1Values(job.config, atoms[0], loading, outcome.history, nmse)

    def causes_of_gap(self) -> Iterator[str]:
        yield (
            "The paper's objective never sees the off-block entries of SIM1, which hold "
            f"{self.precoding.off_block_share:.0%} of its energy and land on other subcarriers."
        )
        if self.modulation.nominal():
            yield "No hardware applies the modulus of beta."
        yield "The presets tiled and ramp avoid this."

    def precoder_corner(self, window: slice) -> Corner:
        return block_corner(zero_forcing(self.channel[window]), self.loaded_columns(window))
