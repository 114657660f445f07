"""Channels from other tools, arranged as (draws, subcarriers, users, ports)."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from fastsim._base import FilePath, InputError, quoted
from fastsim._readers.formats import open_variables
from fastsim._readers.layouts import Reading, Request, Sizes, is_whole, make_request
from fastsim._readers.source import open_source
from fastsim._readers.variables import Variable, choose


@dataclass(frozen=True, eq=False)
class ChannelFile:
    """The channel draws of one array, and how its axes were read."""

    draws: np.ndarray = field(repr=False)
    """complex128, of shape (draws, subcarriers, users, ports)."""
    layout: str
    """The layout's name, or the axes as they were stated."""
    reading: str
    """One printable line that says how the axes were read."""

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
    users: int | None = None,
    ports: int | None = None,
    defaults: tuple[int, int, int] | None = None,
) -> ChannelFile:
    """Read channel draws from a .npy, .npz or .mat file.

    `layout` is "fastsim", "matlab", "sionna", "deepmimo", "quadriga", or a role for each axis such
    as "draw,user,port,subcarrier". Without it the axes are inferred if the sizes leave one reading.
    `subcarriers`, `users` and `ports` must match the file. `defaults` are preferred sizes, in that
    order, for those not given; they yield to the file if no reading has them.
    """
    request = make_request(layout, Sizes(subcarriers, users, ports), defaults)

    def readings(each: Variable) -> list[Reading]:
        return request.readings(each.shape, each.from_matlab) if each.is_numeric else []

    tests = [
        lambda each: (
            None not in request.expected
            and any(reading.matches(request.expected) for reading in readings(each))
        ),
        lambda each: len(each.shape) > 2 and request.fitting(readings(each)),
        lambda each: each.size > 1 and request.fitting(readings(each)),
        # These will be refused, but with the reason.
        lambda each: each.is_numeric and len(each.shape) > 2,
        lambda each: each.is_numeric and each.long_axes == 2,
    ]
    with open_source(path, "channel.file") as file, open_variables(file) as variables:
        chosen = choose(variables, variable, tests, wanted="the channel", key="channel.variable")
        return _read(chosen, request)


def channels_from_array(
    array: ArrayLike,
    *,
    layout: str | None = None,
    subcarriers: int | None = None,
    users: int | None = None,
    ports: int | None = None,
    defaults: tuple[int, int, int] | None = None,
) -> ChannelFile:
    """Arrange a copy of an array as `load_channels` would arrange it from a .npy file."""
    request = make_request(layout, Sizes(subcarriers, users, ports), defaults)
    try:
        values = np.asarray(array)
    except (TypeError, ValueError) as error:
        raise InputError(f"the channel is not an array of numbers: {quoted(str(error))}") from error
    fetch = (lambda: values) if values.dtype.kind in "biufc" else None
    return _read(Variable("", values.dtype.name, values.shape, fetch), request)


def _read(variable: Variable, request: Request) -> ChannelFile:
    variable.require_numbers()
    reading = request.only_reading(variable.label, variable.shape, variable.from_matlab)
    line = f"read {variable.label} of shape {variable.shape} as {reading}"
    return ChannelFile(reading.arrange(variable.read()), reading.layout, line)
