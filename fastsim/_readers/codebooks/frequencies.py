"""The frequency of each row of a table, from a column, a heading or a line above."""

import re
from typing import NamedTuple

import numpy as np

from fastsim._base import InputError, quoted
from fastsim._readers.codebooks.curves import Curve, Piece
from fastsim._readers.tables import headers
from fastsim._readers.tables.cells import Label, text_of
from fastsim._readers.tables.headers import read_header, words_of
from fastsim._readers.tables.spectra import FREQUENCY_KEY, HERTZ, Tuning, covers, hertz

_SPEED_OF_LIGHT = 299_792_458.0
_QUANTITY = re.compile(r"(\d+(?:\.\d*)?(?:e[-+]?\d+)?) ?([^\W\d]*)", re.IGNORECASE)


class _Spectrum(NamedTuple):
    name: str
    is_length: bool
    values: np.ndarray
    scale: float | np.ndarray | None  # To hertz or metres; None if no unit is stated.

    def in_hertz(self, scale: float | np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            values = self.values * scale
            values = _SPEED_OF_LIGHT / values if self.is_length else values
        if values.dtype.kind == "c" or not 0 <= values.min() <= values.max() < np.inf:
            raise InputError(f"{self.name} holds a value that no wave can have; mend it")
        return values


def spectral_setting(curve: Curve) -> str | None:
    """The name of the setting that gives the frequency, where no column does.

    Not f0 or fmax, which a solver's model may have among its parameters. It may have an f or a
    lambda too, so those count only if they vary or have a unit.
    """
    texts: dict[str, set[str]] = {}
    for piece in curve.pieces:
        if not any(each.header.role in headers.SPECTRAL_ROLES for each in piece.siblings):
            for name, text in piece.settings.items():
                texts.setdefault(name, set()).add(text)
    sure = [name for name in texts if name.lower() in ("freq", "frequency", "wavelength")]
    likely = [
        name
        for name, own in texts.items()
        if name.lower() in ("f", "lambda", "\u03bb")
        and (len(own) > 1 or _scale(words_of(min(own)), _is_length(name)))
    ]
    return next(iter(sure + likely), None)


def _is_length(name: str) -> bool:
    return bool(words_of(name) & headers.WAVELENGTH_WORDS)


def frequencies_of(curve: Curve, tuning: Tuning) -> list[np.ndarray | None]:
    """In hertz, for each piece. A missing unit is the only one that covers the wanted frequency."""
    setting = spectral_setting(curve)
    spectra = [_spectrum(piece, setting) for piece in curve.pieces]
    bare = [each for each in spectra if each and each.scale is None]
    scale = _only_scale(bare, tuning) if bare else None
    spectra = [s._replace(scale=scale) if s and s.scale is None else s for s in spectra]
    return [None if s is None or s.scale is None else s.in_hertz(s.scale) for s in spectra]


def _only_scale(bare: list[_Spectrum], tuning: Tuning) -> float | None:
    """None where there is one value and nobody has asked for another."""
    whole = bare[0]._replace(values=np.concatenate([each.values for each in bare]))
    units = headers.METRES if whole.is_length else HERTZ
    if not whole.values.any():
        return None
    wanted = tuning.wanted
    scales = {s for s in units.values() if wanted and covers(whole.in_hertz(s), wanted)}
    if len(scales) == 1:
        return scales.pop()
    if tuning.stated is None and np.ptp(whole.values) == 0:
        return None
    if wanted is None:
        raise InputError(
            f"{whole.name} varies, so this is a frequency sweep; "
            f"set {FREQUENCY_KEY} to the frequency at which to read it"
        )
    example = "wavelength_mm" if whole.is_length else "frequency_ghz"
    raise InputError(
        f"{whole.name} states no unit, and {'several units put' if scales else 'no unit puts'} "
        f"{hertz(wanted)} within its {whole.values.min():g} to {whole.values.max():g}; "
        f"check {FREQUENCY_KEY}, and name the unit in the header or codebook.columns: {example}, "
        "or state if it only tells the states apart"
    )


def _spectrum(piece: Piece, setting: str | None) -> _Spectrum | None:
    """From the nearest column on the left, of those that vary; failing that, from a setting."""
    place = piece.siblings.index(piece)
    nearest = [*piece.siblings[:place][::-1], *piece.siblings[place:]]
    spectral = [each for each in nearest if each.header.role in headers.SPECTRAL_ROLES]
    for each in sorted(spectral, key=lambda each: len(set(each.column.labels())) == 1):
        name = quoted(each.header.bare or str(each.header.role))
        is_length = each.header.role == "wavelength"
        if each.column.kind != "text":
            scale = _scale(each.header.words, is_length)
            return _Spectrum(name, is_length, each.column.values(), scale)
        if any(each.column.labels()):
            return _from_texts(name, is_length, list(map(str, each.column.labels())))
    if setting is None or setting not in piece.settings:
        return None
    texts = [piece.settings[setting]] * len(piece.column.values())
    return _from_texts(quoted(setting), _is_length(setting), texts)


def _from_texts(name: str, is_length: bool, texts: list[str]) -> _Spectrum:
    quantities = {}
    for text in dict.fromkeys(texts):
        match = _QUANTITY.fullmatch(text.replace(",", "."))
        if match is None:
            raise InputError(f"{name} is {quoted(text)}; write a number and a unit, as in 28 GHz")
        quantities[text] = float(match[1]), _scale(words_of(match[2]), is_length)
    values, scales = zip(*map(quantities.__getitem__, texts), strict=True)
    return _Spectrum(
        name, is_length, np.array(values), None if None in scales else np.array(scales)
    )


def has_frequency_cells(piece: Piece) -> bool:
    """Such as "28GHz", under a heading that does not call them resonances or bandwidths."""
    labels = set(piece.column.labels())
    matches = (_QUANTITY.fullmatch(text_of(label).replace(",", ".")) for label in labels)
    is_plain = read_header(f"{piece.name} frequency").role == "frequency"
    return is_plain and all(match and match[2].lower() in HERTZ for match in matches)


def is_wave(name: str, label: Label, frequency: float) -> bool:
    """Whether a cell under this name could be the frequency, or its wavelength."""
    match = _QUANTITY.fullmatch(text_of(label).replace(",", "."))
    if match is None:
        return False
    words, value = words_of(match[2] or name), np.array([float(match[1])])
    metres = _scale(words, is_length=True)
    if metres or read_header(name).role is not None:
        return bool(metres and covers(value * metres, _SPEED_OF_LIGHT / frequency))
    # Without a unit, only a number of some digits is more than a coincidence.
    lengths = [_SPEED_OF_LIGHT / frequency / scale for scale in headers.METRES.values()]
    numbers = lengths + [frequency / scale for scale in HERTZ.values()]
    return len(match[1].strip("0.")) > 1 and any(covers(value, each) for each in numbers)


def _scale(words: frozenset[str], is_length: bool) -> float | None:
    units = headers.METRES if is_length else HERTZ
    scales = {units[word] for word in words if word in units}
    if words >= {"rad", "s"}:
        scales.add(1 / (2 * np.pi))
    return scales.pop() if len(scales) == 1 else None
