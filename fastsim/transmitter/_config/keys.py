"""Every setting of a transmitter, with its default and its check."""

from __future__ import annotations

import dataclasses
import functools
import math
import tomllib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from fastsim._base import InputError, checks
from fastsim._fit import MAX_EFFORT, MAX_ITERATIONS, METHODS
from fastsim._stack import LAWS
from fastsim.transmitter._config import values as key_checks
from fastsim.transmitter._config.values import LARGEST


def _key(default: Any, check: Callable[..., Any], *limits: Any) -> Any:
    """A key whose default is None may be set back to None."""
    return dataclasses.field(
        default=default, metadata={"check": lambda name, value: check(name, value, *limits)}
    )


@dataclass(frozen=True)
class _System:
    ports: int = _key(6, checks.integer, 1, LARGEST)
    streams: int = _key(4, checks.integer, 1, LARGEST)
    subcarriers: int = _key(16, checks.integer, 1, LARGEST)
    cp: int = _key(4, checks.integer, 0, LARGEST)
    dc: str = _key("first", key_checks.checked_dc)
    carrier_hz: float = _key(28e9, checks.number, 1, 1e18)
    bandwidth_hz: float = _key(100e6, checks.number, 0, 1e18)


@dataclass(frozen=True)
class _Channel:
    file: str | None = _key(None, key_checks.checked_text)
    variable: str | None = _key(None, key_checks.checked_text)
    layout: str | None = _key(None, key_checks.checked_text)
    users: tuple[int, ...] | None = _key(None, checks.indices)
    draw: int | None = _key(None, checks.integer, 0, LARGEST)
    normalize: bool = _key(False, key_checks.checked_flag)
    paths: int = _key(4, checks.integer, 1, 10000)


@dataclass(frozen=True)
class _Codebook:
    file: str | tuple[str, ...] | None = _key(None, key_checks.checked_files)
    variable: str | None = _key(None, key_checks.checked_text)
    columns: str | None = _key(None, key_checks.checked_text)
    phase_unit: str | None = _key(None, checks.choice, ("deg", "rad"))
    amplitude_unit: str | None = _key(None, checks.choice, ("db", "db10", "linear"))
    parameter: str | None = _key(None, key_checks.checked_text)
    where: str | None = _key(None, key_checks.checked_text)
    frequency_hz: float | None = _key(None, checks.number, 1, 1e18)
    allow_gain: bool = _key(False, key_checks.checked_flag)
    conjugate: bool = _key(False, key_checks.checked_flag)


@dataclass(frozen=True)
class _Hardware:
    pitch: float = _key(0.5, checks.number, 1e-3, 1e3)
    isolation_db: float = _key(math.inf, checks.number, 0, math.inf)
    conjugate: bool = _key(True, key_checks.checked_flag)
    propagation: str = _key("rayleigh", checks.choice, LAWS)
    return_loss_db: float = _key(math.inf, checks.number, 0.01, math.inf)


@dataclass(frozen=True)
class _Feed:
    bits: int | None = _key(6, key_checks.checked_bits)


@dataclass(frozen=True)
class Stage:
    """The keys that both stacks have."""

    layers: int = _key(7, checks.integer, 1, 10000)
    hidden: tuple[int, int] | None = _key(None, key_checks.checked_grid)
    gap: float | tuple[float, ...] = _key(0.5, key_checks.checked_gap)
    loss_db: float | tuple[float, ...] = _key(0.0, key_checks.checked_losses)
    method: str = _key("auto", checks.choice, METHODS)
    effort: float = _key(1.0, checks.number, 1 / MAX_EFFORT, MAX_EFFORT)
    iterations: int | None = _key(None, checks.integer, 1, MAX_ITERATIONS)
    tolerance: float = _key(1e-4, checks.number, 0, 1)
    efficiency_weight: float = _key(0.0, checks.number, 0, 1000)


@dataclass(frozen=True)
class _Sim1(Stage):
    structure: str = _key("tiled", checks.choice, ("open", "tiled"))
    design_snr_db: float = _key(30.0, checks.number, -30, 80)
    stop_at: float | None = _key(None, checks.number, 1e-6, 2)
    warm_start: str | None = _key(None, key_checks.checked_text)


@dataclass(frozen=True)
class _Sim2(Stage):
    layers: int = _key(11, checks.integer, 1, 10000)
    schedule: str = _key("ramp", checks.choice, ("slots", "ramp"))
    gain: str = _key("shared", checks.choice, ("rows", "shared"))
    port_pitch: float | None = _key(None, checks.number, 1e-3, 1e3)
    ramp_gap: float | None = _key(None, checks.number, 1e-3, 1e3)
    reuse: str | None = _key(None, key_checks.checked_text)


@dataclass(frozen=True)
class _General:
    seed: int = _key(0, checks.integer, 0, 2**63 - 1)
    bits: int | None = _key(6, key_checks.checked_bits)
    effort: float = _key(1.0, checks.number, 1 / MAX_EFFORT, MAX_EFFORT)
    dtype: str = _key("complex64", checks.choice, ("complex64", "complex128"))
    snr_db: tuple[float, ...] = _key(tuple(map(float, range(-10, 41, 5))), key_checks.decibels)


_SECTIONS: dict[str, Any] = {
    "": _General,
    "system.": _System,
    "channel.": _Channel,
    "codebook.": _Codebook,
    "hardware.": _Hardware,
    "feed.": _Feed,
    "sim1.": _Sim1,
    "sim2.": _Sim2,
}
_PLAIN_SECTIONS = {prefix: section() for prefix, section in _SECTIONS.items()}
_FIELDS = {
    prefix + field.name: field
    for prefix, section in _SECTIONS.items()
    for field in dataclasses.fields(section)
}
KEYS = ("preset", *_FIELDS)

PRESETS: dict[str, dict[str, Any]] = {
    "paper": {
        "hardware.conjugate": False,
        "sim1.structure": "open",
        "sim1.method": "qat",
        "sim2.schedule": "slots",
        "sim2.gain": "rows",
        "sim2.method": "qat",
    },
    "tiled": {"sim2.schedule": "slots"},
    "ramp": {},
    "direct": {"sim1.structure": "open", "sim1.gap": "auto"},
}


def flatten(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Nested tables as dotted keys."""
    for key, value in values.items():
        if isinstance(value, Mapping):
            yield from flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


class BaseConfig(ABC):
    """The checked keys, as the architectures read them. Immutable.

    It asks no architecture. `Config` adds their checks, and the gaps that "auto" stands for.
    """

    preset: str
    seed: int
    bits: int | None
    effort: float
    dtype: str
    snr_db: tuple[float, ...]
    system: _System
    channel: _Channel
    codebook: _Codebook
    hardware: _Hardware
    feed: _Feed
    sim1: _Sim1
    sim2: _Sim2
    _stated: dict[str, Any]

    def __init__(self, preset: str | None = None, values: Mapping[str, Any] | None = None) -> None:
        if not isinstance(values, Mapping | None):
            raise InputError(f"values must be a dict of config keys, not {type(values).__name__}")
        given = dict(flatten(values or {}))
        named = given.pop("preset", "ramp")
        preset = checks.choice("preset", named if preset is None else preset, PRESETS)
        stated = {key: checked_value(key, value) for key, value in given.items()}
        merged = PRESETS[preset] | stated
        own = vars(self)
        own.update(preset=preset, _stated=stated)
        by_section: dict[str, dict[str, Any]] = {}
        for key, value in merged.items():
            name = _FIELDS[key].name
            by_section.setdefault(key.removesuffix(name), {})[name] = value
        for prefix, plain in _PLAIN_SECTIONS.items():
            filled = type(plain)(**by_section[prefix]) if prefix in by_section else plain
            own.update({prefix[:-1]: filled} if prefix else vars(filled))
        # The default prefix is the paper's, but never longer than the block.
        if "system.cp" not in stated and self.system.cp > self.system.subcarriers:
            own["system"] = dataclasses.replace(self.system, cp=self.system.subcarriers)
        _check_sizes(self.system)

    @abstractmethod
    def updated(self, values: Mapping[str, Any]) -> BaseConfig: ...

    def stated(self, key: str) -> bool:
        """Whether this key was given, not left to its default."""
        return key in self._stated

    def __getitem__(self, key: str) -> Any:
        if key not in KEYS:
            raise unknown_key(key)
        return functools.reduce(getattr, key.split("."), self)

    def to_dict(self) -> dict[str, Any]:
        """Every key that has a value, nested for TOML. `Config(values=...)` reads it back."""
        nested: dict[str, Any] = {}
        for key in KEYS:
            *section, name = key.split(".")
            value = "continuous" if name == "bits" and self[key] is None else self[key]
            if value is not None:
                table = nested.setdefault(section[0], {}) if section else nested
                table[name] = list(value) if isinstance(value, tuple) else value
        return nested

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("a Config is immutable; use config.updated({key: value})")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, BaseConfig) and all(self[key] == other[key] for key in KEYS)

    def __hash__(self) -> int:
        return hash(tuple(self[key] for key in KEYS))

    def __repr__(self) -> str:
        return f"Config({self.preset!r}, {self._stated!r})"


def stated_values(config: BaseConfig) -> dict[str, Any]:
    """The dotted keys that were given, as they were given."""
    return dict(config._stated)  # noqa: SLF001


def default_of(key: str) -> Any:
    """Where no preset sets it."""
    return _FIELDS[key].default


def unknown_key(key: str) -> InputError:
    same_name = [known for known in KEYS if known.rpartition(".")[2] == key.rpartition(".")[2]]
    hint = checks.suggestion(key, same_name) or checks.suggestion(key, KEYS)
    if same_name and not hint:
        hint = f" (did you mean '{same_name[0]}'?)"
    return InputError(f"unknown config key '{key}'{hint}")


def checked_value(key: str, value: object) -> Any:
    if key not in _FIELDS:
        raise unknown_key(key)
    field = _FIELDS[key]
    if value is None and field.default is None:
        return None
    try:
        return field.metadata["check"](key, value)
    except InputError as error:
        if not _is_quoted_value(key, value):
            raise
        raise InputError(f"{error}; the quotes make it text, so leave them out") from None


def _is_quoted_value(key: str, value: object) -> bool:
    """Whether this text would be a good value for the key, were it written without quotes."""
    if not isinstance(value, str):
        return False
    try:
        _FIELDS[key].metadata["check"](key, tomllib.loads(f"value = {value[:200]}")["value"])
    except ValueError:
        return False
    return True


def _check_sizes(system: _System) -> None:
    if system.streams > system.ports:
        raise InputError(
            f"more streams than ports: system.streams is {system.streams} "
            f"and system.ports is {system.ports}"
        )
    if system.cp > system.subcarriers:
        raise InputError(
            f"system.cp ({system.cp}) cannot exceed system.subcarriers ({system.subcarriers})"
        )


def check_stages(config: BaseConfig) -> None:
    for name, stage in (("sim1", config.sim1), ("sim2", config.sim2)):
        if config.effort * stage.effort > MAX_EFFORT:
            raise InputError(f"effort times {name}.effort must be at most {MAX_EFFORT}")
        for key, values in (("loss_db", stage.loss_db), ("gap", stage.gap)):
            if isinstance(values, tuple) and len(values) != stage.layers:
                raise InputError(
                    f"{name}.{key} must be one number or {stage.layers}, one for each layer"
                )
