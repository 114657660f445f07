"""Where a table's states stand: under rows of units, across, or in merged cells and formulas."""

import zipfile

import openpyxl
import pytest
from files.array_samples import refused
from files.table_samples import DEGREES, FOUR, MODULI, POLAR, STATES, assert_four_states, text_of
from numpy.testing import assert_allclose

from fastsim.files import read_codebook


@pytest.mark.parametrize(
    ("names", "units"),
    [
        ("State,Bias (V),Magnitude (dB),Phase (deg)", "-,V,-,-"),
        ("State,T,Magnitude (dB),Phase (deg)", "[-],°C,[-],[-]"),
        ("State,w,Magnitude (dB),Phase (deg)", ",mm,\u2014,\u2014"),
        ("State,Bias,Magnitude (dB),Phase", "--,V,--,deg"),
        ("% State,Bias,Magnitude (dB),Phase (deg)", "-,V,-,-"),
        ("State,Bias,Magnitude (dB),Phase (deg)", "---,---,---,---"),
    ],
)
def test_rows_of_units_with_dashes(read, names, units):
    rows = ((n, 2 * n, *pair) for n, pair in enumerate(FOUR))
    assert_four_states(read(f"{names}\n{units}\n{text_of(*rows)}"))


@pytest.mark.parametrize("delimiter", [",", ";", "\t", " "])
@pytest.mark.parametrize(
    "top", [["Radius (nm)", 60, 80, 100, 120], ["State", *"ABCD"], []], ids=str
)
def test_states_across(read, delimiter, top):
    rows = [top, ["Amplitude (linear)", *MODULI], ["Phase (deg)", *DEGREES]]
    text = "My atom\n" + "".join(delimiter.join(map(str, row)) + "\n" for row in rows)
    assert_four_states(read(text))
    with refused("line 4", "nothing"):
        read(text.replace(f"{delimiter}-80", ""))


def test_one_row_of_numbers(read):
    with refused("must be rows", "codebook.columns"):
        read("10,100,-170,-80", phase_unit="deg")
    assert_allclose(read("10,100,-170,-80", columns="phase_deg").states, STATES / MODULI)


def workbook(path, rows, merged=()):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    book.save(path)
    return path


def test_a_merged_cell_holds_for_all_its_rows(tmp_path):
    rows = [["Atom 3"], ["Freq (GHz)", "Pol", "Bias (V)", "S21"], [None, None, None, "dB", "deg"]]
    rows += [
        [ghz, pol, n, db, deg + 10 * (ghz - 28) + 50 * (pol == "TM")]
        for ghz in (29, 28)
        for pol in ("TM", "TE")
        for n, (db, deg) in enumerate(FOUR)
    ]
    merged = ["A1:E1", "A2:A3", "B2:B3", "C2:C3", "D2:E2", "A4:A11", "A12:A19"]
    merged += [f"B{row}:B{row + 3}" for row in range(4, 20, 4)]
    path = workbook(tmp_path / "atom.xlsx", rows, merged)
    assert_four_states(read_codebook(path, carrier_hz=28e9, where="Pol=TE"))


def with_replaced(path, old, new):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    assert any(old in part for part in parts.values())
    with zipfile.ZipFile(path, "w") as archive:
        for name, part in parts.items():
            archive.writestr(name, part.replace(old, new))
    return path


@pytest.mark.parametrize("states", [[0], [2], [3], [0, 1, 2, 3]], ids=str)
def test_a_row_of_formulas_without_values_does_not_vanish(tmp_path, states):
    rows = [[f"={cell}" if n in states else cell for cell in (n, *FOUR[n])] for n in range(4)]
    path = workbook(tmp_path / "atom.xlsx", [["State", *POLAR], *rows])
    with refused(f"line {states[0] + 2} has a formula", "save it again"):
        read_codebook(path)


def test_formulas_that_are_saved_as_zero_or_are_not_needed(tmp_path):
    rows = [[n, "=1/2", *pair, None, "=B2"] for n, pair in enumerate(FOUR)]
    path = workbook(tmp_path / "atom.xlsx", [["=TODAY()"], ["State", "Q", *POLAR], *rows])
    assert_four_states(read_codebook(path))
    rows = [POLAR, FOUR[0], ["=A2-1", "=B2+90"]]
    with zipfile.ZipFile(workbook(path, rows)) as archive:
        empty = b"<v />" if b"<v />" in archive.read("xl/worksheets/sheet1.xml") else b"<v></v>"
    with refused("line 3 has a formula"):
        read_codebook(with_replaced(path, empty, b"<v>0</v>"))
    with_replaced(path, b'fullCalcOnLoad="1"', b"")  # Then the zeros were worked out.
    assert_allclose(read_codebook(path).states, [STATES[0], 1])
