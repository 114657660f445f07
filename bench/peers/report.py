"""The comparison's results as Markdown tables."""

import statistics
from collections.abc import Iterator
from typing import Any

from bench.peers.measure import faster_form
from bench.peers.tuning import LIBRARIES
from bench.table import markdown_table

Record = dict[str, Any]


def markdown(results: Record) -> str:
    parts = [_machine(results)]
    if results.get("earlier_runs"):
        parts += _medians([*results["earlier_runs"], results])
    if results["races"]:
        parts += _races(results["races"])
    if results["gradient"]:
        parts += [*_gradient(results["gradient"]), *_kernels(results)]
    if results["fit"]:
        parts += _fit(results["fit"])
    if results["scaling"]:
        parts += _each(results["scaling"], "frequencies", "Microseconds a frequency", 1e6)
        parts += _each(results["scaling"], "fields", "Milliseconds a field on large layers", 1e3)
    if results["memory"]:
        parts += _memory(results["memory"])
    if seconds := results["import"]:
        parts += [
            "## Import",
            f"An interpreter that imports fastsim takes {seconds['fastsim']:.3f} s, and one that "
            f"imports NumPy {seconds['numpy']:.3f} s, a difference of "
            f"{seconds['fastsim'] - seconds['numpy']:+.3f} s.",
        ]
    return "\n\n".join(parts) + "\n"


def _machine(results: Record) -> str:
    machine = results["machine"]
    versions = ", ".join(f"{name} {version}" for name, version in machine["versions"].items())
    warning = "**Smoke run on tiny cases: the times mean nothing.** " if results["quick"] else ""
    return (
        f"{warning}{machine['cpu']}, {machine['system']}, {machine['threads']} of "
        f"{machine['cpus']} CPUs, load {machine['load_before']:.1f} before the run.\n"
        f"Versions: {versions}.\nA time is the median call of the best "
        f"round; engines take turns. Rounds: {results['rounds']}."
    )


def _medians(runs: list[Record]) -> Iterator[str]:
    def seconds(record: Record) -> float:
        own = record.get("fastsim") or record.get("engines", {}).get("fastsim")
        return (own or record["entrants"]["fastsim"]["reached"] or {"seconds": 0})["seconds"]

    yield f"## Medians of {len(runs)} whole runs"
    yield markdown_table(
        {
            "of": part,
            "case": records[0]["title"],
            "precision": records[0]["dtype"],
            "fastsim, ms": _rounded(1e3 * statistics.median(map(seconds, records))),
            "speed-up": f"**{statistics.median(each['speedup'] for each in records):.1f}x**",
            "in each run": ", ".join(f"{each['speedup']:.1f}" for each in records),
        }
        for part in ("races", "gradient", "fit")
        for records in zip(*(run[part] for run in runs), strict=True)
    )
    yield "The tables below are those of the last run."


def _races(records: list[Record]) -> Iterator[str]:
    def time(record: Record, name: str) -> str:
        run = record["entrants"][name]["reached"]
        return _rounded(1e3 * run["seconds"]) if run else "never"

    yield "## Time to quality"
    yield markdown_table(
        {
            "case": record["title"],
            "goal": f"{record['style'].format(record['goal'])} {record['measure']}",
            "fastsim": time(record, "fastsim"),
            "speed-up": f"**{record['speedup']:.1f}x**" if record["speedup"] else "none",
            **{library: time(record, library) for library in LIBRARIES},
            "default call": _rounded(1e3 * record["default"]["seconds"]),
            "its quality": record["style"].format(record["default"]["quality"]),
        }
        for record in records
    )
    yield f"Times are in ms for one design, in {records[0]['dtype']} but for the default call."
    for record in records:
        if record["source"]:
            yield "{title}: a mean over {draws} draws of {source}.".format(**record)
        if record["goal"] != record["stated_goal"]:
            stated = record["style"].format(record["stated_goal"])
            yield f"{record['title']}: no peer reaches {stated}, so the goal is their best."
    yield markdown_table(
        _entrant(record, name) for record in records for name in record["entrants"]
    )


def _entrant(record: Record, name: str) -> dict[str, str]:
    entrant = record["entrants"][name]
    run, show = entrant["reached"], record["style"].format
    row = {"case": record["title"], "design": _label(f"{name} {entrant.get('form', '')}".strip())}
    if not run:
        quality = f"at best {show(entrant['best'])}"
        return row | {"steps": "", "quality": quality, "ms": "never", "CPU ms": ""}
    return row | {
        "steps": f"{run['budget']:,.0f}",
        "quality": ", ".join(filter(None, (show(run["quality"]), run["remark"]))),
        "ms": _rounded(1e3 * run["seconds"]),
        "CPU ms": _rounded(1e3 * run["cpu_seconds"]),
    }


def _each(scaling: Record, axis: str, title: str, unit: float) -> Iterator[str]:
    def row(dtype: str, series: Record) -> dict[str, str]:
        pairs = zip(series["x"], series["seconds"], strict=True)
        return {
            "precision": dtype,
            **{str(count): _rounded(unit * t / count) for count, t in pairs},
        }

    yield f"## {title}, by the number of {axis}"
    yield markdown_table(row(dtype, record[axis]) for dtype, record in scaling.items())


def _gradient(records: list[Record]) -> Iterator[str]:
    yield "## Loss and gradient"
    yield markdown_table(
        {
            "case": record["title"],
            "precision": record["dtype"],
            "fastsim": _milliseconds(record["fastsim"]),
            "speed-up": f"**{record['speedup']:.1f}x**" + "?" * record["disturbed"],
            "over": _label(record["fastest_peer"]),
            **{library: _milliseconds(faster_form(record, library)) for library in LIBRARIES},
            "reference": _milliseconds(record["reference"]),
        }
        for record in records
    )
    worst = {
        dtype: max(record["difference"] for record in records if record["dtype"] == dtype)
        for dtype in dict.fromkeys(record["dtype"] for record in records)
    }
    agreement = " and ".join(f"{value:.0e} in {dtype}" for dtype, value in worst.items())
    yield (
        "Times are in ms, and a library's is that of its faster form, dense or FFT.\n"
        "The speed-up is over the fastest peer. `~` marks a time scaled up\n"
        "from some of the slots, and `†` a single call. The reference works in complex128.\n"
        f"Losses and gradients agree to a relative {agreement}."
    )
    if any(record["disturbed"] for record in records):
        yield "`?`: a peer was much faster while being tuned. Run again on a quiet machine."


def _kernels(results: Record) -> Iterator[str]:
    threads = results["machine"]["threads"]

    def row(record: Record) -> dict[str, str]:
        seconds, gemm = record["fastsim"]["seconds"], record["gemm_rate"]
        rate = record["fastsim"]["flops"] / seconds
        return {
            "case": record["title"],
            "precision": record["dtype"],
            "1 thread, ms": _milliseconds(record["one_thread"]),
            f"gain from {threads}": f"{record['one_thread']['seconds'] / seconds:.2f}x",
            "executed": f"{rate / 1e9:.1f}",
            "GEMM": f"{gemm / 1e9:.1f}",
            "share of GEMM": f"{rate / gemm:.0%}",
            "dense-equivalent": f"{record['dense_flops'] / seconds / 1e9:.0f}",
        }

    yield "## Threads and arithmetic rate"
    yield markdown_table(map(row, results["gradient"]))
    yield (
        "Rates are in GFLOP/s. Executed: the operations in fastsim's hops, over the time of the\n"
        "whole call. GEMM: the faster of NumPy and PyTorch on a large real product.\n"
        "Dense-equivalent: the rate that dense hops would need to finish in the same time."
    )


def _fit(records: list[Record]) -> Iterator[str]:
    yield "## A whole fit"
    yield (
        "{title}: {steps} steps of QAT-GD at {bits} bits, from the same phases. The peers' set-up\n"
        "and compilation are not counted; fastsim's planning is.".format(**records[0])
    )
    yield markdown_table(
        {
            "precision": record["dtype"],
            "fastsim": _fitted(record["engines"]["fastsim"]),
            "speed-up": f"**{record['speedup']:.1f}x**",
            **{name.split()[0]: _fitted(engine) for name, engine in record["engines"].items()},
        }
        for record in records
    )


def _memory(records: list[Record]) -> Iterator[str]:
    yield "## Peak memory of fitting steps"
    yield markdown_table(
        {
            "case": f"{record['title']}, {record['slots']} slots",
            "precision": record["dtype"],
            "whole process, MiB": f"{record['bytes'] / 2**20:.0f}",
        }
        for record in records
    )


def _label(name: str) -> str:
    return name.replace("fft", "FFT")


def _fitted(engine: Record) -> str:
    return f"{engine['seconds']:.3g} s, NMSE {engine['nmse']:.2%}"


def _milliseconds(times: Record | None) -> str:
    if times is None:
        return "skipped"
    value = _rounded(1e3 * times["seconds"])
    return f"{'~' if times['scaled'] else ''}{value}{'' if times['rounds'] else '†'}"


def _rounded(value: float) -> str:
    return f"{float(f'{value:.3g}'):,g}"
