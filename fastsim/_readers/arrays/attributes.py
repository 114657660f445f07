"""What an HDF5 or netCDF dataset's attributes say about its values."""

import re
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from fastsim._base import InputError, quoted
from fastsim._readers.diagnostics import Diagnostics

Attributes = dict[str, list[float] | str]

NOT_APPLIED = "may scale the values, but is not applied; if it should be, save the scaled values"

_MISSING = ("_FillValue", "missing_value")
_LIMITS = ("valid_range", "valid_min", "valid_max")
_UNIT = re.compile("(?i)units?")
# In any of these a field is linear, and has no prefix.
_PLAIN_UNIT = re.compile(
    r"(?i)[-1]?|none|n/?a|(dimension|unit)less|complex|normali[sz]ed|a\.? ?u\.?|arb.*"
    r"|v|volts?|v/[vm]"
)
_SCALES = {"scale", "scaling", "scaled", "scalefactor", "multiplier", "divisor", "lsb"}
SCALE_WORDS = _SCALES | {
    "gain", "offset", "slope", "intercept", "factor", "conversion", "calibration", "norm",
    "normalization", "normalisation", "multiply", "divide", "exponent",
}  # fmt: skip
_FILLERS = {
    "add", "by", "full", "data", "value", "amplitude", "db", "linear", "re", "im", "real", "imag",
}  # fmt: skip
_HARMLESS = re.compile(r"(?i)^_|freq|hz$|^fc$|seed|version|date|^n(um)?_|^actual_range$")


class Storage(NamedTuple):
    """How a dataset's numbers lie in its file."""

    dtype: np.dtype  # Of one part, if they are complex.
    attributes: Attributes
    inherited: Attributes  # Those of the groups around it.
    fill: list[float]  # What HDF5 gives for an entry that was never written, unless that is 0.
    is_written: bool

    @property
    def unit(self) -> str:
        """Empty if it is none that could change the meaning of an amplitude."""
        units = (str(v).strip() for k, v in self.attributes.items() if _is_unit(k, v))
        return next((unit for unit in units if not _PLAIN_UNIT.fullmatch(unit)), "")


def _is_unit(name: str, value: object) -> bool:
    return bool(_UNIT.fullmatch(name)) and isinstance(value, str)


def words_in(name: str) -> set[str]:
    return set(re.findall(r"[a-z]+", re.sub(r"(?<=[a-zA-Z])(?=[A-Z][a-z])", " ", name).lower()))


def may_scale(name: str, owner: str, *, surely: bool = False) -> bool:
    """Whether `name` is one for a factor or an offset of the variable `owner`, and nothing else."""
    words = words_in(name) - words_in(owner) - _FILLERS
    is_sure = bool(words & _SCALES) or name.endswith("add_offset")
    return bool(words) and words <= SCALE_WORDS and (is_sure or not surely)


def unpacked(
    values: np.ndarray, storage: Storage, name: str, diagnostics: Diagnostics
) -> np.ndarray:
    """The values that the stored ones stand for, by netCDF's conventions. Works in place."""
    label, rest = quoted(name), dict(storage.attributes)
    parts = values.reshape(-1).view(float)
    _warn_of_gaps(parts, storage, label, diagnostics)
    is_unsigned = str(rest.pop("_Unsigned", "")).lower() == "true" and storage.dtype.kind == "i"

    def as_stored(numbers: np.ndarray) -> np.ndarray:
        return numbers % 2.0 ** (8 * storage.dtype.itemsize) if is_unsigned else numbers

    if is_unsigned:
        parts[:] = as_stored(parts)
        diagnostics.note(f"{label} is unsigned, by its _Unsigned")
    scale, offset = (_single(rest, key, label) for key in ("scale_factor", "add_offset"))
    if scale == 0 or (offset and values.dtype.kind == "c"):
        raise InputError(
            f"{label} has {'a scale_factor of 0' if scale == 0 else 'one add_offset for two parts'}"
            "; save it unpacked, or as a real and an imaginary variable with their own attributes"
        )
    for key in (*_MISSING, *_LIMITS):
        if (numbers := _numbers(rest.get(key))) is not None:
            del rest[key]
            numbers = _rounded(as_stored(numbers), storage)
            if key in _MISSING:
                _require_present(parts, numbers, key, label, diagnostics)
            elif _is_outside(parts, numbers, key, scale, offset):
                diagnostics.warn(
                    f"{label} has entries beyond its {key}, which are taken as they are"
                )
    with np.errstate(all="ignore"):
        if scale not in (None, 1):
            parts *= scale
            diagnostics.note(f"{label} is multiplied by its scale_factor, {scale:.7g}")
        if offset:
            parts += offset
            diagnostics.note(f"{label} is raised by its add_offset, {offset:.7g}")
    _report_rest(rest, storage, name, diagnostics, is_raw=storage.dtype.kind in "iu" and not scale)
    return values


def _numbers(value: list[float] | str | None) -> np.ndarray | None:
    with suppress(ValueError):  # Some writers store every attribute as text.
        return np.array(value, float).ravel() if value else None
    return None


def _single(attributes: Attributes, key: str, label: str) -> float | None:
    if key not in attributes:
        return None
    numbers = _numbers(value := attributes.pop(key))
    if numbers is None or numbers.size != 1 or not np.isfinite(numbers[0]):
        raise InputError(
            f"the {key} of {label} is {quoted(str(value))}, not one real number; "
            "apply it, and save the result"
        )
    return float(numbers[0])


def _rounded(numbers: np.ndarray, storage: Storage) -> np.ndarray:
    """An attribute in double precision may describe data in single."""
    with np.errstate(all="ignore"):
        return numbers.astype(storage.dtype) if storage.dtype.kind == "f" else numbers


def _warn_of_gaps(
    parts: np.ndarray, storage: Storage, label: str, diagnostics: Diagnostics
) -> None:
    if not storage.is_written:
        diagnostics.warn(f"some or all of {label} was never written, and is read as its fill value")
    elif storage.fill and (count := np.isin(parts, storage.fill).sum()):
        diagnostics.warn(
            f"{count:,} number(s) of {label} equal its fill value, {storage.fill[0]:g}, "
            "so they may never have been written"
        )


def _require_present(
    parts: np.ndarray, marks: np.ndarray, key: str, label: str, diagnostics: Diagnostics
) -> None:
    if (missing := parts[np.isin(parts, marks)]).size:
        mark = missing[np.abs(missing).argmax()]
        remark = f"{missing.size:,} number(s) of {label} equal its {key}, {mark:g}"
        if mark:
            raise InputError(f"{remark}, so they are missing; fill them in, or cut them out")
        diagnostics.warn(f"{remark}, and are taken for true zeros")


def _is_outside(
    parts: np.ndarray, limits: np.ndarray, key: str, scale: float | None, offset: float | None
) -> bool:
    """Writers differ on whether the limits are of the stored values or of the unpacked ones."""
    low = -np.inf if key == "valid_max" else limits[0]
    high = np.inf if key == "valid_min" else limits[-1]
    with np.errstate(all="ignore"):
        ends = np.array([parts.min(), parts.max()])
        readings = (ends, ends * (scale or 1) + (offset or 0))
    return all(each.min() < low or each.max() > high for each in readings)


def _report_rest(
    rest: Attributes, storage: Storage, name: str, diagnostics: Diagnostics, *, is_raw: bool
) -> None:
    """Whole numbers with no scale_factor may be scaled by an attribute of any name."""
    label, harmless = quoted(name), []
    for key, value in rest.items():
        if _is_unit(key, value) or is_neutral(key, value):
            continue
        is_scale = may_scale(key, name) or bool(_UNIT.fullmatch(key))
        is_unknown = is_raw and not _HARMLESS.search(key)
        if words_in(key) & _SCALES or (_is_number(value) and (is_scale or is_unknown)):
            diagnostics.warn(f"the attribute {quoted(key)} of {label} {NOT_APPLIED}")
        else:
            harmless.append(quoted(key))
    if harmless:
        diagnostics.note(f"{label} also has the attribute(s) {', '.join(harmless)}")
    for key, value in storage.inherited.items():
        is_scale = _is_number(value) and may_scale(key, name, surely=not is_raw)
        if is_scale and not is_neutral(key, value):
            diagnostics.warn(f"the attribute {quoted(key)} of a group around {label} {NOT_APPLIED}")


def _is_number(value: list[float] | str) -> bool:
    return not isinstance(value, str) or _numbers(value) is not None


def is_neutral(name: str, value: list[float] | str) -> bool:
    """Whether a factor or an offset with this value would change nothing."""
    if isinstance(value, str) and value.lower() in ("", "none", "linear"):
        return True
    numbers = _numbers(value)
    adds = words_in(name) & {"offset", "intercept", "db"}
    return numbers is not None and bool((numbers == (0 if adds else 1)).all())
