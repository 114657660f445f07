"""The checks of config values that are more than one number or one choice."""

from __future__ import annotations

import os
from typing import Any

import numpy as np

from fastsim._base import InputError, checks
from fastsim._fit import MAX_BITS

LARGEST = 2**40  # memory refuses far smaller sizes, with an estimate

Gap = float | tuple[float, ...]  # for all hops, or one for each


def checked_flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be true or false, not {value!r}")
    return bool(value)


def checked_text(name: str, value: object) -> str:
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{name} must be text, not {value!r}")
    return os.fsdecode(value)


def as_list(value: object) -> list[Any]:
    values = value.tolist() if isinstance(value, np.ndarray) else value
    return list(values) if isinstance(values, list | tuple | range) else [values]


def checked_files(name: str, value: object) -> str | tuple[str, ...]:
    names = tuple(checked_text(name, each) for each in as_list(value))
    if not names:
        raise InputError(f"{name} is empty; give a file name, or leave the key out")
    return names[0] if len(names) == 1 else names


def checked_grid(name: str, value: object) -> tuple[int, ...]:
    sides = as_list(value)
    if len(sides) != 2:
        raise InputError(f"{name} must be [nx, ny], not {value!r}")
    return tuple(checks.integer(name, side, 1, LARGEST) for side in sides)


def decibels(name: str, value: object) -> tuple[float, ...]:
    levels = tuple(checks.number(name, level, -400, 400) for level in as_list(value))
    if not 1 <= len(levels) <= 1000:
        raise InputError(f"{name} must list from 1 to 1000 values, not {len(levels)}")
    return levels


def checked_bits(name: str, value: object) -> int | None:
    if value is None or (isinstance(value, str) and value.lower() in ("continuous", "none")):
        return None
    try:
        return checks.integer(name, value, 1, MAX_BITS)
    except InputError:
        raise InputError(
            f'{name} must be from 1 to {MAX_BITS}, or "continuous"; got {value!r}'
        ) from None


def checked_losses(name: str, value: object) -> float | tuple[float, ...]:
    losses = tuple(checks.number(name, loss, 0, 100) for loss in as_list(value))
    return losses[0] if len(losses) == 1 else losses


def checked_gap(name: str, value: object) -> Gap | str:
    if isinstance(value, str):
        if value != "auto":
            raise InputError(f'{name} must be a number or "auto", not {value!r}')
        return value
    gaps = tuple(checks.number(name, gap, 1e-3, 1e3) for gap in as_list(value))
    return gaps[0] if len(gaps) == 1 else gaps


def checked_dc(name: str, value: object) -> str:
    return checks.choice(name, "centre" if value == "center" else value, ("first", "centre"))
