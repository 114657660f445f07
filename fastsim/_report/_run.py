"""The report on one transmitter."""

from __future__ import annotations

from typing import Any

from fastsim import _plotting
from fastsim._base import FilePath, as_path, one_blas_thread
from fastsim._report import _page, _run_figures, _trials
from fastsim.transmitter import Transmitter, headline_index

_DPI = 200


def write_run_report(
    transmitter: Transmitter,
    metrics: dict[str, Any],
    folder: FilePath,
    *,
    reading: str | None = None,
) -> None:
    """Write report.html, and each figure as PNG and PDF under figures/.

    `metrics` are the transmitter's own. `reading` says how its channel file was read.
    """
    path, headline = as_path(folder), headline_index(metrics["snr_db"], metrics["channel_gain_db"])
    snr_db, physical = metrics["snr_db"][headline], metrics["physical"]
    rate = physical["spectral_efficiency"][headline]
    # BLAS's idle threads would spin while the kernels and Matplotlib work.
    with one_blas_thread():
        faults = _trials.fault_trials(transmitter, snr_db)
        trial = _trials.link_trial(transmitter, snr_db)
    with _plotting.style():
        drawn = {
            "rates_and_fits": _run_figures.rates_and_fits(transmitter, metrics),
            "operators": _run_figures.operators(transmitter),
            "tolerances": _run_figures.tolerance_curves(faults, physical["leakage"], rate),
            "monte_carlo": _run_figures.monte_carlo(trial),
        }
        figures = {name: _page.embed(figure, path, name, _DPI) for name, figure in drawn.items()}
    _page.write_page(
        "run.html",
        path,
        transmitter,
        metrics=metrics,
        reading=reading,
        headline=headline,
        faults=faults,
        fault_axes=_run_figures.FAULTS,
        trial=trial,
        figures=figures,
    )
