"""What faults cost `direct` at 6 bits, and what remedies restore: python -m bench.hardware [FILE]

Rates are shares of best digital at 30 dB, always taken on the true hardware. The faults and the
measurements are simulated, with a seed for each draw.
"""

import argparse
import time
from collections.abc import Callable

import numpy as np

import fastsim as fs
from bench.table import markdown_table
from fastsim.transmitter import (
    Config,
    Transmitter,
    as_built,
    design,
    metrics,
    random_channel,
    refit,
)

SNR_DB = 30
Pair = tuple[Transmitter, Transmitter]  # before the remedy, and after


def reflections(nominal: Transmitter, random: np.random.Generator) -> Pair:
    real = nominal.sim1.stack.replace(return_loss_db=10)
    config = nominal.config.updated({"hardware.return_loss_db": 10})
    return as_built(nominal, stack=real), design(config, nominal.channel)


def stuck_atoms(nominal: Transmitter, random: np.random.Generator) -> Pair:
    size = nominal.sim1.stack.size
    atoms = random.choice(size, round(0.05 * size), replace=False)
    phases = 2 * np.pi * random.integers(64, size=len(atoms)) / 64
    stuck = dict(zip(atoms.tolist(), phases.tolist(), strict=True))
    return as_built(nominal, stuck=stuck), refit(nominal, nominal.channel, stuck=stuck)


def phase_errors(nominal: Transmitter, random: np.random.Generator) -> Pair:
    model = nominal.sim1.stack
    built = model.replace(atom_gains=np.exp(1j * random.normal(0, np.radians(10), model.size)))
    shaken = nominal.sim1.atoms + random.normal(0, 0.5, (16, model.size))
    settings = fs.reference.quantize(shaken, 6)
    clean = built.response(settings)
    deviation = np.sqrt(np.mean(np.abs(clean) ** 2) / 2) * 10 ** (-30 / 20)
    noise = random.normal(0, deviation, (*clean.shape, 2)) @ [1, 1j]
    learned = fs.calibrate(model, settings, clean + noise)
    refitted = refit(nominal, nominal.channel, stack=learned.stack)
    return as_built(nominal, stack=built), as_built(refitted, stack=built)


CASES: dict[str, Callable[[Transmitter, np.random.Generator], Pair]] = {
    "a return loss of 10 dB; fitted through it": reflections,
    "5% of the atoms stuck; refitted around them": stuck_atoms,
    "phase errors of 10 degrees; 16 measurements at 30 dB": phase_errors,
}


def share(transmitter: Transmitter) -> float:
    best = metrics(transmitter)["best_digital"]["spectral_efficiency"][0]
    return transmitter.evaluate().spectral_efficiency[0] / best


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?", help="channel draws; by default the built-in model's")
    parser.add_argument("--draws", type=int, default=8, help="the most to use")
    given = parser.parse_args()
    config = Config("direct", {"bits": 6, "snr_db": [SNR_DB]})
    draws = [random_channel(config.updated({"channel.draw": i})) for i in range(given.draws)]
    if given.file:
        draws = fs.files.load_channels(given.file, defaults=draws[0].shape).draws[: given.draws]

    shares, found = [], {name: [] for name in CASES}
    for seed, channel in enumerate(draws):
        nominal = design(config, channel)
        shares.append(share(nominal))
        for name, case in CASES.items():
            began = time.perf_counter()
            pair = case(nominal, np.random.default_rng(seed))
            seconds = time.perf_counter() - began
            found[name].append([*map(share, pair), seconds])

    def row(name: str) -> dict[str, str]:
        before, after, seconds = np.transpose(found[name])
        figures = {"before": before.mean(), "after": after.mean(), "worst draw": after.min()}
        percents = {title: f"{value:.1%}" for title, value in figures.items()}
        return {"case": name, **percents, "time, s": f"{seconds.mean():.1f}"}

    print(f"Without faults: {np.mean(shares):.1%} of best digital, over {len(shares)} draws.\n")
    print(markdown_table(map(row, CASES)))


if __name__ == "__main__":
    main()
