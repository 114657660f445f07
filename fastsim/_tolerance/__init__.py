"""How a design suffers from hardware that differs from its model."""

# ruff: noqa: F401 (these imports are what the package offers)

from fastsim._tolerance.curves import ToleranceCurve, tolerances
from fastsim._tolerance.faults import (
    FAULTS,
    AtomErrors,
    checked_levels,
    trial_generators,
    wrong_gaps,
)
