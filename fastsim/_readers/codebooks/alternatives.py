"""Columns that are left out for their names, though their values could be the states' own."""

from collections.abc import Iterator

import numpy as np

from fastsim._base import InputError
from fastsim._readers.codebooks.curves import Curve
from fastsim._readers.codebooks.samples import Samples, sample
from fastsim._readers.tables.headers import INCIDENCE_WORDS, Header
from fastsim._readers.tables.options import Options

# A built atom comes this near to the phases and the decibels that it was designed for.
_NEAR_DEGREES, _NEAR_DECIBELS = 45, 6
_SAME_DEGREES, _SAME_DECIBELS = 1, 0.2
_IRREGULAR, _EVEN, _ROUND = range(3)


def of_alternatives(
    used: dict[Curve, Samples], others: list[Curve], options: Options, fix: str
) -> Iterator[str]:
    """As in "Target phase (deg), Actual (deg)", where only the target says that it is a phase."""
    for curve, samples in used.items():
        header = curve.header
        if header.role not in ("phase", "amplitude") or len(samples.low) < 2:
            continue
        for other in (each for each in others if _could_replace(each.header, header)):
            try:
                candidate = sample(other, options.tuning).matched_to(samples, "").low
            except InputError:  # Then it has no number for each state.
                continue
            warning = (
                f"{other.label} is left out, but it may be the {header.role} in place of "
                f"{curve.label}; {fix}"
            )
            pair = header, samples.low, other.header, candidate
            with np.errstate(all="ignore"):
                if header.role == "phase":
                    is_ambiguous = _is_alternative_phase(*pair, options, warning)
                else:
                    is_ambiguous = _is_alternative_size(*pair, options)
            if is_ambiguous:
                yield warning


def _could_replace(other: Header, own: Header) -> bool:
    is_of_same_wave = other.polarisation in ("", own.polarisation) and not other.side
    is_incidence = other.words & INCIDENCE_WORDS
    has_role = other.role == own.role or (other.role is None and own.role == "phase")
    return is_of_same_wave and has_role and not is_incidence


def _is_alternative_phase(
    header: Header,
    own: np.ndarray,
    other: Header,
    candidate: np.ndarray,
    options: Options,
    warning: str,
) -> bool:
    """Of two angles, the more regular is what was asked for, and the other what came out."""
    is_radians = "rad" in header.words or options.units["phase"] == "rad"
    own = np.rad2deg(own) if is_radians else own
    if "rad" in other.words or (is_radians and "deg" not in other.words):
        candidate = np.rad2deg(candidate)
    if other.words & {"error", "err", "deviation"} and other.words & {"phase", "deg", "rad"}:
        return _regularity(own) == _ROUND and np.abs(candidate).max() > _SAME_DEGREES
    if (
        np.iscomplexobj(candidate)
        or not np.ptp(candidate)
        or _regularity(candidate) == _ROUND > _regularity(own)
    ):
        return False
    apart = np.abs((candidate - own + 180) % 360 - 180).max()
    is_tracking = _SAME_DEGREES < apart < min(_NEAR_DEGREES, np.ptp(own) / 2)
    if is_tracking and other.role and _regularity(own) == _ROUND > _regularity(candidate):
        raise InputError(warning)
    if header.side or not other.role:
        return is_tracking and _regularity(own) == _ROUND
    is_no_setting = _regularity(candidate) < max(_regularity(own), _EVEN)
    # Measured phases from another zero, such as the first state's, are no candidate.
    if _regularity(own) != _ROUND:
        apart = np.abs((candidate - own - candidate[0] + own[0] + 180) % 360 - 180).max()
    return apart > _SAME_DEGREES and (is_tracking or is_no_setting)


def _regularity(degrees: np.ndarray) -> int:
    """Whether they are evenly spaced, and whether as multiples of their step."""
    levels = np.unique(degrees.round(6))
    if len(levels) < 2:
        return _ROUND
    step = np.ptp(levels) / (len(levels) - 1)
    if np.abs(np.diff(levels) - step).max() > 0.01 * step:
        return _IRREGULAR
    return _ROUND if abs(levels[0] / step - np.round(levels[0] / step)) < 0.01 else _EVEN


def _is_alternative_size(
    header: Header, own: np.ndarray, other: Header, candidate: np.ndarray, options: Options
) -> bool:
    if np.iscomplexobj(candidate) or not np.ptp(candidate):
        return False
    is_decibels = "db" in header.words or options.units["amplitude"] not in (None, "linear")
    own = own if is_decibels else 20 * np.log10(own)
    candidate = candidate if "db" in other.words else 20 * np.log10(candidate)
    # An S-parameter's name vouches for a column, unless it is as flat as only a target is.
    is_vouched = header.side and np.ptp(own) > 0
    return not is_vouched and _SAME_DECIBELS < np.abs(candidate - own).max() < _NEAR_DECIBELS
