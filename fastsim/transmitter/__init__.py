"""The baseband-free MU-MIMO OFDM transmitter: stacks of metasurfaces precode and modulate.

`__all__` is public. The other names are for fastsim's own packages, and may change.
"""

from fastsim.transmitter._architecture import ACCOUNTINGS as ACCOUNTINGS
from fastsim.transmitter._architecture import Architecture as Architecture
from fastsim.transmitter._architecture import View as View
from fastsim.transmitter._channel import checked_channel as checked_channel
from fastsim.transmitter._channel import in_use as in_use
from fastsim.transmitter._channel import random_channel
from fastsim.transmitter._choice import architecture_for as architecture_for
from fastsim.transmitter._config import KEYS as KEYS
from fastsim.transmitter._config import PRESETS as PRESETS
from fastsim.transmitter._config import Config
from fastsim.transmitter._config import checked_value as checked_value
from fastsim.transmitter._config import flatten as flatten
from fastsim.transmitter._config import stated_values as stated_values
from fastsim.transmitter._config import unknown_key as unknown_key
from fastsim.transmitter._convention import CONVENTION_KEY as CONVENTION_KEY
from fastsim.transmitter._convention import in_earlier_convention as in_earlier_convention
from fastsim.transmitter._convention import time_convention as time_convention
from fastsim.transmitter._convention import warn_of_conjugated_states as warn_of_conjugated_states
from fastsim.transmitter._convention import warn_of_mismatch as warn_of_mismatch
from fastsim.transmitter._design import as_built, design, design_sim2, refit
from fastsim.transmitter._design import require_designable as require_designable
from fastsim.transmitter._identity import HOW_TO_READ as HOW_TO_READ
from fastsim.transmitter._identity import identifying_values as identifying_values
from fastsim.transmitter._job import make_codebook as make_codebook
from fastsim.transmitter._link import LinkFigures
from fastsim.transmitter._metrics import metrics
from fastsim.transmitter._monte_carlo import LinkSimulation, simulate
from fastsim.transmitter._notes import headline_index as headline_index
from fastsim.transmitter._ofdm import dc_index as dc_index
from fastsim.transmitter._ofdm import slot_order as slot_order
from fastsim.transmitter._operators import Atoms as Atoms
from fastsim.transmitter._operators import pieces as pieces
from fastsim.transmitter._parts import Illumination as Illumination
from fastsim.transmitter._parts import Part as Part
from fastsim.transmitter._sim1 import Sim1
from fastsim.transmitter._sim2 import FIT_KEYS as FIT_KEYS
from fastsim.transmitter._sim2 import Sim2
from fastsim.transmitter._sim2 import following_sim2 as following_sim2
from fastsim.transmitter._sim2 import schedule_of as schedule_of
from fastsim.transmitter._tolerance import LEVELS as LEVELS
from fastsim.transmitter._tolerance import Tolerance, tolerances
from fastsim.transmitter._transmitter import Transmitter
from fastsim.transmitter._transmitter import architecture_of as architecture_of
from fastsim.transmitter._two_stacks import restore_sim2 as restore_sim2
from fastsim.transmitter._values import LARGEST as LARGEST
from fastsim.transmitter._values import decibels as decibels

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
