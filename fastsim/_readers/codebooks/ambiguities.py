"""What was read from an atom's table as its headers say, but may not be what was meant."""

from collections.abc import Iterator

import numpy as np

from fastsim._base import InputError, listed
from fastsim._readers.codebooks.curves import Curve
from fastsim._readers.codebooks.frequencies import has_frequency_cells
from fastsim._readers.tables.headers import SIZE_ROLES, SPECTRAL_ROLES, is_plain_size
from fastsim._readers.tables.options import Options
from fastsim._readers.tables.spectra import FREQUENCY_KEY, HERTZ, Tuning, covers

_LEAST_HERTZ = 1e6  # No setting of an atom is so large a number.
# Ratios of a column's ends. The wider it is, the more likely it is a length or a bias.
_NARROW_BAND, _WIDE_BAND = 1.5, 4


def of_columns(used: list[Curve], others: list[Curve], options: Options) -> Iterator[str]:
    for curve in [each for each in used if each.header.side == "reflection"][:1]:
        yield f"{curve.label} is a reflection, but it is used as the atom's transmission"
    if len({curve.header.parameter for curve in used} - {None}) > 1:
        yield f"{' and '.join(curve.label for curve in used)} are of two S-parameters"
    if options.columns is not None:
        return
    for curve in used:
        header = curve.header
        if header.role == "amplitude" and not (header.is_sure or is_plain_size(header)):
            yield f"{curve.label} is taken for the amplitude, though its name does not say so"
        if header.role == "phase" and header.words & {"lag", "delay"}:
            yield f"{curve.label} is taken for the phase; a lag needs the opposite sign"
        if header.role == "phase" and not header.side and _follows_reflection(curve, used):
            yield f"{curve.label} stands beside a reflection, but is taken for the transmission's"
    sizes = [curve.label for curve in others if curve.header.role in SIZE_ROLES]
    if sizes and [curve.header.role for curve in used] == ["phase"]:
        yield f"every modulus is 1, since {listed(sizes)} is of another S-parameter"


def _follows_reflection(phase: Curve, used: list[Curve]) -> bool:
    """As in "S11 (dB), Phase (deg), S21 (dB)"."""
    piece = phase.pieces[0]
    before = piece.siblings[: piece.siblings.index(piece)]
    is_after_own = any(curve.pieces[0] in before for curve in used)
    return bool(before) and before[-1].header.side == "reflection" and not is_after_own


def of_missing_frequency(others: list[Curve], tuning: Tuning, fix: str) -> Iterator[str]:
    """Where no frequency was found, the rows could be a sweep under a name that we don't know."""
    for curve in others:
        labels = curve.cells
        if curve.header.role in SPECTRAL_ROLES and tuning.carrier and any(labels):
            yield f"{curve.label} is not the carrier's in any unit"
        if curve.header.role is not None:
            continue
        warning = (
            f"{curve.label} may be the frequency, whose values are not states; "
            f"{fix}, with frequency or state for this one"
        )
        if any(isinstance(label, str) for label in labels):
            if len(set(labels)) > 1 and has_frequency_cells(curve.pieces[0]):
                yield warning
            continue
        values = np.unique(np.array(labels, float))
        if _could_be_frequencies(values, tuning.wanted):
            is_narrow_grid = len(values) < len(labels) and values[-1] / _NARROW_BAND <= values[0]
            if tuning.stated or is_narrow_grid or values[0] >= _LEAST_HERTZ:
                raise InputError(warning)
            yield warning
    if tuning.stated:
        yield f"no frequency is given, so {FREQUENCY_KEY} has no effect"


def _could_be_frequencies(values: np.ndarray, wanted: float | None) -> bool:
    """`values` are distinct and rising."""
    is_count = values[0] == 1 and not (values % 1).any()
    if len(values) == 1 or values[0] <= 0 or is_count:
        return False
    has_wanted = wanted is not None and any(covers(values, wanted / s) for s in HERTZ.values())
    return values[0] >= _LEAST_HERTZ or (has_wanted and values[-1] / _WIDE_BAND <= values[0])
