"""How a design suffers from hardware that differs from its model."""

from fastsim._tolerance.curves import ToleranceCurve, tolerances
from fastsim._tolerance.faults import (
    FAULTS,
    AtomErrors,
    checked_levels,
    trial_generators,
    wrong_gaps,
)

__all__ = [
    "FAULTS",
    "AtomErrors",
    "ToleranceCurve",
    "checked_levels",
    "tolerances",
    "trial_generators",
    "wrong_gaps",
]
