"""The public `tolerances`: a figure of merit against each fault. Nothing is refitted."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastsim._base import Complexes, InputError, Reals, checks, warn_of_model
from fastsim._fit import FitResult, Objective, Terms, bind, terms_of
from fastsim._stack import Atoms, Stack, TwoPorts, called, engine_of
from fastsim._tolerance import faults
from fastsim._tolerance.designs import Design, atoms_and_states
from fastsim._tolerance.faults import FAULTS

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Figure = ArrayLike | Objective | Callable[[Complexes], float]

_OF_ATOMS = ("phase_error_deg", "stuck_share")
_OF_GEOMETRY = {"gap_error": "gaps", "offset_error": "positions", "propagation": "free space"}
_KNOWN = (*_OF_ATOMS, *_OF_GEOMETRY, "return_loss_db")


class _Default(str):
    """A default that can be told from the same word when a caller gives it."""


_SCALAR = _Default("scalar")


@dataclass(frozen=True, eq=False)
class ToleranceCurve:
    """A `figure`, such as "NMSE", at each of the `levels` of one `fault`.

    values: `(levels, trials)`. A fault that is not random has one trial.
    nominal: the figure without the fault.
    """

    fault: str
    figure: str
    levels: NDArray[Any]
    values: Reals = field(repr=False)
    nominal: float

    @property
    def mean(self) -> Reals:
        return self.values.mean(axis=1)

    def plot(self, *, ax: Axes | None = None, **style: Any) -> Axes:
        """The mean, the middle 80% of the trials, and `nominal` dashed. `style` is the line's."""
        from fastsim import _draw

        ax = _draw.spread(ax, self.levels, self.values, self.nominal, style)
        ax.set(xlabel=FAULTS[self.fault].label, ylabel=self.figure)
        return ax


def tolerances(
    stack: Stack,
    design: Design,
    figure: Figure,
    *,
    levels: Mapping[str, Any] | None = None,
    gain: str = _SCALAR,
    blocks: int | None = None,
    bits: int | None = None,
    codebook: ArrayLike | TwoPorts | None = None,
    trials: int = 16,
    seed: int = 0,
    threads: int | None = None,
) -> dict[str, ToleranceCurve]:
    """How a `design` (a fit's result, phases or coefficients) fares under each fault in turn.

    figure: a target, for the NMSE after its `gain`, which is found anew; a `SumRate` or `MinRate`,
        at the powers that suit the stack without faults; a `Loss`; or any real function of the
        response. A batch of designs shares one faulty stack, and has one figure: its whole NMSE,
        or the mean rate or loss.
    gain, blocks, bits, codebook: as for `fit`. A result brings its own, unless others are given.
        Phases get the amplitudes of the codebook's states.
    trials, seed: how many draws of each random fault, and from which random numbers.
    levels: by fault; by default the usual levels of all that apply.
        phase_error_deg: the deviation of a Gaussian error on each atom.
        stuck_share: the chance that an atom stays in a random state: one of the design's, or
            any phase if it has none.
        gap_error: the deviation of a Gaussian error on each gap, in wavelengths.
        offset_error: the same, on each plane's place along x and along y.
        propagation: models to use in place of the stack's own.
        return_loss_db: of every atom, in place of the stack's own.
    """
    if not isinstance(stack, Stack):
        raise InputError(
            f"tolerances needs a Stack, not {type(stack).__name__}; a transmitter has "
            "fastsim.transmitter.tolerances"
        )
    atoms, states = atoms_and_states(stack, design, bits, codebook)
    if not callable(figure) and not isinstance(figure, Objective):
        fitted = terms_of(design) if isinstance(design, FitResult) else Terms()
        gain = fitted.gain if gain is _SCALAR else gain
        blocks = fitted.blocks if blocks is None and str(gain) == fitted.gain else blocks
    wanted = _wanted_levels(stack, atoms, levels)
    trials = checks.integer("trials", trials, 1, 10**6)
    designed = stack.response(atoms, threads=threads)
    label, measure = _meter(stack, designed, figure, gain, blocks)
    nominal = measure(designed)

    def trial(name: str, level: Any, rng: np.random.Generator) -> float:
        if name in _OF_ATOMS:
            wrong = faults.perturbed_atoms(atoms, name, level, states, rng)
            return measure(stack.response(wrong, threads=threads))
        try:
            responses = faults.perturbed(stack, name, level, rng).response(atoms, threads=threads)
        except InputError as error:
            # One level that nobody asked for must not cost all the other curves.
            if levels is not None:
                raise
            warn_of_model(f"the figure at {name} = {level} is NaN: {error}")
            return math.nan
        return measure(responses)

    curves = {}
    for name, each in wanted.items():
        runs = trials if FAULTS[name].random else 1
        values = [
            [trial(name, v, rng) for rng in faults.trial_generators(runs, seed)] for v in each
        ]
        curves[name] = ToleranceCurve(name, label, each, np.array(values), nominal)
    return curves


def _wanted_levels(
    stack: Stack, atoms: Atoms, levels: Mapping[str, Any] | None
) -> dict[str, NDArray[Any]]:
    built = faults.with_planes(stack)
    if levels is None:
        levels = {name: FAULTS[name].levels for name in _KNOWN if built or name not in _OF_GEOMETRY}
        # A user's own law has a scale and a meaning of its own, so no other is its alternative.
        if any(callable(part.propagation) for part in built):
            del levels["propagation"]
        if isinstance(atoms, TwoPorts):
            del levels["return_loss_db"]
    wanted = faults.checked_levels(levels, _KNOWN)
    if "return_loss_db" in wanted and isinstance(atoms, TwoPorts):
        raise InputError("return_loss_db does not apply: TwoPorts have reflections of their own")
    for name, each in wanted.items():
        if name in _OF_GEOMETRY and not built:
            raise InputError(
                f"{name} does not apply: a stack of given matrices has no {_OF_GEOMETRY[name]}"
            )
        if not len(each):
            raise InputError(f"{name} has no levels")
    return wanted


def _meter(
    stack: Stack, designed: Complexes, figure: Figure, gain: str, blocks: int | None
) -> tuple[str, Callable[[Complexes], float]]:
    """The figure's name, and its function of the designs' responses."""
    if callable(figure):
        if gain != "scalar" or blocks is not None:
            raise InputError("gain and blocks are for a target matrix, not a function")
        return "Figure of merit", lambda responses: _asked(figure, responses)
    engine = engine_of(stack)
    batch = designed.shape[: -len(engine.response_shape)]
    objective = bind(engine, figure, gain, blocks, batch)
    if objective.batch != batch:
        raise InputError(
            f"the design has the batch shape {batch}, but its goal has {objective.batch}"
        )
    label, measure = objective.meter(designed.reshape(-1, *engine.response_shape))
    return label, lambda responses: measure(responses.reshape(-1, *engine.response_shape))


def _asked(function: Callable[[Complexes], float], responses: Complexes) -> float:
    outcome = called("the figure's function", function, responses)
    value = checks.real_array("the figure", outcome, check_finite=False)
    if value.size != 1:
        raise InputError(f"the figure must be one number; got shape {value.shape}")
    if not np.isfinite(value).all():
        raise InputError("the figure's function returned NaN or infinity")
    return value.item()
