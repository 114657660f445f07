"""The scaling plot: the engines against atoms, and fastsim against atoms, layers and slots."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, StrMethodFormatter

Record = dict[str, Any]

_COLOURS = {"fastsim": "#D55E00", "NumPy": "#0072B2", "PyTorch": "#009E73", "JAX": "#CC79A7"}
_SERIES = {
    "atoms": ("fastsim: 11 layers, 16 slots", "atoms a layer, M"),
    "layers": ("fastsim: 12 x 8 atoms, 16 slots", "layers"),
    "slots": ("fastsim: 12 x 8 atoms, 11 layers", "slots"),
}


def draw(results: Record, path: Path) -> bool:
    """Write the figure, unless nothing that it shows was measured."""
    modulators = [record for record in results["gradient"] if record["gain"] == "rows"]
    panels = bool(modulators) + len(_SERIES) * bool(results["scaling"])
    if not panels:
        return False
    rows, columns = (2, 2) if panels == 4 else (1, panels)
    figure = Figure(figsize=(5 * columns, 3.7 * rows), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False).flat)
    if modulators:
        _engines(axes.pop(0), [r for r in modulators if r["dtype"] == modulators[0]["dtype"]])
    for panel, axis in zip(axes, _SERIES, strict=False):
        _series(panel, axis, results["scaling"])
    figure.suptitle("SIM2 loss and gradient, {threads} CPUs of {cpu}".format(**results["machine"]))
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
    title = f"Side by side, {records[0]['dtype']}"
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
