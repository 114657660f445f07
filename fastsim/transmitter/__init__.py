"""The baseband-free MU-MIMO OFDM transmitter: SIM1 precodes, and SIM2 modulates."""

from fastsim.transmitter._channel import random_channel
from fastsim.transmitter._config import Config
from fastsim.transmitter._design import design, design_sim2, refit
from fastsim.transmitter._link import LinkFigures
from fastsim.transmitter._metrics import metrics
from fastsim.transmitter._monte_carlo import LinkSimulation, simulate
from fastsim.transmitter._sim1 import Sim1
from fastsim.transmitter._sim2 import Sim2
from fastsim.transmitter._tolerance import Tolerance, tolerances
from fastsim.transmitter._transmitter import Transmitter

__all__ = [
    "Config",
    "LinkFigures",
    "LinkSimulation",
    "Sim1",
    "Sim2",
    "Tolerance",
    "Transmitter",
    "design",
    "design_sim2",
    "metrics",
    "random_channel",
    "refit",
    "simulate",
    "tolerances",
]
