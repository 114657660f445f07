"""Fitting any stack to any operator, with discrete or continuous atoms."""

# ruff: noqa: F401 (these imports are what the package offers)

from fastsim._fit.codebooks.codebook import FINE_STEP, MAX_BITS, Codebook
from fastsim._fit.fitting import fit
from fastsim._fit.objectives.loss import Loss
from fastsim._fit.objectives.matrix import energy, score
from fastsim._fit.objectives.objective import Objective, bind
from fastsim._fit.objectives.rates import MinRate, SumRate
from fastsim._fit.recipes import qat
from fastsim._fit.recipes.methods import optimise, optimise_until, pilot_indices, reachable_gain
from fastsim._fit.recipes.passes import Verdict
from fastsim._fit.recipes.tracking import Tracker
from fastsim._fit.result import FitResult, Terms, terms_of
from fastsim._fit.resuming.identity import FirstMark, claim
from fastsim._fit.resuming.monitor import Checkpointer, Monitor, Progress, State, progress_bars
from fastsim._fit.search.parallel import side_by_side
from fastsim._fit.search.stages import Outcome, Suffices
from fastsim._fit.search.start import Start
from fastsim._fit.settings import MAX_EFFORT, MAX_ITERATIONS, METHODS, Settings
