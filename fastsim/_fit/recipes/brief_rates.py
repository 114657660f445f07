"""Rate fits whose budget leaves no time for a path through easier links."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from fastsim import _native
from fastsim._fit.search.descent import Descent, line
from fastsim._fit.search.links import BOLDER, LinkSearch, Relaxation
from fastsim._stack import Surrogate

_FIRM = Surrogate(exponent=0.5, boost=3)
_FAIR = Surrogate(exponent=0.5, boost=100)  # even a user far below the noise counts
_WARY = Surrogate(exponent=0.33, boost=6)


def plan_convergence(search: LinkSearch, steps: int, warm: bool) -> None:
    """Focus all streams and cancel their leaks, at equal powers."""
    real, discrete = search.relaxation.surrogate, search.codebook.discrete
    thinned = real.sharing == "best_sum"
    if not warm and _takes_gauss_newton(search):
        search.relaxation = Relaxation(
            _with_noise_of(real, Surrogate() if thinned else _FAIR), thinned=thinned
        )
        # With little noise at first, the leaks are cancelled from the first step on.
        noise = np.exp(line(math.log(0.03), math.log(0.8), steps))
        search.then_gauss_newton(line(0.6, 0.45, steps), line(0.35, 0.78, steps), noise)
        return
    if not warm:
        first = min(int((0.3 if discrete else 0.55) * steps), 40)
        _plan_focusing(search, first, thinned)
        steps -= first
    search.relaxation = Relaxation(
        _with_noise_of(real, BOLDER if thinned else _FIRM), thinned=thinned
    )
    if discrete:
        search.then_descend(search.descent(steps, 0.15, 1 - min(max(10 / steps, 0.1), 0.35)))
    else:
        search.then_refine(steps, 0)


def _takes_gauss_newton(search: LinkSearch) -> bool:
    engine = search.engine
    few = engine.inputs == search.streams <= _native.MOST_GAUSS_NEWTON_STREAMS
    # With hardly more atoms than conditions, cancelling every leak leaves nothing to focus with.
    roomy = engine.size >= 4 * search.streams * (search.streams - 1)
    plain = not search.codebook.table.states and engine.bands == 1 and not engine.reflects
    return few and roomy and plain and not search.problem.surrogate.radiated_noise


def _plan_focusing(search: LinkSearch, steps: int, thinned: bool) -> None:
    """The error against the identity is equally stiff in every direction, so it focuses all the
    streams in a few dozen steps. Its noise is about what focusing gains over a diffuse field."""
    engine, streams = search.engine, search.problem.targets.shape[-2]
    focus = Surrogate(noise=1.4 * engine.outputs * streams / engine.inputs, identity=True)
    straight = 0 if search.coarseness else 1
    search.relaxation = Relaxation(focus, levelled=0.8, straight=straight, thinned=thinned)
    search.then_descend(Descent.of(line(0.45, 0.3, steps), momentum_decay=0.7, variance_decay=0.65))


def plan_capturing_descent(search: LinkSearch, steps: int, warm: bool) -> None:
    """The whole fit, for fine atoms at equal powers. It begins on a link that noise drowns, where
    only focusing pays, and rounds as it goes."""
    search.relaxation = Relaxation(_with_noise_of(search.relaxation.surrogate, _WARY))
    noise = 1.0 if warm else max(4.3 * float(search.levels.mean()), 1)
    rates = (0.1, 0.05) if warm else (0.27, 0.09)
    search.then_descend(capturing(search, steps, rates, (noise, 0.7)))


def capturing(
    search: LinkSearch, steps: int, rates: tuple[float, float], noises: tuple[float, float]
) -> Descent:
    """Adam, with radii of capture that grow from nothing. Atoms that are never caught are the least
    sensitive, and are rounded at the end. Both pairs give the first step's value and the last's."""
    progress = np.maximum(line(-0.43, 1, steps), 0)
    # A free atom jitters by about the rate, which must not outweigh its rounding.
    last_rate = min(rates[1], search.codebook.step + 0.003)
    return Descent.of(
        line(rates[0], last_rate, steps),
        capture=0.8 * search.codebook.step * progress**4.5,
        link_noise=np.exp(line(math.log(noises[0]), math.log(noises[1]), steps)),
        logarithmic=True,
        momentum_decay=0.825,
        variance_decay=0.98,
    )


def _with_noise_of(real: Surrogate, surrogate: Surrogate) -> Surrogate:
    return dataclasses.replace(surrogate, noise=real.noise, radiated_noise=real.radiated_noise)
