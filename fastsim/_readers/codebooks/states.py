"""An atom's complex states, from the chosen curves in their units."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from fastsim._base import InputError, listed
from fastsim._readers.arrays.variables import join_parts
from fastsim._readers.codebooks.alternatives import of_alternatives
from fastsim._readers.codebooks.ambiguities import of_columns, of_missing_frequency
from fastsim._readers.codebooks.curves import Curve, choose_curves, gather, pieces_of
from fastsim._readers.codebooks.factors import factors_of, of_factors
from fastsim._readers.codebooks.samples import Samples, sample
from fastsim._readers.codebooks.selection import select_rows
from fastsim._readers.codebooks.summaries import of_summaries
from fastsim._readers.tables.cells import Table
from fastsim._readers.tables.headers import POWER_WORDS, SPECTRAL_ROLES, ten_log_of
from fastsim._readers.tables.options import TEN_LOG, UNITS, Options
from fastsim._readers.tables.spectra import between, require_small_turns

_FOREIGN_UNITS = {"pi", "\u03c0", "percent", "mrad", "turns", "cycles", "dbm", "dbi", "normalize"}
_UNIT_NAMES = {
    "db": " in dB", TEN_LOG: " in 10 log10 of the modulus", "linear": " (linear)",
    "deg": " in degrees", "rad": " in radians",
}  # fmt: skip
# Two columns of one quantity may differ by this much, since cells are rounded.
_AGREEMENT = 0.02
_MOST_RADIANS = 16 * np.pi
_LEAST_SPAN_OF_DEGREES = 4 * np.pi


@dataclass(frozen=True, eq=False)
class States:
    values: np.ndarray
    source: str  # What was read, as what.
    frequency: float | None = None
    is_interpolated: bool = False
    left_out: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    degrees: np.ndarray | None = None  # The phases as the file has them, if it has.
    selection: list[str] = field(default_factory=list)  # What the rows that were kept have.


def states_from(files: Sequence[Sequence[Table]], options: Options, fix: str) -> States:
    """`fix` tells the user how to say which column is which."""
    tables, selection, warnings = select_rows(pieces_of(files, options.columns), options)
    warnings += [warning for each in files for table in each for warning in table.warnings]
    curves = gather(tables)
    chosen = choose_curves(curves, options, fix)
    reader = _Reader(options, fix)
    degrees = None
    if "complex" in chosen or "real" in chosen:
        used = {role: chosen[role] for role in chosen if role not in ("phase", "amplitude")}
        values = reader.cartesian(used)
        for phase in chosen.get("phase", ()):
            reader.require_same_phases(values, phase)
        for amplitude in chosen.pop("amplitude", ()):
            reader.warn_of_other_moduli(values, amplitude)
    else:
        used = chosen
        radians = reader.agreed(chosen["phase"], "phase")
        moduli = reader.agreed(chosen["amplitude"], "amplitude") if "amplitude" in chosen else 1.0
        values, degrees = moduli * np.exp(1j * radians), np.rad2deg(radians)

    firsts = [
        claims[0] for _, claims in sorted(used.items(), key=lambda item: item[0] == "imaginary")
    ]
    taken = [curve for claims in chosen.values() for curve in claims]
    others = [curve for curve in curves if curve not in taken]
    rest = [curve for curve in others if curve.header.role not in SPECTRAL_ROLES]
    sampled = {curve: reader.samples[curve] for curve in firsts}
    samples = list(sampled.values())
    frequency = next((each.frequency for each in samples if each.frequency), None)
    warnings += [*of_columns(firsts, rest, options), *reader.warnings]
    warnings += [warning for each in samples for warning in each.warnings][:1]
    if frequency is None:
        warnings += of_missing_frequency(others, options.tuning, fix)
    factors = factors_of(samples, taken)
    warnings += of_summaries(samples, factors)
    warnings += of_factors(factors, options, has_frequency=frequency is not None)
    if options.columns is None:
        warnings += of_alternatives(sampled, rest, options, fix)
    source = " and ".join(reader.described(curve) for curve in sorted(firsts, key=curves.index))
    return States(
        values,
        source + (", with no amplitude" if used.keys() == {"phase"} else ""),
        frequency,
        any(each.weight.any() for each in samples),
        list(dict.fromkeys(curve.label for curve in rest)),
        list(dict.fromkeys(warnings)),
        degrees,
        selection,
    )


class _Reader:
    """Reads curves at the wanted frequency, each in the order of states that the first has."""

    def __init__(self, options: Options, fix: str) -> None:
        self.options, self.fix = options, fix
        self.samples: dict[Curve, Samples] = {}
        self.units: dict[Curve, str] = {}
        self.warnings: list[str] = []

    def described(self, curve: Curve) -> str:
        role = "complex states" if curve.header.role == "complex" else curve.header.role
        return f"{curve.label} as {role}{_UNIT_NAMES.get(self.units.get(curve, ''), '')}"

    def sample(self, curve: Curve) -> Samples:
        samples = sample(curve, self.options.tuning)
        if samples.low.dtype.kind == "c" and curve.header.role != "complex":
            raise InputError(f"{curve.label} holds complex numbers; give it the role complex")
        for first, earlier in list(self.samples.items())[:1]:
            samples = samples.matched_to(earlier, f"{first.label} and {curve.label}")
        self.samples[curve] = samples
        return samples

    def ambiguous(self, claims: list[Curve], role: str) -> InputError:
        names = listed(curve.label for curve in claims)
        return InputError(f"the {role} could be any of {names}; {self.fix}")

    def cartesian(self, used: dict[str, list[Curve]]) -> np.ndarray:
        for role, claims in used.items():
            if len(claims) > 1:
                raise self.ambiguous(claims, "states" if role == "complex" else f"{role} part")
        first, *imaginary = (self.sample(claims[0]) for claims in used.values())
        low, high = first.low.astype(complex), first.high.astype(complex)
        for part in imaginary:
            if not np.allclose(part.weight, first.weight):
                raise InputError("the real and imaginary parts must have the same frequencies")
            low, high = join_parts(first.low, part.low), join_parts(first.high, part.high)
        with np.errstate(all="ignore"):
            require_small_turns(low, high, first.frequency or 0)
            return between(low, high, first.weight)

    def require_same_phases(self, states: np.ndarray, phase: Curve) -> None:
        samples = self.sample(phase)
        for scale in (1, np.pi / 180):
            low, high = (np.exp(1j * scale * each) for each in (samples.low, samples.high))
            errors = np.angle(states * between(low, high, samples.weight).conj())
            if np.abs(errors).max() < 0.1:  # Room for rounded cells.
                return
        raise InputError(f"{phase.label} disagrees with real and imaginary; {self.fix}")

    def warn_of_other_moduli(self, states: np.ndarray, amplitude: Curve) -> None:
        try:
            readings = [self.moduli(amplitude)]
        except InputError:  # It is not needed, so it need not state its unit.
            if amplitude not in self.samples:
                return
            with np.errstate(over="ignore"):
                readings = [self.samples[amplitude].low, 10 ** (self.samples[amplitude].low / 20)]
        if not any(np.allclose(each, np.abs(states), atol=_AGREEMENT) for each in readings):
            self.warnings.append(f"{amplitude.label} is left out, though it gives other moduli")

    def agreed(self, claims: list[Curve], role: str) -> np.ndarray:
        """Radians or moduli. Several columns may claim the role if they say the same."""
        try:
            first, *others = map(self.radians if role == "phase" else self.moduli, claims)
        except InputError:
            if len(claims) == 1:
                raise
            raise self.ambiguous(claims, role) from None
        for other in others:
            errors = np.angle(np.exp(1j * (other - first))) if role == "phase" else other - first
            if np.abs(errors).max() > _AGREEMENT:
                raise self.ambiguous(claims, role)
        return first

    def radians(self, curve: Curve) -> np.ndarray:
        samples = self.sample(curve)
        low, high = samples.low, samples.high
        if self.unit(curve, "phase") == "deg":
            if 0 < np.ptp(low) <= _LEAST_SPAN_OF_DEGREES and np.abs(low).max() <= _MOST_RADIANS:
                self.warnings.append(
                    f"{curve.label} spans only {np.ptp(low):.3g} degrees, so it may be in radians"
                )
            low, high = np.deg2rad(low), np.deg2rad(high)
        elif (widest := np.abs(low).max()) > _MOST_RADIANS:
            self.warnings.append(
                f"{curve.label} reaches {widest:g} radians, so it may be in degrees"
            )
        require_small_turns(np.exp(1j * low), np.exp(1j * high), samples.frequency or 0)
        return low + samples.weight * np.angle(np.exp(1j * (high - low)))

    def moduli(self, curve: Curve) -> np.ndarray:
        samples, label, words = self.sample(curve), curve.label, curve.header.words
        if words & POWER_WORDS and not {"db", TEN_LOG} & {*words, self.options.units["amplitude"]}:
            raise InputError(f"{label} is a power ratio; give its square root, or give it in dB")
        values, unit = np.array([samples.low, samples.high]), self.unit(curve, "amplitude")
        if curve.header.role == "loss":
            if unit != "db" or values.min() < 0 < values.max():
                raise InputError(f"{label} must be in dB and of one sign; or give the amplitude")
            values = -np.abs(values)  # Some write a loss as 0.5 dB and some as -0.5 dB.
        if unit == "db":
            if values.max() > 200:
                raise InputError(
                    f"{label} reaches {values.max():g} dB; check the column and its unit"
                )
            values = 10 ** (values / self.decibels_a_decade(curve))
        elif values.min() < 0:
            raise InputError(
                f"{label} holds {values.min():g}, but a linear amplitude cannot be negative; "
                "if it is in dB, say so in the header or with codebook.amplitude_unit"
            )
        return values[0] + samples.weight * (values[1] - values[0])

    def decibels_a_decade(self, curve: Curve) -> int:
        """Of the modulus: 20, unless the column is 10 log10 of the modulus and not of the power."""
        subject, option = ten_log_of(curve.header), self.options.units["amplitude"]
        key = "codebook.amplitude_unit"
        if subject == "unknown" and option is None:
            raise InputError(
                f"{curve.label} may be 10 log10 of the power or of the modulus; "
                f"set {key} to db for the power, or to {TEN_LOG} for the modulus"
            )
        if subject == "power" and option == TEN_LOG:
            raise InputError(
                f"{curve.label} is of the power, but {key} is {option}; leave it unset"
            )
        if subject != "modulus" and option != TEN_LOG:
            return 20
        self.units[curve] = TEN_LOG
        return 10

    def unit(self, curve: Curve, role: str) -> str:
        words, key, option = curve.header.words, f"codebook.{role}_unit", self.options.units[role]
        given, option = option, "db" if option == TEN_LOG else option
        label, choices = curve.label, " or ".join(UNITS[role])
        stated = [unit for unit in UNITS[role] if unit in words]
        if len(stated) > 1 and option is not None:
            stated = [option]
        if words & _FOREIGN_UNITS:
            raise InputError(f"{label} is not plainly in {choices}; convert it and name the unit")
        if len(stated) > 1:
            raise InputError(f"{label} names two units; set {key} to {choices}")
        if stated and option not in (None, stated[0]):
            raise InputError(f"{label} is in {stated[0]}, but {key} is {given}; leave {key} unset")
        unit = stated[0] if stated else option or curve.header.usual_unit
        if unit is None or unit not in UNITS[role]:
            raise InputError(f"{label} does not state its unit; set {key} to {choices}")
        self.units[curve] = unit
        return unit
