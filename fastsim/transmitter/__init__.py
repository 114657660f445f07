"""The baseband-free MU-MIMO OFDM transmitter: stacks of metasurfaces precode and modulate.

`__all__` is public. The other names are for fastsim's own packages, and may change.
"""

from fastsim.transmitter._choice import Config
from fastsim.transmitter._choice import architecture_for as architecture_for
from fastsim.transmitter._config.convention import CONVENTION_KEY as CONVENTION_KEY
from fastsim.transmitter._config.convention import time_convention as time_convention
from fastsim.transmitter._config.convention import (
    warn_of_conjugated_states as warn_of_conjugated_states,
)
from fastsim.transmitter._config.convention import warn_of_mismatch as warn_of_mismatch
from fastsim.transmitter._config.keys import KEYS as KEYS
from fastsim.transmitter._config.keys import PRESETS as PRESETS
from fastsim.transmitter._config.keys import BaseConfig as BaseConfig
from fastsim.transmitter._config.keys import checked_value as checked_value
from fastsim.transmitter._config.keys import flatten as flatten
from fastsim.transmitter._config.keys import stated_values as stated_values
from fastsim.transmitter._config.keys import unknown_key as unknown_key
from fastsim.transmitter._config.values import LARGEST as LARGEST
from fastsim.transmitter._config.values import decibels as decibels
from fastsim.transmitter._design import as_built, design, design_sim2, refit
from fastsim.transmitter._design import require_designable as require_designable
from fastsim.transmitter._evaluation.budget import LinkFigures
from fastsim.transmitter._evaluation.notes import headline_index as headline_index
from fastsim.transmitter._evaluation.operators import AtomValues as AtomValues
from fastsim.transmitter._evaluation.operators import pieces as pieces
from fastsim.transmitter._identity import HOW_TO_READ as HOW_TO_READ
from fastsim.transmitter._identity import identifying_values as identifying_values
from fastsim.transmitter._identity import in_earlier_convention as in_earlier_convention
from fastsim.transmitter._interface.architecture import ACCOUNTINGS as ACCOUNTINGS
from fastsim.transmitter._interface.architecture import Architecture as Architecture
from fastsim.transmitter._interface.architecture import Corner as Corner
from fastsim.transmitter._interface.job import make_codebook as make_codebook
from fastsim.transmitter._interface.parts import Part as Part
from fastsim.transmitter._metrics import metrics
from fastsim.transmitter._monte_carlo import LinkSimulation, simulate
from fastsim.transmitter._signals.channel import checked_channel as checked_channel
from fastsim.transmitter._signals.channel import in_use as in_use
from fastsim.transmitter._signals.channel import random_channel
from fastsim.transmitter._signals.ofdm import dc_index as dc_index
from fastsim.transmitter._signals.ofdm import slot_order as slot_order
from fastsim.transmitter._sims import FIT_KEYS as FIT_KEYS
from fastsim.transmitter._sims import Sim1, Sim2
from fastsim.transmitter._sims import following_sim2 as following_sim2
from fastsim.transmitter._sims import restore_sim2 as restore_sim2
from fastsim.transmitter._sims import schedule_of as schedule_of
from fastsim.transmitter._tolerance import LEVELS as LEVELS
from fastsim.transmitter._tolerance import Tolerance, tolerances
from fastsim.transmitter._transmitter import Transmitter
from fastsim.transmitter._transmitter import architecture_of as architecture_of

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
