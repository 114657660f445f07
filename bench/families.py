"""Random problems of each kind that has a recipe, on which `bench.tune` tunes it.

The benchmarks' stacks are held out: no layer here is 10 x 10, 12 x 8 or 15 x 15, no transmitter has
16 subcarriers, and no channel comes from a file.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator

import fastsim as fs
from fastsim._fit.recipes import recipe
from fastsim.transmitter import Config, Transmitter, design, random_channel, refit
from fastsim.transmitter._metrics import power_budget
from fastsim.transmitter._transmitter import architecture_of

# From a budget of steps to the logarithm of a quality, of which more is better.
Trial = Callable[[int], float]
Bits = tuple[int | None, ...]

_OPTIONS: dict[str, Any] = {"dtype": "complex64", "threads": 1, "tolerance": 0}
_LEAST_NMSE = 1e-6  # below it, single precision decides
_CORRELATION = 0.99  # of a channel with the last one

grid = fs.Plane.grid


def _one_of(rng: Generator, choices: tuple[Any, ...]) -> Any:
    return choices[rng.integers(len(choices))]


def _operator(bits: Bits, small: bool, rng: Generator) -> Trial:
    """A random matrix or a part of a DFT, with one to ten atoms for each real condition."""
    atoms = grid(
        *_one_of(rng, ((3, 3), (4, 3), (5, 4), (5, 5)) if small else ((8, 6), (8, 8), (9, 9)))
    )
    layers = rng.integers(3, 9) if small else rng.integers(6, 13)
    entries = len(atoms) * layers / 2 / math.exp(rng.uniform(-0.3, 2))
    side = 2 if small else _one_of(rng, (2, 3, 4))
    narrow = grid(2, side, rng.uniform(0.5, 1))
    count = min(max(entries / len(narrow), len(narrow)), len(atoms))
    wide = grid(math.ceil(math.sqrt(count)), round(math.sqrt(count)))
    stack = fs.Stack(narrow, [atoms] * layers, rng.uniform(0.5, 1.2), probe=wide, area=0.25)
    shape = (2 if small else 1, *stack.shape)
    target = rng.normal(size=(*shape, 2)) @ [1, 1j]
    if rng.random() < 0.5:
        target = np.broadcast_to(
            np.fft.fft(np.eye(len(wide)), max(shape[1:]))[:, : shape[2]], shape
        )
    options = {"bits": _one_of(rng, bits), "gain": _one_of(rng, ("scalar", "columns"))}
    options |= {"seed": rng.integers(2**31), "restarts": 8 if small else 1}
    return _trial(stack, target, **options)


def _modulator(bits: Bits, rng: Generator) -> Trial:
    """A slot of the IDFT, through a deep stack with about one atom for each real condition."""
    ports, nx, ny = _one_of(
        rng, ((4, 8, 6), (4, 8, 8), (4, 10, 8), (6, 9, 8), (6, 12, 7), (8, 8, 8))
    )
    atoms, count = grid(nx, ny), nx * ny // ports
    layers = [atoms] * round(ports * rng.uniform(1.6, 2.6)) + [
        grid(ports // 2, 2, rng.uniform(1.5, 2))
    ]
    stack = fs.Stack(atoms, layers, rng.uniform(0.5, 0.7), area=0.25)
    target = np.kron(
        np.exp(2j * np.pi * rng.integers(count) * np.arange(count) / count), np.eye(ports)
    )
    return _trial(
        stack,
        target,
        bits=_one_of(rng, bits),
        gain=_one_of(rng, ("rows", "real")),
        seed=rng.integers(2**31),
        restarts=1,
    )


def _target(bits: Bits, rng: Generator) -> Trial:
    return _modulator(bits, rng) if rng.random() < 0.5 else _operator(bits, False, rng)


def _trial(stack: fs.Stack, target: Any, **options: Any) -> Trial:
    def trial(steps: int) -> float:
        result = fs.fit(stack, target, iterations=steps, **options, **_OPTIONS)
        return math.log(result.rate) if result.rate else -math.log(result.nmse + _LEAST_NMSE)

    return trial


def _rate(bits: Bits, rng: Generator, return_loss_db: float | None = None) -> Trial:
    """2 to 16 users at 0 to 50 dB, alike or up to 20 dB apart."""
    reflects = return_loss_db is not None
    users = _one_of(rng, (2, 3, 5) if reflects else (2, 3, 3, 4, 5, 6, 9, 12, 15))
    atoms = grid(*[_one_of(rng, (6,) if reflects else (8, 9, 11, 12))] * 2)
    layers = 3 if reflects else round(2 * 7 ** rng.random()) + users // 8
    feeds = grid(users, 1) if users <= 6 else grid(users // 3, 3)
    stack = fs.Stack(
        feeds, [atoms] * layers, 0.6 * 2.6 ** rng.random(), return_loss_db=return_loss_db
    )
    losses = rng.uniform(0, _one_of(rng, (0, 10, 20)), users)
    channel = fs.rayleigh_channel(atoms, users, path_loss_db=losses, seed=rng)
    kind = fs.MinRate if rng.random() < 0.15 else fs.SumRate
    objective = kind(channel, 50 * rng.random() ** 1.5 + losses.min())
    options = {"bits": _one_of(rng, bits), "seed": rng.integers(2**31), "restarts": 1}
    return _trial(stack, objective, **options)


def _direct_config(bits: Bits, rng: Generator) -> Config:
    ports, streams, count = _one_of(
        rng, ((4, 3, 12), (6, 4, 12), (6, 3, 18), (8, 4, 12), (6, 4, 18))
    )
    values = {"system.ports": ports, "system.streams": streams, "system.subcarriers": count}
    snr_db = _one_of(rng, (20, 30, 30, 30, 40))
    values |= {"snr_db": [snr_db], "sim1.design_snr_db": snr_db, "bits": _one_of(rng, bits)}
    if values["bits"] in (1, 2):
        values |= {"sim1.layers": 5, "sim1.hidden": [24, 24]}
    return Config("direct", values | {"seed": rng.integers(2**31), "sim1.tolerance": 0})


def _log_rates(transmitter: Transmitter, loss_weight: float = 1 / 3) -> float:
    """Of the rate at equal radiated power, and of that with loss."""
    physical = transmitter.evaluate().spectral_efficiency[0]
    lossy = power_budget(architecture_of(transmitter))["spectral_efficiency"][0]
    return (1 - loss_weight) * math.log(physical) + loss_weight * math.log(lossy)


def _link(bits: Bits, rng: Generator) -> Trial:
    """Mostly the transmitter; else a rate through a stack that reflects."""
    if rng.random() < 0.2:
        rate = _rate(bits, rng, return_loss_db=30)
        return lambda steps: rate(steps) / 4  # its luck would drown the transmitter's
    config = _direct_config(bits, rng)
    channel = random_channel(config)

    def trial(steps: int) -> float:
        made = design(config.updated({"sim1.iterations": steps}), channel, threads=1)
        # Short fits mostly serve `sim1.stop_at`, which asks for the rate at equal radiated power.
        return _log_rates(made, 1 / 6) if steps < 200 else _log_rates(made)

    return trial


def _tracking(bits: Bits, grade: str, rng: Generator) -> Trial:
    """A few refits in a row."""
    config = _direct_config(bits, rng)
    channels = [random_channel(config)]
    first = design(config.updated({"sim1.effort": 0.25}), channels[0], threads=1)
    for draw in range(1, 4):
        fresh = random_channel(config.updated({"channel.draw": draw}))
        channels.append(_CORRELATION * channels[-1] + math.sqrt(1 - _CORRELATION**2) * fresh)

    return partial(_refitted, first, channels[1:], 4, grade)  # which makes up for the effort


def _fine_tracking(rng: Generator) -> Trial:
    """Its recipe also takes `stop_at` on from a short fit, on the same channel."""
    bits = (None, 5, 6, 6, 6, 8)
    if rng.random() < 0.5:
        return _tracking(bits, "fine", rng)
    config = _direct_config(bits, rng).updated({"sim1.iterations": int(rng.integers(32, 96))})
    first = design(config, threads=1)
    return partial(_refitted, first, [first.channel], 1, "fine")


def _refitted(
    made: Transmitter, channels: list[Any], effort: float, grade: str, steps: int
) -> float:
    effort *= steps / recipe.stored()[f"tracking, {grade}"].long.steps
    for channel in channels:
        made = refit(made, channel, threads=1, effort=effort)
    return _log_rates(made)


FAMILIES: dict[str, Callable[[Generator], Trial]] = {
    "target, continuous": partial(_target, (None,)),
    "target, fine": partial(_target, (5, 6, 6, 7)),
    "target, medium": partial(_target, (3, 4)),
    "target, coarse": partial(_target, (1, 2, 2)),
    "target, small": partial(_operator, (1, 2, 3, 4, 6, 6), True),
    "rate, fine": partial(_rate, (None, None, None, 4, 5, 6)),
    "rate, coarse": partial(_rate, (1, 2, 2, 3)),
    "link, fine": partial(_link, (None, 5, 6, 6, 6, 7)),
    "link, medium": partial(_link, (4,)),
    "link, coarse": partial(_link, (1, 1, 2, 3)),
    "tracking, fine": _fine_tracking,
    "tracking, medium": partial(_tracking, (4,), "medium"),
    "tracking, coarse": partial(_tracking, (2, 3, 3), "coarse"),
}
