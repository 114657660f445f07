"""Fitting SIM2: slot by slot, or one slot for the ramp schedule."""

from __future__ import annotations

import dataclasses
from concurrent.futures import Executor, as_completed

import numpy as np

from fastsim._base import Complexes, Integers, Reals
from fastsim._fit import (
    Codebook,
    Monitor,
    Outcome,
    Settings,
    State,
    optimise,
    pilot_indices,
    reachable_gain,
    score,
)
from fastsim._stack import Engine, least_squares
from fastsim.transmitter import _ofdm
from fastsim.transmitter._geometry import Geometry
from fastsim.transmitter._identity import claim_sim2
from fastsim.transmitter._job import Job
from fastsim.transmitter._operators import Atoms
from fastsim.transmitter._sim2 import FIT_KEYS, Sim2

# Fixed, so that the design is the same wherever and however the groups run.
SLOT_GROUP = 16
_WELL_CONDITIONED = 10.0
_CONDITIONING_ROUNDS = 24
_CONDITIONING_STEPS = 60
_STILL_SLOT_EFFORT = 0.3  # SIM1 undoes most of this fit's error


def fit_sim2(job: Job, executor: Executor | None) -> Sim2:
    claim_sim2(job.monitor, job.config, FIT_KEYS, job.codebook.states)
    engine = Geometry(job.config).sim2().build()._engine
    if job.config.sim2.schedule == "ramp":
        positions, history = _fit_still_slot(job, engine)
    else:
        positions, history = _fit_slots(job, engine, executor)
    return Sim2(job.config, job.codebook, job.codebook.layers(positions), history)


def _fit_slots(job: Job, engine: Engine, executor: Executor | None) -> tuple[Reals, Reals]:
    config, count = job.config, job.config.system.subcarriers
    gain = None
    if config.sim2.gain == "shared":
        pilots = _ofdm.ideal_slots(config, pilot_indices(count))
        settings = job.settings(config.sim2, 2)
        gain, _ = reachable_gain(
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
            if "positions" not in (monitors[index].load() or {})
        }
        try:
            for done, future in enumerate(as_completed(futures), len(groups) - len(futures) + 1):
                result = results[futures[future]] = future.result()
                monitors[futures[future]].save(result, final=True)
                job.monitor.part("SIM2").report(done, len(groups), float(result["history"][-1]))
        finally:
            for future in futures:
                future.cancel()
    for index, slots in enumerate(groups):
        if index not in results:
            results[index] = _fit_group(
                dataclasses.replace(job, monitor=monitors[index]), engine, slots, gain
            )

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
    targets = _ofdm.ideal_slots(job.config, slots)
    problem = least_squares(engine, targets / (gain or 1), "none" if gain else "rows", None)
    settings = job.settings(job.config.sim2, 3, int(slots[0]))
    return optimise(engine, problem, job.codebook, settings, job.monitor).state()


def _absorb_beta(job: Job, engine: Engine, positions: Reals, slots: Integers) -> Reals:
    """Turns each port's atom by the angle of its beta, as nearly as its states allow."""
    codebook, ports = job.codebook, job.config.system.ports
    atoms = codebook.layers(positions)
    beta = score(engine.response(atoms), _ofdm.ideal_slots(job.config, slots), "rows", None).gain
    last = atoms[:, -ports:]
    turned = last + np.angle(beta) if codebook.uniform else last * np.exp(1j * np.angle(beta))
    return np.concatenate(
        [positions[:, :-ports], codebook.snap(codebook.positions(turned))], axis=1
    )


def _fit_still_slot(job: Job, engine: Engine) -> tuple[Reals, Reals]:
    """Slot 0, whose blocks are the C[k] that SIM1 will undo.

    So its error matters little, but a C[k] that is nearly singular cannot be undone. Where the fit
    leaves one, it goes on, aiming at equal singular values in place of the ideal slot.
    """
    config, codebook = job.config, job.codebook
    settings = job.settings(config.sim2, 4, effort=_STILL_SLOT_EFFORT)

    def fit(
        target: Complexes,
        states: Codebook,
        settings: Settings,
        monitor: Monitor,
        start: Atoms | None,
    ) -> tuple[Outcome, Atoms]:
        problem = least_squares(engine, target, "real", None)
        first = None if start is None else states.positions(start)
        outcome = optimise(engine, problem, states, settings, monitor, first)
        return outcome, states.layers(outcome.positions)

    ideal = _ofdm.ideal_slots(config, np.zeros(1, int))
    plain, atoms = fit(ideal, codebook, settings, job.monitor.part("SIM2"), None)
    worst = _worst_condition(engine, atoms)
    if worst <= _WELL_CONDITIONED or settings.method != "auto":
        return plain.positions, plain.history

    short = dataclasses.replace(settings, iterations=_CONDITIONING_STEPS, restarts=1)
    rounds = max(1, round(_CONDITIONING_ROUNDS * settings.effort / _STILL_SLOT_EFFORT))
    for monitor in job.monitor.part("SIM2 conditioning").divided(rounds):
        _, atoms = fit(_better_conditioned(engine, atoms), Codebook(), short, monitor, atoms)
    target = engine.response(atoms)
    rounded, atoms = fit(target, codebook, settings, job.monitor.part("SIM2 rounding"), atoms)
    better = rounded if _worst_condition(engine, atoms) < worst else plain
    return better.positions, plain.history


def _blocks(engine: Engine, atoms: Atoms) -> Complexes:
    """Slot 0's `(K, N, N)` blocks, scaled to a largest entry of 1."""
    response = engine.response(atoms)[0]
    blocks = response.reshape(engine.outputs, -1, engine.outputs).swapaxes(0, 1)
    return blocks / max(np.abs(response).max(), 1e-300)


def _worst_condition(engine: Engine, atoms: Atoms) -> float:
    return float(np.linalg.cond(_blocks(engine, atoms)).max())


def _better_conditioned(engine: Engine, atoms: Atoms) -> Complexes:
    """A target with the blocks' singular vectors, which overshoots on their weakest values."""
    left, values, right = np.linalg.svd(_blocks(engine, atoms))
    wanted = 1 / np.clip(values / np.sqrt(np.mean(values**2)), 1 / 3, 1)
    blocks = (left * wanted[:, None, :]) @ right
    return np.ascontiguousarray(blocks.swapaxes(0, 1).reshape(1, engine.outputs, -1))
