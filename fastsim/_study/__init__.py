"""The paper's experiments, and the verdicts on its claims."""

# ruff: noqa: F401 (what is imported here is what the package offers)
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
