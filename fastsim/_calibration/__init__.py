"""Learning how a built stack differs from its model."""

from fastsim._calibration.fitting import Calibration, calibrate

__all__ = ["Calibration", "calibrate"]
