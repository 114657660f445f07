"""The figures of the designs with two stacks, over channel draws: `python -m bench.quality [FILE]`.

Each row runs in a new process, so that its time and peak memory are its own.
"""

import argparse
import multiprocessing
import time
from typing import Any

import numpy as np

from bench.table import markdown_table
from fastsim import files
from fastsim._base import platform
from fastsim.transmitter import Config, design, design_sim2, metrics, random_channel, stated_values

WIDE = {"sim1.hidden": [4, 4]}
DESIGNS: list[tuple[str, dict[str, Any]]] = [
    ("paper", {}),
    ("tiled", {}),
    ("tiled", WIDE | {"sim2.hidden": [12, 12]}),
    ("ramp", {}),
    ("ramp", WIDE),
    *(("ramp", {"bits": bits} | tiles) for bits in (4, 3, 2) for tiles in ({}, WIDE)),
    ("ramp", {"sim1.efficiency_weight": 0.003, "sim2.efficiency_weight": 0.1}),
]
SIZES = [
    {"system.ports": 5, "system.streams": 3, "system.subcarriers": 12},
    {"system.ports": 8, "system.subcarriers": 64},
    {"system.ports": 8, "system.subcarriers": 256},
    {"system.ports": 8, "system.subcarriers": 1024},
]


def measure(config: Config, channels: Any, codebook: Any = None) -> dict[str, str]:
    began = time.perf_counter()
    sim2 = design_sim2(config, codebook=codebook)
    sim2_seconds, rows = time.perf_counter() - began, []
    for channel in channels:
        began = time.perf_counter()
        transmitter = design(config, channel, codebook=codebook, sim2=sim2)
        seconds = time.perf_counter() - began
        data, at = metrics(transmitter), config.snr_db.index(30)
        rates = [data[key]["spectral_efficiency"][at] for key in ("physical", "power")]
        shares = np.divide(rates, data["best_digital"]["spectral_efficiency"][at])
        link = data["physical"]
        rows.append([link["leakage"], link["ici"], *shares, data["power"]["loss_db"], seconds])
    leakage, ici, rate, with_loss, loss_db, sim1_seconds = np.mean(rows, axis=0)
    return {
        "leakage": f"{100 * leakage:.3g}%",
        "ICI": f"{100 * ici:.3g}%" if ici > 1e-20 else "0",
        "rate": f"{rate:.1%}",
        "with loss": f"{100 * with_loss:.2g}%",
        "SIM2 NMSE": f"{100 * sim2.nmse:.3g}%",
        "loss, dB": f"{loss_db:.0f}",
        "fit, s": f"{sim1_seconds:.1f} + {sim2_seconds:.1f}",
        "peak, MiB": f"{platform.peak_memory() / 2**20:.0f}",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?", help="channel draws; by default 8 of the built-in model")
    parser.add_argument("--codebook", help="adds rows for this file's states")
    parser.add_argument("--sizes", action="store_true", help="other sizes, on one built-in draw")
    args = parser.parse_args()

    if args.sizes:
        configs = [Config("ramp", values) for values in SIZES]
        jobs = [(config, [random_channel(config)], None) for config in configs]
    else:
        draws = [random_channel(Config(values={"channel.draw": draw})) for draw in range(8)]
        if args.file:
            draws = list(files.load_channels(args.file, defaults=draws[0].shape).draws)
        jobs = [(Config(preset, values), draws, None) for preset, values in DESIGNS]
        if args.codebook:
            jobs.append((Config("ramp"), draws, files.load_codebook(args.codebook)))

    rows = []
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for config, channels, codebook in jobs:
            keys = [f"`{key}={value}`" for key, value in stated_values(config).items()]
            title = ", ".join([f"`{config.preset}`", *keys, *["codebook"] * (codebook is not None)])
            rows.append({"design": title} | pool.apply(measure, (config, channels, codebook)))
    print(markdown_table(rows))


if __name__ == "__main__":
    main()
