"""The sum rate against the budget, on problems that no recipe was tuned on: python -m bench.budgets

Layers are 10 x 10 in a thickness of 5 wavelengths, and channels are Rayleigh. Each cell is the mean
over the draws, as a share of the default fit's.
"""

import argparse

import numpy as np

import fastsim as fs
from bench.table import markdown_table

BUDGETS = (8, 15, 30, 60, 120, 240, 480, 960)
# Users, layers, SNR in dB, and bits.
PROBLEMS = (
    *((2, 4, 0, None), (4, 7, 20, None), (7, 4, 50, None), (8, 4, 10, None)),
    *((16, 4, 0, None), (16, 4, 40, None)),
    *((2, 4, 50, 1), (4, 4, 10, 1), (16, 4, 25, 1), (4, 7, 20, 2), (8, 4, 50, 2)),
    *((7, 4, 0, 3), (7, 4, 40, 4), (4, 4, 50, 6)),
)


def row(users: int, layers: int, snr_db: int, bits: int | None, draws: int) -> dict[str, str]:
    atoms, feeds = (
        fs.Plane.grid(10, 10),
        fs.Plane.grid(*((users, 1) if users < 9 else (4, users // 4))),
    )
    stack = fs.Stack(feeds, [atoms] * layers, 5 / layers)
    rate = fs.SumRate(fs.rayleigh_channel(atoms, users, draws=draws, seed=users), snr_db)
    default, *means = (
        fs.fit(stack, rate, bits=bits, iterations=steps, dtype="complex64").rate.mean()
        for steps in (None, *BUDGETS)
    )
    return {
        "users": str(users),
        "layers": str(layers),
        "dB": str(snr_db),
        "bits": str(bits or ""),
        "default, bit/s/Hz": f"{default:.1f}",
        **{str(steps): f"{mean / default:.1%}" for steps, mean in zip(BUDGETS, means, strict=True)},
        "worst setback": f"{(1 - means / np.maximum.accumulate(means)).max():.1%}",
    }


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.budgets", description=__doc__)
    parser.add_argument("--draws", type=int, default=48, help="default: %(default)s")
    draws = parser.parse_args(arguments).draws
    print(markdown_table(row(*problem, draws) for problem in PROBLEMS))


if __name__ == "__main__":
    main()
