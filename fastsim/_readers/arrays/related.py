"""What a file's other variables mean for those that are read: halves, namesakes and factors."""

import re
from collections import Counter, defaultdict
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from fastsim._base import InputError, listed
from fastsim._readers.arrays import attributes
from fastsim._readers.arrays.variables import Variable, join_parts, warn_of_unit
from fastsim._readers.diagnostics import Diagnostics

# The marks of a real and an imaginary part, before or after a name that they share.
_PARTS = {"real": ("imag", "imaginary", "im"), "re": ("im", "imag"), "r": ("i",)}
_MARKED = [
    re.compile(rf"(?P<before>.*?)(?P<mark>{mark})(?P<after>{after})", re.IGNORECASE)
    for mark, after in (("real|re|r", "(?:_?part)?"), (r"(?<![^./])(?:real|re)", r"[^./]+"))
]
# The same for all halves of a complex array, also those that are not joined.
_HALVES = {
    "first": "real|re|r|abs|magnitude|mag|amplitude|amp|i",
    "second": "imaginary|imag|im|phase|angle|arg|i|q",
}
_SAMPLE = 4096


def with_joined_parts(variables: list[Variable], diagnostics: Diagnostics) -> list[Variable]:
    """Offer real variables such as X_re and X_im, or real_X and imag_X, as one complex X."""
    by_name = {variable.name: variable for variable in variables}
    reals = defaultdict(list)
    for each in by_name.values():
        if each.kind == "real":
            reals[each.name.lower()].append(each)
    for real in (each for namesakes in reals.values() for each in namesakes):
        for match in filter(None, (pattern.fullmatch(real.name) for pattern in _MARKED)):
            before, after = match["before"], match["after"]
            names = [f"{before}{mark}{after}".lower() for mark in _PARTS[match["mark"].lower()]]
            partners = next((reals[name] for name in names if name in reals), [])
            if len(partners) > 1 or len(reals[real.name.lower()]) > 1:  # Such as h_re and H_re.
                partners = [
                    e for e in partners if e.name.startswith(before) and e.name.endswith(after)
                ]
            if len(partners) != 1 or partners[0].shape != real.shape:
                continue
            name = (before + re.sub("(?i)^_?part$|^_", "", after)).strip("_./ ")
            name = name or f"{real.name},{partners[0].name}"
            if name not in by_name:
                by_name[name] = joined(name, real, partners[0], diagnostics)
                by_name |= {part.name: replace(part, is_part=True) for part in (real, *partners)}
    return list(by_name.values())


def joined(name: str, real: Variable, imaginary: Variable, diagnostics: Diagnostics) -> Variable:
    if not (real.kind == imaginary.kind == "real" and real.shape == imaginary.shape):
        raise InputError(
            f"{real} and {imaginary} are not a real and an imaginary part of one shape; "
            "name two that are, or one variable"
        )

    def fetch() -> np.ndarray:
        diagnostics.note(f"{real.label} is the real part and {imaginary.label} the imaginary")
        if (real.unit, real.axes) != (imaginary.unit, imaginary.axes):
            diagnostics.warn(f"{real.label} and {imaginary.label} state other units or axes")
        warn_of_unit(whole, diagnostics, is_any_quantity=True)
        return join_parts(real.read(), imaginary.read())

    whole = replace(real, name=name, kind="complex", fetch=fetch)
    return whole


class ReadLog:
    """Sees which variables are read, and then names the others that may belong to them."""

    def __init__(self, diagnostics: Diagnostics) -> None:
        self.diagnostics = diagnostics
        self.read: dict[str, Variable] = {}
        self.whole: set[str] = set()  # Those that hold whole numbers, as a converter's counts are.

    def over(self, variable: Variable) -> Variable:
        if variable.fetch is None:
            return replace(variable, members=tuple(map(self.over, variable.members)))
        return replace(variable, fetch=partial(self._fetch, variable))

    def _fetch(self, variable: Variable) -> np.ndarray:
        assert variable.fetch is not None
        values = variable.fetch()
        self.read[variable.name] = variable
        with np.errstate(all="ignore"):
            sample = values.flat[:_SAMPLE].astype(complex)
            if np.abs(sample).max() > 1 and (sample == sample.round()).all():
                self.whole.add(variable.name)
        return values

    def warn_of_unread(self, variables: list[Variable], *, is_asked: bool) -> None:
        if not is_asked and any(each.is_unnamed for each in variables):
            self.diagnostics.warn(
                f"it holds {len(variables)} arrays, saved in turn ({listed(map(str, variables))}), "
                "and nothing says what each is; name the variable that is meant"
            )
        counts, groups = Counter(each.name for each in variables), defaultdict(list)
        for each in variables:
            group, name = _split(each.name)
            is_unread = each.is_numeric and each.name not in self.read
            if is_unread and (
                attributes.words_in(name) & attributes.SCALE_WORDS or _stems(name, "second")
            ):
                groups[group].append(each)
        said: set[str] = set()
        for variable in list(self.read.values()):
            # The entries of a list are alike, and may be thousands.
            if (kind := re.sub(r"[{(]\d+[})]", "{}", variable.name)) in said:
                continue
            said.add(kind)
            if (count := counts[variable.name]) > 1:
                self.diagnostics.warn(
                    f"{count} variables are named {variable.label}; the last is read"
                )
            if variable.kind == "complex":  # No reader converts these.
                warn_of_unit(variable, self.diagnostics, is_any_quantity=True)
            group = _split(variable.name)[0]
            for other in groups[group] + (groups[""] if group else []):
                self._compare(variable, other, is_asked)

    def _compare(self, variable: Variable, other: Variable, is_asked: bool) -> None:
        (group, own), (other_group, name) = _split(variable.name), _split(other.name)
        may_be_raw = variable.name in self.whole and other.size == 1
        if attributes.may_scale(name, variable.name, surely=not may_be_raw):
            with suppress(InputError):
                if attributes.is_neutral(name, other.read(_SAMPLE).real.ravel().tolist()):
                    return
            self.diagnostics.warn(f"{other} {attributes.NOT_APPLIED}")
        if variable.kind != "real" or other.kind != "real" or group != other_group:
            return
        marked = _stems(own, "first")
        # Whoever asks for H_re by that name knows that it is a half.
        stems = {own.lower(), *(() if is_asked else marked)}
        is_bare = other.size == variable.size and not (is_asked and marked)
        if other.size > 1 and (
            _stems(name, "second") & stems or (is_bare and name.lower() in ("imag", "imaginary"))
        ):
            self.diagnostics.warn(
                f"{other} may be the other half of {variable.label}, but is left out; "
                "save one complex array"
            )


def _split(name: str) -> tuple[str, str]:
    """The struct or group that a variable is in, and its name there."""
    at = max(name.rfind("."), name.rfind("/")) + 1
    return name[:at], name[at:]


def _stems(name: str, half: str) -> set[str]:
    """The name without the mark of that half, in each way that it could have one."""
    mark = rf"(?:{_HALVES[half]})(?:_?part)?(?:_?(?:deg|rad|db))?"
    matches = (re.fullmatch(p, name.lower()) for p in (rf"(.*?)_?{mark}", rf"{mark}_(.+)"))
    return {match[1] for match in matches if match}
