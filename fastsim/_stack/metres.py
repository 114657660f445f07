"""From metres and hertz to wavelengths, and a warning where that step seems to be missing."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from fastsim._base import InputError, Reals, checks
from fastsim._stack.plane import Plane

_SPEED_OF_LIGHT = 299_792_458.0  # m/s
# In wavelengths. Half a wavelength in metres is below this from 2 GHz up.
_METRES_PITCH, _METRES_GAP = 0.08, 0.06
WIDEST_BAND = 100  # f / f0
_GIGAHERTZ = 4  # a band that lies wholly above this many carriers is hardly meant


class Carrier:
    """Converts to its own wavelengths."""

    def __init__(self, carrier_hz: float) -> None:
        self._hertz = checks.number("carrier_hz", carrier_hz, 1e3, 1e18)
        self._scale = self._hertz / _SPEED_OF_LIGHT

    def plane(self, plane: Plane) -> Plane:
        pitch = plane.pitch and plane.pitch * self._scale
        return Plane(plane.positions * self._scale, pitch=pitch, tiles=plane.tiles)

    def lengths(self, name: str, metres: ArrayLike, power: int = 1) -> list[float] | float:
        return (checks.real_array(name, metres) * self._scale**power).tolist()

    def ratios(self, frequencies_hz: ArrayLike) -> Reals:
        ratios = checks.real_array("frequencies_hz", frequencies_hz) / self._hertz
        if ((ratios < 1 / WIDEST_BAND) | (ratios > WIDEST_BAND)).any():
            raise InputError(
                f"frequencies_hz must be in hertz, not offsets, and within a factor of "
                f"{WIDEST_BAND} of carrier_hz = {self._hertz:g}"
            )
        return ratios


def gigahertz_note(frequencies: tuple[float, ...] | None) -> str | None:
    if not frequencies or min(frequencies) <= _GIGAHERTZ:
        return None
    return (
        f"frequencies are ratios f / f0, and with the lowest at {min(frequencies):g} these "
        "look as if they were given in GHz; divide them by the carrier"
    )


def metres_note(layer: Plane, gap: float) -> str | None:
    # Scattered atoms have close pairs, so their mean spacing counts too.
    pitch = max(
        layer.pitch or math.inf, math.sqrt(np.ptp(layer.positions, axis=0).prod() / len(layer))
    )
    limits = (("pitch", pitch, _METRES_PITCH), ("gap", gap, _METRES_GAP))
    small = [f"a {name} of {value:g}" for name, value, limit in limits if value < limit]
    if not small:
        return None
    return (
        f"lengths are in wavelengths, and with {' and '.join(small)} this geometry looks as "
        "if it were given in metres; Stack.from_metres takes metres and hertz"
    )
