"""Reasons not to trust a calibration."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from fastsim._calibration.estimate import Estimate
from fastsim._calibration.measurements import Measurements

_OVERFIT = 10  # the held-out residual over the fitted one, beyond which measurements are too few
_NEGLIGIBLE = 1e-5  # a residual
_UNEXPLAINED = 0.25
_OUTLYING = 10  # times the median error
_USUAL_LEVEL_DB = (-6, 3)  # of the atoms' mean gain, against the model


def shortage(seen: Measurements, free_phase: bool, residual: float, fitted: float) -> str:
    """Why the measurements are too few; empty if they are not."""
    entries, atoms = seen.responses.shape[1], seen.coefficients.shape[1]
    values = (seen.settings().max() + 1) * (2 * entries - free_phase)
    if residual > max(_OVERFIT * fitted, _NEGLIGIBLE):
        return (
            f"the residual is {fitted:.2g} on those fitted, but {residual:.2g} on those held out; "
            "measure at more settings of the phases"
        )
    if values < atoms:
        return f"those fitted hold {values} real numbers, for the errors of {atoms} atoms"
    return ""


def of_fit(estimate: Estimate, residual: float) -> Iterator[str]:
    """`residual` is the held-out one."""
    level = float(estimate.own.real.mean()) * 20 / math.log(10)
    if residual > _UNEXPLAINED:
        yield (
            f"the calibrated stack leaves {residual:.0%} of the held-out measurements unexplained: "
            "they are very noisy, or the model is wrong (time convention, order of atoms, "
            "geometry, or phases that are not in radians)"
        )
    elif not _USUAL_LEVEL_DB[0] < level < _USUAL_LEVEL_DB[1]:
        yield (
            f"the measurements' level is taken as a gain of {level:.1f} dB in every layer; if it "
            "is the instrument's, divide it out, or rates and losses will be wrong"
        )


def outliers(estimate: Estimate, data: Measurements, free_phase: bool) -> str:
    """Noise may be of one level or follow each measurement's, so these stand out by both."""
    errors = np.mean(np.abs(data.errors(estimate.predict(data), free_phase)) ** 2, axis=1)
    shares = errors / np.mean(np.abs(data.responses) ** 2, axis=1)
    # The errors of a few entries scatter more.
    limit = _OUTLYING * (1 + 8 / data.responses.shape[1])
    outlying = (errors > limit * np.median(errors)) & (shares > limit * np.median(shares))
    rows = np.flatnonzero(outlying & (shares > _NEGLIGIBLE)).tolist()
    if not rows:
        return ""
    return (
        f"responses{rows} fit far worse than the others, and spoil the result; check that they "
        "belong to their phases, or leave them out"
    )
