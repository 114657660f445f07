"""A study's numbers and verdicts as plain data."""

import dataclasses
from typing import Any

from fastsim._study.claims import judge
from fastsim._study.experiments import LinkDraws, Study
from fastsim.transmitter import metrics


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


def _means(link: LinkDraws) -> dict[str, Any]:
    return {
        "leakage": float(link.leakage.mean()),
        "mui": float(link.mui.mean()),
        "ici": float(link.ici.mean()),
        "spectral_efficiency": link.rates.mean(axis=0).tolist(),
    }
