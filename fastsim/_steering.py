"""The line of sight between a plane's atoms and a direction or a point."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from fastsim._base import Complexes, InputError, checks, require_memory
from fastsim._stack import Plane

_NEAREST, _FURTHEST = 1e-6, 1e100  # wavelengths


def steering(
    plane: Plane,
    azimuth_deg: ArrayLike,
    elevation_deg: ArrayLike,
    distance: ArrayLike | None = None,
    *,
    conjugate: bool = False,
) -> Complexes:
    """`(..., atoms)`: the wave from each atom to a direction, over that from the plane's origin.

    It is a row of a channel, and by reciprocity also the field that arrives from there.

    azimuth_deg, elevation_deg: zero on the stack's axis. Azimuth turns towards +x, and elevation
        then towards +y. They broadcast with each other and with `distance`.
    distance: from the origin, in wavelengths. The wave is then spherical, in phase and in its
        fall with 1 / r. Without it the wave is plane, and every modulus is 1.
    conjugate: as for the `Stack` that it meets: True for exp(+j omega t).
    """
    if not isinstance(plane, Plane):
        raise InputError(f"plane must be a fastsim.Plane, not {type(plane).__name__}")
    turn = -2j * np.pi if checks.flag("conjugate", conjugate) else 2j * np.pi
    given = [
        checks.real_array("azimuth_deg", azimuth_deg),
        checks.real_array("elevation_deg", elevation_deg),
        checks.real_array("distance", 1 if distance is None else distance),
    ]
    try:
        azimuth, elevation, radius = (each[..., None] for each in np.broadcast_arrays(*given))
    except ValueError:
        raise InputError(
            "azimuth_deg, elevation_deg and distance do not broadcast: their shapes are "
            + ", ".join(str(each.shape) for each in given)
        ) from None
    if (np.abs(given[0]) > 90).any() or (np.abs(given[1]) > 90).any():
        raise InputError(
            "azimuth_deg and elevation_deg must be within 90 of zero, which is the stack's axis"
        )
    if ((given[2] < _NEAREST) | (given[2] > _FURTHEST)).any():
        raise InputError(f"distance must be from {_NEAREST:g} to {_FURTHEST:g} wavelengths")
    require_memory(64 * radius.size * len(plane), f"{radius.size} steering vectors")

    azimuth, elevation, (x, y) = np.radians(azimuth), np.radians(elevation), plane.positions.T
    along_x, along_y = np.cos(elevation) * np.sin(azimuth), np.sin(elevation)
    nearer = along_x * x + along_y * y
    if distance is None:
        return np.asarray(np.exp(-turn * nearer))
    across = np.hypot(radius * along_x - x, radius * along_y - y)
    paths = np.hypot(across, radius * np.cos(elevation) * np.cos(azimuth))
    if (paths < _NEAREST / 2).any():
        raise InputError("the point at these angles and this distance lies on an atom")
    # paths - radius, without the cancellation that would spoil a far point.
    longer = (x * x + y * y - 2 * radius * nearer) / (paths + radius)
    return np.asarray(radius / paths * np.exp(turn * longer))
