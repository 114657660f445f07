"""Geometry, hops and plans: the engine for any cascade of phase layers."""

from fastsim._stack.band import fitting_band, own_columns, subcarrier_columns
from fastsim._stack.cautions import on_trial
from fastsim._stack.chains import chain
from fastsim._stack.engine import Atoms, Engine, engine_of
from fastsim._stack.passes import Pass, paired_axes, untargeted
from fastsim._stack.plan import Plan, address_of
from fastsim._stack.plane import Plane
from fastsim._stack.problem import (
    Link,
    Problem,
    Surrogate,
    batch_of,
    checked_target,
    is_single,
    least_squares,
    link_problem,
)
from fastsim._stack.propagation import LAWS, called
from fastsim._stack.stack import Stack, aliasing_of
from fastsim._stack.two_ports import TwoPorts, paths_of

__all__ = [
    "LAWS",
    "Atoms",
    "Engine",
    "Link",
    "Pass",
    "Plan",
    "Plane",
    "Problem",
    "Stack",
    "Surrogate",
    "TwoPorts",
    "address_of",
    "aliasing_of",
    "batch_of",
    "called",
    "chain",
    "checked_target",
    "engine_of",
    "fitting_band",
    "is_single",
    "least_squares",
    "link_problem",
    "on_trial",
    "own_columns",
    "paired_axes",
    "paths_of",
    "subcarrier_columns",
    "untargeted",
]
