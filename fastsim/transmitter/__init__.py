"""The baseband-free MU-MIMO OFDM transmitter: stacks of metasurfaces precode and modulate.

`__all__` is public. The other names are for fastsim's own packages, and may change.
"""

# ruff: noqa: F401 (these imports are what the package offers)

from fastsim.transmitter._choice import Config, architecture_for
from fastsim.transmitter._config.convention import (
    CONVENTION_KEY,
    time_convention,
    warn_of_conjugated_states,
    warn_of_mismatch,
)
from fastsim.transmitter._config.keys import (
    KEYS,
    PRESETS,
    BaseConfig,
    checked_value,
    flatten,
    stated_values,
    unknown_key,
)
from fastsim.transmitter._config.values import LARGEST, decibels
from fastsim.transmitter._design import as_built, design, design_sim2, refit, require_designable
from fastsim.transmitter._evaluation.budget import LinkFigures
from fastsim.transmitter._evaluation.notes import headline_index
from fastsim.transmitter._evaluation.operators import AtomValues, pieces
from fastsim.transmitter._identity import HOW_TO_READ, identifying_values, in_earlier_convention
from fastsim.transmitter._interface.architecture import ACCOUNTINGS, Architecture, Corner
from fastsim.transmitter._interface.job import make_codebook
from fastsim.transmitter._interface.parts import Part
from fastsim.transmitter._metrics import metrics
from fastsim.transmitter._monte_carlo import LinkSimulation, simulate
from fastsim.transmitter._signals.channel import checked_channel, in_use, random_channel
from fastsim.transmitter._signals.ofdm import dc_index, slot_order
from fastsim.transmitter._sims import (
    FIT_KEYS,
    Sim1,
    Sim2,
    following_sim2,
    restore_sim2,
    schedule_of,
)
from fastsim.transmitter._tolerance import LEVELS, Tolerance, tolerances
from fastsim.transmitter._transmitter import Transmitter, architecture_of

__all__ = [
    "Config",
    "LinkFigures",
    "LinkSimulation",
    "Sim1",
    "Sim2",
    "Tolerance",
    "Transmitter",
    "as_built",
    "design",
    "design_sim2",
    "metrics",
    "random_channel",
    "refit",
    "simulate",
    "tolerances",
]
