"""What a codebook's column or variable holds, going by its name, and the states that follow."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from fastsim._base import InputError, listed, quoted
from fastsim._readers.variables import join_parts

SKIP = "skip"
COLUMNS_FIX = "set codebook.columns to a role for each column, such as skip,amplitude,phase"

_ROLE_WORDS = {
    "phase": {"phase", "phases", "pha", "phs", "ph", "arg", "cang", "phaseshift"},
    "amplitude": {"amplitude", "amplitudes", "amp", "amps", "ampl", "magnitude", "mag", "abs"},
    "loss": {"loss", "attenuation", "il"},
    "real": {"re", "real"},
    "imaginary": {"im", "imag", "imaginary"},
}
# These count only if no column has a word from above: an angle may be one of incidence.
_WEAK_WORDS = {
    "phase": {"angle", "ang", "phi", "theta", "\u03c6", "\u03d5", "\u03b8", "deg", "rad"},
    "amplitude": {"db", "linear", "gain", "modulus", "transmission", "reflection"},
}
_UNIT_WORDS = {
    "deg": "deg", "degs": "deg", "degree": "deg", "degrees": "deg",
    "rad": "rad", "rads": "rad", "radian": "rad", "radians": "rad",
    "db": "db", "decibel": "db", "decibels": "db", "lin": "linear", "linear": "linear",
}  # fmt: skip
_UNITS = {"phase": ("deg", "rad"), "amplitude": ("db", "linear")}
_FOREIGN_UNITS = {"pi", "\u03c0", "percent", "mrad", "turns", "cycles", "dbm"}
_FREQUENCY_WORDS = {"frequency", "freq", "hz", "khz", "mhz", "ghz", "thz"}
_BYSTANDER_WORDS = _FREQUENCY_WORDS | {
    "index", "idx", "id", "no", "nr", "number", "state", "code", "codeword", "level", "bit", "bits",
    "bias", "voltage", "volt", "volts", "v", "vbias", "mv", "current", "ma", "capacitance", "pf",
    "mm", "um", "nm", "length", "width", "size", "radius", "temperature", "incidence", "incident",
}  # fmt: skip


@dataclass(frozen=True)
class Column:
    name: str
    values: Callable[[], np.ndarray]  # Called only if needed: other columns may hold anything.


@dataclass(frozen=True)
class Options:
    phase_unit: str | None
    amplitude_unit: str | None
    columns: tuple[str, ...] | None


def make_options(
    phase_unit: str | None, amplitude_unit: str | None, columns: str | Sequence[str] | None
) -> Options:
    names = None
    if columns is not None:
        parts = columns if isinstance(columns, list | tuple) else str(columns).split(",")
        names = tuple(str(part).strip() for part in parts)
        for name in names:
            if not _strong_role(name) and name not in (SKIP, "-", "_", "") and not _bystander(name):
                raise InputError(
                    f"codebook.columns has the unknown role {quoted(name)}; "
                    f"use {', '.join(_ROLE_WORDS)} or {SKIP}"
                )
    return Options(
        _unit_option("phase", phase_unit), _unit_option("amplitude", amplitude_unit), names
    )


def _unit_option(role: str, unit: str | None) -> str | None:
    known = _UNIT_WORDS.get(str(unit).strip().lower())
    if unit is not None and known not in _UNITS[role]:
        choices = " or ".join(_UNITS[role])
        raise InputError(f"codebook.{role}_unit must be {choices}, not {quoted(str(unit))}")
    return known


def _words(name: str) -> set[str]:
    # Byte B0 is the degree sign in the Windows code pages for European languages.
    name = re.sub("[\u00b0\u00ba]|(?<![\udc80-\udcff])\udcb0(?![\udc80-\udcff])", " deg ", name)
    name = re.sub(r"\|[^|]+\|", r" abs \g<0>", name.replace("%", " percent "))
    name = re.sub(r"dB(?!m)|Db(?!m)", " db ", name.replace("\u2220", " arg "))
    camel = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", name)
    return {_UNIT_WORDS.get(word, word) for word in re.findall(r"[^\W\d_]+", camel.lower())}


def _strong_role(name: str) -> str | None:
    words = _words(name)
    roles = [role for role, known in _ROLE_WORDS.items() if words & known]
    return roles[0] if len(roles) == 1 else None  # "Amplitude and phase" is a title.


def _bystander(name: str) -> bool:
    return bool(_words(name) & _BYSTANDER_WORDS)


def role_of(name: str) -> str | None:
    words = _words(name)
    if any(words & known for known in _ROLE_WORDS.values()) or _bystander(name):
        return _strong_role(name)
    return next((role for role, known in _WEAK_WORDS.items() if words & known), None)


def is_unit(text: str) -> bool:
    words = _words(text)
    return bool(words) and words <= set(_UNIT_WORDS)


def find_roles(names: Sequence[str]) -> dict[str, list[int]]:
    """For each role, the positions of the names that claim it."""
    found = {}
    for role in _ROLE_WORDS:
        claims = [index for index, name in enumerate(names) if role_of(name) == role]
        if claims:
            found[role] = [index for index in claims if _strong_role(names[index])] or claims
    return found


def states_from(columns: Sequence[Column], options: Options, fix: str) -> np.ndarray:
    """The complex states. `fix` tells the user how to say which column is which."""
    if options.columns is None:
        roles = _one_each(columns, find_roles([column.name for column in columns]), fix)
        _check_other_columns(columns, roles, fix)
    else:
        if len(options.columns) != len(columns):
            raise InputError(
                f"codebook.columns has {len(options.columns)} roles for {len(columns)} columns; "
                f"give one for each, with {SKIP} for those to leave out"
            )
        # The header still has a say in the units.
        columns = [
            Column(f"{stated}: {column.name}" if column.name else stated, column.values)
            for stated, column in zip(options.columns, columns, strict=True)
        ]
        roles = _one_each(columns, find_roles(options.columns), fix)

    if "real" in roles and "imaginary" in roles:
        states = join_parts(roles["real"].values(), roles["imaginary"].values())
        if "phase" in roles and not _same_phases(states, roles["phase"].values()):
            raise InputError(
                f"{quoted(roles['phase'].name)} disagrees with real and imaginary; {fix}"
            )
        return states
    if "phase" not in roles:
        names = listed(quoted(column.name) for column in columns)
        raise InputError(f"there is no phase, nor a real and an imaginary part, in {names}; {fix}")
    phases = roles["phase"].values()
    if _unit(roles["phase"], "phase", options.phase_unit) == "deg":
        phases = np.deg2rad(phases)
    return _amplitudes(roles, options) * np.exp(1j * phases)


def _one_each(
    columns: Sequence[Column], found: dict[str, list[int]], fix: str
) -> dict[str, Column]:
    for role, claims in found.items():
        if len(claims) > 1:
            names = listed(quoted(columns[index].name) for index in claims)
            raise InputError(f"the {role} could be any of {names}; {fix}")
    return {role: columns[claims[0]] for role, claims in found.items()}


def _check_other_columns(columns: Sequence[Column], roles: dict[str, Column], fix: str) -> None:
    """Refuse where leaving a column out would silently give the wrong states."""
    lacks_amplitude = "phase" in roles and not (
        roles.keys() & {"amplitude", "loss"} or roles.keys() >= {"real", "imaginary"}
    )
    for column in columns:
        is_frequency = bool(_words(column.name) & _FREQUENCY_WORDS) and not role_of(column.name)
        is_unknown = column is not roles.get("phase") and not _bystander(column.name)
        if not (is_frequency or (is_unknown and lacks_amplitude)):
            continue
        try:
            steps = np.diff(column.values())
        except InputError:  # Labels or notes.
            continue
        if is_frequency and steps.any():
            raise InputError(
                f"{quoted(column.name)} varies, so the rows are a frequency sweep and not the "
                "states of an atom; export the states at one frequency"
            )
        if not is_frequency and (steps != 1).any():
            raise InputError(f"{quoted(column.name)} may or may not be the amplitude; {fix}")


def _same_phases(states: np.ndarray, phases: np.ndarray) -> bool:
    errors = (np.angle(states * np.exp(-1j * angles)) for angles in (phases, np.deg2rad(phases)))
    return any(np.abs(error).max() < 0.1 for error in errors)  # Room for rounded cells.


def _unit(column: Column, role: str, option: str | None) -> str:
    words, key = _words(column.name), f"codebook.{role}_unit"
    label, choices = quoted(column.name), " or ".join(_UNITS[role])
    stated = [unit for unit in _UNITS[role] if unit in words]
    if words & _FOREIGN_UNITS or len(stated) > 1:
        raise InputError(f"{label} is not plainly in {choices}; convert it and name the unit")
    if stated and option not in (None, stated[0]):
        raise InputError(f"{label} is in {stated[0]}, but {key} is {option}; leave {key} unset")
    unit = stated[0] if stated else option
    if unit is None:
        raise InputError(f"{label} does not state its unit; set {key} to {choices}")
    return unit


def _amplitudes(roles: dict[str, Column], options: Options) -> np.ndarray | float:
    column = roles.get("amplitude") or roles.get("loss")
    if column is None:
        return 1.0
    values, label = column.values(), quoted(column.name)
    unit = _unit(column, "amplitude", options.amplitude_unit)
    if "amplitude" not in roles:
        if unit != "db" or values.min() < 0 < values.max():
            raise InputError(f"{label} must be in dB and of one sign; or give the amplitude")
        values = -np.abs(values)  # Some write a loss as 0.5 dB and some as -0.5 dB.
    if unit == "db":
        if values.max() > 200:
            raise InputError(f"{label} reaches {values.max():g} dB; check the column and its unit")
        return 10 ** (values / 20)
    if "power" in _words(column.name):
        raise InputError(f"{label} is a power ratio; give its square root, or give it in dB")
    if values.min() < 0:
        raise InputError(
            f"{label} holds {values.min():g}, but a linear amplitude cannot be negative; "
            "if it is in dB, say so in the header or with codebook.amplitude_unit"
        )
    return values
