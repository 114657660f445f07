"""Which column of an atom's table is the phase or the amplitude, and in which unit."""

import numpy as np
import pytest
from files.array_samples import refused
from files.table_samples import (
    DECIBELS,
    DEGREES,
    FOUR,
    MODULI,
    POLAR,
    assert_four_states,
    beside,
    said_of,
    text_of,
)


def test_radians_that_are_called_degrees(read):
    rows = zip(DECIBELS, np.deg2rad(DEGREES), strict=True)
    assert "may be in radians" in said_of(read, text_of(POLAR, *rows))


@pytest.mark.parametrize(
    "names", [("Target phase (deg)", "Actual (deg)"), ("Phase (°)", "Ist (°)")]
)
def test_a_target_beside_what_came_out(read, names):
    text = beside({names[0]: [0, 90, 180, 270]}, ["S21 (dB)", names[1]])
    with refused(f"'{names[1]}'", "codebook.columns"):
        read(text)
    assert_four_states(read(text, columns="skip,amplitude,phase"))


@pytest.mark.parametrize(
    ("columns", "parts", "name"),
    [
        ({"Phase (deg)": [0, 90, 180, 270]}, ["S21 (dB)", "Measured"], "Measured"),
        ({"Phase (deg)": [3, 77, 201, 266]}, ["S21 (dB)", "Mesure (deg)"], "Mesure (deg)"),
        ({"Phase (deg)": [270, 0, 90, 180]}, ["S21 (dB)", "Ist (deg)"], "Ist (deg)"),
        ({"Amplitude (dB)": [0, 0, 0, 0]}, ["Gemessen (dB)", "Phase (deg)"], "Gemessen (dB)"),
    ],
)
def test_a_column_that_could_take_the_place_of_one_that_is_read(read, columns, parts, name):
    assert f"'{name}' is left out" in said_of(read, beside(columns, parts))


@pytest.mark.parametrize(
    ("name", "unit", "factor"),
    [
        ("10*log10(abs(S21)) (dB)", None, 10),
        ("10 lg|S21|", None, 10),
        ("10log10(mag(S(2,1)))", "db", 10),
        ("10.*log10(abs(S21)) (dB)", None, 10),
        ("10.0*np.log10(np.abs(S21))", None, 10),
        ("log10(abs(S21))*10 (dB)", None, 10),
        ("pow2db(abs(S21))", None, 10),
        ("10*log10(S21*conj(S21))", "db", 20),
        ("10*log10(abs(S21)*abs(S21))", "db", 20),
        ("10*log10(abs2(S21))", "db", 20),
        ("S21 (dB10)", None, 10),
        ("S21 (dB)", "db10", 10),
        ("Transmission (10 log10)", "db10", 10),
        ("Transmission (10 log10)", "db", 20),
        ("10*log10(abs(S21)^2)", None, 20),
        ("10 log10(transmittance)", None, 20),
        ("20*log10(abs(S21))", None, 20),
    ],
)
def test_ten_times_a_logarithm(read, name, unit, factor):
    rows = zip(factor * np.log10(MODULI), DEGREES, strict=True)
    assert_four_states(read(text_of([name, "Phase (deg)"], *rows), amplitude_unit=unit))


def test_a_logarithm_of_what_is_not_said(read):
    with refused("codebook.amplitude_unit", "db10"):
        read(beside({}, ["Transmission (10 log10)", "Phase (deg)"]))
    with refused("of the power"):
        read(beside({}, ["10*log10(abs(S21)^2)", "Phase (deg)"]), amplitude_unit="db10")


@pytest.mark.parametrize(
    "name", ["S-parameter, dB, {} component (dB)", "S-Parameter, dB, {}-Komponente (dB)"]
)
def test_comsols_names(read, name):
    names = ["% w (mm)", "freq (GHz)", name.format(11), name.format(21), "arg(emw.S21) (rad)"]
    rows = ((n, 28, -20, db, np.deg2rad(deg)) for n, (db, deg) in enumerate(FOUR))
    assert_four_states(read("% Table: Table 1\n" + text_of(names, *rows)))
