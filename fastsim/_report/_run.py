"""The report on one transmitter."""

from collections.abc import Sequence
from typing import Any

from fastsim._base import FilePath, as_path, one_blas_thread
from fastsim._report import _matrices, _page, _planes, _trials, _waveform
from fastsim._report._painters import Order, Painters
from fastsim._tolerance import FAULTS
from fastsim.transmitter import Transmitter, architecture_of, headline_index

_DPI = 200


def write_run_report(
    transmitter: Transmitter,
    metrics: dict[str, Any],
    folder: FilePath,
    *,
    account: Sequence[str] = (),
    painters: Painters | None = None,
) -> None:
    """Write report.html, and each figure as PNG and PDF under figures/.

    `metrics` are the transmitter's own. `account` says how its input files were read.
    """
    path, headline = as_path(folder), headline_index(metrics["snr_db"], metrics["channel_gain_db"])
    design, painters = architecture_of(transmitter), painters or Painters()
    snr_db, physical = metrics["snr_db"][headline], metrics["physical"]
    stages = design.captions.stages

    def draw(module: str, name: str, *arguments: Any) -> None:
        painters.begin(name, Order(f"{__package__}.{module}:{name}", arguments, _DPI))

    # Each figure is begun as soon as its data are there. BLAS's idle threads would spin meanwhile.
    with one_blas_thread():
        histories = {name: part.history for name, part in zip(stages, design.parts, strict=False)}
        draw("_run_figures", "rates_and_fits", metrics, histories)
        views = _matrices.precoder(transmitter), _matrices.modulator(transmitter)
        links = {name: _matrices.effective(transmitter, name) for name in ("nominal", "physical")}
        draw("_run_figures", "operators", dict(zip(stages, views, strict=True)), links)
        stacks = _planes.lit_planes(transmitter, _matrices.shown_slot(transmitter))
        draw("_hardware_figures", "hardware", stacks)
        draw("_hardware_figures", "power", stacks, metrics["power"])
        waves = {name: _waveform.waveform(transmitter, name) for name in ("physical", "digital")}
        draw("_hardware_figures", "spectrum", waves, transmitter.config.system.bandwidth_hz)
        faults = _trials.fault_trials(transmitter, snr_db)
        rate = physical["spectral_efficiency"][headline]
        draw("_run_figures", "tolerances", faults, physical["leakage"], rate)
        trial = _trials.link_trial(transmitter, snr_db)
        draw("_run_figures", "monte_carlo", trial)
    _page.write_page(
        "run.html",
        path,
        transmitter,
        painters.pictures(),
        metrics=metrics,
        account=account,
        headline=headline,
        faults=faults,
        fault_kinds=FAULTS,
        trial=trial,
        waves=waves,
        papr_chance=_waveform.PAPR_CHANCE,
    )
