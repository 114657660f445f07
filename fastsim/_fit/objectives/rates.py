"""The rates of a link with a user for each input of the stack."""

from __future__ import annotations

import math
import weakref
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastsim._base import Complexes, InputError, Reals, checks
from fastsim._fit.objectives.allocation import allocate, link_rates
from fastsim._fit.objectives.matrix import energy
from fastsim._fit.objectives.objective import Meter, Objective, without_target
from fastsim._stack import Engine, Link, Surrogate, link_problem

_FURTHEST_LEVEL = 1e14  # of the signal from the noise, either way
_DIFFUSE_FIELDS: weakref.WeakKeyDictionary[Engine, Complexes] = weakref.WeakKeyDictionary()


class Rate(Objective):
    def __init__(self, channel: ArrayLike, snr_db: float) -> None:
        values = checks.complex_array("channel", channel)
        if values.ndim < 2 or values.size == 0:
            raise InputError(f"channel must have shape (..., users, outputs); got {values.shape}")
        self._channel = checks.frozen_copy(values)
        self._snr_db = checks.number("snr_db", snr_db, -400, 400)

    @property
    def channel(self) -> Complexes:
        return self._channel

    @property
    def snr_db(self) -> float:
        return self._snr_db

    def _bind(self, engine: Engine, start_batch: tuple[int, ...]) -> BoundRate:
        return BoundRate(engine, self)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: channel {self.channel.shape}, {self.snr_db:g} dB>"


class SumRate(Rate):
    """The users' rates added up, with the power of each input optimised too.

    channel: `(..., users, out)`, or `(..., F, users, out)` for a wideband stack, whose rate is the
        mean over its frequencies. Input i serves user i, and the others interfere.
    snr_db: the total fed power over the noise, so path loss and insertion loss both count.
    """


class MinRate(Rate):
    """The rate of the worst user. The arguments are those of `SumRate`."""


class BoundRate:
    figure, unit = "rate", 1.0

    def __init__(self, engine: Engine, objective: Rate) -> None:
        channel, self._snr_db = objective.channel, objective.snr_db
        if channel.ndim == 2:
            channel = np.broadcast_to(channel, engine.band_axes + channel.shape)
        shape = (*engine.band_axes, engine.inputs, engine.outputs)
        if channel.shape[-len(shape) :] != shape:
            raise InputError(
                f"the channel must have shape (..., {', '.join(map(str, shape))}): "
                f"{'frequencies by ' * len(engine.band_axes)}a user for each input of the stack, "
                f"by its outputs; got {objective.channel.shape}"
            )
        self.batch, self._engine = channel.shape[: -len(shape)], engine
        self._channels = channel.reshape(-1, engine.bands, *shape[-2:])
        self._fair = isinstance(objective, MinRate)
        self._require_usable()
        scaled = self._channels * (10 ** (self._snr_db / 20) / math.sqrt(engine.inputs))
        link = Link(np.ones((engine.bands, 1), complex), engine.inputs, band_stride=1)
        surrogate = Surrogate(sharing="balanced" if self._fair else "best_sum")
        self.problem = link_problem(engine, np.ascontiguousarray(scaled), link, surrogate)

    def _require_usable(self) -> None:
        heard, noise = diffuse_gains(self._engine, self._channels), 10 ** (-self._snr_db / 10)
        if heard.min() > noise / _FURTHEST_LEVEL and heard.max() < noise * _FURTHEST_LEVEL:
            return
        peaks = np.abs(self._channels).max(axis=-1)
        for entry, own in enumerate(peaks):
            where = f"entry {entry} of the channel" if self.batch else "the channel"
            if not own.any():
                raise InputError(f"{where} is zero, so it has no rate to maximise")
            # A frequency that no user hears is a guard, and carries nothing.
            deaf = np.argwhere((own == 0) & own.any(axis=1, keepdims=True))
            if self._fair and len(deaf):
                band, user = deaf[0]
                why = (
                    f" at frequency {band}, and MinRate levels the users at every frequency"
                    if own[:, user].any()
                    else ", so the worst rate is zero whatever the phases"
                )
                raise InputError(f"in {where}, user {user} receives nothing{why}")
            if not heard[entry].any():
                raise InputError(f"nothing that the stack is fed gets through it and {where}")
            level = 10 * math.log10(heard[entry].max()) + self._snr_db
            if abs(level) > 10 * math.log10(_FURTHEST_LEVEL):
                raise InputError(
                    f"at random phases, {where} and snr_db put the signal {level:.0f} dB from the "
                    "noise; snr_db is the fed power over the noise, before the channel's path loss"
                )

    def identity(self) -> dict[str, Any]:
        return {"target": self.problem.targets, "objective": self.problem.surrogate.sharing}

    def figures(self, responses: Complexes) -> dict[str, Any]:
        links, sharing = self._links(responses), self.problem.surrogate.sharing
        powers = allocate(links, sharing)
        rates, total = link_rates(links, powers, sharing)
        return without_target(self.batch) | {
            "rate": total.reshape(self.batch)[()],
            "user_rates": rates.reshape(*self.batch, -1),
            "powers": powers.reshape(*self.batch, *self._engine.band_axes, -1),
        }

    def loss_at(self, levels: Reals) -> Reals:
        """The loss is of the mean rate of the streams that anybody hears."""
        served = self._channels.any(axis=3).sum(axis=(1, 2))
        each = math.log(2) * self._engine.bands * (self._engine.inputs if self._fair else 1)
        return 1 / np.expm1(np.minimum(levels * each / served, 700))

    def meter(self, designed: Complexes) -> Meter:
        sharing = self.problem.surrogate.sharing
        powers = allocate(self._links(designed), sharing)

        def mean_rate(responses: Complexes) -> float:
            return float(link_rates(self._links(responses), powers, sharing)[1].mean())

        return f"{'Worst' if self._fair else 'Sum'} rate (bit/s/Hz)", mean_rate

    def _links(self, responses: Complexes) -> Complexes:
        """`(batch, bands, users, streams)`, over the noise at equal powers."""
        return self.problem.targets @ responses.reshape(len(responses), -1, *responses.shape[-2:])


def diffuse_gains(engine: Engine, channels: Complexes) -> Reals:
    """The power that each row of `channels` `(..., out)` gets from one input, at random phases."""
    if (fields := _DIFFUSE_FIELDS.get(engine)) is None:
        phases = np.random.default_rng(0).uniform(0, 2 * np.pi, (1, engine.size))
        columns = engine.response(phases, 1).mT.reshape(-1, engine.outputs)
        count = len(columns)
        if count > engine.outputs:
            columns = np.asarray(np.linalg.qr(columns, mode="r"))
        fields = _DIFFUSE_FIELDS[engine] = columns.T / math.sqrt(count)
    return energy(channels @ fields, -1)
