"""Reasons not to trust a calibration."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from fastsim._calibration.estimate import Estimate, Priors
from fastsim._calibration.measurements import Measurements

_OVERFIT = 10  # the held-out residual over the fitted one, beyond which measurements are too few
_NEGLIGIBLE = 1e-5  # a residual
_UNEXPLAINED = 0.25
_OUTLYING = 10  # times the median error
_USUAL_LEVEL_DB = (-6, 1)  # of the whole stack, against its model
_DB_PER_NEPER = 20 / math.log(10)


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


def of_fit(residual: float) -> Iterator[str]:
    """`residual` is the held-out one."""
    if residual > _UNEXPLAINED:
        yield (
            f"the calibrated stack leaves {residual:.0%} of the held-out measurements unexplained: "
            "they are very noisy, or the model is wrong (time convention, order of atoms, "
            "geometry, or phases that are not in radians)"
        )


def of_level(estimate: Estimate, priors: Priors, instrument: bool) -> Iterator[str]:
    """A factor on all measurements is judged whole, since many layers would each hide a share."""
    layers = estimate.nominal.split(estimate.own.real)
    # The errors of a few atoms do not average out.
    chance = _DB_PER_NEPER * priors.amplitude * math.sqrt(sum(1 / len(each) for each in layers))

    def unusual(nepers: float) -> str:
        level = nepers * _DB_PER_NEPER
        if _USUAL_LEVEL_DB[0] - chance < level < _USUAL_LEVEL_DB[1] + chance:
            return ""
        return f"a {'gain' if level > 0 else 'loss'} of {abs(level):.1f} dB"

    level = sum(float(each.mean()) for each in layers)
    if factor := unusual(level):
        remedy = (
            "check the model's loss_db and return_loss_db"
            if instrument
            else "if that is the instrument's, give instrument=True, or losses will be wrong"
        )
        yield (
            f"the atoms have taken up {factor} against the model (a gain of "
            f"{level * _DB_PER_NEPER / len(layers):.1f} dB in every layer); {remedy}"
        )
    if not instrument and (factor := unusual(estimate.shared.real)):
        yield (
            f"the measurements have {factor} that the atoms cannot explain; it is taken as the "
            "instrument's, and left in common_factor. Give instrument=True to confirm that"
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
