"""Times an adapter beside the same layer in its plain library.

A call is the forward pass, a squared error, and the backward pass to the phases and the inputs.
Each engine has its own process, with the same precision and threads.
"""

import argparse
import sys
from collections.abc import Callable
from contextlib import closing

import numpy as np

import fastsim as fs
from bench.cases import DTYPES, Array, Case, Grid, unbatched
from bench.peers.jobs import Job
from bench.peers.race import MismatchError, Race, check_equal
from bench.table import markdown_table

# From a form, a case, its fields, a precision and threads. The form is "fastsim", or that of the
# plain layer's hops.
Step = Callable[[str, Case, int, str, int], Job]

# Each stack with its number of input fields.
_DEEP = unbatched(Grid(4, 4), Grid(15, 15, 4 / 9), layers=13)
FULL = (
    (_DEEP, 1),
    (_DEEP, 16),
    (_DEEP, 1024),
    (unbatched(Grid(12, 8), Grid(12, 8), layers=7), 64),
    (unbatched(Grid(32, 32), Grid(32, 32), layers=5), 64),
    *((unbatched(Grid(2, 2), Grid(side, side), layers=5), 1) for side in (200, 512, 1024)),
)
QUICK = (
    (unbatched(Grid(2, 2), Grid(5, 3, 4 / 9), layers=2), 16),
    (unbatched(Grid(4, 3), Grid(4, 3), layers=3), 5),
)


def inputs_and_target(case: Case, fields: int, dtype: str) -> Array:
    draws = np.random.default_rng(0).normal(size=(2, fields, case.source.size, 2)) @ [1, 1j]
    return draws.astype(dtype)


def measure(race: Race, step: Step, case: Case, fields: int, dtype: str) -> dict[str, str]:
    problem = case, fields, dtype, race.threads
    ours = race.enter("fastsim", "adapter", step, "fastsim", *problem)
    peers = [race.enter("plain", f"plain {form}", step, form, *problem) for form in case.forms]
    entries = [ours, *peers]
    for entry in entries:
        race.run(entry)
    worst = max(check_equal(one.name, one.result, ours.name, ours.result, dtype) for one in peers)
    race.time(entries)
    race.release(entries)
    atoms = case.layers[0]
    return {
        "case": f"{case.source.size} inputs, {len(case.layers)} layers of {atoms.nx} x {atoms.ny}",
        "fields": str(fields),
        "precision": dtype,
        "adapter, ms": f"{1e3 * ours.seconds:.3f}",
        "plain, ms": f"{1e3 * min(peer.seconds for peer in peers):.3f}",
        "speed-up": f"{min(peer.seconds for peer in peers) / ours.seconds:.1f}x",
        "difference": f"{worst:.0e}",
    }


def compare(step: Step, library: str, command: str) -> None:
    cpus = fs.default_threads()
    parser = argparse.ArgumentParser(prog=command, description=__doc__)
    parser.add_argument("--threads", type=int, choices=range(1, cpus + 1), default=min(2, cpus))
    parser.add_argument("--quick", action="store_true", help="tiny cases, whose times mean nothing")
    options = parser.parse_args()
    cases, pace = (QUICK, (1, 0.002, 0.0)) if options.quick else (FULL, (5, 0.2, 0.12))
    with closing(Race(options.threads, *pace)) as race:
        try:
            rows = [measure(race, step, *case, dtype) for case in cases for dtype in DTYPES]
        except MismatchError as error:
            sys.exit(f"the layers disagree: {error}")
    print(f"{library}, fastsim {fs.__version__}, threads: {options.threads}.")
    print(f"The speed-up is over the faster plain layer.\n\n{markdown_table(rows)}")
