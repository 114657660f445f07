"""The axis orders of channel arrays, and the readings that they give a shape."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from fastsim._base import InputError, quoted
from fastsim._readers.arrays.variables import Variable, join_parts

ROLES = ("draw", "subcarrier", "user", "port")
PART = "part"  # An axis of two: the real and the imaginary part.

Layouts = dict[str, list[str]]

# Each axis is the name its makers use and the role it has here. Axes of one role are merged.
_SIONNA = "rx:user rx_ant:user tx:port tx_ant:port time:draw fft:subcarrier"
_DEEPMIMO = "user rx_ant:user tx_ant:port subcarrier"
_LAYOUTS = {
    "fastsim": ["subcarrier user port", "draw subcarrier user port"],
    "matlab": ["user port subcarrier", "user port subcarrier draw"],
    "sionna": [_SIONNA, f"batch:draw {_SIONNA}"],
    "deepmimo": [_DEEPMIMO, f"{_DEEPMIMO} time:draw"],
    "quadriga": [
        "rx:user tx:port carrier:subcarrier",
        "rx:user tx:port carrier:subcarrier snapshot:draw",
    ],
    "nr": ["subcarrier symbol:draw rx:user tx:port"],
}
_ALIASES = {
    "quadrigalib": "quadriga", "sionnart": "sionna",
    "5g": "nr", "5gnr": "nr", "5gtoolbox": "nr", "lte": "nr",
}  # fmt: skip
_ROLE_ALIASES = {"k": "subcarrier", "symbol": "draw", "time": "draw", "complex": PART, "reim": PART}
# What a file may call an axis, besides a role.
_AXIS_NAMES = dict(
    axis.split(":")
    for forms in (*_LAYOUTS.values(), ["frequency:subcarrier freq:subcarrier ue:user ri:part"])
    for axis in " ".join(forms).split()
    if ":" in axis
)
_USER_LIST = re.compile(r"(?:.*_)?(?:user|ue|rx)s?", re.IGNORECASE)


@dataclass(frozen=True)
class Reading:
    """One way to give every axis of an array a role."""

    layout: str
    axes: tuple[str, ...]
    shape: tuple[int, ...]

    @property
    def roles(self) -> list[str]:
        return [axis.split(":")[-1] for axis in self.axes]

    def axes_of(self, role: str) -> list[int]:
        return [index for index, own in enumerate(self.roles) if own == role]

    @property
    def order(self) -> list[int]:
        return [index for role in (PART, *ROLES) for index in self.axes_of(role)]

    @property
    def sizes(self) -> tuple[int, ...]:
        """(draws, subcarriers, users, ports)"""
        return tuple(math.prod(self.shape[i] for i in self.axes_of(role)) for role in ROLES)

    @property
    def outcome(self) -> tuple[tuple[int, ...], ...]:
        """Equal for two readings exactly when they give the same array."""
        return self.sizes, tuple(index for index in self.order if self.shape[index] > 1)

    def arrange(self, array: np.ndarray) -> np.ndarray:
        moved = array.reshape(self.shape).transpose(self.order)
        values = join_parts(*moved) if PART in self.roles else np.array(moved, complex, order="C")
        return values.reshape(self.sizes)

    def __str__(self) -> str:
        names = ", ".join(axis.split(":")[0] for axis in self.axes)
        counts = ", ".join(
            f"{size} {role}{'s' * (size != 1)}"
            for role, size in zip(ROLES, self.sizes, strict=True)
        )
        layout = f"{self.layout} " if self.layout in _LAYOUTS else ""
        return f"{layout}({names}) = {counts}"


def layout_name(layout: str) -> str:
    """The name of a known layout, or its roles with commas between them."""
    name = re.sub(r"[-_ ]", "", layout.lower())
    name = _ALIASES.get(name, name)
    if name in _LAYOUTS:
        return name
    words = [word.removesuffix("s") for word in re.findall(r"\w+", layout.lower())]
    roles = [_ROLE_ALIASES.get(word, word) for word in words]
    if not {"user", "port"} <= set(roles) <= {*ROLES, PART} or roles.count(PART) > 1:
        raise InputError(
            f"channel.layout {quoted(layout)} is unknown; use {', '.join(_LAYOUTS)}, or a role "
            "for each axis, such as draw,user,port,subcarrier (user and port are required; "
            f"{PART} is an axis of real and imaginary parts)"
        )
    return ",".join(roles)


def layout_of(variable: Variable) -> str | None:
    """The roles that the file's own names for the axes give, if they all give one."""
    names = [name.lower().removesuffix("s") for name in variable.axes]
    with suppress(InputError):
        layout = layout_name(",".join(_AXIS_NAMES.get(name, name) for name in names))
        if layout.count(",") + 1 == len(variable.shape) and _by_roles(variable, layout):
            return layout
    return None


def readings_of(variable: Variable, layout: str | None, ones: set[str]) -> list[Reading]:
    """Every reading that the number of axes allows; of equal ones, the first.

    MATLAB drops trailing axes of size one. Unless the layout is stated, only roles in `ones` may
    have gone so: otherwise any matrix would pass for a channel of one subcarrier.
    """
    if layout is not None and layout not in _LAYOUTS:
        return _by_roles(variable, layout)
    layouts, shape = _layouts_for(variable), variable.shape
    if layout is not None:
        layouts = {layout: layouts.get(layout, [])}
    elif not _is_resource_grid(variable):
        layouts.pop("nr", None)
    ones = ones if variable.from_matlab else set()
    droppable = set(ROLES) if layout and variable.from_matlab else ones
    # A stated layout has one meaning: its shortest form that has room for the axes.
    most = None if layout is None else 1
    readings = list(_fitting_axes(layouts, shape, droppable))[:most]
    if len(variable.lists) == 2 and len(shape) == 4 and 1 in shape[2:]:
        # A table of vectors, each over the ports: whether row or column says nothing.
        own = {"fastsim": _LAYOUTS["fastsim"]} if layout in (None, "fastsim") else {}
        readings += _fitting_axes(own, (*shape[:2], max(shape[2:])), set())
    for axis in (
        sorted({0, 1, len(shape) - 1}) if variable.kind == "real" and len(shape) > 2 else ()
    ):
        if shape[axis] == 2:
            rest = list(_fitting_axes(layouts, shape[:axis] + shape[axis + 1 :], ones))[:most]
            readings += [_with_parts(reading, axis) for reading in rest]
    found: dict[object, Reading] = {}
    for reading in readings:
        found.setdefault(reading.outcome, reading)
    return list(found.values())


def _fitting_axes(layouts: Layouts, shape: tuple[int, ...], ones: set[str]) -> Iterator[Reading]:
    for layout, forms in layouts.items():
        for axes in (tuple(form.split()) for form in forms):
            reading = Reading(layout, axes, shape + (1,) * (len(axes) - len(shape)))
            if len(shape) <= len(axes) and set(reading.roles[len(shape) :]) <= ones:
                yield reading


def _by_roles(variable: Variable, layout: str) -> list[Reading]:
    roles, shape = layout.split(","), variable.shape
    if variable.lists and len(shape) > len(roles):  # MATLAB's entries have at least two axes.
        shape = tuple(size for size in shape if size > 1)
    ones = set(ROLES) if variable.from_matlab else set()
    readings = list(_fitting_axes({layout: [" ".join(roles)]}, shape, ones))
    if readings and PART in roles and (variable.kind != "real" or shape[roles.index(PART)] != 2):
        raise InputError(
            f"channel.layout has the role {PART}, which needs a real array with an axis of two "
            f"there, not {variable}"
        )
    return readings


def _with_parts(reading: Reading, axis: int) -> Reading:
    roles = [*reading.roles[:axis], PART, *reading.roles[axis:]]
    return Reading(",".join(roles), tuple(roles), (*reading.shape[:axis], 2, *reading.shape[axis:]))


def _is_resource_grid(variable: Variable) -> bool:
    """Whole slots of 14 symbols, or whole resource blocks of 12 subcarriers.

    Otherwise every (draw, subcarrier, user, port) array would have the 5G Toolbox's order too.
    """
    subcarriers, symbols = (*variable.shape, 1, 1)[:2]
    has_blocks, has_slots = subcarriers % 12 == 0, symbols % 14 == 0
    if variable.from_matlab:
        return has_blocks or has_slots or symbols == 1
    return symbols == 14 or (has_blocks and (has_slots or symbols in (1, 12)))


def _layouts_for(variable: Variable) -> Layouts:
    """The axes of a cell or struct array come first, whichever role they have."""
    count = len(variable.lists)
    if not count:
        return dict(_LAYOUTS)
    if _USER_LIST.fullmatch(variable.lists[-1]):
        stations = "bs:port " * (count - 1)
        forms = [stations + form for form in ("user port subcarrier", *_LAYOUTS["deepmimo"])]
        own = [f"{stations}user subcarrier port"]
        return {"deepmimo": forms, "matlab": forms, "quadriga": forms, "fastsim": own}
    layouts = dict(_LAYOUTS)
    for name in ("matlab", "quadriga"):  # As cat(3, H{:}) would join them.
        axes = [form.split() for form in _LAYOUTS[name]]
        layouts[name] = [" ".join(each[-count:] + each[:-count]) for each in axes]
    by_user = ("user port subcarrier", "user subcarrier port")
    return layouts | {form.replace(" ", ","): [form] for form in by_user}
