"""What makes a resume the same work. Checkpoints, run folders and sweeps all ask here."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

_PROBES = 4
_ROUNDING = 1e-12
_GOLDEN = (math.sqrt(5) - 1) / 2


class Change(NamedTuple):
    name: str
    was: Any
    now: Any


@dataclass(frozen=True, eq=False)
class Work:
    """All that decides a result, by name: numbers, text, lists and arrays.

    A name that one side lacks counts as its default, which is None unless `defaults` has it. So a
    release may add settings, if their defaults do what the releases before it did. Arrays need only
    agree to rounding, since another kind of CPU gives a channel or codebook other last bits.
    """

    values: Mapping[str, Any]
    defaults: Mapping[str, Any] = field(default_factory=dict)

    def record(self) -> dict[str, Any]:
        """What to store, fit for strict JSON."""
        return {name: _recorded(value) for name, value in self.values.items()}

    def change_from(self, saved: Mapping[str, Any]) -> Change | None:
        """The first difference from a stored record, if there is one."""
        record = self.record()
        for name in {**saved, **record}:
            default = self.defaults.get(name)
            was, now = (_recorded(side.get(name, default)) for side in (saved, record))
            if not _same(was, now):
                return Change(name, was, now)
        return None


def _recorded(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return {"shape": list(value.shape), "sketch": _sketch(value)}
    if isinstance(value, list | tuple):
        return [_recorded(each) for each in value]
    if isinstance(value, np.generic):
        value = value.item()
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def _sketch(array: NDArray[Any]) -> list[float]:
    """A few sums, each of about 1, which any change beyond rounding moves."""
    # Matrix by matrix, so that a faint target of a batch counts as much as a bright one.
    rows = array.reshape(-1, math.prod(array.shape[-2:])) if array.size else np.zeros((1, 1))
    finite = np.isfinite(rows)
    rows = np.ascontiguousarray(np.where(finite, rows, 0), complex)
    peaks = np.abs(rows).max(axis=1, keepdims=True)
    peaks[peaks == 0] = 1
    pieces = ((rows / peaks).view(float), np.log(peaks) / 10, ~finite)
    parts = np.concatenate([piece.ravel() for piece in pieces])
    places, sums = np.arange(1.0, len(parts) + 1), []
    for probe in range(1, _PROBES + 1):
        # Uneven weights by plain arithmetic, which is the same on every CPU and in every NumPy.
        weights = _fraction(_fraction(places * _GOLDEN) * (places + probe) * probe) - 0.5
        sums.append(float(np.sum(parts * weights)) / math.sqrt(len(parts)))
    return sums


def _fraction(values: NDArray[Any]) -> NDArray[Any]:
    return values - np.floor(values)


def _same(was: Any, now: Any) -> bool:
    if isinstance(was, dict) and isinstance(now, dict):
        try:
            near = np.allclose(was["sketch"], now["sketch"], rtol=0, atol=_ROUNDING)
            return near and was["shape"] == now["shape"]
        except (KeyError, TypeError, ValueError):  # a record that someone has edited
            return False
    if isinstance(was, list) and isinstance(now, list):
        return len(was) == len(now) and all(map(_same, was, now))
    return bool(was == now)
