"""The three races: the problem, how fastsim and a peer go about it, and the judge of both.

The judges are plain NumPy in complex128, and round the phases themselves.
"""

import argparse
import math
import os
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

import fastsim as fs
from bench import multi_user
from bench.cases import CASES, QUICK_CASES, Array, Case, Grid, Points
from bench.peers import objectives
from bench.peers.recipes import DESCENT, ROUNDING, Descent, Knob
from fastsim import reference
from fastsim.transmitter import Config, design, random_channel

BITS = 6
Design = tuple[Array, Array | None]  # the phases (slots, size), and the feeds' powers
Budget = dict[str, Any]  # `iterations` or `effort`


@dataclass
class Course(ABC):
    goal: float
    channels: Any  # one for each draw
    source: str  # of the channels

    title: ClassVar[str]
    measure: ClassVar[str]
    style: ClassVar[str]  # of a quality in print
    sign: ClassVar[int] = 1  # of a change for the better
    knobs: ClassVar[dict[str, Knob]] = DESCENT | ROUNDING

    @property
    @abstractmethod
    def case(self) -> Case:
        """The stack that the peers sweep."""

    @abstractmethod
    def ours(self, dtype: str, threads: int) -> Callable[[int, Budget], Design]:
        """fastsim's design for a draw."""

    @abstractmethod
    def theirs(self, descent: Descent, draw: int, budget: int) -> Design:
        """A peer's design for a draw."""

    @abstractmethod
    def judge(self, draw: int, made: Design) -> float: ...

    def remark(self, designs: list[Design]) -> str:
        """What the quality leaves out."""
        return ""

    def quality(self, designs: list[Design]) -> float:
        return float(np.mean([self.judge(*pair) for pair in enumerate(designs)]))

    def start(self, seed: int, dtype: str) -> Array:
        shape = self.case.slots, sum(layer.size for layer in self.case.layers)
        return np.random.default_rng(seed).uniform(-0.5, 0.5, shape).astype(np.finfo(dtype).dtype)

    def _fit(self, stack: fs.Stack, goal: Any, draw: int, budget: Budget, **options: Any) -> Any:
        restarts = 1 if "iterations" in budget else None
        return fs.fit(stack, goal, seed=draw, restarts=restarts, **budget, **options)


@dataclass
class Modulator(Course):
    modulator: Case

    title, measure, style, sign = f"SIM2 at {BITS} bits", "NMSE", "{:.2%}", -1

    @property
    def case(self) -> Case:
        return self.modulator

    def ours(self, dtype: str, threads: int) -> Callable[[int, Budget], Design]:
        options = {"gain": self.case.gain, "bits": BITS, "dtype": dtype, "threads": threads}
        fit = partial(self._fit, self.case.stack(), self.case.target(), **options)
        return lambda draw, budget: (fit(draw, budget).phases, None)

    def theirs(self, descent: Descent, draw: int, budget: int) -> Design:
        early, late = descent.split(budget)
        descent.converge(None, None, early)
        return descent.round(None, None, late, BITS), None

    def judge(self, draw: int, made: Design) -> float:
        return nmse(self.case, made[0])


def _carry(hops: list[Array], phases: Array, field: Array) -> Array:
    """`reference.response` times `field`, without its products of whole matrices."""
    layers = np.split(np.exp(1j * phases), np.cumsum([len(hop) for hop in hops])[:-1])
    for hop, coefficients in zip(hops, layers, strict=True):
        field = coefficients[:, None] * (hop @ field)
    return field


def nmse(case: Case, phases: Array) -> float:
    """The NMSE of a stack with no probe, on codewords only, whatever its engine reported."""
    hops, target, error = case.hops()[0], case.target(), 0.0
    for angles, wanted in zip(reference.quantize(phases, BITS), target, strict=True):
        response = _carry(hops, angles, np.eye(case.source.size))
        gains = reference.gain_matrix(response, wanted, case.gain)
        error += np.linalg.norm(gains * response - wanted) ** 2
    return float(error / np.linalg.norm(target) ** 2)


@dataclass
class Direct(Course):
    config: Config

    title, measure, style = f"direct at {BITS} bits", "share of best digital", "{:.1%}"
    snr_db: ClassVar[float] = 30

    @cached_property
    def case(self) -> Case:
        stack = design(self.config.updated({"sim1.iterations": 1}), threads=1).sim1.stack
        feeds, *hidden, ports = (plane.positions for plane in stack.planes)
        atoms = Grid(*[math.isqrt(len(hidden[0]))] * 2)
        ends = [Points(tuple(map(tuple, end.tolist()))) for end in (feeds, ports)]
        layers = (*[atoms] * len(hidden), ends[1])
        case = Case(self.title, ends[0], layers, "scalar", gap=stack.gaps[0], conjugate=True)
        if not all(map(np.allclose, case.hops()[0], stack.hops())):
            raise ValueError("direct's stack is not the one here; update the peers")
        return case

    def ours(self, dtype: str, threads: int) -> Callable[[int, Budget], Design]:
        def make(draw: int, budget: Budget) -> Design:
            values = {f"sim1.{key}": value for key, value in budget.items()}
            config = self.config.updated(values | {"bits": BITS, "dtype": dtype, "seed": draw})
            sim1 = design(config, self.channels[draw], threads=threads).sim1
            return sim1.atoms[None], abs(sim1.loading) ** 2

        return make

    def theirs(self, descent: Descent, draw: int, budget: int) -> Design:
        channel, (early, late) = self._over_noise(draw), descent.split(budget)
        channel = channel.astype(np.result_type(descent.x, np.complex64))
        descent.converge(objectives.stream_errors, channel, early)
        phases = descent.round(objectives.stream_errors, channel, late, BITS)
        return phases, np.ones(self.case.source.size)

    def judge(self, draw: int, made: Design, *, with_loss: bool = False) -> float:
        """Each subcarrier is at its own frequency. The feeds' ramp is taken as exact."""
        channel, phases = self._over_noise(draw), reference.quantize(made[0][0], BITS)
        count, users, ports = channel.shape
        feeds = np.split(np.diag(np.sqrt(made[1] / made[1].mean())), count, axis=1)
        columns = [_carry(hops, phases, own) for hops, own in zip(self._hops, feeds, strict=True)]
        scale = 1 if with_loss else math.sqrt(ports) / np.linalg.norm(columns)
        links = scale * channel @ np.array(columns)
        rate = sum(reference.user_rates(link, np.ones(users), 0).sum() for link in links) / count
        return rate / reference.best_digital(self.channels[draw], self.snr_db)

    def remark(self, designs: list[Design]) -> str:
        shares = [self.judge(*pair, with_loss=True) for pair in enumerate(designs)]
        return f"{np.mean(shares):.1%} with loss"

    @cached_property
    def _hops(self) -> list[list[Array]]:
        system = self.config.system
        offsets = (np.arange(system.subcarriers) + 0.5) / system.subcarriers - 0.5
        return [self.case.hops(1 + x * system.bandwidth_hz / system.carrier_hz)[0] for x in offsets]

    def _over_noise(self, draw: int) -> Array:
        """For a fed power at which a stack at the floor of the loss radiates 1 a subcarrier."""
        count, _, ports = self.channels[draw].shape
        return self.channels[draw] * math.sqrt(10 ** (self.snr_db / 10) * count / ports)


@dataclass
class SumRate(Course):
    atoms: Grid
    layers: int

    title, measure, style = "multi-user rate", "bit/s/Hz", "{:.2f}"
    knobs: ClassVar[dict[str, Knob]] = DESCENT | {
        "last_share": Knob(0.05, 1, False),
        "levelling": Knob(0, 1.5, False),  # of the users' channels, for the fit to the identity
        "ridge": Knob(1e-4, 100),
        "pace": Knob(0.1, 30),  # of the powers, beside the phases
    }

    @property
    def case(self) -> Case:
        ports, layers = Grid(self.channels.shape[1], 1), (self.atoms,) * self.layers
        return Case(self.title, ports, layers, "scalar", gap=5 / self.layers)

    def ours(self, dtype: str, threads: int) -> Callable[[int, Budget], Design]:
        stack = self.case.stack()

        def make(draw: int, budget: Budget) -> Design:
            rate = fs.SumRate(self.channels[draw], snr_db=multi_user.SNR_DB)
            result = self._fit(stack, rate, draw, budget, dtype=dtype, threads=threads)
            return result.phases[None], result.powers

        return make

    def theirs(self, descent: Descent, draw: int, budget: int) -> Design:
        settings, real, (early, late) = descent.settings, descent.x.dtype, descent.split(budget)
        channel = self.channels[draw] * 10 ** (multi_user.SNR_DB / 20)
        channel = channel.astype(np.result_type(real, np.complex64))
        norms = np.linalg.norm(channel, axis=1, keepdims=True) ** settings["levelling"]
        levelled = channel / norms / np.linalg.norm(channel / norms)
        ridge, pace = real.type(settings["ridge"] / 100), real.type(settings["pace"])
        descent.converge(objectives.identity_error, (levelled, ridge), early)
        equal = np.zeros((1, len(channel)), real)
        levels = descent.finish(objectives.lost_rate, (channel, pace), late, equal)
        return descent.x, objectives.powers(np, pace * levels[0])

    def judge(self, draw: int, made: Design) -> float:
        link = self.channels[draw] @ _carry(self.case.hops()[0], made[0][0], np.eye(len(made[1])))
        return float(reference.user_rates(link, made[1] / made[1].sum(), multi_user.SNR_DB).sum())


NAMES = ("race-sim2", "race-direct", "race-rate")
DIRECT_FILE, RATE_FILE = "sionna_cdl_c.npy", "mumiso_channels.npy"
_DIRECT_DRAWS, _RATE_DRAWS = 4, 10
_PATH_LOSS_DB = (105, 113, 119, 123)  # the users' means in RATE_FILE


def courses(data: Path | None) -> dict[str, Course]:
    """On the channels in the folder `data`, or on draws of our own."""
    config, atoms = Config("direct"), Grid(10, 10)
    if data:
        wide = fs.files.load_channels(data / DIRECT_FILE).draws[:_DIRECT_DRAWS]
        flat = fs.files.load_array(data / RATE_FILE)[:_RATE_DRAWS]
        for name, found, shape in ((DIRECT_FILE, wide, (16, 4, 6)), (RATE_FILE, flat, (4, 100))):
            if found.shape[1:] != shape:
                raise fs.InputError(f"{data / name} has draws of {found.shape[1:]}, not {shape}")
        sources = DIRECT_FILE, RATE_FILE
    else:
        wide, flat = _multipath(config, _DIRECT_DRAWS), _fading(atoms, _PATH_LOSS_DB, _RATE_DRAWS)
        sources = "the built-in multipath channel", "correlated Rayleigh fading"
    made = (
        Modulator(0.015, [None], "", CASES["sim2-paper"]),
        Direct(0.93, _unit_gain(wide), sources[0], config),
        SumRate(17, flat.astype(complex), sources[1], atoms, 7),
    )
    return dict(zip(NAMES, made, strict=True))


def quick_courses() -> dict[str, Course]:
    """The same kinds of race, small enough for a smoke run."""
    sizes = {"system.ports": 4, "system.streams": 2, "system.subcarriers": 4, "system.cp": 1}
    config, atoms = Config("direct", sizes | {"sim1.layers": 3}), Grid(4, 4)
    made = (
        Modulator(0.4, [None], "", QUICK_CASES["sim2-paper"]),
        Direct(0.7, _unit_gain(_multipath(config, 2)), "the built-in multipath channel", config),
        SumRate(4, _fading(atoms, _PATH_LOSS_DB[:2], 2), "correlated Rayleigh fading", atoms, 2),
    )
    return dict(zip(NAMES, made, strict=True))


def _multipath(config: Config, draws: int) -> Array:
    return np.array([random_channel(config.updated({"channel.draw": at})) for at in range(draws)])


def _fading(atoms: Grid, path_loss_db: tuple[int, ...], draws: int) -> Array:
    plane, users = fs.Plane.grid(*atoms), len(path_loss_db)
    return fs.rayleigh_channel(plane, users, draws=draws, path_loss_db=path_loss_db)


def _unit_gain(channels: Array) -> Array:
    return channels / np.sqrt(np.mean(abs(channels) ** 2, axis=(1, 2, 3), keepdims=True))


def add_data_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--data",
        type=Path,
        default=os.environ.get("FASTSIM_TEST_DATA") or None,
        help=f"a folder with {DIRECT_FILE} and {RATE_FILE}; default: FASTSIM_TEST_DATA, and "
        "without that the races draw their channels",
    )


def courses_or_exit(parser: argparse.ArgumentParser, data: Path | None) -> dict[str, Course]:
    try:
        return courses(data)
    except fs.InputError as error:
        parser.error(str(error))
