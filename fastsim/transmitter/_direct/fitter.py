"""Fitting the direct design's still stack, and its feeds' loading, to a channel."""

from __future__ import annotations

import dataclasses
import functools
import math
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from fastsim import _stack
from fastsim._base import Complexes, Reals, machine
from fastsim._fit import (
    FINE_STEP,
    Codebook,
    Monitor,
    Outcome,
    Settings,
    Start,
    Suffices,
    Tracker,
    Verdict,
    optimise,
    optimise_until,
)
from fastsim._stack import Engine, Link, Plan, Problem, Stack, Surrogate
from fastsim.transmitter._evaluation.operators import AtomValues
from fastsim.transmitter._signals.channel import in_use

# Nearly the sum rate, but no stream is worth abandoning; coarse atoms need more persuading. Only
# part of the noise is fixed, and the rest grows with the radiated power: otherwise the fit would
# not mind what it radiates past the users.
_FINE = Surrogate(exponent=0.15, boost=300, noise=0.3)
_COARSE = Surrogate(exponent=0.6, boost=30, noise=0.5)
_COARSE_STEP = 0.6  # radians: 3 bits and fewer
_SIX_BITS, _MOST_STRAIN = math.tau / 64, 3
_USUAL_EFFICIENCY = 0.35  # of the floor


class Goal(Protocol):
    @property
    def likely_steps(self) -> int: ...
    def shortfall(self, atoms: AtomValues, close_columns: Complexes) -> float: ...


class DirectFitter:
    """One stack made ready for many channels, each `(K, users, ports)` with a mean gain of 1."""

    def __init__(
        self, stack: Stack, frequencies: Reals, codebook: Codebook, snr_db: float, ici_share: float
    ) -> None:
        self._codebook, self._snr, self._ici_share = codebook, 10 ** (snr_db / 10), ici_share
        self._carrier, self._frequencies = stack, frequencies
        self._tolerance = tolerance = 0.1 / math.sqrt(max(self._snr, 10))
        self._band, self._weights = _stack.fitting_band(stack, frequencies, tolerance)
        streams = stack.shape[1] // len(frequencies)
        self._link = Link(self._weights, streams, input_stride=streams)
        nodes = self._weights.shape[1]
        self._narrow = nodes == 2 < len(frequencies)
        # Following takes longer where the design's noise is low beside the error of rounding.
        harder = max(codebook.step / _SIX_BITS, 1) * max(self._snr / 1000, 1) ** 0.4
        self._strain = min(harder, _MOST_STRAIN) if codebook.step < FINE_STEP else 1
        self._trackers: dict[int, Tracker] = {}  # by thread count
        self._judged: tuple[AtomValues, Complexes] | None = None

    def fit(
        self,
        channel: Complexes,
        settings: Settings,
        monitor: Monitor,
        start: AtomValues | None,
        frozen: NDArray[np.bool_] | None,
        goal: Goal | None = None,
    ) -> tuple[AtomValues, Reals]:
        """The atoms, and the objective at each step."""
        scaled, surrogate = self._scaled(channel), self._surrogate(channel)
        engine, problem = self._in_band(scaled, surrogate)
        mask = None if frozen is None else frozen[None]
        first = None if start is None else Start(start[None], mask)
        # A larger stack has more atoms to spare, and needs fewer of its dearer steps.
        effort = settings.effort * min(max(80 / math.sqrt(engine.size), 0.5), 2)
        settings = dataclasses.replace(settings, effort=effort, restarts=1)

        def run(
            settings: Settings, monitor: Monitor, earlier: Reals | None, suffices: Suffices | None
        ) -> Outcome:
            own = engine, problem
            if goal and self._narrow and not suffices:
                seen, near = scaled, start if earlier is None else atoms_at(earlier)
                if near is not None:
                    seen = _as_at_carrier(
                        scaled, self.close_columns(near), self._carrier.response(near)
                    )
                own = self._at_carrier(seen, surrogate)
            return optimise(*own, self._codebook, settings, monitor, first, earlier, suffices)

        def atoms_at(positions: Reals) -> AtomValues:
            atoms = self._codebook.layers(positions)[0]
            # The fit holds a dark atom on another state.
            return atoms if start is None or frozen is None else np.where(frozen, start, atoms)

        def judge(positions: Reals) -> Verdict[None]:
            atoms = atoms_at(positions)
            missing = goal.shortfall(atoms, self.close_columns(atoms)) if goal else 0
            return Verdict(None, missing, np.array([missing]))

        if goal is None:
            outcome = run(settings, monitor, None, None)
        else:
            task = engine, problem, self._codebook, settings, monitor, start is not None
            outcome, _ = optimise_until(judge, run, *task, likely_steps=goal.likely_steps)
        return atoms_at(outcome.positions), outcome.history

    def track(
        self,
        channel: Complexes,
        settings: Settings,
        atoms: AtomValues,
        frozen: NDArray[np.bool_] | None,
    ) -> tuple[AtomValues, Reals]:
        """A few steps from `atoms`, for a channel near theirs."""
        scaled, surrogate = self._scaled(channel), self._surrogate(channel)

        def channels_at(coefficients: Complexes) -> Complexes:
            if not self._narrow:
                return scaled[None]
            nodes, at_carrier = (plan.forward(coefficients) for plan in self._plans)
            return _as_at_carrier(scaled, _stack.own_columns(nodes, self._weights), at_carrier)[
                None
            ]

        threads = machine.resolve_threads(settings.threads)
        if threads not in self._trackers:
            engine, problem = (self._at_carrier if self._narrow else self._in_band)(
                scaled, surrogate
            )
            self._trackers = {threads: Tracker(engine, problem, self._codebook, settings)}
        start = self._codebook.positions(atoms[None])
        mask = None if frozen is None else frozen[None]
        effort = settings.effort * self._strain
        outcome = self._trackers[threads].track(surrogate, channels_at, start, mask, effort)
        return self._codebook.layers(outcome.positions)[0], outcome.history

    def columns(self, atoms: AtomValues) -> Complexes:
        """`(K, N, S)`, as the fit sees them: to well below the design's noise."""
        return _stack.own_columns(self._band.response(atoms), self._weights)

    def close_columns(self, atoms: AtomValues) -> Complexes:
        """The same with about twice the digits, to judge a design by."""
        if self._judged is None or not np.array_equal(atoms, self._judged[0]):
            band, weights = _stack.fitting_band(
                self._carrier, self._frequencies, self._tolerance**2
            )
            self._judged = atoms, _stack.own_columns(band.response(atoms), weights)
        return self._judged[1]

    def _in_band(self, channel: Complexes, surrogate: Surrogate) -> tuple[Engine, Problem]:
        engine = _stack.engine_of(self._band)
        return engine, _stack.link_problem(engine, channel[None], self._link, surrogate)

    def _at_carrier(self, channel: Complexes, surrogate: Surrogate) -> tuple[Engine, Problem]:
        engine = _stack.engine_of(self._carrier)
        link = dataclasses.replace(self._link, weights=np.ones((len(channel), 1), complex))
        return engine, _stack.link_problem(engine, channel[None], link, surrogate)

    @functools.cached_property
    def _plans(self) -> list[Plan]:
        return [stack.plan(dtype="complex64", threads=1) for stack in (self._band, self._carrier)]

    def _scaled(self, channel: Complexes) -> Complexes:
        """Over the noise, for a fed power at which a stack at the floor radiates 1 a subcarrier."""
        return channel * math.sqrt(self._snr * int(in_use(channel).sum()) / channel.shape[2])

    def _surrogate(self, channel: Complexes) -> Surrogate:
        _, streams, ports = channel.shape
        at_floor = ports / (streams * int(in_use(channel).sum()))  # what a feed radiates there
        surrogate = _COARSE if self._codebook.step > _COARSE_STEP else _FINE
        radiated = (1 - surrogate.noise) / _USUAL_EFFICIENCY + self._snr * self._ici_share
        return dataclasses.replace(surrogate, radiated_noise=radiated / at_floor)


def _as_at_carrier(channel: Complexes, true: Complexes, response: Complexes) -> Complexes:
    """A channel that takes the carrier's `response` where `channel` takes the `true` columns.

    Across a narrow band the two differ little, and a few steps hardly change by how much. So those
    steps need one sweep, not one for each node.
    """
    ports, streams = true.shape[1:]
    near = response.reshape(ports, -1, streams).swapaxes(0, 1)
    true = true * np.exp(-1j * np.angle(np.sum(true * near.conj(), axis=(1, 2), keepdims=True)))
    gram = near.conj().mT @ near
    gram += np.eye(streams) * (1e-6 * np.abs(gram).max() + 1e-300)
    return channel + channel @ (true - near) @ np.linalg.solve(gram, near.conj().mT)


def direct_loading(channel: Complexes, columns: Complexes) -> Complexes:
    """`(SK,)`: equal powers, as in the fit, and phases that arrive as zero. Guards get nothing."""
    own = np.einsum("ksp,kps->ks", channel, columns)
    return (channel.any(axis=2) * np.exp(-1j * np.angle(own))).ravel()
