"""Channels from other tools, arranged as (draws, subcarriers, users, ports)."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from fastsim._base import FilePath, InputError, listed, quoted
from fastsim._readers.arrays.formats import open_variables
from fastsim._readers.arrays.nesting import stacked
from fastsim._readers.arrays.related import joined
from fastsim._readers.arrays.variables import Variable, choose, named, warn_of_unit
from fastsim._readers.channels.inference import Request, is_whole, make_request
from fastsim._readers.channels.layouts import PART, layout_of, readings_of
from fastsim._readers.diagnostics import Diagnostics
from fastsim._readers.source import open_source
from fastsim._readers.tables.headers import ROLE_WORDS, read_header

_KEY = "channel.variable"


@dataclass(frozen=True, eq=False)
class ChannelFile:
    """The channel draws of one array, and how its axes were read."""

    draws: np.ndarray = field(repr=False)
    """complex128, of shape (draws, subcarriers, users, ports)."""
    layout: str
    """The layout's name, or the axes as they were stated."""
    reading: str
    """One printable line that says how the axes were read, and what was applied."""
    variable: str = ""
    """The variable that was read; empty for an array without a name."""
    doubts: tuple[str, ...] = ()
    """What was left out, or taken as it is, though it may bear on the values."""

    def pick(self, draw: int | None = None) -> np.ndarray:
        """One (subcarriers, users, ports) channel. Draws count from 0; None takes the only one."""
        count = len(self.draws)
        choices = "0" if count == 1 else f"a number from 0 to {count - 1}"
        if draw is None and count > 1:
            raise InputError(f"the channel has {count} draws; set channel.draw to {choices}")
        if draw is not None and not (is_whole(draw) and 0 <= draw < count):
            raise InputError(f"there is no draw {quoted(str(draw))}; set channel.draw to {choices}")
        return self.draws[draw or 0].copy()


def load_channels(
    path: FilePath,
    *,
    variable: str | None = None,
    layout: str | None = None,
    subcarriers: int | None = None,
    users: int | Sequence[int] | None = None,
    ports: int | None = None,
    defaults: tuple[int, int, int] | None = None,
) -> ChannelFile:
    """Read channel draws from a .npy, .npz, .mat or HDF5 file.

    `layout` is "fastsim", "matlab", "sionna", "deepmimo", "quadriga", "nr", or a role for each axis
    such as "draw,user,port,subcarrier". Without it the axes are inferred if the sizes leave one
    likely reading. `subcarriers`, `users` and `ports` must match the file; but a list for `users`
    picks those, counting from 0. `defaults` are preferred sizes, in that order, for those not
    given; they yield to the file if no reading has them. `variable` is one name, or those of a
    real and an imaginary part with a comma between them. What is left out but may bear on the
    values draws a `ModelWarning`.
    """
    request = make_request(layout, subcarriers, users, ports, defaults)

    def fits(each: Variable) -> bool:
        return bool(request.fitting(request.readings(each)))

    tests = [
        lambda each: request.exact(request.readings(each)),
        # The positions and distances of a list of users have three axes too, but are real.
        lambda each: len(each.shape) > 2 and fits(each) and not _is_real_field(each),
        lambda each: len(each.shape) > 2 and fits(each),
        lambda each: each.size > 1 and fits(each),
        # These will be refused, but with the reason.
        lambda each: each.is_numeric and len(each.shape) > 2,
        lambda each: each.is_numeric and each.long_axes == 2,
    ]
    diagnostics = Diagnostics()
    with (
        open_source(path, "channel.file") as file,
        open_variables(file, diagnostics, variable) as found,
    ):
        variables = list(map(stacked, found))
        names = str(variable).split(",")
        if len(names) == 2 and all(each.name != variable for each in variables):
            parts = [named(variables, name.strip(), _KEY) for name in names]
            for part, role in zip(parts, ("real", "imaginary"), strict=True):
                header = read_header(part.name)
                if header.is_sure and header.role in set(ROLE_WORDS) - {role}:
                    raise InputError(
                        f"{_KEY} names the real part, then the imaginary one, and {part.label} is "
                        f"not the {role} part by its name; name those, or save one complex array"
                    )
            chosen = joined(str(variable), parts[0], parts[1], diagnostics)
        else:
            chosen = choose(variables, variable, tests, wanted="the channel", key=_KEY)
        channel = _read(chosen, request, diagnostics)
    diagnostics.emit(path)
    return replace(
        channel, reading=channel.reading + diagnostics.remarks, doubts=tuple(diagnostics.warnings)
    )


def _is_real_field(variable: Variable) -> bool:
    return variable.is_nested and variable.kind == "real"


def channels_from_array(
    array: ArrayLike,
    *,
    layout: str | None = None,
    subcarriers: int | None = None,
    users: int | Sequence[int] | None = None,
    ports: int | None = None,
    defaults: tuple[int, int, int] | None = None,
) -> ChannelFile:
    """Arrange a copy of an array as `load_channels` would arrange it from a .npy file."""
    request = make_request(layout, subcarriers, users, ports, defaults)
    try:
        values = np.asarray(array)
    except (TypeError, ValueError) as error:
        raise InputError(f"the channel is not an array of numbers: {quoted(str(error))}") from error
    kind = {"c": "complex", **dict.fromkeys("biuf", "real")}.get(values.dtype.kind)
    fetch = (lambda: values) if kind else None
    return _read(
        Variable("", kind or values.dtype.name, values.shape, fetch), request, Diagnostics()
    )


def _read(variable: Variable, request: Request, diagnostics: Diagnostics) -> ChannelFile:
    variable.require_numbers()
    own = layout_of(variable)
    if own and request.layout is None:
        request = replace(request, layout=own)
        diagnostics.note("the file names the axes")
    reading, unlikely = request.only_reading(variable)
    if own and reading.outcome != readings_of(variable, own, set())[0].outcome:
        diagnostics.warn(f"the file names the axes {own}, but channel.layout is {request.layout}")
    header = read_header(variable.name)
    is_named_as_part = header.is_sure and header.role in ROLE_WORDS
    if is_named_as_part and variable.kind == "real" and PART not in reading.roles:
        diagnostics.warn(
            f"{variable.label} is named as a part of a channel, but is taken for the whole; "
            f"set {_KEY} to a real and an imaginary part, or save one complex array"
        )
    warn_of_unit(variable, diagnostics)
    draws = reading.arrange(variable.read())
    line = f"read {variable.label} of shape {variable.shape} as {reading}"
    if request.served:
        draws = np.ascontiguousarray(draws[:, :, request.served])
        line += f"; serving users {', '.join(map(str, request.served))}"
        if sum(reading.shape[axis] > 1 for axis in reading.axes_of("user")) > 1:
            line += ", counting each receive antenna as a user"
    if unlikely:
        line += f"; channel.layout could make it {listed(map(str, unlikely))}"
    return ChannelFile(draws, reading.layout, line, variable.name)
