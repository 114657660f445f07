"""The text of a Touchstone file, versions 1 and 2, with every line accounted for.

scikit-rf's parser is not used: it fills triangular matrices from uninitialised memory, takes the
option line's words by position, and passes over counts and ends. The tests compare with it.
"""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fastsim._base import InputError, quoted
from fastsim._readers.arrays.variables import join_parts
from fastsim._readers.diagnostics import Diagnostics
from fastsim._readers.source import damaged
from fastsim._readers.tables.spectra import HERTZ

_OPTIONS = {"unit": (*HERTZ,), "parameter": (*"syzgh",), "format": ("ma", "db", "ri")}
_DEFAULTS = {"unit": "ghz", "parameter": "s", "format": "ma", "r": ""}
_DEFAULT_OHMS = 50
_COUNT = r"0*[1-9]\d{0,8}"
# Each keyword that takes values, and the pattern of those.
_KEYWORDS = {
    "version": r"[12](\.[01])?",
    "number of ports": _COUNT,
    "two-port data order": "12_21|21_12",
    "number of frequencies": r"\d{1,9}",
    "number of noise frequencies": r"\d{1,9}",
    "matrix format": "full|lower|upper",
    "reference": ".*",
    "mixed-mode order": ".*",
}
_PER_PORT = ("reference", "mixed-mode order")  # Their values may run on over several lines.
_NOISE_COLUMNS = 5
_SAME_VALUE = 1e-3

_Row = tuple[int, list[str]]  # A line's number and words.


class Network(NamedTuple):
    frequencies: np.ndarray  # In hertz, in the file's order.
    s: np.ndarray  # (frequency, out, in)
    ohms: np.ndarray  # Each port's reference; CST writes 0 for the port's own impedance.
    modes: list[str]  # Each port's entry in [Mixed-Mode Order], if there is one.


@dataclass
class _Sections:
    ports: int
    options: dict[str, str] = field(default_factory=dict)
    keywords: dict[str, str] = field(default_factory=dict)
    rows: list[_Row] = field(default_factory=list)
    noise: list[_Row] = field(default_factory=list)

    @property
    def is_version_1(self) -> bool:
        return self.keywords.get("version", "1").startswith("1")


def parse_touchstone(text: str, suffix: str, diagnostics: Diagnostics) -> Network:
    named = re.search(r"\d+", suffix)
    found = _sections(text, int(named[0]) if named else 0, diagnostics)
    if not found.options:
        raise InputError("there is no option line to give the units, such as '# GHz S MA R 50'")
    if (parameter := found.options["parameter"]) != "s":
        raise InputError(f"it holds {parameter.upper()}-parameters; export S-parameters")
    if not found.rows:
        raise InputError("there are no rows of numbers; export the file again")
    if not found.ports:
        raise InputError("it has no [Number of Ports]; add it, or end the name in .s2p or the like")

    table = _table(found, diagnostics)
    for keyword, count in (("frequencies", len(table)), ("noise frequencies", len(found.noise))):
        if (stated := int(found.keywords.get(f"number of {keyword}", count))) != count:
            raise InputError(
                f"[Number of {keyword.title()}] is {stated}, but the file has {count}; "
                "export it again, or mend that line if the rows are as meant"
            )
    with np.errstate(all="ignore"):
        frequencies = table[:, 0] * HERTZ[found.options["unit"]]
        values = _complex(table[:, 1::2], table[:, 2::2], found.options["format"], diagnostics)
    if not (np.isfinite(values).all() and np.isfinite(frequencies).all()):
        raise InputError("it holds NaN or infinity; every entry must be finite")
    network = Network(frequencies, _matrices(values, found, diagnostics), _ohms(found), [])
    order = found.keywords.get("mixed-mode order")
    return network if order is None else _by_port_numbers(network, order.upper().split())


def _sections(text: str, ports: int, diagnostics: Diagnostics) -> _Sections:
    found = _Sections(ports)
    keyword, rows = "", found.rows
    for number, whole in enumerate(text.split("\n"), 1):
        if not (line := whole.partition("!")[0].strip()):
            continue
        match = re.match(r"\[([^\]]*)\](.*)", line)
        name = re.sub(r"[\s_]+", " ", match[1]).strip().lower() if match else None
        if keyword == "end":
            diagnostics.warn(f"all from line {number} on follows [End], and is left out")
            break
        if keyword == "begin information":  # Its contents describe the data, and change nothing.
            keyword = "" if name == "end information" else keyword
        elif match and name is not None:
            keyword = name
            _take_keyword(found, keyword, " ".join(match[2].split()), number, line)
            rows = found.noise if keyword == "noise data" else rows
        elif line.startswith("#"):
            _take_options(found, number, line, diagnostics)
        elif keyword in _PER_PORT and len(found.keywords[keyword].split()) < found.ports:
            found.keywords[keyword] += f" {line}"
        else:
            rows.append((number, line.split()))
    if keyword == "begin information":
        raise InputError("[Begin Information] has no [End Information]; add that line")
    return found


def _take_keyword(found: _Sections, keyword: str, value: str, number: int, line: str) -> None:
    where = f"line {number}, {quoted(line)},"
    if keyword not in (*_KEYWORDS, "begin information", "network data", "noise data", "end"):
        raise InputError(f"{where} has a keyword that is not read; export Touchstone 1 or 2.0")
    if not re.fullmatch(_KEYWORDS.get(keyword, ""), value.lower()):
        raise InputError(f"{where} has a value that its keyword cannot take; mend it")
    if keyword in found.keywords:
        raise InputError(f"{where} repeats a keyword; write one file for each state")
    found.keywords[keyword] = value.lower()
    if keyword == "number of ports":
        found.ports = int(value)


def _take_options(found: _Sections, number: int, line: str, diagnostics: Diagnostics) -> None:
    if not found.options:
        found.options = _options(line)
        return
    try:
        others = _options(line)
    except InputError:
        others = {}
    if others != found.options:
        remark = f"line {number}, {quoted(line)}, is a second option line"
        if others and found.rows:
            raise InputError(f"{remark}, with other options; write one file for each state")
        diagnostics.warn(f"{remark}, and is left out; comments start with !")


def _options(line: str) -> dict[str, str]:
    """The words come in any order, and each may be left out."""
    stated: dict[str, str] = {}
    option = None
    words = re.sub(r"\br ?=? ?(?=\d)", "r ", line[1:].lower())  # Also "R50" and "R = 50 Ohm".
    for word in re.sub(r"(?<![a-z])ohms?\b", "", words).split():
        if option == "r" and re.fullmatch(r"\(?[\d.][\d.,e+j-]*\)?", word):
            stated["r"] += f" {word}"
            continue
        option = next((key for key, known in _OPTIONS.items() if word in known), word)
        if option not in _DEFAULTS or word in _OPTIONS:
            raise InputError(
                f"the option line has the unknown word {quoted(word)}; "
                "write it like '# GHz S MA R 50', with MA, DB or RI"
            )
        if option in stated:
            raise InputError(f"the option line {quoted(line)} states its {option} twice; mend it")
        stated[option] = "" if option == "r" else word
    return _DEFAULTS | stated


def _table(found: _Sections, diagnostics: Diagnostics) -> np.ndarray:
    """One row for each frequency. Noise data moves to `found.noise`."""
    ports, rows = found.ports, found.rows
    is_full = found.keywords.get("matrix format", "full") == "full"
    width = 1 + (2 * ports**2 if is_full else ports * (ports + 1))
    numbers = _numbers(rows + found.noise, diagnostics)
    counts = np.array([len(words) for _, words in rows])
    starts = counts.cumsum() - counts
    could_have_noise = found.is_version_1 and ports == 2
    if could_have_noise:  # It has no keyword, and starts at or below the last frequency.
        end = len(rows) - int((counts[::-1] != _NOISE_COLUMNS).argmax())
        at = int(counts[:end].sum())
        if end < len(rows) and at % width == 0 and numbers[at] <= numbers[at - width]:
            found.noise += rows[end:]
            counts, starts = counts[:end], starts[:end]
    for number, words in found.noise:
        if len(words) != _NOISE_COLUMNS:
            raise InputError(f"line {number} follows [Noise Data], but is none; export it again")
        diagnostics.note("noise data is left out")

    # A frequency starts a line. Three rows of a one-port would pass for one of a two-port.
    is_wrong = starts % width + counts > width
    if found.is_version_1 and (counts == 3).all():
        is_wrong |= starts % width > 0
    if is_wrong.any():
        raise InputError(
            f"at line {rows[is_wrong.argmax()][0]} its rows are not those of {ports} ports, with "
            f"{width} numbers for each frequency; check that line, and the extension"
        )
    if rest := counts.sum() % width:
        raise damaged(f"the last frequency has {rest} of the {width} numbers of {ports} ports")
    table = numbers[: counts.sum()].reshape(-1, width)
    if could_have_noise and (table[1:, 0] < table[:-1, 0]).any():
        raise InputError("its frequencies must rise; write one file for each state")
    return table


def _numbers(rows: list[_Row], diagnostics: Diagnostics) -> np.ndarray:
    words = [word for _, own in rows for word in own]
    with_comma = [word for word in words if "," in word]
    could_be_thousands = all(re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", w) for w in with_comma)
    if not could_be_thousands and not any("." in w or w.endswith(",") for w in words):
        diagnostics.note("the commas mark decimals")
        rows = [(number, [word.replace(",", ".") for word in own]) for number, own in rows]
    numbers: list[float] = []
    for number, own in rows:
        try:
            numbers += map(float, own)
        except ValueError:
            fix = "mend it, or start a comment with !"
            line = " ".join(own)
            if with_comma or ";" in line:
                fix = "write decimal points, not commas, and only spaces between the numbers"
            raise InputError(f"line {number}, {quoted(line)}, is not all numbers; {fix}") from None
    return np.array(numbers)


def _complex(
    first: np.ndarray, second: np.ndarray, form: str, diagnostics: Diagnostics
) -> np.ndarray:
    if form == "ri":
        return join_parts(first, second)
    if form == "ma" and first.min() < 0:
        diagnostics.warn(
            f"a magnitude is {first.min():g}, but the option line makes them linear (MA); "
            "it may need DB or RI"
        )
    return (10 ** (first / 20) if form == "db" else first) * np.exp(1j * second * np.pi / 180)


def _matrices(values: np.ndarray, found: _Sections, diagnostics: Diagnostics) -> np.ndarray:
    ports, form = found.ports, found.keywords.get("matrix format", "full")
    if form != "full":  # A triangle runs row by row, whatever the two-port order.
        rows, columns = (np.tril_indices if form == "lower" else np.triu_indices)(ports)
        s = np.zeros((len(values), ports, ports), complex)
        s[:, rows, columns] = s[:, columns, rows] = values
        diagnostics.note(f"the {form} triangle is mirrored")
        return s
    s = values.reshape(-1, ports, ports)
    order = found.keywords.get("two-port data order")
    if ports != 2 or order == "12_21":
        return s
    is_needed = order is None and not found.is_version_1
    if is_needed and np.abs(s[:, 0, 1] - s[:, 1, 0]).max() > _SAME_VALUE:
        diagnostics.warn("it has no [Two-Port Data Order], so S21 is taken to come before S12")
    return s.transpose(0, 2, 1)


def _ohms(found: _Sections) -> np.ndarray:
    stated = found.keywords.get("reference", found.options["r"])
    try:
        ohms = [complex(word) for word in stated.replace(",", ".").split()] or [_DEFAULT_OHMS]
    except ValueError:
        ohms = []
    if len(ohms) not in (1, found.ports) or not np.isfinite(ohms).all():
        raise InputError(
            f"{'[Reference]' if 'reference' in found.keywords else 'R'} is "
            f"{quoted(stated.strip())}; give an impedance for each of the {found.ports} port(s)"
        )
    return np.resize(np.array(ohms, complex), found.ports)


def _by_port_numbers(network: Network, modes: list[str]) -> Network:
    """As in scikit-rf, a pair's differential mode takes its lower number, the common its higher."""
    places = [
        (max if mode[0] == "C" else min)(map(int, mode[1:].split(","))) - 1
        for mode in modes
        if re.fullmatch(rf"S{_COUNT}|[DC]{_COUNT},{_COUNT}", mode)
    ]
    if len(places) != len(modes) or sorted(places) != list(range(len(network.ohms))):
        raise InputError(
            f"[Mixed-Mode Order] is {quoted(' '.join(modes))}, which does not name each of the "
            f"{len(network.ohms)} ports once; mend it, or export single-ended S-parameters"
        )
    order = np.argsort(places)
    return network._replace(s=network.s[:, order][:, :, order], modes=[modes[i] for i in order])
