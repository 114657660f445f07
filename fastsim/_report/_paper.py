"""The report on the paper's experiments."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fastsim._report import _page
from fastsim._report._painters import Picture

if TYPE_CHECKING:
    from fastsim._study import Study

_DPI = 300


def write_paper_report(
    study: Study, numbers: dict[str, Any], folder: Path, *, account: Sequence[str] = ()
) -> None:
    """Write report.html and the figures. `numbers` are the study's `paper_metrics`."""
    from fastsim import _plotting
    from fastsim._report import _paper_figures
    from fastsim._study import CLAIM_SNR_DB

    first = study.first
    with _plotting.style():
        drawn = {
            f"{stack}_convergence": _paper_figures.convergence(stack, fits)
            for stack, fits in study.convergence.items()
        } | {
            "sim1_heatmaps": _paper_figures.precoder_heatmaps(first),
            "sim2_heatmaps": _paper_figures.modulator_heatmaps(first),
            "effective_operator_3d": _paper_figures.effective_3d(first),
            "effective_operator_off_diagonal": _paper_figures.suppressed_diagonal(first),
            "spectral_efficiency": _paper_figures.spectral_efficiency(study),
        }
    _page.write_page(
        "paper.html",
        folder,
        first,
        ((name, Picture.of(figure, _DPI)) for name, figure in drawn.items()),
        metrics=numbers,
        account=account,
        links=study.links,
        curves=_paper_figures.CURVES,
        claim_snr_db=CLAIM_SNR_DB,
    )
