"""Fitting the direct design's still stack, and its feeds' loading, to a channel."""

from __future__ import annotations

import dataclasses
import math

import numpy as np
from numpy.typing import NDArray

from fastsim._base import Complexes, Reals
from fastsim._fit import Codebook, Monitor, Settings, Start, energy, optimise
from fastsim._stack import Aim, Link, Stack, engine_of, fitting_band, link_problem, own_columns
from fastsim.transmitter._operators import Atoms

T: dict[str, float] = {}
_EXPONENT, _BOOST = 0.15, 300  # nearly the sum rate, but no stream is worth abandoning
# This share of the design's noise is set against the radiated power, and the rest against the fed.
# Fed power alone would not mind what is radiated past the users.
_RADIATED_SHARE = 0.7
_USUAL_EFFICIENCY = 0.35  # of the floor
_EFFORT = 2.0
_LOADING_ROUNDS = 8


class DirectFitter:
    """One stack made ready for many channels, each `(K, users, ports)` with a mean gain of 1."""

    def __init__(
        self,
        stack: Stack,
        frequencies: Reals,
        codebook: Codebook,
        settings: Settings,
        *,
        snr_db: float,
        ici_share: float,
    ) -> None:
        self._codebook, self._snr, self._ici_share = codebook, 10 ** (snr_db / 10), ici_share
        self._settings = dataclasses.replace(settings, effort=settings.effort * _EFFORT, restarts=1)
        nodes, self._weights = fitting_band(stack, frequencies, 0.1 / math.sqrt(max(self._snr, 10)))
        self._carrier, self._band = stack, stack.replace(frequencies=nodes)
        streams = stack.shape[1] // len(frequencies)
        self._link = Link(self._weights, streams, input_stride=streams)

    def fit(
        self,
        channel: Complexes,
        monitor: Monitor,
        start: Atoms | None = None,
        frozen: NDArray[np.bool_] | None = None,
    ) -> tuple[Atoms, Reals]:
        """The atoms, and the objective at each step."""
        engine = engine_of(self._band)
        problem = link_problem(engine, self._scaled(channel)[None], self._link, self._aim(channel))
        first = (
            None if start is None else Start(start[None], None if frozen is None else frozen[None])
        )
        outcome = optimise(engine, problem, self._codebook, self._settings, monitor, first)
        return self._codebook.layers(outcome.positions)[0], outcome.history

    def follow(
        self, channel: Complexes, atoms: Atoms, frozen: NDArray[np.bool_] | None = None
    ) -> tuple[Atoms, Reals]:
        return self.fit(channel, Monitor(), atoms, frozen)

    def columns(self, atoms: Atoms) -> Complexes:
        """`(K, N, S)`, as the fit sees them: to well below the design's noise."""
        return own_columns(self._band.response(atoms), self._weights)

    def _scaled(self, channel: Complexes) -> Complexes:
        """Over the noise, for a fed power at which a stack at the floor radiates 1 a subcarrier."""
        return channel * math.sqrt(self._snr * _in_use(channel) / channel.shape[2])

    def _aim(self, channel: Complexes) -> Aim:
        _, streams, ports = channel.shape
        at_floor = ports / (streams * _in_use(channel))  # what a feed radiates there
        coarse = self._codebook.step > 0.6
        share = T.get("beta", _RADIATED_SHARE if not coarse else 0.3)
        radiated = (share / _USUAL_EFFICIENCY + self._snr * self._ici_share) / at_floor
        return Aim(
            T.get("e", _EXPONENT),
            boost=T.get("boost", _BOOST),
            noise=1 - share,
            radiated_noise=radiated,
        )


def _in_use(channel: Complexes) -> int:
    return int(channel.any(axis=(1, 2)).sum())


def direct_loading(
    channel: Complexes, columns: Complexes, snr_db: float, ici_share: float
) -> Complexes:
    """`(SK,)`: each stream arrives with a phase of zero. Guards get nothing."""
    own = np.einsum("ksp,kps->ks", channel, columns)
    used = channel.any(axis=2)
    radiated = np.maximum(energy(columns, 1), 1e-300)
    cost = 1 - T.get("ls", 0.5) + T.get("ls", 0.5) * radiated / radiated[used].mean()
    return (used * np.exp(-1j * np.angle(own)) / np.sqrt(cost)).ravel()
