"""An atom's scattering matrices, from one Touchstone file for each state."""

import io
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastsim._base import FilePath, InputError, listed, one_line, quoted
from fastsim._readers.parameters import PARAMETER_KEY, SParameter, parameter_option
from fastsim._readers.source import damaged, list_files, open_source
from fastsim._readers.spectra import band, between, bracket, require_small_turns
from fastsim._readers.text import MAX_TABLE_BYTES, read_text

TOUCHSTONE_SUFFIX = r"\.(?:s\d{1,3}p|ts)"


@dataclass(frozen=True, eq=False)
class Networks:
    """`s[state, frequency]` is [[S11, S12], [S21, S22]], where the wave enters by port 1."""

    frequencies: np.ndarray = field(repr=False)  # In hertz, ascending.
    s: np.ndarray = field(repr=False)
    files: tuple[str, ...]
    parameter: SParameter  # The files' own name for what is S21 here.
    is_reflection: bool

    def at(self, frequencies: ArrayLike) -> np.ndarray:
        """(states, len(frequencies), 2, 2), interpolated in modulus and phase."""
        matrices = []
        for wanted in np.ravel(frequencies).tolist():
            low, high, weight = bracket(self.frequencies, wanted, "the Touchstone data")
            require_small_turns(self.s[:, low, 1, 0], self.s[:, high, 1, 0], wanted)
            matrices.append(between(self.s[:, low], self.s[:, high], weight))
        return np.stack(matrices, axis=1)

    @property
    def reading(self) -> str:
        first, last = (quoted(Path(self.files[index]).name) for index in (0, -1))
        many = f"{len(self.files)} Touchstone files, {first} to {last}"
        return f"{self.parameter} of {many if len(self.files) > 1 else first}"


def is_touchstone(path: FilePath) -> bool:
    return bool(re.fullmatch(TOUCHSTONE_SUFFIX, Path(path).suffix, re.IGNORECASE))


def read_two_ports(
    paths: FilePath | Sequence[FilePath],
    *,
    parameter: str | None = None,
    key: str | None = None,
    allow_reflection: bool = False,
) -> Networks:
    """One state for each file; a folder's files come in the order of the numbers in their names.

    `parameter`, such as "S31", picks two ports of a larger network. Files whose frequencies differ
    are interpolated in the band that they share. `key` is the config key that named the files.
    """
    wanted = parameter_option(parameter)
    files = list_files(paths, key, [TOUCHSTONE_SUFFIX])
    states = [_read_state(path, wanted, key, allow_reflection) for path in files]
    first = states[0]
    for state in states:
        if state.parameter != first.parameter:
            raise InputError(
                one_line(f"{state.files[0]}: it has other ports than {first.files[0]}")
                + "; give files of one kind"
            )
    grid = _shared_frequencies(states)
    s = [each.s if np.array_equal(each.frequencies, grid) else _on(each, grid) for each in states]
    names = tuple(state.files[0] for state in states)
    return Networks(grid, np.concatenate(s), names, first.parameter, first.is_reflection)


def _shared_frequencies(states: list[Networks]) -> np.ndarray:
    """Those of the most finely sampled file, within the band that all have."""
    latest = max(states, key=lambda state: state.frequencies[0])
    earliest = min(states, key=lambda state: state.frequencies[-1])
    low, high = latest.frequencies[0], earliest.frequencies[-1]
    if low > high * (1 + 1e-9):
        raise InputError(
            one_line(f"{latest.files[0]}: it has {band(latest.frequencies)}, but ")
            + one_line(f"{earliest.files[0]} has {band(earliest.frequencies)}")
            + "; the states must share a frequency"
        )
    grids = (
        each.frequencies[(each.frequencies > low) & (each.frequencies < high)] for each in states
    )
    return np.unique([min(low, high), *max(grids, key=len), high])


def _on(state: Networks, grid: np.ndarray) -> np.ndarray:
    position = np.interp(grid, state.frequencies, np.arange(len(state.frequencies)))
    low, high = np.floor(position).astype(int), np.ceil(position).astype(int)
    return between(state.s[:, low], state.s[:, high], (position - low)[:, None, None])


def _read_state(
    path: FilePath, wanted: SParameter | None, key: str | None, allow_reflection: bool
) -> Networks:
    with open_source(path, key) as file:
        if not is_touchstone(path):
            raise InputError("a Touchstone file's name must end in .s2p, .s4p or the like, or .ts")
        text = read_text(file, MAX_TABLE_BYTES)
        network = _parse(text, Path(path).suffix)
        ports = _ports(network, wanted)
        sides = {_side_of(port, network, text) for port in ports}
        parameter = SParameter(str(ports[1] + 1), "1", str(ports[0] + 1), "1")
        if len(sides) == 1 and not allow_reflection:
            raise InputError(
                f"{parameter} is a reflection, and a one-port has no transmission; "
                "export the ports on both sides of the atom"
            )
        frequencies, first = np.unique(network.f, return_index=True)
        if len(frequencies) < len(network.f) - 1 - len(frequencies) // 10:  # Segments may touch.
            raise InputError("its frequencies repeat; write one file for each state")
        s = network.s[first][:, ports][:, :, ports]
        return Networks(frequencies, s[None], (str(path),), parameter, len(sides) == 1)


def _side_of(port: int, network: Any, text: str) -> str | int:
    """Solvers list each mode of a port as a port, and say in a comment whose it is."""
    if cst := re.search(rf"! Touchstone port {port + 1} = CST \w+ port (\w+)", text):
        return cst[1]
    name = network.port_names[port].strip() if network.port_names else ""
    return re.sub(r":\d+$", "", name) or port  # HFSS's "FloquetPort1:2".


def _parse(text: str, suffix: str) -> Any:
    # Not skrf.Network, which first tries to unpickle the file.
    from skrf.io.touchstone import Touchstone

    lines = [line.partition("!")[0].split() for line in text.split("\n")]
    if not any(words[0].startswith("#") for words in lines if words):
        raise InputError("there is no option line to give the units, such as '# GHz S MA R 50'")
    stream = io.StringIO(text)
    stream.name = f"state{suffix}"
    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            network = Touchstone(stream)
    except MemoryError:
        raise
    except Exception as error:  # The parser has no exception type of its own.
        raise damaged(f"as Touchstone: {str(error).strip()}") from error
    if network.parameter != "s":
        raise InputError(f"it holds {network.parameter.upper()}-parameters; export S-parameters")
    if not len(network.f):
        raise InputError("there are no rows of numbers; export the file again")
    if not (np.isfinite(network.s).all() and np.isfinite(network.f).all()):
        raise InputError("it holds NaN or infinity; every entry must be finite")
    # The parser takes any row after a fall in frequency for noise, and ignores line breaks.
    noise = [] if network.noise is None else network.noise
    if len(noise) and len(noise[0]) != 5:
        raise InputError("its frequencies must rise; write one file for each state")
    starts = sum(len(words) % 2 for words in lines if words and words[0][0] not in "#[")
    if network.version == "1.0" and starts != len(network.f) + len(noise):
        raise InputError(f"its rows are not those of {network.rank} ports; check the extension")
    return network


def _ports(network: Any, wanted: SParameter | None) -> list[int]:
    """The ports that the wave enters and leaves by, counting from 0."""
    if wanted is None and network.rank <= 2:
        return [0, network.rank - 1]
    numbers = [str(port + 1) for port in range(network.rank)]
    is_plain = wanted is not None and wanted.in_mode == wanted.out_mode == "1"
    if wanted and is_plain and {wanted.in_port, wanted.out_port} <= set(numbers):
        return [numbers.index(wanted.in_port), numbers.index(wanted.out_port)]
    names = [f"{n} is {quoted(name)}" for n, name in enumerate(network.port_names or (), 1)]
    raise InputError(
        f"it has {network.rank} port(s){f' ({listed(names)})' if names else ''}; set "
        f"{PARAMETER_KEY} to the transmission by their numbers, such as S{min(network.rank, 3)}1"
    )
