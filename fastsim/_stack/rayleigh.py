"""The paper's hop. Lengths are in wavelengths."""

from __future__ import annotations

import numpy as np

from fastsim._base import Complexes, Reals


def rayleigh(dx: Reals, dy: Reals, gap: float, area: float) -> Complexes:
    """The Rayleigh-Sommerfeld term, sampled at the atoms."""
    squared = dx * dx + dy * dy + gap**2
    radians = 2 * np.pi * np.sqrt(squared)
    return (area * gap / squared) * (1 / radians - 1j) * np.exp(1j * radians)
