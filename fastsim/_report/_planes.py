"""Every plane from the feeds to the ports at one instant: its phases, and the power on it."""

from typing import NamedTuple

import numpy as np

from fastsim._base import Reals
from fastsim.transmitter import Architecture, Transmitter, architecture_of


class LitPlane(NamedTuple):
    """`intensity` is the share of the fed power that leaves an atom. Idle feeds' phases are NaN."""

    title: str
    positions: Reals
    pitch: float
    phases: Reals
    intensity: Reals

    @property
    def level_db(self) -> float:
        return float(10 * np.log10(max(self.intensity.sum(), 1e-300)))


def lit_planes(transmitter: Transmitter, slot: int) -> dict[str, list[LitPlane]]:
    """By stack. The first begins with the feeds, and the last ends with the ports."""
    design = architecture_of(transmitter)
    stacks: dict[str, list[LitPlane]] = {}
    for name, lit in zip(design.captions.stages, design.illuminations(slot), strict=False):
        angles = np.angle(lit.atoms) if lit.atoms.dtype.kind == "c" else lit.atoms
        phases = [_feed_phases(design, slot), *lit.part.stack.split(angles)]
        planes = [
            LitPlane(
                f"Layer {index}" if index else "Feeds",
                plane.positions,
                plane.pitch or transmitter.config.hardware.pitch,
                phases[index],
                lit.intensities[index],
            )
            for index, plane in enumerate(lit.part.blueprint.planes)
            if index or not stacks  # A later stack's source is the last layer of the one before.
        ]
        stacks[name] = planes
    planes[-1] = planes[-1]._replace(title="Ports")
    return stacks


def _feed_phases(design: Architecture, slot: int) -> Reals:
    loading = design.precoding.loading
    phases = np.where(loading == 0, np.nan, np.angle(loading))
    if tones := design.feed_tones:
        phases += np.repeat(tones.phases(np.array([slot])), design.config.system.streams)
    return phases
