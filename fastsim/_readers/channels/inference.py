"""Which reading of a channel the user means, or the question that would settle it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fastsim._base import InputError, checks, listed, quoted
from fastsim._readers.arrays.variables import Variable
from fastsim._readers.channels.layouts import PART, ROLES, Reading, layout_name, readings_of

SIZE_KEYS = ("system.subcarriers", "system.streams", "system.ports")
USERS_FIX = "set channel.users to those to serve, counting from 0, such as [0, 1]"

_ODD_GRIDS = (2, 3, 5, 6, 7)  # Counts of subcarriers that are more often those of antennas.


class Sizes(NamedTuple):
    """The sizes that a channel should have; None is unknown."""

    subcarriers: int | None = None
    users: int | None = None
    ports: int | None = None


@dataclass(frozen=True)
class Request:
    """What the user has said about a channel."""

    layout: str | None
    stated: Sizes
    expected: Sizes  # The stated sizes, with defaults for the rest.
    served: tuple[int, ...] | None

    def readings(self, variable: Variable) -> list[Reading]:
        if not variable.is_numeric:
            return []
        ones = {role for role, size in zip(ROLES, (1, *self.expected), strict=True) if size == 1}
        return readings_of(variable, self.layout, ones)

    def exact(self, readings: list[Reading]) -> list[Reading]:
        """Those that have the expected sizes, if all three are known."""
        return [] if None in self.expected else self._matching(readings, self.expected)

    def fitting(self, readings: list[Reading]) -> list[Reading]:
        return self.exact(readings) or self._matching(readings, self.stated)

    def is_servable(self, reading: Reading) -> bool:
        return self._sizes(reading)[1] <= reading.sizes[3]

    def _matching(self, readings: list[Reading], wanted: Sizes) -> list[Reading]:
        return [
            reading
            for reading in readings
            if max(self.served or [0]) < reading.sizes[2]
            and all(w in (None, size) for w, size in zip(wanted, self._sizes(reading), strict=True))
        ]

    def _sizes(self, reading: Reading) -> tuple[int, int, int]:
        _, subcarriers, users, ports = reading.sizes
        return subcarriers, len(self.served) if self.served else users, ports

    def _is_degenerate(self, reading: Reading) -> bool:
        """One subcarrier or one port, which nobody has asked for."""
        _, subcarriers, _, ports = reading.sizes
        return (subcarriers == 1 != self.expected.subcarriers) or (
            ports == 1 != self.expected.ports
        )

    def _has_odd_grid(self, reading: Reading, users: int) -> bool:
        subcarriers = reading.sizes[1]
        return subcarriers in _ODD_GRIDS and subcarriers < users and not self.stated.subcarriers

    def _is_unlikely(self, reading: Reading, readings: list[Reading]) -> bool:
        # Few subcarriers in our own order are in doubt only if the streams could be some of more.
        has_most_users = reading.sizes[2] == max(each.sizes[2] for each in readings)
        is_plain = reading.layout == "fastsim" and has_most_users
        is_odd = self._has_odd_grid(reading, self._sizes(reading)[1]) and not is_plain
        return is_odd or self._is_degenerate(reading)

    def _can_be_set_aside(self, reading: Reading, variable: Variable) -> bool:
        """More users than ports is never enough: the other sizes must be unlikely as well."""
        _, _, users, ports = reading.sizes
        if self._is_degenerate(reading):
            return users > ports or self.served is not None
        return self._has_odd_grid(reading, users) and users > ports and not variable.from_matlab

    def _unlikeliest(self, readings: list[Reading], variable: Variable) -> list[Reading]:
        """Those that yield to the others; never all."""
        unlikely = [reading for reading in readings if self._can_be_set_aside(reading, variable)]
        if self.served and unlikely == readings:
            unlikely = [r for r in readings if r.sizes[3] == 1 and not self.is_servable(r)]
        return [] if unlikely == readings else unlikely

    def only_reading(self, variable: Variable) -> tuple[Reading, list[Reading]]:
        """The reading, and the unlikely ones that have the stated sizes too."""
        readings = self.readings(variable)
        fitting, aside = self.fitting(readings), []
        is_settled = self.layout is not None or bool(self.exact(readings))
        if not is_settled:
            aside = self._unlikeliest(fitting, variable)
        # The other tools always write complex channels, so a real one of theirs is in doubt.
        if self.layout in ("fastsim", "matlab") and any(PART not in r.roles for r in fitting):
            aside = [r for r in fitting if PART in r.roles and not self.exact([r])]
        likely = [reading for reading in fitting if reading not in aside]
        if len(likely) == 1:
            (reading,) = likely
            # Arrays of five or six axes often hold paths or base stations, in orders we don't know.
            alternatives = [
                each for each in readings if each != reading and not self._is_degenerate(each)
            ]
            has_alternatives = bool(alternatives) or len(variable.shape) in (5, 6)
            needed = 1 if len(variable.shape) <= 3 else 2
            is_confirmed = sum(size is not None for size in self.stated) >= needed
            is_ambiguous = (
                has_alternatives and self._is_unlikely(reading, readings) and not is_confirmed
            )
            if is_settled or (self.is_servable(reading) and not is_ambiguous):
                return reading, aside
        raise InputError(
            f"{variable.label} of shape {variable.shape} {self._refusal(readings, likely)}"
        )

    def _refusal(self, readings: list[Reading], likely: list[Reading]) -> str:
        if not readings:
            tried = f"layout {self.layout}" if self.layout else "any layout"
            return (
                f"has the wrong number of axes for {tried}; "
                "save it as (subcarriers, users, ports), or set channel.layout to a role for each "
                "axis, such as draw,user,port,subcarrier"
            )
        options = listed(map(str, readings))
        if not likely:
            keys, values = (*SIZE_KEYS, "channel.users"), (*self.stated, list(self.served or ()))
            sizes = ", ".join(
                f"{k} = {value}" for k, value in zip(keys, values, strict=True) if value
            )
            has_spare = any(each.sizes[2] > (self.stated.users or np.inf) for each in readings)
            return (
                f"does not match {sizes}: it reads as {options}; change those sizes, or state the "
                "axes with channel.layout" + f"; for some of its users, {USERS_FIX}" * has_spare
            )
        is_crowded = not all(map(self.is_servable, likely))
        if len(likely) == 1:
            (reading,) = likely
            others = f" (its readings: {options})" if len(readings) > 1 else ""
            if is_crowded:
                return (
                    f"has more users than ports as {reading}{others}; {USERS_FIX}, "
                    "or state the axes with channel.layout"
                )
            return (
                f"fits only in an unlikely way, as {reading}{others}; set channel.layout to "
                f"{reading.layout} if that is meant, or to a role for each axis"
            )
        # A layout's name may leave a choice, such as whether an axis of two holds the parts.
        names = [reading.layout for reading in likely]
        if len(set(names)) < len(names) or any(PART in reading.roles for reading in likely):
            names = [",".join(reading.roles) for reading in likely]
        return (
            f"has {len(likely)} readings: {listed(map(str, likely))}; "
            f"set channel.layout to {' or '.join(dict.fromkeys(names))}"
            + f"; with more users than ports, also {USERS_FIX}"
            * is_crowded
        )


def make_request(
    layout: str | None,
    subcarriers: int | None,
    users: int | Sequence[int] | None,
    ports: int | None,
    defaults: tuple[int, ...] | None,
) -> Request:
    served = None
    if isinstance(users, list | tuple | range | np.ndarray):
        served = checks.indices("channel.users", users)
    stated = Sizes(subcarriers, None if served else users, ports)  # type: ignore[arg-type]
    for key, size in zip(SIZE_KEYS, stated, strict=True):
        if size is not None and not (is_whole(size) and size > 0):
            raise InputError(f"{key} must be a positive whole number, not {quoted(str(size))}")
    if defaults is not None and len(defaults) != len(stated):
        raise InputError("defaults must be three sizes: (subcarriers, users, ports)")
    expected = Sizes(
        *(size or other for size, other in zip(stated, defaults or stated, strict=True))
    )
    if served:
        expected = expected._replace(users=len(served))
    return Request(None if layout is None else layout_name(str(layout)), stated, expected, served)


def is_whole(value: object) -> bool:
    return isinstance(value, int | np.integer) and not isinstance(value, bool)
