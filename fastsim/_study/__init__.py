"""The paper's experiments, and the verdicts on its claims."""

from fastsim._study.experiments import (
    ACCOUNTINGS,
    CLAIM_SNR_DB,
    FIXED,
    Fit,
    Study,
    count_designs,
    run_study,
)
from fastsim._study.results import paper_metrics

__all__ = [
    "ACCOUNTINGS",
    "CLAIM_SNR_DB",
    "FIXED",
    "Fit",
    "Study",
    "count_designs",
    "paper_metrics",
    "run_study",
]
