"""Geometry, hops and plans: the engine for any cascade of phase layers."""

# ruff: noqa: F401 (these imports are what the package offers)

from fastsim._stack.band import fitting_band, own_columns, subcarrier_columns
from fastsim._stack.cautions import on_trial
from fastsim._stack.chains import chain
from fastsim._stack.engine import Atoms, Engine, coefficients_of, engine_of
from fastsim._stack.passes import NativePlans, Pass, paired_axes, response_is_cheaper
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
