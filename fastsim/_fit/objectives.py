"""What `fit` can aim at besides a target matrix."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastsim._base import Complexes, InputError, checks

LossFunction = Callable[[Complexes], tuple[Any, ArrayLike]]


class Rate:
    def __init__(self, channel: ArrayLike, snr_db: float) -> None:
        values = checks.complex_array("channel", channel)
        if values.ndim < 2 or values.size == 0:
            raise InputError(f"channel must have shape (..., users, outputs); got {values.shape}")
        self._channel = checks.frozen_copy(values)
        self._snr_db = checks.number("snr_db", snr_db, -400, 400)

    @property
    def channel(self) -> Complexes:
        return self._channel

    @property
    def snr_db(self) -> float:
        return self._snr_db

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: channel {self.channel.shape}, {self.snr_db:g} dB>"


class SumRate(Rate):
    """The users' rates added up, with the power of each input optimised too.

    channel: `(..., users, out)`, or `(..., F, users, out)` for a wideband stack, whose rate is the
        mean over its frequencies. Input i serves user i, and the others interfere.
    snr_db: the total fed power over the noise, so path loss and insertion loss both count.
    """


class MinRate(Rate):
    """The rate of the worst user. The arguments are those of `SumRate`."""


class Loss:
    """Any real function of the response: `function(response)` returns `(value, cotangent)`.

    It gets one response `([F,] out, in)` at a time, on the calling thread. The cotangent has that
    shape, and is `dL/dRe + 1j * dL/dIm`: `2 * (y - t)` for `|y - t|^2`. A list of functions is a
    batch.
    """

    def __init__(self, function: LossFunction | Sequence[LossFunction]) -> None:
        each = function if isinstance(function, list | tuple) else [function]
        if not each or not all(map(callable, each)):
            raise InputError("Loss needs a function of the response, or a list of them")
        self._function: Any = tuple(each) if each is function else function

    @property
    def function(self) -> LossFunction | Sequence[LossFunction]:
        return self._function


def checked_outcome(outcome: object, shape: tuple[int, ...]) -> tuple[float, Complexes]:
    """What a `Loss` function has returned."""
    if not isinstance(outcome, tuple | list) or len(outcome) != 2:
        raise InputError(
            f"the loss function must return (value, cotangent), not {type(outcome).__name__}"
        )
    value = checks.real_array("the loss function's value", outcome[0], check_finite=False)
    if value.size != 1:
        raise InputError(f"the loss function's value must be one number; got shape {value.shape}")
    if not np.isfinite(value).all():
        raise InputError("the loss function's value is NaN or infinity")
    cotangent = checks.complex_array("the loss function's cotangent", outcome[1])
    if cotangent.shape != shape:
        raise InputError(
            f"the loss function's cotangent must have the response's shape {shape}; "
            f"got {cotangent.shape}"
        )
    return value.item(), cotangent
