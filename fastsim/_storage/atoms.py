"""Touchstone files as the engine's two-ports."""

from collections.abc import Sequence

from numpy.typing import ArrayLike

from fastsim._base import FilePath, InputError, checks
from fastsim._readers import read_two_ports
from fastsim._stack import TwoPorts


def load_two_ports(
    paths: FilePath | Sequence[FilePath],
    frequency_hz: ArrayLike | None = None,
    *,
    parameter: str | None = None,
    conjugate: bool = False,
) -> TwoPorts:
    """An atom's states with their reflections, from a Touchstone file for each, or their folder.

    frequency_hz: one number, or a list with one for each of a stack's frequencies. Files that hold
        a single frequency need none.
    parameter: the transmission, such as "S31", which picks two ports of a larger network.
    conjugate: turns the files' `exp(+j omega t)` into the `exp(-j omega t)` of a default `Stack`.
    """
    files = read_two_ports(paths, parameter=parameter)
    if frequency_hz is None:
        low, high = files.frequencies[[0, -1]]
        if low != high:
            raise InputError(f"the files run from {low:g} to {high:g} Hz; give frequency_hz")
        frequency_hz = low
    wanted = checks.real_array("frequency_hz", frequency_hz)
    if wanted.ndim > 1 or not wanted.size:
        raise InputError(f"frequency_hz must be a number or a list; got shape {wanted.shape}")
    s = files.at(wanted).reshape(-1, *wanted.shape, 2, 2)
    files.diagnostics.emit(paths)
    return TwoPorts(s.conj() if conjugate else s)
