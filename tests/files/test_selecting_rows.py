"""Rows of an atom's table are selected by a column's value, or by their S-parameter."""

import numpy as np
import pytest
from files.array_samples import refused
from files.table_samples import FOUR, POLAR, assert_four_states, beside, crossed, said_of, text_of

from fastsim.files import read_codebook


@pytest.mark.parametrize(
    "where",
    [
        "pol=te, h (mm)=0.5",
        " h = 5e-1 ; POL = 'TE' ",
        "h(mm)=0,5,Pol=TE",
        "Pol=TE, h=0.5, State=0, State=1, State=2, State=3",
        {"Pol": "TE", "h (mm)": np.float32(0.5), "State": range(4)},
        {"Pol": ["TE"], "h": "0.5 mm"},
    ],
    ids=str,
)
def test_ways_to_select_rows(read, where):
    rows = [
        (state, pol, h, *(FOUR[state] if (pol, h) == ("TE", 0.5) else ("n/a", 0)))
        for h in (0.8, 0.5)
        for state in range(4)
        for pol in ("TM", "TE")
    ]
    assert_four_states(read(text_of(["State", "Pol", "h (mm)", *POLAR], *rows), where=where))


@pytest.mark.parametrize(
    ("where", "fragments"),
    [
        ("mode=TE", ["no column is called 'mode'", "'Pol'"]),
        ("Pol=TX", ["no row has 'Pol' = 'TX'", "'TE'; 'TM'"]),
        ("Pol=TE, State=1, State=7", ["'State' = '7'"]),
        ("Pol", ["such as 'pol=TE'"]),
        ("Pol=", ["such as 'pol=TE'"]),
        ("Pol==TE", ["such as 'pol=TE'"]),
        ({"Pol": None}, ["a number, a text"]),
        ({"Pol": []}, ["a number, a text"]),
        (["Pol", "TE"], ["not list"]),
        ("State=0, State=1", ["'Pol'"]),
    ],
)
def test_a_bad_selection_is_named(read, where, fragments):
    with refused("codebook.where", *fragments):
        read(crossed("Pol", ["TE", "TM"]), where=where)


def test_a_misspelt_value_does_not_lose_a_state_in_silence(read):
    text = crossed("Pol", ["TE", "TM"])
    assert_four_states(read(text.replace("TE", "te", 1), where="Pol=TE"))
    assert "'TE.' under 'Pol'" in said_of(read, text.replace("TE", "TE.", 1), where="Pol=TE")


def test_rows_are_selected_in_each_file_and_bad_cells_keep_their_lines(read):
    rows = [(pol, n, db, deg) for pol in ("TM", "TE") for n, (db, deg) in enumerate(FOUR)]
    sizes = text_of(["Pol", "State", POLAR[0]], *(row[:3] for row in rows))
    phases = text_of(["State", POLAR[1]], *(row[1::2] for row in rows[4:]))
    assert_four_states(read(sizes, phases, where="Pol=TE"))
    with refused("'0.csv': line 10"):
        read(sizes + "TE,4,x\n", phases + "4,0\n", where="Pol=TE")


def test_a_touchstone_file_has_no_rows_to_select(tmp_path):
    (tmp_path / "a.s2p").write_text("# GHz S MA R 50\n28 0.1 0 0.9 30 0.9 30 0.1 0\n")
    with refused("codebook.where"):
        read_codebook(tmp_path / "a.s2p", where="pol=TE")


@pytest.mark.parametrize(
    "values", [["S21", "S11"], ["S(2,1)", "S(1,2)", "S(2,2)"], ["S2,1", "S1,1"]]
)
@pytest.mark.parametrize(
    "options", [{}, {"parameter": "S21"}, {"columns": "skip,skip,amplitude,phase"}], ids=str
)
def test_a_column_of_s_parameters(read, values, options):
    atom = read(crossed("Größe", values), **options)
    assert_four_states(atom)
    assert "where 'Größe' is S21" in atom.reading


def test_rows_of_other_s_parameters(read):
    with refused("S31; S21", "codebook.parameter"):
        read(crossed("Trace", ["S31", "S21"]))
    assert_four_states(read(crossed("Trace", ["S31", "S21"]), parameter="S31"))
    with refused("no row has S41", "S31; S21"):
        read(crossed("Trace", ["S31", "S21"]), parameter="S41")
    for options in ({"parameter": "S11"}, {"where": "Trace=S11"}):
        assert "is a reflection" in said_of(read, crossed("Trace", ["S21", "S11"]), **options)


def test_single_rows_that_may_be_s_parameters_or_states(read):
    text = beside({"Name": ["S11", "S12", "S21", "S22"]})
    assert "only the row of S21" in said_of(read, text)
    assert_four_states(read(text, where="Name=*"))
    assert not read(text, parameter="S21").doubts
