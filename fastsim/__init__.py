"""A compute engine for stacked intelligent metasurfaces."""

import importlib.util
from pathlib import Path
from types import ModuleType

if importlib.util.find_spec("fastsim._native") is None:
    raise ImportError(
        f"fastsim's kernels are not built for this Python. In {Path(__file__).parents[1]}, "
        "run `make build`, or `pip install -e .` in your own environment."
    )

from fastsim._base import (
    ConvergenceError,
    InputError,
    MissingExtraError,
    ModelWarning,
    TooLargeError,
    default_threads,
    instruction_sets,
)
from fastsim._calibration import Calibration, calibrate
from fastsim._fit import FitResult, Loss, MinRate, Progress, SumRate, fit
from fastsim._stack import Plan, Plane, Stack, TwoPorts, chain
from fastsim._steering import steering
from fastsim._tolerance import ToleranceCurve, tolerances
from fastsim._version import __version__
from fastsim._wireless import rayleigh_channel, rician_channel, sinr, water_filling


def get_include() -> str:
    """The folder that holds fastsim.h, for a C compiler's include path."""
    return str(Path(__file__).parent / "include")


def __getattr__(name: str) -> ModuleType:
    """The larger parts load on first use, which keeps `import fastsim` quick."""
    if name in ("files", "reference", "sweeps", "transmitter"):
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


__all__ = [
    "Calibration",
    "ConvergenceError",
    "FitResult",
    "InputError",
    "Loss",
    "MinRate",
    "MissingExtraError",
    "ModelWarning",
    "Plan",
    "Plane",
    "Progress",
    "Stack",
    "SumRate",
    "ToleranceCurve",
    "TooLargeError",
    "TwoPorts",
    "__version__",
    "calibrate",
    "chain",
    "default_threads",
    "fit",
    "get_include",
    "instruction_sets",
    "rayleigh_channel",
    "rician_channel",
    "sinr",
    "steering",
    "tolerances",
    "water_filling",
]
