"""Atom tables in which frequencies could pass for states, or other columns for the amplitude."""

import numpy as np
import openpyxl
import pytest
from files.array_samples import refused, save
from numpy.testing import assert_allclose

from fastsim import ModelWarning
from fastsim.files import load_codebook, read_codebook

GHZ, BIASES = (27, 28, 29), (0.5, 1.5, 2.5)


def polar(bias, ghz=28):
    return -bias - abs(ghz - 28), 100 * bias - 20 * (ghz - 28)


STATES = np.array(
    [10 ** (db / 20) * np.exp(1j * np.deg2rad(deg)) for db, deg in map(polar, BIASES)]
)


def lines(*rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def sweep(name, value=lambda ghz: ghz):
    rows = ((value(ghz), bias, *polar(bias, ghz)) for bias in BIASES for ghz in GHZ)
    return f"{name},Bias (V),S21 (dB),S21 (deg)\n" + lines(*rows)


def states_at(ghz, header="Bias (V),S21 (dB),S21 (deg)"):
    return f"{header}\n" + lines(*((bias, *polar(bias, ghz)) for bias in BIASES))


def millimetres(ghz):
    return round(299.792458 / ghz, 3)


@pytest.mark.parametrize(
    "text",
    [
        sweep("F"),
        sweep("fGHz"),
        sweep("Stimulus", lambda ghz: ghz * 1e9),
        sweep("omega (rad/s)", lambda ghz: 2e9 * np.pi * ghz),
        sweep("lda0 (mm)", millimetres),
        "".join(f"# {ghz} GHz\n{states_at(ghz)}" for ghz in GHZ),
        "".join(f"Measured at {ghz} GHz\n{states_at(ghz)}" for ghz in GHZ),
        "".join(f"# S21 at {ghz} GHz\n{states_at(ghz)}" for ghz in GHZ),
        "".join(f"% Wavelength = {millimetres(ghz)} mm\n{states_at(ghz)}" for ghz in GHZ),
        "".join(f"#Parameters = {{f={ghz}}}\n{states_at(ghz)}" for ghz in GHZ),
    ],
    ids=lambda text: text[:20],
)
def test_frequencies_are_not_states_wherever_they_stand(read, text):
    atom = read(text)
    assert_allclose(atom.states, STATES)
    assert not atom.doubts


@pytest.mark.parametrize("note", ["f={ghz}GHz", "lambda={mm} mm"])
def test_a_column_for_each_frequency(read, note):
    notes = [note.format(ghz=ghz, mm=millimetres(ghz)) for ghz in GHZ]
    header = ["V", *(f"S21 {unit} ({each})" for each in notes for unit in ("dB", "deg"))]
    rows = ([bias, *(x for ghz in GHZ for x in polar(bias, ghz))] for bias in BIASES)
    assert_allclose(read(lines(header, *rows)).states, STATES)


def test_frequencies_under_an_unknown_name_are_asked_about(read, tmp_path):
    for text, options in [
        (sweep("nu"), {}),
        (sweep("x", lambda ghz: ghz * 1e9), {"carrier_hz": None}),
        (sweep("").partition("\n")[2], {"columns": "skip,skip,amplitude_db,phase_deg"}),
        ("x,S21 (dB),S21 (deg)\n20,-1,0\n40,-2,90", {"frequency_hz": 28e9}),
    ]:
        with refused("may be the frequency", "codebook.columns"):
            read(text, **options)
    assert len(read(sweep("nu"), columns="state,state,amplitude,phase").states) == 9
    assert_allclose(read(sweep("nu"), columns="frequency,skip,amplitude,phase").states, STATES)
    path = save(tmp_path, "v7", S21=STATES, fr=1e9 * np.array(GHZ))
    with refused("'fr' may be the frequency", "codebook.variable"):
        read_codebook(path)
    atom = read_codebook(path, variable="fr,S21", columns="frequency,complex", frequency_hz=28e9)
    assert_allclose(atom.states, STATES[1:2])


def test_an_array_file_with_one_frequency(tmp_path):
    path = save(tmp_path, "v7", S21=STATES, freq_hz=10e9)
    assert "only frequency is 10 GHz" in read_codebook(path, carrier_hz=28e9).doubts[0]
    with refused("10 GHz only"):
        read_codebook(path, frequency_hz=28e9)


@pytest.mark.parametrize(
    "name",
    [
        *("Match (dB)", "Gamma (dB)", "Mismatch loss (dB)", "R (dB)", "Rmag_dB", "Sdd11 (dB)"),
        *("S\u2081\u2081 (dB)", "Isolation (dB)", "Absorption (dB)", "Cross-pol (dB)"),
    ],
)
def test_other_quantities_in_decibels_are_not_the_amplitude(read, name):
    with refused("codebook.columns"):
        read(states_at(28, f"Bias (V),{name},Phase (deg)"))
    rows = ((-20, *polar(bias)) for bias in BIASES)
    assert_allclose(read(lines([name, "T (dB)", "Phase (deg)"], *rows)).states, STATES)


@pytest.mark.parametrize("name", ["Gain (V/V)", "S21 (U)", "20log|S21|"])
def test_units_as_engineers_write_them(read, name):
    sizes = 20 * np.log10(abs(STATES)) if "log" in name else abs(STATES)
    rows = zip(sizes, np.angle(STATES), strict=True)
    assert_allclose(read(lines([name, "Phase (rad)"], *rows)).states, STATES)


@pytest.mark.parametrize(
    ("text", "options", "doubt"),
    [
        (states_at(28, "V,Pegel (dB),Phase (deg)"), {}, "its name does not say so"),
        (states_at(28, "V,S21 (dB),Phase lag (deg)"), {}, "opposite sign"),
        (states_at(28, "V,S31 (dB),S21 (deg)"), {"parameter": "S21"}, "every modulus is 1"),
        (states_at(28), {"frequency_hz": 28e9}, "has no effect"),
        (states_at(27) + "# next\n" + states_at(28), {}, "several states have the same 'Bias (V)'"),
        ("S11 (dB),Phase (deg),S21 (dB)\n-9,0,-1\n-8,90,-2", {}, "beside a reflection"),
        ("re,im,mag (dB)\n1,0,-3\n0,1,-6", {}, "other moduli"),
        ("Freq,S21 (dB),S21 (deg)\n10,-1,0\n10,-2,90", {}, "not the carrier's"),
        ("x,S21 (dB),S21 (deg)\n20,-1,0\n40,-2,90", {}, "may be the frequency"),
    ],
)
def test_doubts_are_warnings_in_python(read, tmp_path, text, options, doubt):
    (only,) = read(text, **options).doubts
    assert doubt in only
    with pytest.warns(ModelWarning) as caught:
        load_codebook(tmp_path / "0.csv", carrier_hz=28e9, **options)
    assert [str(each.message) for each in caught] == [f"{tmp_path / '0.csv'}: {only}"]


@pytest.mark.parametrize(
    "text",
    [
        "V,S21 (dB),S21 (deg)\n1,-1,0\n# resonates at 30 GHz\n2,-2,90",
        "#Parameters = {f=0.3; lambda=c0/f0}\nlen,S21 (dB),S21 (deg)\n1,-1,0\n2,-2,90",
        "re,im,mag,mag (dB)\n0.1,0,0.1,-20\n0,1,1,0",
        "S21 (dB),S11 (dB),Phase (deg)\n-1,-9,0\n-2,-8,90",
        "a,b,Level (dB),Phase (deg)\n1,5,-1,0\n1,50,-1,90\n2,5,-1,180\n2,50,-1,270",
    ],
)
def test_plain_tables_raise_no_doubt(read, text):
    assert not read(text).doubts


@pytest.mark.parametrize("columns", [None, "skip,skip,amplitude,phase"])
def test_two_files_are_matched_by_settings_of_any_name(read, columns):
    sizes = [(28, bias, polar(bias)[0]) for bias in BIASES[::-1]]
    phases = [(28, bias, polar(bias)[1]) for bias in BIASES]
    texts = (
        lines(["Freq [GHz]", "p []", "S21 (dB)"], *sizes),
        lines(["Freq [GHz]", "p []", "S21 (deg)"], *phases),
    )
    assert_allclose(read(*texts, columns=columns).states, STATES)


def test_two_files_without_headers_are_not_both_phases(read, tmp_path):
    parts = abs(STATES), np.angle(STATES)
    paths = [tmp_path / "a.npy", tmp_path / "b.npy"]
    for path, part in zip(paths, parts, strict=True):
        np.save(path, part)
    texts = [lines(*part[:, None]) for part in parts]
    for load in (lambda **o: read(*texts, **o), lambda **o: read_codebook(paths, **o)):
        with refused("codebook.columns", "amplitude_linear,phase_deg"):
            load(phase_unit="rad")
        assert_allclose(load(columns="amplitude_linear,phase_rad").states, STATES)


def test_a_row_of_averages_is_no_state(read):
    with refused("line 5", "summary"):
        read(states_at(28) + "Average,-1.5,150\n")


def test_notes_on_units_are_not_the_header(read):
    head = "! DATA Freq,S21 Log Mag,S21 Phase\n! FREQ UNIT Hz\n! DATA UNIT dB\nBEGIN\n"
    texts = (head + lines(*((g * 1e9, *polar(b, g)) for g in GHZ), ["END"]) for b in BIASES)
    assert_allclose(read(*texts, phase_unit="deg").states, STATES)


def test_workbooks_with_merged_headings_or_a_sheet_for_each_part(tmp_path):
    parts = ["Mag (dB)", "Phase (deg)"]
    sheets = {
        "By frequency": [
            [None, "27 GHz", None, "28 GHz", None],
            ["V", *parts * 2],
            *([bias, *polar(bias, 27), *polar(bias)] for bias in BIASES),
        ],
        "By state": [
            [None, "State 1", None, "State 2", None, "State 3", None],
            ["Freq (GHz)", *parts * 3],
            *([ghz, *(x for bias in BIASES for x in polar(bias, ghz))] for ghz in GHZ),
        ],
        "Mag": [["V", parts[0]], *([bias, polar(bias)[0]] for bias in BIASES)],
        "Phase": [["V", parts[1]], *([bias, polar(bias)[1]] for bias in BIASES)],
    }
    book, path = openpyxl.Workbook(), tmp_path / "atom.xlsx"
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    for variable in ("By frequency", "By state", "Mag, Phase"):
        assert_allclose(load_codebook(path, variable=variable, carrier_hz=28e9), STATES)
    with refused("no sheet 'Angle'"):
        load_codebook(path, variable="Mag,Angle")


@pytest.mark.parametrize(("port", "is_reflection"), [("Zmax(2)", True), ("Zmin(1)", False)])
def test_two_modes_of_one_cst_port_are_no_transmission(tmp_path, port, is_reflection):
    (tmp_path / "a.s2p").write_text(
        '! Touchstone port 1 = CST MWS port Zmax(1) ("")\n'
        f'! Touchstone port 2 = CST MWS port {port} ("")\n'
        "# GHz S MA R 50\n28 0.1 0 0.9 30 0.9 30 0.1 0\n"
    )
    assert bool(read_codebook(tmp_path / "a.s2p").doubts) == is_reflection
