"""The report on the paper's experiments, and its numbers as plain data."""

from __future__ import annotations

import dataclasses
from pathlib import Path
from typing import Any

from fastsim import _plotting
from fastsim._report import _page, _paper_figures
from fastsim._report._claims import judge
from fastsim._study import CLAIM_SNR_DB, Link, Study
from fastsim.transmitter import metrics

_DPI = 300


def paper_metrics(study: Study) -> dict[str, Any]:
    """The first draw's usual metrics, and under "paper" the rest; docs/paper.md lists the keys."""
    convergence = {
        stack: {str(bits or "continuous"): fit.nmse for bits, fit in fits.items()}
        for stack, fits in study.convergence.items()
    }
    return metrics(study.first) | {
        "paper": {
            "draws": len(study.off_block_share),
            "claims": {name: dataclasses.asdict(claim) for name, claim in judge(study).items()},
            "nmse_by_bits": convergence,
            "nmse": {
                method: {stack: float(values.mean()) for stack, values in stacks.items()}
                for method, stacks in study.nmse.items()
            },
            **{
                accounting: {name: _means(link) for name, link in links.items()}
                for accounting, links in study.links.items()
            },
        }
    }


def _means(link: Link) -> dict[str, Any]:
    return {
        "leakage": float(link.leakage.mean()),
        "mui": float(link.mui.mean()),
        "ici": float(link.ici.mean()),
        "spectral_efficiency": link.rates.mean(axis=0).tolist(),
    }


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
