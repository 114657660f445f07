"""What a column or variable of an atom's table holds, going by its name."""

import functools
import re
from dataclasses import dataclass

from fastsim._readers.tables.parameters import SParameter, find_parameters
from fastsim._readers.tables.spectra import HERTZ

ROLE_WORDS = {
    "phase": {"phase", "phases", "pha", "phs", "ph", "arg", "cang", "phaseshift", "uphase"},
    "amplitude": {"amplitude", "amplitudes", "amp", "amps", "ampl", "magnitude", "mag", "abs"},
    "loss": {"loss", "attenuation", "il", "rl"},
    "real": {"re", "real"},
    "imaginary": {"im", "imag", "imaginary"},
}
DATA_ROLES = (*ROLE_WORDS, "complex")
PHASED_ROLES = ("phase", "imaginary", "complex")
SIZE_ROLES = ("amplitude", "loss")
SPECTRAL_ROLES = ("frequency", "wavelength")
SETTING = "setting"  # What tells one state from another, such as a bias or a length.
UNRELATED = "unrelated"  # Known to be neither a setting nor a part of a state.
RUN = "run number"

UNIT_WORDS = {
    "deg": "deg", "degs": "deg", "degree": "deg", "degrees": "deg",
    "rad": "rad", "rads": "rad", "radian": "rad", "radians": "rad",
    "db": "db", "decibel": "db", "decibels": "db", "lin": "linear", "linear": "linear",
}  # fmt: skip
METRES = {"nm": 1e-9, "um": 1e-6, "micron": 1e-6, "microns": 1e-6, "mm": 1e-3, "cm": 1e-2, "m": 1.0}
POWER_WORDS = {"power", "squared", "transmittance", "reflectance", "intensity", "efficiency"}

# These count only if no column has a word from ROLE_WORDS: an angle may be one of incidence.
_ANGLE_WORDS = {"angle", "ang", "phi", "theta", "\u03c6", "\u03d5", "\u03b8", "deg", "rad"}
_SIZE_WORDS = {"db", "gain", "modulus"}
_PLAIN_SIZE_WORDS = _SIZE_WORDS | {
    "linear", "tenth", "tenlog", "level", "response", "a", "s", "in", "value",
}  # fmt: skip
_REFLECTION_WORDS = {
    "reflection", "reflected", "reflectance", "refl", "return", "rl", "match", "matching",
    "mismatch", "gamma", "\u03b3",
}  # fmt: skip
_TRANSMISSION_WORDS = {"transmission", "transmitted", "transmittance", "trans", "insertion", "il"}
_VOLTS = {"v", "mv", "volt", "volts", "voltage"}
COUNT_WORDS = {
    "index", "idx", "id", "no", "nr", "number", "state", "code", "codeword", "bit", "bits",
}  # fmt: skip
INCIDENCE_WORDS = {"incidence", "incident", "scan"}
_SETTING_UNITS = {*_VOLTS, *HERTZ, *METRES, "ma", "pf", "ff", "nh", "mil", "celsius"} - {"m"}
_SETTING_WORDS = _SETTING_UNITS | COUNT_WORDS | INCIDENCE_WORDS | {
    "bias", "vbias", "current", "capacitance", "len", "length", "width", "height", "gap",
    "thickness", "size", "radius", "diameter", "rotation", "rot", "temperature",
}  # fmt: skip
# A voltage with one of these may be what was measured.
_RESULT_WORDS = POWER_WORDS | {
    "ratio", "out", "output", "vout", "coefficient", "response", "dbm", "percent", "signal",
    "received", "rx", "field", "measured", "normalised", "normalized",
}  # fmt: skip
# These make a column something else than its other words say, but it is not passed over unasked.
_DERIVED_WORDS = {
    "error", "err", "std", "deviation", "uncertainty", "ripple", "history", "epoch", "isolation",
    "noise", "snr", "absorption", "absorbed", "cable", "axial", "directivity", "leakage",
}  # fmt: skip
_UNRELATED_WORDS = {
    "impedance", "imp", "zin", "zref", "admittance", "ohm", "ohms", "vswr", "swr", "ns", "ps",
    "permittivity", "permeability", "eps", "epsilon", "tangent",
}  # fmt: skip
_FREQUENCY_WORDS = {
    *HERTZ, "frequency", "frequencies", "freq", "freqs", "frq", "stimulus", "frequenz",
    "frequence", "fr\u00e9quence", "frecuencia", "frequenza", "\u9891\u7387",
}  # fmt: skip
WAVELENGTH_WORDS = {"wavelength", "wavelengths", "lambda", "lam", "lda", "wl"}
_OTHER_FREQUENCIES = {
    "resonance", "resonant", "res", "cutoff", "bandwidth", "bw", "span", "ifbw", "shift",
}  # fmt: skip

_DECIMAL = r"-?\d+(?:\.\d+)?"
_ASSIGNMENT = re.compile(
    r"""(\$?[^\W\d]\w*) ?= ?(?:'([^']*)'|([-+]?[\w.+-]+(?: [kMGT]?Hz| [num]m)?))"""
)
_IMPLIED_SETTINGS = {
    "freq": re.compile(rf"(?:@|\bat\b)? ?(?<![\w.])({_DECIMAL} ?[kmgt]?hz)\b", re.IGNORECASE),
    "bias": re.compile(rf"(?:@|\bat\b)? ?(?<![\w.])({_DECIMAL} ?(?:m?V|[pf]F))\b"),
    "state": re.compile(r"(?<![a-zA-Z])(?:(?i:state)[ _]?(\d+)|(ON|OFF))(?![a-zA-Z])"),
    RUN: re.compile(r" \((\d+)\)(?= ?[\[/]|$)"),  # CST's "S2,1 (3) [Phase]".
}
_LOG = r"(?:[a-z]+\.)?(?:log|lg)(?:_?10)?"
_TIMES = r" ?(?:\.?\*|[x\u00b7\u00d7]) ?"
_TEN = r"(?<![\d.])10(?:\.0*)?"
_TEN_LOG = rf"(?:{_TEN}(?:{_TIMES}| ?){_LOG}|{_LOG}(?=\(.*\){_TIMES}10\b)|pow2db)"
# The logarithm's argument is a modulus and no more. "()" stands for an S-parameter.
_OF_MODULUS = re.compile(
    rf"(?i){_TEN_LOG}[ (]*(?:[a-z]+\.)?(?:abs|mag|amp|\|)[^\d*]*(?:\* ?10\b[^\d*]*)?$"
)
_SUBSCRIPTS = {0x2080 + digit: str(digit) for digit in range(10)}
_POLARISATION = re.compile(
    r"(?<![a-z])(?:[trs]?_?([xy])_?([xy])|(te|tm|co|cross|[xy](?=.?pol)))(?:.?pol\w*)?(?![a-z])"
)


@dataclass(frozen=True)
class Header:
    """`bare` is the name without its `settings`, which say of which run the column is."""

    bare: str
    settings: tuple[tuple[str, str], ...]
    words: frozenset[str]
    role: str | None  # None is unknown.
    is_sure: bool
    parameter: SParameter | None
    side: str  # "reflection", "transmission" or "".
    polarisation: str
    usual_unit: str | None  # What its spelling implies, where no unit is stated.


@functools.lru_cache(maxsize=4096)
def read_header(name: str) -> Header:
    bare, settings = _without_settings(name[:1000].translate(_SUBSCRIPTS))
    parameters, rest = find_parameters(bare)
    words = words_of(rest)
    parameter = parameters[0] if len(parameters) == 1 else None
    side = _side(parameter, rest, words)
    role, is_sure = (None, False) if len(parameters) > 1 else _role(rest, words, side)
    match = _POLARISATION.search(rest.lower())
    polarisation = "".join(match.groups("")) if match else ""
    usual_unit = _usual_unit(rest) if side or "(" in rest else None
    return Header(bare, settings, words, role, is_sure, parameter, side, polarisation, usual_unit)


def names_data(name: str) -> bool:
    return read_header(name).role in DATA_ROLES


def is_plain_size(header: Header) -> bool:
    """Such as "Gain (dB)" or "Level (dB)": no word in it could make it another quantity."""
    return header.words <= _PLAIN_SIZE_WORDS


def is_unit(text: str) -> bool:
    words = words_of(text)
    return bool(words) and words <= {*UNIT_WORDS, *HERTZ}


def could_be_unit(text: str) -> bool:
    """In a row of units: in brackets, a single symbol, or a unit of any quantity that we know."""
    words = words_of(text)
    known = {*UNIT_WORDS, *_SETTING_UNITS, *_UNRELATED_WORDS, "percent", "dbm"}
    is_bracketed = re.fullmatch(r"[(\[].*[)\]]", text)
    return bool(is_bracketed or (words and words <= known) or len("".join(words)) == 1)


def ten_log_of(header: Header) -> str | None:
    """What a header with "10 log" takes the logarithm of: "modulus", "power" or "unknown"."""
    if not header.words & {"tenlog", "tenth"}:
        return None
    if "squared" in header.words:
        return "power"
    is_of_modulus = _OF_MODULUS.search(find_parameters(header.bare)[1])
    if header.words & POWER_WORDS:
        return "unknown" if is_of_modulus or "tenth" in header.words else "power"
    return "modulus" if is_of_modulus or "tenth" in header.words else "unknown"


def words_of(name: str) -> frozenset[str]:
    name = re.sub(r"(?:\u00b0|\u00ba|\udcb0|\bdeg ?)C\b|\u2103", " celsius ", name)
    # Byte B0 is the degree sign in the Windows code pages for European languages.
    name = re.sub("[\u00b0\u00ba]|(?<![\udc80-\udcff])\udcb0(?![\udc80-\udcff])", " deg ", name)
    name = re.sub("[\u00b5\u03bc\udcb5]", "u", name).replace("\u03bb", " lambda ")
    name = re.sub(r"(?:\^|\*\*) ?2|\u00b2", " squared ", name.replace("%", " percent "))
    name = re.sub(r"\|[^|]+\|", r" abs \g<0>", name.replace("\u2220", " arg "))
    name = re.sub(r"(?i)db10(?![^\W_]|\.\d)", " db tenth ", name)  # HFSS's dB10(S21).
    name = re.sub(f"(?i){_TEN_LOG}", " db tenlog ", name)
    name = re.sub(r"(?i)20 ?\*? ?log(?:10)?", " db ", name)
    name = re.sub(r"V/V|(?<=[(\[])U(?=[)\]])", " linear ", name)
    name = re.sub(r"(?i)log ?_?mag|\bm?log[m]?(?= ?\(\))|\bmlog\b", " mag db ", name)
    name = re.sub(r"(?i)lin ?_?mag|\bmlin\b", " mag linear ", name)
    name = re.sub(r"dB(?![mi]\b)|Db(?!m)", " db ", name)
    name = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])|(?<=[a-zF])(?=[kMGT]Hz)", " ", name)
    words = re.findall(r"[^\W\d_]+", name.lower())
    return frozenset(UNIT_WORDS.get(word, word) for word in words)


def _without_settings(name: str) -> tuple[str, tuple[tuple[str, str], ...]]:
    """Take off HFSS's "- Freq='28GHz' w='1mm'", CST's "(3)" or "(w=1)", and "at 28 GHz"."""
    settings = [(match[1], match[2] or match[3] or "") for match in _ASSIGNMENT.finditer(name)]
    bare = _ASSIGNMENT.sub("", name)
    for key, pattern in _IMPLIED_SETTINGS.items():
        spaced = bare.replace("_", " ") if key == "freq" else bare
        if match := pattern.search(spaced):
            settings.append((key, "".join(match.groups(""))))
            bare = bare[: match.start()] + bare[match.end() :]
    if not settings or not re.search(r"[^\W\d_]", bare):
        return name.strip(), ()
    return " ".join(re.sub(r"\([ ,;]*\)", "", bare).split()).strip(" -,;_"), tuple(settings)


def _side(parameter: SParameter | None, rest: str, words: frozenset[str]) -> str:
    if parameter is not None:
        return "reflection" if parameter.is_reflection else "transmission"
    letter = re.search(
        r"(?:^|[.(|])([tr])(?:_?[xy]_?[xy](?![a-z])|[_)|]| ?(?:[(\[]db|mag|amp|abs|phase))",
        rest.lower(),
    )
    if words & _REFLECTION_WORDS or (letter and letter[1] == "r"):
        return "reflection"
    return "transmission" if words & _TRANSMISSION_WORDS or letter else ""


def _role(rest: str, words: frozenset[str], side: str) -> tuple[str | None, bool]:
    """The role, and whether the name leaves no doubt of it."""
    is_other_result = re.search(r"\((?:[ZY][ot]?|Gamma)\(|\b[ZY]\d,?\d", rest)
    is_delay = "delay" in words and not words & {"phase", *_ANGLE_WORDS}
    if words & _UNRELATED_WORDS or is_delay or is_other_result:
        return UNRELATED, True
    if words & _DERIVED_WORDS:
        return None, False
    if re.search(r"rad ?/ ?s", rest):
        return "frequency", True
    if roles := [role for role, known in ROLE_WORDS.items() if words & known]:
        is_voltage = roles == ["amplitude"] and words & _VOLTS and not side
        # "Amplitude and phase" is a title, and "Amplitude (V)" may be the drive's.
        is_plain = len(roles) == 1 and not (is_voltage and "db" not in words)
        return (roles[0], True) if is_plain else (None, False)
    if spectral := _spectral_role(rest, words):
        return spectral, True
    is_setting = words & _SETTING_WORDS and not words & _RESULT_WORDS and "V/" not in rest
    is_named = "()" in rest or words & (_REFLECTION_WORDS | _TRANSMISSION_WORDS)
    if words & _ANGLE_WORDS and (is_named or not is_setting):
        return "phase", bool(side)
    if is_named or words & _SIZE_WORDS or ("linear" in words and not is_setting):
        return "amplitude", bool(side)
    return (SETTING, True) if is_setting else (None, False)


def _spectral_role(rest: str, words: frozenset[str]) -> str | None:
    if words & _OTHER_FREQUENCIES or words & {"db", "deg"}:
        return None
    if words & _FREQUENCY_WORDS or rest.strip() in ("f", "F"):
        return "frequency"
    # In "gap / lambda" and "gap (wavelengths)" it is the unit.
    subject = words_of(re.split(r"[(\[/]| in |_over_", rest)[0])
    is_wavelength = subject & WAVELENGTH_WORDS
    return "wavelength" if is_wavelength and not subject & _SETTING_WORDS - set(METRES) else None


def _usual_unit(rest: str) -> str | None:
    """HFSS's mag(S21), Keysight's S21(MAG), and Rohde & Schwarz's mag:S21 and ang:S21."""
    if re.search(r"(?i)\b(?:mag|abs)(?:\([\w.]*\(\)|\([tr]\)|:)|\(\) ?\(mag\)|\|.+\|", rest):
        return "linear"
    return "deg" if rest.startswith("ang:") else None
