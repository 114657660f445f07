"""The measurements of the comparison, each as plain data that JSON can hold."""

import math
import os
import platform
import subprocess
import sys
import time
from importlib import metadata
from itertools import pairwise
from pathlib import Path
from typing import Any

import fastsim as fs
from bench.cases import Case
from bench.peers import jobs, worker
from bench.peers.courses import nmse
from bench.peers.race import Entry, MismatchError, Race, check_equal
from bench.peers.tuning import LIBRARIES

Record = dict[str, Any]

_HOPELESS = 2.5  # a peer this many times slower than the best one is not repeated
_CLOSE = 1.5  # the same for calls of over a second, which noise moves less
_REFERENCE_ATOMS = 512  # past this, one slot of the reference takes minutes
_NMSE_RATIO = 1.25  # rounding sends equal fits down different paths, to similar errors


def machine(threads: int) -> Record:
    cpu, listing = platform.processor(), Path("/proc/cpuinfo")
    if listing.exists():
        names = [line for line in listing.read_text().splitlines() if line.startswith("model name")]
        cpu = names[0].partition(":")[2].strip() if names else cpu
    packages = {name: metadata.version(name) for name in ("numpy", "scipy", "torch", "jax")}
    return {
        "cpu": cpu or platform.machine(),
        "cpus": os.cpu_count(),
        "threads": threads,
        "load_before": os.getloadavg()[0],
        "system": f"{platform.system()} {platform.machine()}",
        "versions": {"python": platform.python_version(), "fastsim": fs.__version__, **packages},
    }


def literal_reference(race: Race, case: Case) -> Entry | None:
    """The reference's first slot, for both precisions: it always works in complex128."""
    if case.atoms > _REFERENCE_ATOMS:
        return None
    entry = race.enter("NumPy", "reference", jobs.reference_gradient, case)
    race.run(entry)
    if entry.first_call < 3:
        race.time([entry])
    race.release([entry])
    return entry


def gradient(race: Race, case: Case, dtype: str, literal: Entry | None, gemm_size: int) -> Record:
    """One loss and gradient by every engine, checked equal and then timed."""
    ours = [
        race.enter("fastsim", f"fastsim on {count}", jobs.fastsim_gradient, case, dtype, count)
        for count in dict.fromkeys([race.threads, 1])
    ]
    peers, best = [], math.inf
    for form in case.forms:
        for library in LIBRARIES:
            arguments = library, form, case, dtype, race.threads, _HOPELESS * best
            peers.append(race.enter(library, f"{library} {form}", jobs.peer_gradient, *arguments))
            peers[-1].facts |= {"library": library, "form": form}
            best = min(best, peers[-1].facts["estimate"])

    difference = 0.0
    for entry in (*ours, *peers):
        race.run(entry)
        for other in filter(None, (ours[0], literal)):
            found = check_equal(entry.name, entry.result, other.name, other.result, dtype)
            difference = max(difference, found)

    def whole(entry: Entry) -> float:
        return entry.seconds * case.slots / entry.slots

    best = min(map(whole, peers))
    margin = _CLOSE if best > 1 else _HOPELESS
    repeated = [
        peer
        for peer in peers
        if peer.seconds < race.duration or min(whole(peer), peer.facts["estimate"]) < margin * best
    ]
    gemms = [
        race.enter(library, "gemm", jobs.gemm, library, dtype, race.threads, gemm_size)
        for library in ("NumPy", "PyTorch")
    ]
    race.time([*ours, *sorted([*repeated, *gemms], key=lambda entry: id(entry.process))])
    race.release([*ours, *peers, *gemms])

    def times(entry: Entry) -> Record:
        scaled = entry.slots < case.slots
        return {"seconds": whole(entry), "rounds": entry.rounds, "scaled": scaled, **entry.facts}

    fastest = min(peers, key=whole)
    return {
        "title": case.title,
        "dtype": dtype,
        "gain": case.gain,
        "atoms": case.atoms,
        "fields": case.batch * _narrow_side(case),
        "fastsim": times(ours[0]),
        "one_thread": times(ours[-1]),
        "peers": {peer.name: times(peer) for peer in peers},
        "reference": times(literal) if literal else None,
        "fastest_peer": fastest.name,
        "speedup": whole(fastest) / ours[0].seconds,
        "disturbed": whole(fastest) > _CLOSE * min(peer.facts["estimate"] for peer in peers),
        "difference": difference,
        "dense_flops": dense_flops(case),
        "gemm_rate": max(entry.facts["flops"] / entry.seconds for entry in gemms),
    }


def dense_flops(case: Case) -> int:
    """Both sweeps with dense hops. The hop at the narrow end only starts the field."""
    sizes = [plane.size for plane in case.planes]
    entries = [a * b for a, b in pairwise(sizes)]
    if sizes[-1] >= sizes[0]:
        entries = entries[1:]
    elif case.probe:
        entries = entries[:-1]
    return 2 * 8 * case.batch * _narrow_side(case) * sum(entries)


def _narrow_side(case: Case) -> int:
    return min(case.source.size, case.planes[-1].size)


def faster_form(timed: Record, library: str) -> Record:
    forms = (peer for peer in timed["peers"].values() if peer["library"] == library)
    return min(forms, key=lambda peer: peer["seconds"])


def whole_fit(race: Race, case: Case, dtype: str, steps: int, timed: Record) -> Record:
    """QAT-GD by fastsim and by each library, in the form that was its fastest in `timed`."""
    entries = [race.enter("fastsim", "fastsim", jobs.fastsim_fit, case, dtype, race.threads, steps)]
    for library in LIBRARIES:
        best = faster_form(timed, library)
        arguments = library, best["form"], best["layout"], case, dtype, steps
        entries.append(race.enter(library, f"{library} {best['form']}", jobs.peer_fit, *arguments))

    errors = {}
    for entry in entries:
        race.run(entry)
        errors[entry.name] = nmse(case, entry.result)
        check_similar(entry.name, errors[entry.name], errors["fastsim"])
    race.time(entries)
    race.release(entries)
    ours, fastest = entries[0], min(entries[1:], key=lambda entry: entry.seconds)
    return {
        "title": case.title,
        "dtype": dtype,
        "steps": steps,
        "bits": jobs.BITS,
        "engines": {
            entry.name: {
                "seconds": entry.seconds,
                "rounds": entry.rounds,
                "nmse": errors[entry.name],
            }
            for entry in entries
        },
        "fastest_peer": fastest.name,
        "speedup": fastest.seconds / ours.seconds,
    }


def check_similar(name: str, error: float, ours: float) -> None:
    if not 1 / _NMSE_RATIO <= error / ours <= _NMSE_RATIO:
        raise MismatchError(f"{name} fits to an NMSE of {error:.3g}, and fastsim to {ours:.3g}")


def scaling(race: Race, series: dict[str, dict[int, Case]], dtype: str) -> Record:
    """fastsim's time along each series of cases."""
    record = {}
    for axis, cases in series.items():
        entries = [
            race.enter("fastsim", f"{axis} {x}", jobs.fastsim_gradient, case, dtype, race.threads)
            for x, case in cases.items()
        ]
        race.time(entries)
        race.release(entries)
        record[axis] = {"x": list(cases), "seconds": [entry.seconds for entry in entries]}
    return record


def peak_memory(case: Case, dtype: str, threads: int) -> Record:
    """The peak of a fresh process that runs a few fitting steps, with Python and the target."""
    with worker.start(threads, keep_memory=False) as process:
        peak = process.submit(
            worker.peak_memory, jobs.fastsim_fit, case, dtype, threads, 4
        ).result()
    return {"title": case.title, "slots": case.slots, "dtype": dtype, "bytes": peak}


def import_seconds(rounds: int) -> Record:
    """The shortest life of an interpreter that imports the package and ends."""
    seconds = {"numpy": math.inf, "fastsim": math.inf}
    for _ in range(rounds):
        for package, best in seconds.items():
            began = time.perf_counter()
            subprocess.run([sys.executable, "-c", f"import {package}"], check=True)
            seconds[package] = min(best, time.perf_counter() - began)
    return seconds
