"""The [sweep] table: which keys vary, and over which values."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fastsim._base import InputError, TooLargeError, checks
from fastsim.transmitter import KEYS, LARGEST, PRESETS, Config, checked_value, flatten, unknown_key

MAX_POINTS = 100_000
DRAW = "channel.draw"
# Points that differ only in these are samples of one setting.
REPLICATES = ("seed", DRAW)
_FRIENDLY = {"seeds": "seed", "draws": DRAW}

Axes = dict[str, tuple[Any, ...]]


def make_axes(table: object) -> Axes:
    """The checked values of each config key."""
    if not isinstance(table, Mapping):
        raise InputError(
            f"the sweep must be a table of KEY = [VALUES], such as bits = [2, 4]; got {table!r}"
        )
    axes: Axes = {}
    for name, given in flatten(table):
        key = _FRIENDLY.get(name, name)
        _require_known(key)
        if key in axes:
            raise InputError(f"the sweep gives {key} twice; keep one of them")
        axes[key] = _axis(name, key, given)
    return axes


def require_few_enough(count: int) -> None:
    if count > MAX_POINTS:
        raise TooLargeError(
            f"the sweep has at least {count:,} points, past the limit of {MAX_POINTS:,}; "
            "use fewer values, or split it"
        )


def checked(key: str, value: object) -> Any:
    """A value as a Config would hold it, whatever the other keys are."""
    if key == "preset":
        return checks.choice(key, value, PRESETS)
    return checked_value(key, value)


def shown(key: str, value: object) -> Any:
    """A value as it is written in a TOML file: a number or text."""
    if value is None:
        return "continuous" if key.endswith("bits") else "default"
    if isinstance(value, bool):
        return str(value).lower()
    return str(list(value)) if isinstance(value, tuple | list) else value


def _require_known(key: str) -> None:
    if key in KEYS:
        return
    names = (*KEYS, *_FRIENDLY)
    for friendly in _FRIENDLY:
        if checks.suggestion(key, names) == checks.suggestion(friendly, names):
            raise InputError(f"unknown sweep key '{key}' (did you mean '{friendly}'?)")
    raise InputError(f"in the sweep: {unknown_key(key)}")


def _axis(name: str, key: str, given: Any) -> tuple[Any, ...]:
    if isinstance(given, np.ndarray):
        given = given.tolist()
    if not isinstance(given, list | tuple | range):
        if name not in _FRIENDLY:
            raise InputError(f"sweep.{name} must be a list of values, not {given!r}")
        given = range(checks.integer(f"sweep.{name}", given, 1))
    require_few_enough(len(given[: MAX_POINTS + 1]))
    if not given:
        raise InputError(f"sweep.{name} is empty; give it a value, or leave it out")
    values: dict[Any, None] = {}
    for each in given:
        value = _value(key, each)
        if value in values:
            raise InputError(f"sweep.{name} lists {shown(key, value)} twice; keep one")
        values[value] = None
    return tuple(values)


def _value(key: str, value: object) -> Any:
    if key == DRAW:
        return checks.integer(f"in the sweep: {key}", value, 0, LARGEST)
    # TOML has no way to write None.
    if isinstance(value, str) and value == "default" and Config()[key] is None:
        return None
    try:
        return checked(key, value)
    except InputError as error:
        hint = "; a sweep takes a list of those, such as [[3, 3], [4, 4]]"
        raise InputError(
            f"in the sweep: {error}{hint if '[nx, ny]' in str(error) else ''}"
        ) from None
