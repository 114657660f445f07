"""Geometry, hops and plans: the engine for any cascade of phase layers."""

from fastsim._stack.band import chebyshev_nodes, interpolation, own_columns, subcarrier_columns
from fastsim._stack.chains import chain
from fastsim._stack.engine import Engine
from fastsim._stack.forms import Form
from fastsim._stack.plan import Plan
from fastsim._stack.plane import Plane
from fastsim._stack.problem import Problem, least_squares
from fastsim._stack.propagation import LAWS
from fastsim._stack.stack import Stack, engine_of
from fastsim._stack.two_ports import TwoPorts, paths_of

__all__ = [
    "LAWS",
    "Engine",
    "Form",
    "Plan",
    "Plane",
    "Problem",
    "Stack",
    "TwoPorts",
    "chain",
    "chebyshev_nodes",
    "engine_of",
    "interpolation",
    "least_squares",
    "own_columns",
    "paths_of",
    "subcarrier_columns",
]
