"""An atom's scattering matrices, from one Touchstone file for each state."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fastsim._base import FilePath, InputError, listed, quoted
from fastsim._readers.codebooks.touchstone_text import Network, parse_touchstone
from fastsim._readers.diagnostics import Diagnostics
from fastsim._readers.source import list_files, names_of, open_source
from fastsim._readers.tables.parameters import PARAMETER_KEY, SParameter, parameter_option
from fastsim._readers.tables.spectra import band, between, bracket, hertz, require_small_turns
from fastsim._readers.text import MAX_TABLE_BYTES, read_text

TOUCHSTONE_SUFFIX = r"\.(?:s\d{1,3}p|ts)"

_SAME_IMPEDANCE = 0.02  # Relative. Such a step reflects 1% of a wave.
_SAME_MEASUREMENT = 0.02  # Where an analyser's segments touch, it measures a frequency twice.
# HFSS's comment after each row, which may run on over several lines.
_PORT_IMPEDANCES = re.compile(
    r"! ?Port Impedance((?:[-+.\dE \t]|\n!(?=[ \t]*[-\d]))+)$", re.I | re.M
)


class _Reference(NamedTuple):
    """The impedances to which the two ports' waves are referred."""

    ohms: np.ndarray
    is_own: bool  # They are the modes' own in a solver, and 0 if the file does not give them.

    def __str__(self) -> str:
        if not self.ohms.any():
            return "the ports' own impedances"
        sizes = dict.fromkeys(f"{abs(each):.4g}" for each in self.ohms)
        return "the ports' own " * self.is_own + f"{' and '.join(sizes)} ohms"


@dataclass(frozen=True, eq=False)
class Networks:
    """`s[state, frequency]` is [[S11, S12], [S21, S22]], where the wave enters by port 1."""

    frequencies: np.ndarray = field(repr=False)  # In hertz, ascending.
    s: np.ndarray = field(repr=False)
    files: tuple[str, ...]
    parameter: SParameter  # The files' own name for what is S21 here.
    is_reflection: bool
    reference: _Reference
    diagnostics: Diagnostics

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
    first, diagnostics = states[0], _joint_diagnostics(states)
    for state in states:
        if state.parameter != first.parameter:
            raise InputError(
                f"{state.files[0]}: it has other ports than {first.files[0]}; "
                "give files of one kind"
            )
        if not np.allclose(state.reference.ohms, first.reference.ohms, _SAME_IMPEDANCE):
            clash = f"is referred to {state.reference}, but {_name(first)} to {first.reference}"
            fix = "export all states with one reference impedance"
            if not (state.reference.is_own or first.reference.is_own):
                raise InputError(f"{state.files[0]}: it {clash}; {fix}")
            diagnostics.warn(f"{_name(state)} {clash}; {fix}")
    diagnostics.note(f"referred to {first.reference}")
    grid = _shared_frequencies(states)
    s = [each.s if np.array_equal(each.frequencies, grid) else _on(each, grid) for each in states]
    names = tuple(state.files[0] for state in states)
    return replace(
        first, frequencies=grid, s=np.concatenate(s), files=names, diagnostics=diagnostics
    )


def _name(state: Networks) -> str:
    return quoted(Path(state.files[0]).name)


def _joint_diagnostics(states: list[Networks]) -> Diagnostics:
    """A warning that many files share is given once."""
    diagnostics, files = Diagnostics(), defaultdict(list)
    for state in states:
        diagnostics.notes |= state.diagnostics.notes
        for warning in state.diagnostics.warnings:
            files[warning].append(_name(state))
    for warning, names in files.items():
        diagnostics.warn(f"{warning} ({names_of(names)})" if len(states) > 1 else warning)
    return diagnostics


def _shared_frequencies(states: list[Networks]) -> np.ndarray:
    """Those of the most finely sampled file, within the band that all have."""
    latest = max(states, key=lambda state: state.frequencies[0])
    earliest = min(states, key=lambda state: state.frequencies[-1])
    low, high = latest.frequencies[0], earliest.frequencies[-1]
    if low > high * (1 + 1e-9):
        raise InputError(
            f"{latest.files[0]}: it has {band(latest.frequencies)}, but "
            f"{earliest.files[0]} has {band(earliest.frequencies)}; "
            "the states must share a frequency"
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
        text, diagnostics = read_text(file, MAX_TABLE_BYTES), Diagnostics()
        network = parse_touchstone(text, Path(path).suffix, diagnostics)
        names = _port_names(network, text)
        ports = _ports(len(network.ohms), names, wanted)
        is_reflection = len({_side_of(port, names, text) for port in ports}) == 1
        parameter = SParameter(str(ports[1] + 1), "1", str(ports[0] + 1), "1")
        if is_reflection and not allow_reflection:
            raise InputError(
                f"{parameter} is a reflection, and a one-port has no transmission; "
                "export the ports on both sides of the atom"
            )
        frequencies, s = _rising(network.frequencies, network.s[:, ports][:, :, ports], diagnostics)
    if network.modes and any(network.modes[port][0] != "S" for port in ports):
        entry, exit_ = (network.modes[port] for port in ports)
        diagnostics.warn(f"by [Mixed-Mode Order], {parameter} is taken from {entry} to {exit_}")
    reference = _reference(network, ports, text)
    if not (reference.is_own or np.allclose(reference.ohms, reference.ohms[0], _SAME_IMPEDANCE)):
        diagnostics.warn(
            f"its ports are referred to {reference}, but a stack has one medium on both sides of "
            "an atom; export it with one reference impedance"
        )
    files = (str(path),)
    return Networks(frequencies, s[None], files, parameter, is_reflection, reference, diagnostics)


def _rising(
    frequencies: np.ndarray, s: np.ndarray, diagnostics: Diagnostics
) -> tuple[np.ndarray, np.ndarray]:
    """Each frequency once, with its first row."""
    distinct, first, place = np.unique(frequencies, return_index=True, return_inverse=True)
    if len(distinct) < len(frequencies) - 1 - len(frequencies) // 10:  # Segments may touch.
        raise InputError("its frequencies repeat; write one file for each state")
    changes, steps = np.abs(s - s[first][place]).max(axis=(1, 2)), np.diff(frequencies)
    if changes.max() > _SAME_MEASUREMENT:
        diagnostics.warn(
            f"{hertz(frequencies[changes.argmax()])} comes again with other values, which are "
            "left out; write one file for each state"
        )
    elif (steps > 0).any() and (steps < 0).any():
        diagnostics.warn("its frequencies rise and fall, but all rows are taken for one state")
    return distinct, s[first]


def _reference(network: Network, ports: list[int], text: str) -> _Reference:
    stated, count = network.ohms[ports], len(network.ohms)
    comment = _PORT_IMPEDANCES.search(text)
    numbers = re.findall(r"[-+]?\d+\.?\d*(?:[eE][-+]?\d+)?", comment[1] if comment else "")
    if len(numbers) in (2 * count, 2 * count**2):  # A terminal solution has a matrix of them.
        own = np.array(numbers, float).view(complex)
        own = (own if len(own) == count else own[:: count + 1])[ports]
        return _Reference(own, not np.allclose(own, stated))
    if re.search(r"(?i)! ?Data is not renormalized", text):
        return _Reference(np.zeros(2), True)
    return _Reference(stated, not stated.any())


def _port_names(network: Network, text: str) -> dict[int, str]:
    names = re.findall(r"(?m)^ *! ?Port ?\[?(\d{1,9})\]? *[=:](.+)", text)
    return dict(enumerate(network.modes)) or {int(n) - 1: name.strip() for n, name in names}


def _side_of(port: int, names: dict[int, str], text: str) -> str | int:
    """Solvers list each mode of a port as a port, and say in a comment whose it is."""
    if cst := re.search(rf"! Touchstone port {port + 1} = CST \w+ port (\w+)", text):
        return cst[1]
    # HFSS's "FloquetPort1:2", or a mode of a pair such as "D1,2".
    mode = re.fullmatch(r"(.+):\d+|[DC](\d+,\d+)", names.get(port, ""))
    return mode[1] or mode[2] if mode else port


def _ports(count: int, names: dict[int, str], wanted: SParameter | None) -> list[int]:
    """The ports that the wave enters and leaves by, counting from 0."""
    if wanted is None and count <= 2:
        return [0, count - 1]
    numbers = [str(port + 1) for port in range(count)]
    is_plain = wanted is not None and wanted.in_mode == wanted.out_mode == "1"
    if wanted and is_plain and {wanted.in_port, wanted.out_port} <= set(numbers):
        return [numbers.index(wanted.in_port), numbers.index(wanted.out_port)]
    known = listed(f"{port + 1} is {quoted(name)}" for port, name in names.items())
    raise InputError(
        f"it has {count} port(s){f' ({known})' if known else ''}; set "
        f"{PARAMETER_KEY} to the transmission by their numbers, such as S{min(count, 3)}1"
    )
