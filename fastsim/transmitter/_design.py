"""From a config and a channel to a transmitter."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor
from typing import cast

from numpy.typing import ArrayLike

from fastsim._base import Complexes, InputError, checks, machine
from fastsim._fit import MAX_EFFORT, Checkpointer, Codebook, Monitor, Progress, progress_bars
from fastsim._stack import Stack
from fastsim.transmitter._choice import Config, architecture_for
from fastsim.transmitter._config.convention import warn_of_conjugated_states
from fastsim.transmitter._identity import as_begun, claim_design, claim_sim2
from fastsim.transmitter._interface.job import Job, make_codebook
from fastsim.transmitter._signals.channel import checked_channel, random_channel
from fastsim.transmitter._sims import Sim1, Sim2, following_sim2, precoding_of, schedule_of, serving
from fastsim.transmitter._transmitter import Transmitter, architecture_of

Observer = Callable[[Progress], object]


def design(
    config: Config | str = "ramp",
    channel: ArrayLike | None = None,
    *,
    codebook: ArrayLike | None = None,
    sim2: Sim2 | None = None,
    warm_start: Transmitter | None = None,
    threads: int | None = None,
    executor: Executor | None = None,
    progress: bool = False,
    callback: Observer | None = None,
    checkpoint: Checkpointer | None = None,
) -> Transmitter:
    """Fit the transmitter's stacks. `config` may be a preset's name.

    channel: `(K, users, ports)`; by default a draw of the built-in multipath model.
    codebook: the atoms' complex states, in place of the config's bits.
    sim2: a fitted SIM2 to reuse. warm_start: a transmitter whose SIM1 the fit begins from. Either
        is conjugated if it was designed in the other time convention.
    executor: runs SIM2's groups of slots elsewhere, for the same result.
    progress, callback, checkpoint: as for `fastsim.fit`, but only an exception stops the design.
    """
    config = _as_config(config)
    for key, given, name in (
        ("channel.file", channel, "channel"),
        ("sim2.reuse", sim2, "sim2"),
        ("sim1.warm_start", warm_start, "warm_start"),
    ):
        if config[key] is not None and given is None:
            raise InputError(f"the config names {key}; load it with fastsim.files and pass {name}=")
    architecture = architecture_for(config)
    fits_sim2 = sim2 is None and architecture.sim2_groups(config) > 0
    if fits_sim2:  # which `design_sim2` may have begun
        config = as_begun(config, checkpoint, "SIM2")
    config = following_sim2(as_begun(config, checkpoint, "SIM1"), codebook, sim2)
    states = _checked_codebook(config, codebook)
    with _job(config, states, threads, progress, callback, checkpoint) as job:
        channel, sim2 = _checked_inputs(config, states, channel, sim2, warm_start)
        claim_design(
            job.monitor,
            config,
            codebook=states.states,
            channel=channel,
            warm_start=None if warm_start is None else warm_start.sim1.atoms,
            sim2=None if sim2 is None else schedule_of(sim2).atoms,
        )
        if fits_sim2:
            sim2 = _fit_sim2(config, job, executor)
        start = None if warm_start is None else precoding_of(warm_start.sim1).start_for(config)
        schedule = None if sim2 is None else schedule_of(sim2)
        values = architecture.fit_sim1(job, channel, schedule, start)
        return Transmitter(config, channel, states, Sim1(*values), sim2)


def design_sim2(
    config: Config | str = "ramp",
    *,
    codebook: ArrayLike | None = None,
    threads: int | None = None,
    executor: Executor | None = None,
    progress: bool = False,
    callback: Observer | None = None,
    checkpoint: Checkpointer | None = None,
) -> Sim2:
    """Fit SIM2 alone, exactly as `design` would. The preset direct has none."""
    config = as_begun(_as_config(config), checkpoint, "SIM2")
    states = _checked_codebook(config, codebook)
    with _job(config, states, threads, progress, callback, checkpoint) as job:
        return _fit_sim2(config, job, executor)


def refit(
    transmitter: Transmitter,
    channel: ArrayLike,
    *,
    stack: Stack | None = None,
    stuck: Mapping[int, complex] | ArrayLike | None = None,
    effort: float = 1.0,
    threads: int | None = None,
    progress: bool = False,
) -> Transmitter:
    """The transmitter for a new channel: SIM2 is kept, and SIM1 begins from its last phases.

    `effort` scales the time spent. The direct design takes only a few steps, unless the channel is
    far from the last or its hardware has changed in one of these ways. Later refits remember them.

    stack: the stack as built, such as `fastsim.calibrate(transmitter.sim1.stack, ...).stack`.
    stuck: further atoms that no longer move. Either booleans, for atoms that stay as they are now,
        or a dict from an atom's index to its phase or complex coefficient. That need be none of its
        states. As for any atom, the calibration multiplies it.
    """
    previous = architecture_of(transmitter)
    with _job(transmitter.config, previous.codebook, threads, progress, None, None) as job:
        checked = checked_channel(job.config, channel)
        scaled = dataclasses.replace(
            job, effort=checks.number("effort", effort, 1 / MAX_EFFORT, MAX_EFFORT)
        )
        values = previous.refit(scaled, checked, stack, stuck)
    config = cast(Config, values.config)
    return Transmitter(config, checked, job.codebook, Sim1(*values), transmitter.sim2)


def as_built(
    transmitter: Transmitter,
    *,
    stack: Stack | None = None,
    stuck: Mapping[int, complex] | ArrayLike | None = None,
) -> Transmitter:
    """A direct design's atoms and loading on other hardware, with nothing refitted.

    `stack` and `stuck` are as for `refit`. All figures are then those of that hardware. No fit
    has seen it, so `sim1.history` is empty, and the next `refit` is a full one.
    """
    design = architecture_of(transmitter)
    values = design.as_built(stack, stuck)
    config = cast(Config, values.config)
    return Transmitter(config, design.channel, design.codebook, Sim1(*values), None)


def require_designable(
    config: Config,
    channel: ArrayLike | None,
    codebook: ArrayLike | None,
    sim2: Sim2 | None,
    warm_start: Transmitter | None,
) -> None:
    """Refuse now, with nothing fitted, the arguments that `design` would refuse."""
    architecture_for(config).require_room(config)
    _checked_inputs(config, make_codebook(config, codebook), channel, sim2, warm_start)


def _checked_inputs(
    config: Config,
    codebook: Codebook,
    given: ArrayLike | None,
    sim2: Sim2 | None,
    previous: Transmitter | None,
) -> tuple[Complexes, Sim2 | None]:
    channel = checked_channel(config, random_channel(config) if given is None else given)
    if previous is not None:
        keys = architecture_of(previous).warm_start_keys + architecture_for(config).warm_start_keys
        for key in keys:
            if config[key] != previous.config[key]:
                raise InputError(
                    f"sim1.warm_start was designed for {key}={previous.config[key]!r}, "
                    f"not {config[key]!r}"
                )
    return channel, None if sim2 is None else serving(sim2, config, codebook)


def _checked_codebook(config: Config, states: ArrayLike | None) -> Codebook:
    if states is not None:
        warn_of_conjugated_states(config)
    return make_codebook(config, states)


def _as_config(config: Config | str) -> Config:
    if not isinstance(config, Config | str):
        raise InputError(f"config must be a Config or a preset's name, not {type(config).__name__}")
    return Config(config) if isinstance(config, str) else config


@contextlib.contextmanager
def _job(
    config: Config,
    codebook: Codebook,
    threads: int | None,
    progress: bool,
    callback: Observer | None,
    checkpoint: Checkpointer | None,
) -> Iterator[Job]:
    architecture_for(config).require_room(config)

    def observe(step: Progress) -> None:
        if callback is not None:
            callback(step)

    with progress_bars(progress, observe) as report, machine.limit_threads(threads):
        yield Job(config, codebook, Monitor("", report, checkpoint))


def _fit_sim2(config: Config, job: Job, executor: Executor | None) -> Sim2:
    schedule = architecture_for(config).schedule(config)
    claim_sim2(job.monitor, config, job.codebook.states)
    positions, history = schedule.fit(job, executor)
    return Sim2(config, job.codebook, job.codebook.layers(positions), history)
