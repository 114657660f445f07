"""What the user has said about an atom's table."""

from collections.abc import Sequence
from dataclasses import dataclass

from fastsim._base import InputError, quoted
from fastsim._readers.tables import headers
from fastsim._readers.tables.conditions import Condition, Where, conditions_of
from fastsim._readers.tables.parameters import SParameter, parameter_option
from fastsim._readers.tables.spectra import Tuning

SKIP = "skip"
COLUMNS_FIX = "set codebook.columns to a role for each column, such as skip,amplitude,phase"
UNITS = {"phase": ("deg", "rad"), "amplitude": ("db", "linear")}
TEN_LOG = "db10"  # The amplitude's unit where it is 10 log10 of the modulus, as HFSS calls it.


@dataclass(frozen=True)
class Options:
    units: dict[str, str | None]  # Of the phase and of the amplitude.
    columns: tuple[str, ...] | None
    parameter: SParameter | None
    tuning: Tuning
    where: tuple[Condition, ...]


def make_options(
    phase_unit: str | None,
    amplitude_unit: str | None,
    columns: str | Sequence[str] | None,
    parameter: str | None,
    tuning: Tuning,
    where: Where | None,
) -> Options:
    names = None
    if columns is not None:
        parts = columns if isinstance(columns, list | tuple) else str(columns).split(",")
        names = tuple(str(part).strip() for part in parts)
        for name in names:
            stated_role(name)
    units = {"phase": _unit("phase", phase_unit), "amplitude": _unit("amplitude", amplitude_unit)}
    return Options(units, names, parameter_option(parameter), tuning, conditions_of(where))


def stated_role(name: str) -> str:
    """The role that an entry of codebook.columns gives."""
    if name.lower() in (SKIP, "-", "_", "", "level"):
        return SKIP
    header = headers.read_header(name)
    role = "complex" if name.lower() == "complex" else header.role if header.is_sure else None
    if role is None or role not in (*headers.DATA_ROLES, *headers.SPECTRAL_ROLES, headers.SETTING):
        raise InputError(
            f"codebook.columns has the unknown role {quoted(name)}; "
            f"use {', '.join((*headers.DATA_ROLES, *headers.SPECTRAL_ROLES))}, state or {SKIP}"
        )
    return role


def _unit(role: str, unit: str | None) -> str | None:
    if role == "amplitude" and str(unit).strip().lower() == TEN_LOG:
        return TEN_LOG
    known = headers.UNIT_WORDS.get(str(unit).strip().lower())
    if unit is not None and known not in UNITS[role]:
        choices = " or ".join(UNITS[role]) + f" (or {TEN_LOG})" * (role == "amplitude")
        raise InputError(f"codebook.{role}_unit must be {choices}, not {quoted(str(unit))}")
    return known
