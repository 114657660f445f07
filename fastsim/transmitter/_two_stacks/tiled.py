"""The tiled design: walls give each subcarrier a small SIM1 of its own, fitted through SIM2."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from fastsim._base import Complexes, Reals
from fastsim._fit import optimise
from fastsim._stack import Plane, Problem, engine_of
from fastsim.transmitter._config.keys import BaseConfig
from fastsim.transmitter._evaluation.notes import Note
from fastsim.transmitter._evaluation.operators import AtomValues
from fastsim.transmitter._interface.architecture import Captions, Corner, block_corner
from fastsim.transmitter._interface.blueprint import Blueprint
from fastsim.transmitter._interface.job import Job
from fastsim.transmitter._interface.precoding import Sim1Values, link_nmse, require_measurable
from fastsim.transmitter._interface.schedule import Schedule
from fastsim.transmitter._signals.channel import equal_power_zero_forcing, in_use, mean_gain
from fastsim.transmitter._two_stacks.family import MODULATOR_CAPTION, TwoStacks
from fastsim.transmitter._two_stacks.geometry import Geometry, outline


class Tiled(TwoStacks):
    faults = ("isolation_db", "phase_error_deg", "stuck_share", "gap_error")
    captions = Captions(
        objectives="SIM1's is a mean of 1/(1 + SINR) over the streams, and SIM2's is an NMSE.",
        sim1_nmse="SIM1's is of the link, against the identity",
        precoder="SIM1's tiles are fitted to the link through SIM2. So its realised operator is "
        "shown with the loading and with SIM2's response within each subcarrier, and its target "
        "is what that fit tends to at high SNR: zero forcing at equal power a stream.",
        modulator=MODULATOR_CAPTION,
    )

    @classmethod
    def sim1_memory(cls, config: BaseConfig) -> int:
        system, sim1 = config.system, config.sim1
        tile = sim1.layers * max(system.ports, math.prod(sim1.hidden or ()))
        return system.subcarriers * (tile * (1000 + 16 * system.streams) + 64 * system.ports**2)

    @classmethod
    def sim1_blueprint(cls, config: BaseConfig) -> Blueprint:
        geometry = Geometry(config)
        layers = _tile_places(config, geometry)
        cell = np.max([outline(places) for places in layers], axis=0)
        distinct = {id(places): places for places in layers}
        planes = {key: geometry.walled(places, cell) for key, places in distinct.items()}
        return Blueprint.of(config, config.sim1, [planes[id(places)] for places in layers])

    @classmethod
    def fit_sim1(
        cls, job: Job, channel: Complexes, sim2: Schedule | None, start: AtomValues | None
    ) -> Sim1Values:
        """Each tile in use is fitted to its rate through the real SIM2, at equal power."""
        assert sim2 is not None
        geometry, (count, streams, ports) = Geometry(job.config), channel.shape
        planes = [geometry.plane(places) for places in _tile_places(job.config, geometry)]
        tile = Blueprint.of(job.config, job.config.sim1, planes).stack
        survey, used, codebook = sim2.survey, in_use(channel), job.codebook
        # The design SNR refers to a channel of unit mean gain, so path loss changes nothing.
        unit_channel, gram = channel[used] / np.sqrt(mean_gain(channel)), survey.gram[used]
        ici = survey.ici_share * np.sum(np.abs(unit_channel) ** 2, axis=2, keepdims=True) / ports
        noise = streams * (10 ** (-job.config.sim1.design_snr_db / 10) + ici)
        power = np.maximum(np.einsum("kpp->k", gram).real / ports, 1e-300)[:, None, None]
        link = unit_channel @ survey.transfer[used]
        problem = Problem(
            np.concatenate([link / np.sqrt(noise * power), gram / power], axis=1), "radiated_rate"
        )

        positions = codebook.snap(np.zeros((count, tile.size)))
        if start is not None:
            layers = np.split(start, count * np.cumsum(tile.layer_sizes)[:-1])
            positions = codebook.positions(
                np.concatenate([layer.reshape(count, -1) for layer in layers], axis=1)
            )
        settings, monitor = job.settings(job.config.sim1, 1), job.monitor.part("SIM1")
        first = None if start is None else positions[used]
        outcome = optimise(engine_of(tile), problem, codebook, settings, monitor, first)
        positions = codebook.snap(positions)
        positions[used] = outcome.positions
        atoms = codebook.layers(positions)

        blocks = tile.response(atoms[used])
        unit = np.abs(blocks).max()
        require_measurable(unit)
        blocks /= unit
        radiated = np.einsum("kps,kpq,kqs->ks", blocks.conj(), gram, blocks).real
        received, loading = link @ blocks, np.zeros((count, streams), complex)
        loading[used] = np.exp(-1j * np.angle(np.einsum("kss->ks", received))) / (
            unit * np.sqrt(streams * np.maximum(radiated, 1e-300))
        )
        by_layer = np.concatenate([layer.ravel() for layer in tile.split(atoms)])
        return Sim1Values(
            job.config, by_layer, loading.ravel(), outcome.history, link_nmse(received)
        )

    def causes_of_gap(self) -> Iterator[str]:
        if not self.precoding.blueprint.perfect_walls:
            share = self.precoding.off_block_share
            yield f"The walls let {share:.2%} of SIM1's energy through to other tiles."
        if self.modulation.nominal():
            yield "No hardware applies the modulus of beta. The presets tiled and ramp avoid this."

    def notes(self, metrics: dict[str, Any]) -> Iterator[Note]:
        yield from super().notes(metrics)
        if self.precoding.blueprint.perfect_walls:
            yield Note(
                "The walls between tiles are assumed perfect. "
                "Set hardware.isolation_db to test that."
            )
        geometry = Geometry(self.config)
        if any((outline(p) > geometry.cell).any() for p in _tile_places(self.config, geometry)):
            yield Note(
                "SIM1's tiles are wider than the tiles of SIM2's input plane. "
                "Their outputs are assumed to be guided there without loss."
            )

    def precoder_corner(self, window: slice) -> Corner:
        realised = self.modulation.survey.transfer[window] @ self.loaded_columns(window)
        return block_corner(equal_power_zero_forcing(self.channel[window]), realised)


def _tile_places(config: BaseConfig, geometry: Geometry) -> list[Reals]:
    stage = config.sim1
    hidden = Plane.grid(*stage.hidden, 1.0).positions if stage.hidden else geometry.ports
    return [geometry.feeds, *[hidden] * (stage.layers - 1), geometry.ports]
