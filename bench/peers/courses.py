"""The races: the problem, how fastsim and a peer go about it, and the judge of both.

The judges are plain NumPy in complex128, and round the phases themselves.
"""

import argparse
import math
import os
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

import fastsim as fs
from bench import multi_user
from bench.cases import CASES, QUICK_CASES, Array, Case, Grid, Points
from bench.evolution import Knob
from bench.peers import objectives
from bench.peers.recipes import DESCENT, ROUNDING, Descent
from fastsim import reference
from fastsim.transmitter import Config, design, random_channel

BITS = 6
Design = tuple[Array, Array | None]  # the phases (slots, size), and the feeds' powers
# From a draw, a goal and a precision to a design and its steps. The default call has neither.
Call = Callable[[int, float | None, str | None], tuple[Design, int]]


@dataclass
class Course(ABC):
    goal: float
    channels: Any  # one for each draw
    source: str  # of the channels

    measure: ClassVar[str]
    style: ClassVar[str]  # of a quality in print
    sign: ClassVar[int] = 1  # of a change for the better

    @property
    @abstractmethod
    def title(self) -> str: ...

    @property
    def knobs(self) -> dict[str, Knob]:
        return DESCENT | ROUNDING

    @property
    @abstractmethod
    def case(self) -> Case:
        """The stack that the peers sweep."""

    @abstractmethod
    def ours(self) -> Call:
        """fastsim, as a user calls it."""

    @abstractmethod
    def theirs(self, descent: Descent, draw: int, budget: int) -> Design:
        """A peer's design for a draw."""

    @abstractmethod
    def judge(self, draw: int, made: Design) -> float: ...

    def prepare(self) -> None:  # noqa: B027
        """Work out what all entrants are judged by."""

    def remark(self, designs: list[Design]) -> str:
        """What the quality leaves out."""
        return ""

    def quality(self, designs: list[Design]) -> float:
        return float(np.mean([self.judge(*pair) for pair in enumerate(designs)]))

    def start(self, seed: int, dtype: str) -> Array:
        shape = self.case.slots, sum(layer.size for layer in self.case.layers)
        return np.random.default_rng(seed).uniform(-0.5, 0.5, shape).astype(np.finfo(dtype).dtype)


def _options(goal: float | None, dtype: str | None) -> dict[str, Any]:
    return {"stop_at": goal, "dtype": dtype} if dtype else {}


@dataclass
class Modulator(Course):
    modulator: Case

    title, measure, style, sign = f"SIM2 at {BITS} bits", "NMSE", "{:.2%}", -1

    @property
    def case(self) -> Case:
        return self.modulator

    def ours(self) -> Call:
        stack, target = self.case.stack(), self.case.target()

        def make(_: int, goal: float | None, dtype: str | None) -> tuple[Design, int]:
            result = fs.fit(stack, target, gain=self.case.gain, bits=BITS, **_options(goal, dtype))
            return (result.phases, None), result.iterations

        return make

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

    def ours(self) -> Call:
        def make(draw: int, goal: float | None, dtype: str | None) -> tuple[Design, int]:
            config = (
                self.config.updated({"sim1.stop_at": goal, "dtype": dtype})
                if dtype
                else self.config
            )
            sim1 = design(config, self.channels[draw]).sim1
            return (sim1.atoms[None], abs(sim1.loading) ** 2), len(sim1.history)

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
    """Each draw's goal is a share of the best rate known for it, since draws differ widely."""

    atoms: Grid
    layers: int
    snr_db: float = multi_user.SNR_DB
    bits: int | None = None
    best_known: Any = field(default=None, repr=False)

    measure, style = "of the best known rate", "{:.1%}"

    @property
    def title(self) -> str:
        size = f"{self.layers} layers of {self.atoms.nx} x {self.atoms.ny}"
        return f"{self.channels.shape[1]} users, {size}" + f", {self.bits} bits" * bool(self.bits)

    @property
    def knobs(self) -> dict[str, Knob]:
        own = {
            "last_share": Knob(0.05, 1, False),
            "levelling": Knob(0, 1.5, False),  # of the users' channels, for the fit to the identity
            "ridge": Knob(1e-2, 1e4),
            "pace": Knob(0.1, 30),  # of the powers, beside the phases
        }
        rounding = ROUNDING | {"rounding_share": Knob(0.1, 1, False)}  # of the last stage
        return DESCENT | (rounding if self.bits else {}) | own

    @property
    def case(self) -> Case:
        ports, layers = Grid(self.channels.shape[1], 1), (self.atoms,) * self.layers
        return Case(self.title, ports, layers, "scalar", gap=5 / self.layers)

    def prepare(self) -> None:
        if self.best_known is None:
            rate = fs.SumRate(self.channels, self.snr_db)
            self.best_known = fs.fit(self.case.stack(), rate, bits=self.bits, effort=2, seed=1).rate

    def ours(self) -> Call:
        stack = self.case.stack()

        def make(draw: int, goal: float | None, dtype: str | None) -> tuple[Design, int]:
            rate = fs.SumRate(self.channels[draw], self.snr_db)
            options = _options(goal and goal * self.best_known[draw], dtype)
            result = fs.fit(stack, rate, bits=self.bits, **options)
            return (result.phases[None], result.powers), result.iterations

        return make

    def theirs(self, descent: Descent, draw: int, budget: int) -> Design:
        settings, real, (early, late) = descent.settings, descent.x.dtype, descent.split(budget)
        channel = self.channels[draw] * 10 ** (self.snr_db / 20)
        channel = channel.astype(np.result_type(real, np.complex64))
        norms = np.linalg.norm(channel, axis=1, keepdims=True) ** settings["levelling"]
        levelled = channel / norms / np.linalg.norm(channel / norms)
        ridge, pace = real.type(settings["ridge"] / 100), real.type(settings["pace"])
        descent.converge(objectives.identity_error, (levelled, ridge), early)
        rounding = round(late * settings["rounding_share"]) if self.bits else 0
        equal = np.zeros((1, len(channel)), real)
        levels = descent.finish(objectives.lost_rate, (channel, pace), late - rounding, equal)
        if self.bits:
            for_powers = min(rounding // 4, _POWER_STEPS)
            data = channel, pace, levels
            descent.round(objectives.lost_rate_at, data, rounding - for_powers, self.bits)
            descent.fix(self.bits)
            levels = descent.finish(objectives.lost_rate, (channel, pace), for_powers, levels)
        return descent.x, objectives.powers(np, pace * levels[0])

    def judge(self, draw: int, made: Design) -> float:
        phases = reference.quantize(made[0][0], self.bits) if self.bits else made[0][0]
        link = self.channels[draw] @ _carry(self.case.hops()[0], phases, np.eye(len(made[1])))
        rates = reference.user_rates(link, made[1] / made[1].sum(), self.snr_db)
        return float(rates.sum() / self.best_known[draw])

    def remark(self, designs: list[Design]) -> str:
        rates = [self.judge(*pair) for pair in enumerate(designs)] * self.best_known
        return f"{rates.mean():.2f} bit/s/Hz"


NAMES = ("race-sim2", "race-direct", "race-rate", "race-rate-large", "race-rate-2-bits")
DIRECT_FILE = "sionna_cdl_c.npy"
_DIRECT_DRAWS, _RATE_DRAWS, _LARGE_DRAWS = 4, 10, 4
_PATH_LOSS_DB = (105, 113, 119, 123)  # of the users in bench/multi_user.py's scenario
_MULTIPATH, _FADING = "the built-in multipath channel", "correlated Rayleigh fading"
_POWER_STEPS = 6  # after a peer's last rounding


def courses(data: Path | None, *, tuning: bool = False) -> dict[str, Course]:
    """`direct` is on the channels in the folder `data`, if there is one.

    The peers are tuned on the first draws, and the races are run on as many of the next.
    """
    config, atoms, many = Config("direct"), Grid(10, 10), Grid(16, 16)
    if data:
        wide, source = fs.files.load_channels(data / DIRECT_FILE).draws, DIRECT_FILE
        if wide[: 2 * _DIRECT_DRAWS].shape != (shape := (2 * _DIRECT_DRAWS, 16, 4, 6)):
            raise fs.InputError(f"{data / DIRECT_FILE} has the shape {wide.shape}, not {shape}")
    else:
        wide, source = _multipath(config, 2 * _DIRECT_DRAWS), _MULTIPATH
    flat = _fading(atoms, _PATH_LOSS_DB, 2 * _RATE_DRAWS)

    def part(draws: Array, count: int) -> Array:
        return draws[:count] if tuning else draws[count : 2 * count]

    crowd = part(_fading(many, tuple(range(0, 16, 2)), 2 * _LARGE_DRAWS), _LARGE_DRAWS)
    made = (
        Modulator(0.015, [None], "", CASES["sim2-paper"]),
        Direct(0.93, _unit_gain(part(wide, _DIRECT_DRAWS)), source, config),
        SumRate(0.92, part(flat, _RATE_DRAWS), _FADING, atoms, 7),
        SumRate(0.92, crowd, _FADING, many, 5, snr_db=25),
        SumRate(0.85, part(flat, _RATE_DRAWS), _FADING, atoms, 7, bits=2),
    )
    return dict(zip(NAMES, made, strict=True))


def quick_courses() -> dict[str, Course]:
    """The same kinds of race, small enough for a smoke run."""
    sizes = {"system.ports": 4, "system.streams": 2, "system.subcarriers": 4, "system.cp": 1}
    config, atoms = Config("direct", sizes | {"sim1.layers": 3}), Grid(4, 4)
    pair = _fading(atoms, _PATH_LOSS_DB[:2], 2)
    made = (
        Modulator(0.4, [None], "", QUICK_CASES["sim2-paper"]),
        Direct(0.7, _unit_gain(_multipath(config, 2)), _MULTIPATH, config),
        SumRate(0.7, pair, _FADING, atoms, 2),
        SumRate(0.7, _fading(Grid(5, 5), (0, 2, 4), 2), _FADING, Grid(5, 5), 3, snr_db=25),
        SumRate(0.6, pair, _FADING, atoms, 2, bits=2),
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
        help=f"a folder with {DIRECT_FILE}; default: FASTSIM_TEST_DATA, and "
        "without that direct's race draws its channels",
    )


def courses_or_exit(
    parser: argparse.ArgumentParser, data: Path | None, *, tuning: bool = False
) -> dict[str, Course]:
    try:
        return courses(data, tuning=tuning)
    except fs.InputError as error:
        parser.error(str(error))
