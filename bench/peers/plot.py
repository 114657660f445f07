"""The comparison's figures: quality against time, and time against size."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, StrMethodFormatter

Record = dict[str, Any]

_COLOURS = {"fastsim": "#D55E00", "NumPy": "#0072B2", "PyTorch": "#009E73", "JAX": "#CC79A7"}
_SERIES = {
    "atoms": ("fastsim: SIM2, 11 layers, 16 slots", "atoms a layer, M"),
    "layers": ("fastsim: SIM2, 12 x 8 atoms, 16 slots", "layers"),
    "slots": ("fastsim: SIM2, 12 x 8 atoms, 11 layers", "slots"),
    "frequencies": ("fastsim: 7 layers of 10 x 10, 4 streams", "frequencies"),
    "fields": ("fastsim: 5 large layers", "fields"),
}


def races(results: Record, path: Path) -> bool:
    """Write the figure, unless no race was run."""
    records = results["races"]
    if not records:
        return False
    rows, columns = -(-len(records) // 3), min(len(records), 3)
    figure = Figure(figsize=(max(4.4 * columns, 6.5), 3.7 * rows), layout="constrained")
    for place, record in enumerate(records, 1):
        _race(figure.add_subplot(rows, columns, place), record)
    title = "Quality against time, {}, {threads} CPUs of {cpu}"
    figure.suptitle(title.format(records[0]["dtype"], **results["machine"]))
    figure.savefig(path, dpi=130)
    return True


def _race(panel: Axes, record: Record) -> None:
    default = record["default"]
    star = {"color": _COLOURS["fastsim"], "markersize": 10, "label": "default call"}
    panel.plot(1e3 * default["seconds"], default["quality"], "*", **star)
    for engine, entrant in record["entrants"].items():
        points = [(1e3 * run["seconds"], run["quality"]) for run in entrant["ladder"]]
        style = {"color": _COLOURS[engine], "linewidth": 2.2 if engine == "fastsim" else 1.2}
        points.sort(key=lambda point: record["sign"] * point[1])
        panel.plot(*zip(*points, strict=True), ".-", label=engine, **style)
        if run := entrant["reached"]:
            panel.plot(1e3 * run["seconds"], run["quality"], "o", mec="black", zorder=3, **style)
    panel.axhline(record["goal"], color="0.3", linestyle=":", label="goal")
    panel.set(xscale="log", xlabel="time for one design (ms)", ylabel=record["measure"])
    panel.set_title(f"{record['title']}: {record['speedup']:.1f}x", fontsize=10)
    if record["sign"] < 0:
        panel.set_yscale("log")
        panel.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    if "%" in record["style"]:
        panel.yaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:g}%"))
    panel.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    panel.minorticks_off()
    panel.grid(alpha=0.3)
    panel.legend(fontsize=8, frameon=False)


def scaling(results: Record, path: Path) -> bool:
    """Write the figure, unless nothing that it shows was measured."""
    modulators = [record for record in results["gradient"] if record["gain"] == "rows"]
    panels = bool(modulators) + len(_SERIES) * bool(results["scaling"])
    if not panels:
        return False
    rows = 1 if panels == 1 else 2
    columns = -(-panels // rows)
    figure = Figure(figsize=(4.6 * columns, 3.7 * rows), layout="constrained")
    figure.get_layout_engine().set(hspace=0.08)
    axes = list(figure.subplots(rows, columns, squeeze=False).flat)
    for spare in axes[panels:]:
        spare.remove()
    if modulators:
        _engines(axes.pop(0), [r for r in modulators if r["dtype"] == modulators[0]["dtype"]])
    for panel, axis in zip(axes, _SERIES, strict=False):
        _series(panel, axis, results["scaling"])
    figure.suptitle("Loss and gradient, {threads} CPUs of {cpu}".format(**results["machine"]))
    figure.savefig(path, dpi=130)
    return True


def _engines(panel: Axes, records: list[Record]) -> None:
    records = sorted(records, key=lambda record: record["atoms"])
    atoms = [record["atoms"] for record in records]
    for name in [*sorted(records[0]["peers"]), "fastsim"]:
        times = [1e3 * r["peers"].get(name, r["fastsim"])["seconds"] / r["fields"] for r in records]
        panel.plot(
            atoms,
            times,
            "s--" if name.endswith("dense") else "o-",
            color=_COLOURS[name.split()[0]],
            label=name.replace("fft", "FFT"),
            linewidth=2.5 if name == "fastsim" else 1.2,
            markersize=4,
        )
    title = f"SIM2 side by side, {records[0]['dtype']}"
    _finish(panel, atoms, title, "atoms a layer, M", "time per slot and port (ms)")


def _series(panel: Axes, axis: str, scaling: Record) -> None:
    for (dtype, series), style in zip(scaling.items(), ("o-", "^-."), strict=False):
        x, times = np.array(series[axis]["x"]), 1e3 * np.array(series[axis]["seconds"])
        panel.plot(x, times, style, color=_COLOURS["fastsim"], label=dtype, markersize=5)
    law, label = (x * np.log(x), "M log M") if axis == "atoms" else (x, "linear")
    panel.plot(x, law * np.median(times / law), ":", color="0.3", label=label)
    _finish(panel, x, *_SERIES[axis], "time (ms)")


def _finish(panel: Axes, ticks: Any, title: str, xlabel: str, ylabel: str) -> None:
    panel.set(xscale="log", yscale="log", title=title, xlabel=xlabel, ylabel=ylabel)
    panel.set_xticks(ticks, [str(tick) for tick in ticks])
    panel.minorticks_off()
    panel.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    panel.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    panel.grid(alpha=0.3)
    panel.legend(fontsize=8, frameon=False, loc="upper left")
