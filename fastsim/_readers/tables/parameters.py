"""The names of S-parameters, as solvers, network analysers and people spell them."""

import re
from typing import NamedTuple

from fastsim._base import InputError, quoted
from fastsim._readers.source import natural_order

PARAMETER_KEY = "codebook.parameter"

_START = r"(?:(?<![a-z])|(?<=re)|(?<=im)|(?<=db)|(?<=mag)|(?<=abs)|(?<=arg)|(?<=ang)|(?<=phase))"
_HFSS_PORT = r"\s*([\w.$ -]+?)(?::(\d+))?\s*"
_CST_PORT = r"(\d{1,3}|[xyz]m(?:in|ax))(?:\((\d+)\))?"
_FLOQUET_PORT = r"([xyz]m(?:in|ax))_?\(?(\d+)\)?"
# Each has four groups: the port and mode that the wave leaves by, then those that it enters by.
_SPELLINGS = [
    re.compile(_START + pattern, re.IGNORECASE)
    for pattern in (
        rf"st?[(\[]{_HFSS_PORT},{_HFSS_PORT}[)\]]",  # S(2,1), S(FloquetPort2:1,FloquetPort1:1)
        rf"s_?{_FLOQUET_PORT}[,_]?{_FLOQUET_PORT}",  # SZmax(1),Zmin(2), SZmax1_Zmin2
        rf"s_?\{{?{_CST_PORT}, ?{_CST_PORT}(?!\d)",  # S2,1, S2(1),1(1)
        r"s(?:dd)?[_ ]?[{(\[]?(\d)()_?(\d)()(?!\d)",  # S21, S_21, S_{21}, S2_1, Sdd21
    )
]
# COMSOL's "S-parameter, dB, 21 component", which it also writes in other languages.
_COMPONENT = re.compile(
    r"(?:\bs[- ]?(?:param\w*|\u53c2\u6570)|\bparam\w+ s\b)(\D{0,40}?)\b([1-9]{2})(?![\d.])",
    re.IGNORECASE,
)


class SParameter(NamedTuple):
    out_port: str
    out_mode: str
    in_port: str
    in_mode: str

    @property
    def is_reflection(self) -> bool:
        return self.out_port == self.in_port

    @property
    def is_forward(self) -> bool:
        """True of S21, and false of S12."""
        return natural_order(self.out_port) > natural_order(self.in_port)

    def reversed(self) -> "SParameter":
        return SParameter(self.in_port, self.in_mode, self.out_port, self.out_mode)

    def __str__(self) -> str:
        if self.out_mode != "1" or self.in_mode != "1":
            return f"S({self.out_port}:{self.out_mode},{self.in_port}:{self.in_mode})"
        ports = self.out_port + self.in_port
        return f"S{ports}" if re.fullmatch(r"\d\d", ports) else f"S({self.out_port},{self.in_port})"


def find_parameters(name: str) -> tuple[list[SParameter], str]:
    """The distinct S-parameters in a name, and the name with "()" in the place of each."""
    found: dict[SParameter, None] = {}

    def take(match: re.Match[str]) -> str:
        out_port, out_mode, in_port, in_mode = match.groups()
        found[SParameter(_port(out_port), out_mode or "1", _port(in_port), in_mode or "1")] = None
        return "()"

    name = _COMPONENT.sub(r"S\2 \1", name)
    for spelling in _SPELLINGS:
        name = spelling.sub(take, name)
    return list(found), name


def _port(name: str) -> str:
    return re.sub(r"^(?:floquet|wave|lumped?)?_?(?:port|p)[_ ]?(?=\d+$)", "", name.lower())


def parameter_option(name: str | None) -> SParameter | None:
    if name is None:
        return None
    found, _ = find_parameters(str(name)[:200])
    if len(found) != 1:
        raise InputError(
            f"{PARAMETER_KEY} must name one S-parameter, such as S21, S(3,1) or "
            f"SZmax(1),Zmin(1); not {quoted(str(name))}"
        )
    return found[0]
