"""Time fastsim beside NumPy, PyTorch and JAX: to a good design, and on the same loss and gradient.

Prints the tables, and writes compare.md, compare.json, races.png and scaling.png. Run it from a
checkout, on a quiet machine: python -m bench.compare
"""

import argparse
import json
import os
import sys
import time
from contextlib import closing
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from bench.cases import CASES, DTYPES, LARGE_CASES, QUICK_CASES, Case, Grid, beams, sim2, wideband
from bench.peers import courses, ladder, measure, report
from bench.peers.race import MismatchError, Race
from bench.peers.sweep import FORMS

EXTRAS = ("fit", "scaling", "memory", "import")
FIT_CASE = "sim2-paper"


@dataclass(frozen=True)
class Sizes:
    cases: dict[str, Case]
    grids: tuple[tuple[int, int], ...]
    layers: tuple[int, ...]
    slots: tuple[int, ...]
    frequencies: tuple[int, ...]
    beam_side: int
    race_forms: tuple[str, ...]
    memory: tuple[Case, ...]
    fit_steps: int
    gemm: int
    rounds: int
    duration: float
    settle: float

    def series(self) -> dict[str, dict[int, Case]]:
        return {
            "atoms": {nx * ny: sim2(8, nx, ny, slots=16) for nx, ny in self.grids},
            "layers": {count: sim2(6, 12, 8, layers=count) for count in self.layers},
            "slots": {count: sim2(6, 12, 8, slots=count) for count in self.slots},
            "frequencies": {
                count: wideband(4, Grid(10, 10), layers=7, frequencies=count)
                for count in self.frequencies
            },
            "fields": {count: beams(count, self.beam_side) for count in (1, 2, 4, 16)},
        }


FULL = Sizes(
    CASES | LARGE_CASES,
    grids=((16, 8), (16, 16), (32, 16), (32, 32), (64, 32), (64, 64), (128, 64)),
    layers=(3, 6, 11, 22, 44, 88),
    slots=(16, 32, 64, 128, 256, 512),
    frequencies=(2, 4, 8, 16, 32, 64, 128),
    beam_side=512,
    race_forms=FORMS,
    memory=(sim2(8, 64, 32), sim2(8, 128, 64, slots=16), beams(1, 512), beams(16, 512)),
    fit_steps=1000,
    gemm=1024,
    rounds=3,
    duration=0.1,
    settle=0.12,
)
QUICK = Sizes(
    QUICK_CASES,
    grids=((4, 4), (8, 4)),
    layers=(2, 4),
    slots=(2, 4),
    frequencies=(2, 4),
    beam_side=20,
    race_forms=("dense",),
    memory=(sim2(4, 4, 4),),
    fit_steps=40,
    gemm=64,
    rounds=1,
    duration=0.002,
    settle=0.0,
)


def compare(
    names: list[str], dtypes: list[str], threads: int, quick: bool, races: dict[str, courses.Course]
) -> dict[str, Any]:
    sizes, began = QUICK if quick else FULL, time.monotonic()
    results: dict[str, Any] = {"machine": measure.machine(threads), "quick": quick}
    results |= {"rounds": sizes.rounds, "gradient": [], "fit": [], "scaling": {}, "memory": []}
    results["races"] = []

    def announce(step: str) -> None:
        print(f"[{time.monotonic() - began:4.0f} s] {step}", file=sys.stderr, flush=True)

    with closing(Race(threads, sizes.rounds, sizes.duration, sizes.settle)) as race:
        for name, course in races.items():
            announce(f"{name}, {dtypes[0]}")
            results["races"].append(
                ladder.time_to_quality(race, name, course, dtypes[0], sizes.race_forms)
            )
        for name, case in sizes.cases.items():
            fitted = name == FIT_CASE and "fit" in names
            if name not in names and not fitted:
                continue
            literal = measure.literal_reference(race, case)
            for dtype in dtypes:
                announce(f"{name}, {dtype}")
                timed = measure.gradient(race, case, dtype, literal, sizes.gemm)
                results["gradient"].append({"case": name, **timed})
                if fitted:
                    announce(f"fit, {dtype}")
                    results["fit"].append(
                        measure.whole_fit(race, case, dtype, sizes.fit_steps, timed)
                    )
        for dtype in dtypes if "scaling" in names else ():
            announce(f"scaling, {dtype}")
            results["scaling"][dtype] = measure.scaling(race, sizes.series(), dtype)
    for dtype in dtypes if "memory" in names else ():
        announce(f"memory, {dtype}")
        results["memory"] += [measure.peak_memory(case, dtype, threads) for case in sizes.memory]
    results["import"] = measure.import_seconds(3 * sizes.rounds) if "import" in names else None
    announce("done")
    return results


def parse(arguments: list[str] | None) -> argparse.Namespace:
    cpus = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    names = [*courses.NAMES, *FULL.cases, *EXTRAS]
    parser = argparse.ArgumentParser(prog="python -m bench.compare", description=__doc__)
    add = parser.add_argument
    add("--cases", nargs="+", choices=names, metavar="NAME", help=f"of: {', '.join(names)}")
    add(
        "--dtype",
        nargs="+",
        choices=DTYPES,
        default=list(DTYPES),
        help="default: both; the races take the first",
    )
    add("--threads", type=int, default=min(2, cpus), help="default: %(default)s")
    add("--runs", type=int, default=1, help="whole runs, whose medians are then given too")
    add("--out", type=Path, help="default: a new folder under runs/")
    add("--quick", action="store_true", help="a smoke run on tiny cases, which checks equality")
    courses.add_data_option(parser)
    options = parser.parse_args(arguments)

    known = [*courses.NAMES, *(QUICK if options.quick else FULL).cases, *EXTRAS]
    options.cases = options.cases or known
    options.out = options.out or Path("runs", time.strftime("compare-%Y%m%d-%H%M%S"))
    if unknown := [name for name in options.cases if name not in known]:
        parser.error(f"--quick has no {unknown[0]}; choose from {', '.join(known)}")
    if not 1 <= options.threads <= cpus:
        parser.error(f"--threads is {options.threads}; give 1 to {cpus}, the CPUs available")
    if options.runs < 1:
        parser.error(f"--runs is {options.runs}; give 1 or more")
    if missing := [package for package in ("torch", "jax") if not find_spec(package)]:
        parser.error(f'{missing[0]} is missing; from the checkout, run: pip install ".[bench]"')
    if (options.out / "compare.json").exists():
        parser.error(f"{options.out} already holds results; remove them or give another --out")
    options.races = {}
    if raced := [name for name in courses.NAMES if name in options.cases]:
        made = (
            courses.quick_courses()
            if options.quick
            else courses.courses_or_exit(parser, options.data)
        )
        options.races = {name: made[name] for name in raced}
    try:
        options.out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"cannot make the folder {options.out} ({error.strerror}); give another --out")
    return options


def main(arguments: list[str] | None = None) -> None:
    # Each worker imports this module, and Matplotlib would add to the peak memory that it reports.
    from bench.peers import plot

    options = parse(arguments)
    try:
        chosen = options.cases, options.dtype, options.threads, options.quick, options.races
        *earlier, results = (compare(*chosen) for _ in range(options.runs))
    except MismatchError as error:
        sys.exit(f"the engines disagree: {error}")
    results["earlier_runs"] = earlier
    (options.out / "compare.json").write_text(json.dumps(results, indent=1) + "\n")
    text = report.markdown(results)
    print(text)
    if plot.races(results, options.out / "races.png"):
        text += "\n![Quality against time](races.png)\n"
    if plot.scaling(results, options.out / "scaling.png"):
        text += "\n![Time against atoms, layers, slots and frequencies](scaling.png)\n"
    (options.out / "compare.md").write_text(text, encoding="utf-8")
    print(f"Written to {options.out}", file=sys.stderr)


if __name__ == "__main__":
    main()
