"""Pictures of plain arrays on the caller's axes, in the caller's style.

Import this where it is used: Matplotlib takes longer to load than all of fastsim.
"""

from fastsim._draw.curves import convergence, spread
from fastsim._draw.geometry import Station, geometry
from fastsim._draw.panels import Panel, intensities, phases

__all__ = ["Panel", "Station", "convergence", "geometry", "intensities", "phases", "spread"]
