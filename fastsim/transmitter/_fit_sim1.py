"""Fitting SIM1 and the loading weights to a channel."""

from __future__ import annotations

import numpy as np

from fastsim._base import Complexes, InputError
from fastsim._fit import energy, optimise, score
from fastsim._stack import Problem, least_squares
from fastsim.transmitter._channel import mean_gain, zero_forcing
from fastsim.transmitter._geometry import Geometry
from fastsim.transmitter._job import Job
from fastsim.transmitter._operators import Atoms
from fastsim.transmitter._sim1 import Sim1
from fastsim.transmitter._sim2 import Survey


def fit_open(job: Job, channel: Complexes, start: Atoms | None) -> Sim1:
    """The paper's problem: each diagonal block, times its alpha, is the zero-forcing precoder."""
    engine, count = Geometry(job.config).sim1().build()._engine, len(channel)
    target = np.einsum("kns,kq->knqs", zero_forcing(channel), np.eye(count)).reshape(
        1, engine.outputs, -1
    )
    first = None if start is None else job.codebook.positions(start[None])
    problem, settings = (
        least_squares(engine, target, "blocks", count),
        job.settings(job.config.sim1, 1),
    )
    outcome = optimise(engine, problem, job.codebook, settings, job.monitor.part("SIM1"), first)
    atoms = job.codebook.layers(outcome.positions)
    response = engine.response(atoms)
    _require_measurable(np.abs(response).max())
    final = score(response, target, "blocks", count)
    loading = np.repeat(final.gain[0], channel.shape[1])
    return Sim1(
        job.config, atoms[0], loading, outcome.history, float(final.errors[0] / final.energies[0])
    )


def fit_tiles(job: Job, channel: Complexes, sim2: Survey, start: Atoms | None) -> Sim1:
    """Each tile is fitted to its subcarrier's rate through the real SIM2, at equal power."""
    tile, (count, streams, ports) = Geometry(job.config).tile().build(), channel.shape
    # The design SNR refers to a channel of unit mean gain, so path loss changes nothing.
    unit_channel = channel / np.sqrt(mean_gain(channel))
    ici = sim2.ici_share * np.sum(np.abs(unit_channel) ** 2, axis=2, keepdims=True) / ports
    noise = streams * (10 ** (-job.config.sim1.design_snr_db / 10) + ici)
    power = np.maximum(np.einsum("kpp->k", sim2.gram).real / ports, 1e-300)[:, None, None]
    link = unit_channel @ sim2.transfer
    problem = Problem(
        np.concatenate([link / np.sqrt(noise * power), sim2.gram / power], axis=1), "sum_rate"
    )

    first = None
    if start is not None:
        layers = np.split(start, count * np.cumsum(tile.layer_sizes)[:-1])
        first = job.codebook.positions(
            np.concatenate([layer.reshape(count, -1) for layer in layers], axis=1)
        )
    settings = job.settings(job.config.sim1, 1)
    outcome = optimise(
        tile._engine, problem, job.codebook, settings, job.monitor.part("SIM1"), first
    )
    atoms = job.codebook.layers(outcome.positions)

    blocks = tile.response(atoms)
    unit = np.abs(blocks).max()
    _require_measurable(unit)
    blocks /= unit
    radiated = np.einsum("kps,kpq,kqs->ks", blocks.conj(), sim2.gram, blocks).real
    received = link @ blocks
    own = np.einsum("kss->ks", received)
    loading = np.exp(-1j * np.angle(own)) / (unit * np.sqrt(streams * np.maximum(radiated, 1e-300)))
    nmse = 1 - float(np.mean(np.abs(own) ** 2 / np.maximum(energy(received, 1), 1e-300)))
    by_layer = np.concatenate([layer.ravel() for layer in tile.split(atoms)])
    return Sim1(job.config, by_layer, loading.ravel(), outcome.history, max(nmse, 0.0))


def _require_measurable(peak: float) -> None:
    if not 1e-60 < peak < 1e60:
        raise InputError(
            "SIM1's power gain is beyond evaluation; check its gap, layers and loss_db"
        )
