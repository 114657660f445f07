"""Whether a stack's atoms add power, by their codebook or by the gains that are known of them."""

from __future__ import annotations

import math

import numpy as np

from fastsim._fit import Codebook
from fastsim._stack import coefficients_of
from fastsim.transmitter._interface.parts import PASSIVE_UP_TO, Part

_ROUNDING_DB = 20 * math.log10(PASSIVE_UP_TO)
# A calibration tells gains only against the model, so those of passive atoms scatter around 1.
_LEAST_SCATTER, _WHOLE_DB, _ONE_ATOM_DB = 1e-3, 0.5, 5.0


def added_power(part: Part, codebook: Codebook) -> str:
    """A warning's text; empty if the atoms are passive."""
    strongest = 1.0 if codebook.uniform else float(np.abs(codebook.states).max())
    if (gain := _decibels(strongest) - part.blueprint.losses.min()) > _ROUNDING_DB:
        cause = f"its codebook has a gain of up to {gain:.2g} dB"
    elif not (cause := _known_gain(part)):
        return ""
    return (
        f"{part.name.upper()} is not passive, as {cause}. Its losses, and the rate with loss, are "
        "better than passive atoms would give. If the gain is an instrument's, take it out, as "
        "calibrate(..., instrument=True) does."
    )


def _known_gain(part: Part) -> str:
    blueprint = part.blueprint
    if blueprint.atom_gains is None:
        return ""
    gains = part.stack.split(np.abs(blueprint.atom_gains))
    whole = peak = 0.0
    scattered = any(np.median(np.abs(g - np.median(g))) > _LEAST_SCATTER for g in gains)
    for index, (own, loss) in enumerate(zip(gains, blueprint.losses, strict=True)):
        moduli = own * np.abs(coefficients_of(part.layer(index)))
        if not moduli.any():
            return ""
        whole += _decibels(moduli[moduli > 0].mean()) - loss
        peak = max(peak, _decibels(moduli.max()) - loss)
    if whole > (_WHOLE_DB if scattered else _ROUNDING_DB):
        return f"its atoms have a gain of {whole:.3g} dB over all layers"
    if peak > (_ONE_ATOM_DB if scattered else _ROUNDING_DB):
        return f"some of its atoms have a gain of up to {peak:.3g} dB"
    return ""


def _decibels(amplitude: float) -> float:
    return 20 * math.log10(amplitude)
