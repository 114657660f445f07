"""The axis orders of channel arrays, and which of them a shape allows."""

import math
import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fastsim._base import InputError, listed, quoted

_ROLES = ("draw", "subcarrier", "user", "port")

# Each axis is the name its makers use and the role it has here. Axes of one role are merged.
_LAYOUTS = {
    "fastsim": ["subcarrier user port", "draw subcarrier user port"],
    "matlab": ["user port subcarrier", "user port subcarrier draw"],
    "sionna": ["batch:draw rx:user rx_ant:user tx:port tx_ant:port time:draw fft:subcarrier"],
    "deepmimo": ["user rx_ant:user tx_ant:port subcarrier"],
    "quadriga": [
        "rx:user tx:port carrier:subcarrier",
        "rx:user tx:port carrier:subcarrier snapshot:draw",
    ],
}


class Sizes(NamedTuple):
    """The sizes that a channel should have; None is unknown."""

    subcarriers: int | None = None
    users: int | None = None
    ports: int | None = None


SIZE_KEYS = ("system.subcarriers", "system.streams", "system.ports")


@dataclass(frozen=True)
class Reading:
    """One way to give every axis of an array a role."""

    layout: str
    axes: tuple[str, ...]
    shape: tuple[int, ...]

    def _axes_of(self, role: str) -> list[int]:
        return [index for index, axis in enumerate(self.axes) if axis.split(":")[-1] == role]

    @property
    def order(self) -> list[int]:
        return [index for role in _ROLES for index in self._axes_of(role)]

    @property
    def sizes(self) -> tuple[int, ...]:
        """(draws, subcarriers, users, ports)"""
        return tuple(math.prod(self.shape[i] for i in self._axes_of(role)) for role in _ROLES)

    @property
    def outcome(self) -> tuple[tuple[int, ...], ...]:
        """Equal for two readings exactly when they give the same array."""
        return self.sizes, tuple(index for index in self.order if self.shape[index] > 1)

    @property
    def has_enough_ports(self) -> bool:
        return self.sizes[2] <= self.sizes[3]

    def matches(self, wanted: Sizes) -> bool:
        return all(want in (None, size) for want, size in zip(wanted, self.sizes[1:], strict=True))

    def arrange(self, array: np.ndarray) -> np.ndarray:
        moved = array.reshape(self.shape).transpose(self.order)
        return np.array(moved, complex, order="C").reshape(self.sizes)

    def __str__(self) -> str:
        names = ", ".join(axis.split(":")[0] for axis in self.axes)
        counts = ", ".join(
            f"{size} {role}{'s' * (size != 1)}"
            for role, size in zip(_ROLES, self.sizes, strict=True)
        )
        layout = f"{self.layout} " if self.layout in _LAYOUTS else ""
        return f"{layout}({names}) = {counts}"


@dataclass(frozen=True)
class Request:
    """What the user has said about a channel."""

    layouts: dict[str, list[str]]
    layout_is_stated: bool
    stated: Sizes
    expected: Sizes  # The stated sizes, with defaults for the rest.

    def readings(self, shape: tuple[int, ...], from_matlab: bool) -> list[Reading]:
        """Every reading that the number of axes allows; of equal ones, the first."""
        found: dict[object, Reading] = {}
        for layout, forms in self.layouts.items():
            for axes in (tuple(form.split()) for form in forms):
                dropped = axes[len(shape) :]
                if len(shape) > len(axes) or (dropped and not from_matlab):
                    continue
                if self.layout_is_stated or all(map(self._may_be_dropped, dropped)):
                    reading = Reading(layout, axes, shape + (1,) * len(dropped))
                    found.setdefault(reading.outcome, reading)
        readings = list(found.values())
        # A stated layout has one meaning: its shortest form that has room for the axes.
        return readings[:1] if self.layout_is_stated else readings

    def _may_be_dropped(self, axis: str) -> bool:
        """Otherwise any matrix in a .mat file would pass for a channel of one subcarrier."""
        return (1, *self.expected)[_ROLES.index(axis.split(":")[-1])] == 1

    def fitting(self, readings: list[Reading]) -> list[Reading]:
        """The readings with the expected sizes or, if there are none, with the stated ones."""
        if None not in self.expected and (
            exact := [r for r in readings if r.matches(self.expected)]
        ):
            return exact
        return [
            reading
            for reading in readings
            if reading.matches(self.stated) and (reading.has_enough_ports or self.layout_is_stated)
        ]

    def only_reading(self, label: str, shape: tuple[int, ...], from_matlab: bool) -> Reading:
        readings = self.readings(shape, from_matlab)
        fitting = self.fitting(readings)
        if len(fitting) == 1:
            return fitting[0]
        subject = f"{label} of shape {shape}"
        if fitting:
            raise InputError(
                f"{subject} has {len(fitting)} readings: {listed(map(str, fitting))}; "
                f"set channel.layout to {' or '.join(reading.layout for reading in fitting)}"
            )
        if not readings:
            tried = f"layout {next(iter(self.layouts))}" if self.layout_is_stated else "any layout"
            raise InputError(
                f"{subject} has the wrong number of axes for {tried}; save it as (subcarriers, "
                "users, ports), or set channel.layout to a role for each axis, such as "
                "draw,user,port,subcarrier"
            )
        options = listed(map(str, readings))
        if any(reading.matches(self.stated) for reading in readings):
            raise InputError(
                f"{subject} has more users than ports: {options}; "
                "save fewer users, or state the axes with channel.layout"
            )
        stated = zip(SIZE_KEYS, self.stated, strict=True)
        sizes = ", ".join(f"{key} = {size}" for key, size in stated if size is not None)
        raise InputError(
            f"{subject} does not match {sizes}: it reads as {options}; "
            "change those sizes, or state the axes with channel.layout"
        )


def make_request(layout: str | None, stated: Sizes, defaults: tuple[int, ...] | None) -> Request:
    for key, size in zip(SIZE_KEYS, stated, strict=True):
        if size is not None and not (is_whole(size) and size > 0):
            raise InputError(f"{key} must be a positive whole number, not {quoted(str(size))}")
    if defaults is not None and len(defaults) != len(stated):
        raise InputError("defaults must be three sizes: (subcarriers, users, ports)")
    expected = Sizes(
        *(size or other for size, other in zip(stated, defaults or stated, strict=True))
    )
    layouts = _LAYOUTS if layout is None else _stated_layout(str(layout))
    return Request(layouts, layout is not None, stated, expected)


def is_whole(value: object) -> bool:
    return isinstance(value, int | np.integer) and not isinstance(value, bool)


def _stated_layout(layout: str) -> dict[str, list[str]]:
    name = layout.strip().lower().removesuffix("-lib")
    if name in _LAYOUTS:
        return {name: _LAYOUTS[name]}
    roles = [
        "subcarrier" if word == "k" else word.removesuffix("s") for word in re.findall(r"\w+", name)
    ]
    if not {"user", "port"} <= set(roles) <= set(_ROLES):
        raise InputError(
            f"channel.layout {quoted(layout)} is unknown; use {', '.join(_LAYOUTS)}, or a role "
            "for each axis, such as draw,user,port,subcarrier (user and port are required)"
        )
    return {",".join(roles): [" ".join(roles)]}
