"""The figures of the preset direct: python -m bench.direct [CHANNELS.npy] [--parts ...]

Rates are shares of best digital at 30 dB, as means over the draws. Without a file, the draws are
of the built-in channel. Run it on a quiet machine.
"""

import argparse
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from bench import table
from fastsim import files
from fastsim.transmitter import (
    Config,
    Transmitter,
    design,
    metrics,
    random_channel,
    refit,
    tolerances,
)

WIDE = {"sim1.layers": 5, "sim1.hidden": [32, 32]}
DESIGNS: dict[str, dict[str, Any]] = {
    "6 bits": {},
    "4 bits": {"bits": 4},
    "3 bits": {"bits": 3},
    "2 bits, four layers of 32 x 32": {"bits": 2, **WIDE},
    "1 bit, four layers of 32 x 32": {"bits": 1, **WIDE},
    "6 bits over 2 GHz": {"system.bandwidth_hz": 2e9},
}
CORRELATION, UPDATES = 0.99, 40
Rows = Iterator[list[str]]


def configured(preset: str, values: dict[str, Any]) -> Config:
    return Config(preset, {"snr_db": [30], **values})


def shares(transmitter: Transmitter) -> tuple[float, float, float, float]:
    """Rate, rate with loss, excess loss and leakage."""
    data = metrics(transmitter)
    best = data["best_digital"]["spectral_efficiency"][0]
    rates = (data[name]["spectral_efficiency"][0] / best for name in ("physical", "power"))
    return *rates, data["power"]["excess_db"], data["physical"]["leakage"]


def timed(call: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    began = time.perf_counter()
    return call(*arguments, **options), time.perf_counter() - began


def cells(rate: float, with_loss: float, excess_db: float, leakage: float) -> list[str]:
    return [f"{rate:.1%}", f"{with_loss:.1%}", f"{excess_db:.1f}", f"{100 * leakage:.2g}%"]


def designs(channels: np.ndarray) -> Rows:
    yield [
        "design",
        "atoms",
        "rate",
        "with loss",
        "excess, dB",
        "leakage",
        "worst SINR, dB",
        "fit, s",
    ]
    for name, values in DESIGNS.items():
        runs = [timed(design, configured("direct", values), channel) for channel in channels]
        worst = min(each.evaluate().sinr.min() for each, _ in runs)
        yield [
            name,
            f"{runs[0][0].sim1.stack.size:,}",
            *cells(*np.mean([shares(each) for each, _ in runs], axis=0)),
            f"{10 * np.log10(worst):.0f}",
            f"{np.median([seconds for _, seconds in runs]):.1f}",
        ]


def phase_errors(channels: np.ndarray) -> Rows:
    yield ["phase error, degrees", "leakage"]
    levels = {"phase_error_deg": [1, 3]}
    made = (design(configured("direct", {}), channel) for channel in channels)
    leakage = np.mean([tolerances(tx, levels=levels)["phase_error_deg"].leakage for tx in made], 0)
    for level, share in zip(levels["phase_error_deg"], leakage, strict=True):
        yield [str(level), f"{100 * share:.2g}%"]


def sizes(_: np.ndarray) -> Rows:
    yield ["N, S, K", "atoms", "rate", "with loss", "excess, dB", "leakage", "fit, s", "ramp's, s"]
    for count in (64, 256):
        values = {"system.ports": 8, "system.subcarriers": count}
        made, seconds = timed(design, configured("direct", values))
        _, ramp_seconds = timed(design, configured("ramp", values))
        size, times = f"{made.sim1.stack.size:,}", (f"{seconds:.1f}", f"{ramp_seconds:.1f}")
        yield [f"8, 4, {count}", size, *cells(*shares(made)), *times]


def following(channels: np.ndarray) -> Rows:
    """Each update mixes in a little of another draw, with each user's phase turned at random."""
    yield ["refit", "rate", "lowest", "with loss", "ms", "in loss-and-gradient calls"]
    for name, effort in (("default", 1), ("effort=0.4", 0.4)):
        rng, figures, seconds = np.random.default_rng(0), [], []
        for channel in channels:
            made = design(configured("direct", {}), channel)
            for _ in range(UPDATES):
                fresh = rng.choice(channels) * np.exp(
                    2j * np.pi * rng.random((channel.shape[1], 1))
                )
                channel = CORRELATION * channel + np.sqrt(1 - CORRELATION**2) * fresh
                made, took = timed(refit, made, channel, threads=1, effort=effort)
                seconds.append(took)
                figures.append(shares(made)[:2])
        stack = made.sim1.stack
        plan = stack.plan(np.ones(stack.shape), dtype="complex64", threads=1)
        call = np.median([timed(plan.value_and_grad, made.sim1.atoms)[1] for _ in range(500)])
        (rate, with_loss), took = np.mean(figures, axis=0), np.median(seconds)
        lowest = np.min(figures, axis=0)[0]
        yield [
            name,
            f"{rate:.1%}",
            f"{lowest:.1%}",
            f"{with_loss:.1%}",
            f"{1e3 * took:.0f}",
            f"{took / call:.0f}",
        ]


PARTS = {part.__name__: part for part in (designs, phase_errors, sizes, following)}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.direct", description=__doc__)
    parser.add_argument("channels", nargs="?", help="a file of draws at the paper's sizes")
    parser.add_argument("--draws", type=int, default=8)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    options = parser.parse_args()
    if options.channels:
        channels = files.load_channels(options.channels).draws[: options.draws]
    else:
        drawn = (Config("direct", {"channel.draw": draw}) for draw in range(options.draws))
        channels = np.array([random_channel(config) for config in drawn])
    for name in options.parts:
        header, *rows = PARTS[name](channels)
        print(
            table.markdown_table(dict(zip(header, row, strict=True)) for row in rows),
            end="\n\n",
            flush=True,
        )


if __name__ == "__main__":
    main()
