"""A transmit stack, a channel and a receive stack: python -m bench.published_link CSV

The figures are those of An et al., "Stacked Intelligent Metasurfaces for Efficient Holographic MIMO
Communications in 6G" (JSAC 2023), as github.com/JianchengAn/SIM-1-MIMO holds them. Their schedule
is run on our gradient, which should give their figures, and then `fastsim.fit` on the same link.
"""

import argparse
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import fastsim as fs
from bench.table import markdown_table, picked_rows

WAVELENGTH = 3e8 / 28e9
THICKNESS = 0.05 / WAVELENGTH
PATH_LOSS_DB = 20 * np.log10(4 * np.pi / WAVELENGTH) + 35 * np.log10(250)
SNR_DB = 20 + 110
PUBLISHED_DRAWS = 10
PORTS, ATOMS = fs.Plane.grid(1, 4), fs.Plane.grid(10, 10)


def spherical_wave(dx: np.ndarray, dy: np.ndarray, gap: float) -> np.ndarray:
    distance = np.sqrt(dx**2 + dy**2 + gap**2)
    return np.exp(-2j * np.pi * distance) / (4 * np.pi * distance)


def stack_of(layers: int) -> fs.Stack:
    return fs.Stack(PORTS, [ATOMS] * layers, THICKNESS / layers, propagation=spherical_wave)


@dataclass(frozen=True)
class Diagonalisation:
    chain: fs.Stack
    target: np.ndarray

    def figures(self, phases: np.ndarray) -> tuple[float, float, float]:
        """Their NMSE, their capacity, and the free gain in dB that both rest on."""
        response = self.chain.response(phases)
        gain = np.vdot(response, self.target) / np.vdot(response, response)
        error = np.linalg.norm(gain * response - self.target, 2) / np.linalg.norm(self.target)
        powers = fs.water_filling(np.diag(self.target) ** 2 * 10 ** (SNR_DB / 10))
        capacity = np.log2(1 + fs.sinr(gain * response, SNR_DB, powers)).sum()
        return error**2, capacity, 20 * np.log10(abs(gain))

    def their_schedule(self, starts: int, tx_size: int, rng: np.random.Generator) -> np.ndarray:
        plan = self.chain.plan(self.target)
        candidates = rng.uniform(0, 2 * np.pi, (starts, self.chain.size))
        phases = candidates[plan.value(candidates).argmin()]
        step, error = 0.1 * np.pi, np.inf
        while True:
            slopes = np.split(plan.value_and_grad(phases)[1], [tx_size])
            phases = phases - step * np.concatenate([slope / slope.max() for slope in slopes])
            step, before, error = step / 2, error, self.figures(phases)[0]
            if abs(error - before) < 1e-3 * before:
                return phases


@dataclass(frozen=True)
class Row:
    """Each array of figures ends in the axis (NMSE, capacity, gain in dB)."""

    layers: tuple[int, int]
    published: np.ndarray
    schedule: np.ndarray  # by draw
    fitted: np.ndarray  # on the first of those draws

    def deviations(self) -> np.ndarray:
        """Of their schedule's mean NMSE and capacity from the published, in standard errors."""
        ours = self.schedule[:, :2]
        error = ours.std(axis=0, ddof=1) * np.sqrt(1 / len(ours) + 1 / PUBLISHED_DRAWS)
        return (ours.mean(axis=0) - self.published) / error

    def fit_less_schedule(self) -> np.ndarray:
        return np.mean(self.fitted - self.schedule[: len(self.fitted)], axis=0)

    def margin_db(self) -> float:
        return float(10 * np.log10(self.published[0] / self.fitted[:, 0].mean()))


def run_row(cells: dict[str, float], draws: int, fits: int, effort: float) -> Row:
    layers = int(cells["tx_layers"]), int(cells["rx_layers"])
    tx, rx = stack_of(layers[0]), stack_of(layers[1]).reversed()
    rng = np.random.default_rng(layers)
    schedule, fitted = [], []
    for channel in fs.rayleigh_channel(
        ATOMS, ATOMS, draws=draws, path_loss_db=PATH_LOSS_DB, seed=rng
    ):
        link = Diagonalisation(fs.chain(tx, channel, rx), np.diag(np.linalg.svdvals(channel)[:4]))
        schedule.append(link.figures(link.their_schedule(10 * max(layers), tx.size, rng)))
        if len(fitted) < fits:
            result = fs.fit(link.chain, link.target, effort=effort, dtype="complex64")
            fitted.append(link.figures(result.phases))
    published = np.array([cells["nmse"], cells["capacity"]])
    return Row(layers, published, np.array(schedule), np.array(fitted))


def markdown(rows: list[Row]) -> str:
    table = markdown_table(
        {
            "layers": "{} + {}".format(*row.layers),
            "published NMSE": f"{row.published[0]:.3g}",
            "schedule's NMSE": f"{row.schedule[:, 0].mean():.3g}",
            "fit's NMSE": f"{row.fitted[:, 0].mean():.3g}",
            "published capacity": f"{row.published[1]:.2f}",
            "schedule's capacity": f"{row.schedule[:, 1].mean():.2f}",
            "fit's capacity": f"{row.fitted[:, 1].mean():.2f}",
            "deviations": "{:+.1f} {:+.1f}".format(*row.deviations()),
            "fit's extra gain": f"{row.fit_less_schedule()[2]:.1f}",
        }
        for row in rows
    )
    lines = [
        "Capacity is in bit/s/Hz. Deviations are of the schedule's NMSE and capacity from the "
        "published, in standard errors. The extra gain, in dB, is over the schedule's.\n",
        table + "\n",
    ]
    deviations = np.abs([row.deviations() for row in rows])
    for name, column in zip(("NMSE", "capacity"), deviations.T, strict=True):
        lines.append(
            f"- The schedule's {name}: within two standard errors in {np.sum(column < 2)} of "
            f"{len(rows)} rows; {np.sqrt(np.mean(column**2)):.2f} rms, at most {column.max():.1f}."
        )
    margins = np.array([row.margin_db() for row in rows])
    gains = np.array([row.fit_less_schedule()[2] for row in rows])
    higher = sum(row.fit_less_schedule()[1] > 0 for row in rows)
    lines += [
        f"- The fit's NMSE: better in {np.sum(margins > 0)} of {len(rows)} rows, by a median of "
        f"{np.median(margins):.1f} dB and at least {margins.min():.1f} dB.",
        f"- The fit's capacity: above the schedule's in {higher} of {len(rows)} rows.",
        f"- The fit's extra gain: {gains.min():.1f} to {gains.max():.1f} dB, with a median of "
        f"{np.median(gains):.1f} dB.",
    ]
    return "\n".join(lines)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.published_link", description=__doc__)
    add = parser.add_argument
    add("csv", type=Path, help="tx_layers, rx_layers, nmse, capacity")
    add("--rows", nargs="+", type=int, metavar="N", help="counted from 1; default: all")
    add("--draws", type=int, default=40, help="channels for their schedule; default: 40")
    add("--fits", type=int, default=10, help="how many of those are fitted; default: 10")
    add("--effort", type=float, default=0.1, help="of each fit; default: 0.1")
    options = parser.parse_args(arguments)
    if not 1 <= options.fits <= options.draws or options.draws < 2:
        parser.error("--draws must be at least 2, and --fits from 1 to that")
    columns = ("tx_layers", "rx_layers", "nmse", "capacity")
    rows = []
    for number, cells in picked_rows(parser, options.csv, columns, options.rows).items():
        rows.append(run_row(cells, options.draws, options.fits, options.effort))
        print(f"row {number}: {rows[-1].margin_db():.1f} dB better", file=sys.stderr, flush=True)
    print(markdown(rows))


if __name__ == "__main__":
    main()
