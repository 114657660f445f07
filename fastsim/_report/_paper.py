"""The report on the paper's experiments."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from fastsim import _plotting
from fastsim._report import _page, _paper_figures
from fastsim._study import CLAIM_SNR_DB, Study

_DPI = 300


def write_paper_report(
    study: Study, numbers: dict[str, Any], folder: Path, *, reading: str | None = None
) -> None:
    """Write report.html and the figures. `numbers` are the study's `paper_metrics`."""
    first = study.first
    with _plotting.style():
        drawn = {
            **{
                f"{stack}_convergence": _paper_figures.convergence(stack, fits)
                for stack, fits in study.convergence.items()
            },
            "sim1_heatmaps": _paper_figures.precoder_heatmaps(first),
            "sim2_heatmaps": _paper_figures.modulator_heatmaps(first),
            "effective_operator_3d": _paper_figures.effective_3d(first),
            "effective_operator_off_diagonal": _paper_figures.suppressed_diagonal(first),
            "spectral_efficiency": _paper_figures.spectral_efficiency(study),
        }
        figures = {name: _page.embed(figure, folder, name, _DPI) for name, figure in drawn.items()}
    _page.write_page(
        "paper.html",
        folder,
        first,
        metrics=numbers,
        reading=reading,
        figures=figures,
        links=study.links,
        curves=_paper_figures.CURVES,
        claim_snr_db=CLAIM_SNR_DB,
    )
