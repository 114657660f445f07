"""Fit a 4 x 4 two-dimensional DFT on published geometries: python -m bench.published_dft CSV

The figures are those of An et al., "Two-Dimensional Direction-of-Arrival Estimation Using Stacked
Intelligent Metasurfaces" (arXiv 2402.08224), Table II, as their repository
github.com/jiancheng-an/JSAC-2024-SIM-DOA-estimation holds them: one seed, 100 gradient steps.
"""

import argparse
import statistics
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import fastsim as fs
from bench.table import markdown_table, picked_rows
from fastsim import reference

BITS = 6
COLUMNS = ("atoms_per_side", "thickness", "pitch", "layers", "published_nmse_db")
PORTS = fs.Plane.grid(4, 4)
TARGET = np.kron(np.fft.fft(np.eye(4)), np.fft.fft(np.eye(4)))


@dataclass(frozen=True)
class Row:
    number: int
    side: int
    thickness: float
    pitch: float
    layers: int
    published_db: float

    def stack(self) -> fs.Stack:
        atoms = fs.Plane.grid(self.side, self.side, self.pitch)
        return fs.Stack(PORTS, [atoms] * self.layers, self.thickness / self.layers, probe=PORTS)

    def nmse_db(self, phases: np.ndarray) -> float:
        """By the reference, so that the engine does not mark its own work."""
        atoms, ports = reference.grid(self.side, self.side, self.pitch), reference.grid(4, 4, 0.5)
        first, between, last = (
            reference.hop(*planes, self.thickness / self.layers, self.pitch**2)
            for planes in ((ports, atoms), (atoms, atoms), (atoms, ports))
        )
        response = reference.response([first, *[between] * (self.layers - 1)], phases, last)
        error = reference.gain_matrix(response, TARGET, "scalar") * response - TARGET
        return float(20 * np.log10(np.linalg.norm(error) / np.linalg.norm(TARGET)))


@dataclass(frozen=True)
class Outcome:
    nmse_db: float
    steps: int
    insertion_loss_db: float
    seconds: float


def fit_row(row: Row, bits: int | None) -> Outcome:
    began = time.perf_counter()
    result = fs.fit(row.stack(), TARGET, bits=bits)
    seconds = time.perf_counter() - began
    phases = result.phases if bits is None else reference.quantize(result.phases, bits)
    return Outcome(row.nmse_db(phases), result.iterations, result.insertion_loss_db, seconds)


def markdown(rows: list[Row], continuous: list[Outcome], rounded: list[Outcome]) -> str:
    table = markdown_table(
        {
            "row": str(row.number),
            "atoms": f"{row.side} x {row.side}",
            "layers": str(row.layers),
            "thickness": f"{row.thickness:g}",
            "pitch": f"{row.pitch:.3f}",
            "published": f"{row.published_db:.2f}",
            "continuous": f"{free.nmse_db:.2f}",
            "steps": str(free.steps),
            "insertion loss": f"{free.insertion_loss_db:.1f}",
            f"{BITS} bits": f"{coarse.nmse_db:.2f}",
            f"loss at {BITS} bits": f"{coarse.insertion_loss_db:.1f}",
        }
        for row, free, coarse in zip(rows, continuous, rounded, strict=True)
    )
    lines = [
        "NMSE and insertion loss are in dB, lengths in wavelengths. The published fits are "
        "continuous and stop after 100 steps; ours use the defaults of `fastsim.fit`.\n",
        table + "\n",
    ]
    for name, outcomes in (("Continuous", continuous), (f"{BITS} bits", rounded)):
        margins = [row.published_db - one.nmse_db for row, one in zip(rows, outcomes, strict=True)]
        lines.append(
            f"- {name}: better in {sum(margin > 0 for margin in margins)} of {len(rows)} rows, by "
            f"a median of {statistics.median(margins):.1f} dB and at least {min(margins):.1f} dB, "
            f"in {sum(one.seconds for one in outcomes):.1f} s."
        )
    seconds = sum(one.seconds for one in continuous + rounded)
    lines.append(f"- The whole table: {seconds:.1f} s, threads: {fs.default_threads()}.\n")
    return "\n".join(lines)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.published_dft", description=__doc__)
    add = parser.add_argument
    add("csv", type=Path, help=", ".join(COLUMNS))
    add("--rows", nargs="+", type=int, metavar="N", help="counted from 1; default: all")
    add("--out", type=Path, help="the Markdown file; default: a new one under runs/")
    options = parser.parse_args(arguments)
    rows = []
    for number, cells in picked_rows(parser, options.csv, COLUMNS, options.rows).items():
        side, thickness, pitch, layers, published_db = cells.values()
        rows.append(Row(number, int(side), thickness, pitch, int(layers), published_db))
    out = options.out or Path("runs", time.strftime("published-dft-%Y%m%d-%H%M%S.md"))
    if out.exists():
        parser.error(f"{out} exists; remove it or give another --out")
    out.parent.mkdir(parents=True, exist_ok=True)

    continuous, rounded = [], []
    for row in rows:
        continuous.append(fit_row(row, None))
        rounded.append(fit_row(row, BITS))
        progress = f"{continuous[-1].nmse_db:.2f} dB against {row.published_db:.2f}"
        print(f"row {row.number}: {progress}", file=sys.stderr, flush=True)
    text = markdown(rows, continuous, rounded)
    print(text)
    out.write_text(text, encoding="utf-8")
    print(f"Written to {out}", file=sys.stderr)


if __name__ == "__main__":
    main()
