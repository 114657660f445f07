"""Fitting any stack to any operator, with discrete or continuous atoms."""

from fastsim._fit import qat
from fastsim._fit.codebook import MAX_BITS, Codebook, Table
from fastsim._fit.fitting import MAX_EFFORT, MAX_ITERATIONS, fit
from fastsim._fit.goals import make_goal
from fastsim._fit.identity import FirstMark, claim
from fastsim._fit.methods import METHODS, Settings, optimise, pilot_indices, reachable_gain
from fastsim._fit.monitor import Monitor, Progress, State, Store, progress_bars
from fastsim._fit.objectives import Loss, MinRate, SumRate
from fastsim._fit.rates import FINE_STEP
from fastsim._fit.result import FitResult, Terms, energy, score, terms_of
from fastsim._fit.schedule import Schedule
from fastsim._fit.search import Outcome
from fastsim._fit.sharing import side_by_side
from fastsim._fit.start import Start
from fastsim._fit.tracking import Tracker

__all__ = [
    "FINE_STEP",
    "MAX_BITS",
    "MAX_EFFORT",
    "MAX_ITERATIONS",
    "METHODS",
    "Codebook",
    "FirstMark",
    "FitResult",
    "Loss",
    "MinRate",
    "Monitor",
    "Outcome",
    "Progress",
    "Schedule",
    "Settings",
    "Start",
    "State",
    "Store",
    "SumRate",
    "Table",
    "Terms",
    "Tracker",
    "claim",
    "energy",
    "fit",
    "make_goal",
    "optimise",
    "pilot_indices",
    "progress_bars",
    "qat",
    "reachable_gain",
    "score",
    "side_by_side",
    "terms_of",
]
