"""Geometry, hops and plans: the engine for any cascade of phase layers."""

from fastsim._stack.engine import Engine
from fastsim._stack.forms import Form
from fastsim._stack.plan import Plan
from fastsim._stack.plane import Plane
from fastsim._stack.problem import Problem, least_squares
from fastsim._stack.stack import Stack

__all__ = ["Engine", "Form", "Plan", "Plane", "Problem", "Stack", "least_squares"]
