"""The paper's experiments."""

from fastsim._study.experiments import (
    ACCOUNTINGS,
    CLAIM_SNR_DB,
    FIXED,
    Fit,
    Link,
    Study,
    count_designs,
    run_study,
)

__all__ = [
    "ACCOUNTINGS",
    "CLAIM_SNR_DB",
    "FIXED",
    "Fit",
    "Link",
    "Study",
    "count_designs",
    "run_study",
]
