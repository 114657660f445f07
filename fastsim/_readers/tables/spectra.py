"""Values that a file gives at some frequencies, read at another."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fastsim._base import InputError, checks

FREQUENCY_KEY = "codebook.frequency_hz"
HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12}

# Files round their frequencies: 28 GHz is written as 10.71 mm.
_ROUNDING = 1e-3
_ROUNDING_OF_A_STEP = 0.025
_WIDEST_TURN = np.pi / 2


def hertz(frequency: float) -> str:
    for unit in ("THz", "GHz", "MHz", "kHz"):
        if frequency >= HERTZ[unit.lower()]:
            return f"{frequency / HERTZ[unit.lower()]:.7g} {unit}"
    return f"{frequency:.7g} Hz"


def band(frequencies: np.ndarray) -> str:
    low, high = hertz(frequencies.min()), hertz(frequencies.max())
    return f"{low} only" if low == high else f"{low} to {high}"


def covers(frequencies: np.ndarray, wanted: float) -> bool:
    return frequencies.min() * (1 - _ROUNDING) <= wanted <= frequencies.max() * (1 + _ROUNDING)


@dataclass(frozen=True)
class Tuning:
    """The frequency that the user has asked for, and the carrier, which stands in for it."""

    stated: float | None = None
    carrier: float | None = None

    def __post_init__(self) -> None:
        for name, value in ((FREQUENCY_KEY, self.stated), ("carrier_hz", self.carrier)):
            if value is not None:
                checks.number(name, value, 1, 1e18)

    @property
    def wanted(self) -> float | None:
        return self.stated or self.carrier

    def among(self, frequencies: np.ndarray) -> float:
        """Where to read a file that has these. Its only frequency overrules the carrier."""
        if self.stated is None and np.ptp(frequencies) <= 1e-9 * frequencies.max():
            return float(frequencies[0])
        if self.wanted is None:
            raise InputError(
                f"this is a frequency sweep, {band(frequencies)}; "
                f"set {FREQUENCY_KEY} to the frequency at which to read it"
            )
        return self.wanted

    def warnings(self, used: float) -> list[str]:
        if self.stated or not self.carrier or covers(np.array([used]), self.carrier):
            return []
        return [f"its only frequency is {hertz(used)}, but the carrier is {hertz(self.carrier)}"]


class Bracket(NamedTuple):
    """The positions of the samples on either side of a frequency, and the upper one's weight."""

    low: int
    high: int
    weight: float


def bracket(frequencies: np.ndarray, wanted: float, what: str) -> Bracket:
    if not covers(frequencies, wanted):
        raise InputError(
            f"{what} has {band(frequencies)}, not {hertz(wanted)}; "
            f"set {FREQUENCY_KEY}, which is the carrier by default, to a frequency that it has"
        )
    order = np.argsort(frequencies, kind="stable")
    above = int(np.searchsorted(frequencies[order], wanted))
    low, high = int(order[max(above - 1, 0)]), int(order[min(above, len(order) - 1)])
    step = frequencies[high] - frequencies[low]
    nearest = min(low, high, key=lambda index: abs(frequencies[index] - wanted))
    slack = min(_ROUNDING * wanted, _ROUNDING_OF_A_STEP * step)
    if low == high or abs(frequencies[nearest] - wanted) <= slack:
        return Bracket(nearest, nearest, 0.0)
    return Bracket(low, high, float((wanted - frequencies[low]) / step))


def require_small_turns(low: np.ndarray, high: np.ndarray, wanted: float) -> None:
    """Between far samples nobody knows which way the phase went round."""
    turns = np.abs(np.angle(high * low.conj()))
    if turns.max() > _WIDEST_TURN:
        raise InputError(
            f"the phase of state {turns.argmax()} turns by {np.rad2deg(turns.max()):.0f} degrees "
            f"between the samples around {hertz(wanted)}, too far to interpolate; "
            f"export a finer sweep, or set {FREQUENCY_KEY} to one of its frequencies"
        )


def between(low: np.ndarray, high: np.ndarray, weight: np.ndarray | float) -> np.ndarray:
    """Linear in modulus and phase, as a delay is; but straight where the values pass by zero."""
    turn = np.angle(high * low.conj())
    modulus = (1 - weight) * np.abs(low) + weight * np.abs(high)
    arc = modulus * np.exp(1j * (np.angle(low) + weight * turn))
    is_straight = (np.abs(turn) > _WIDEST_TURN) | (low * high == 0) | (weight == 0)
    return np.where(is_straight, (1 - weight) * low + weight * high, arc)
