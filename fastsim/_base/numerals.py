"""Numbers as people read them, on a page, on an axis or in a verdict."""

import math

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_ROUNDING_ERROR = 1e-20


def plain_number(value: float, more_digits: int = 0) -> str:
    """A label that needs no mathtext, whose parser is slow."""
    if value == 0 or 1e-4 <= abs(value) < 1e5:
        return f"{value:.{6 + more_digits}g}".replace("-", "\N{MINUS SIGN}")
    mantissa, exponent = f"{value:.{2 + more_digits}e}".split("e")
    factor = "" if float(mantissa) == 1 else f"{plain_number(float(mantissa), more_digits)}·"
    return f"{factor}10{str(int(exponent)).translate(_SUPERSCRIPTS)}"


def number(value: float) -> str:
    """Three significant digits."""
    return plain_number(float(f"{value:.3g}")) if math.isfinite(value) else "n/a"


def percent(share: float) -> str:
    if not math.isfinite(share):
        return "n/a"
    return "0%" if abs(share) < _ROUNDING_ERROR else f"{number(100 * share)}%"


def ratio(part: float, whole: float) -> float:
    return part / whole if whole else math.nan
