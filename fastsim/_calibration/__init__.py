"""Learning how a built stack differs from its model."""

from fastsim._calibration.calibrate import Calibration, calibrate

__all__ = ["Calibration", "calibrate"]
