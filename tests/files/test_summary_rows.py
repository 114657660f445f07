"""Rows of an atom's table that are no states, such as an average."""

import numpy as np
import pytest
from files.table_samples import POLAR, said_of, text_of

from fastsim import InputError

UNEVEN = np.array([[-0.92, 10], [-1.94, 104], [-3.51, -163], [-2.44, -80]])


@pytest.mark.parametrize("labels", [[0, 1, 2, 3], ["aus", "tief", "hoch", "voll"]], ids=str)
@pytest.mark.parametrize(
    ("place", "summaries"),
    [
        (4, {"Average": np.mean}),
        (0, {"Mittelwert": np.mean}),
        (2, {"\u5e73\u5747": np.mean}),
        (4, {"Médiane": np.median}),
        (4, {"Kleinster": np.min, "Größter": np.max, "Streuung": np.std}),
        (0, {"Somme": np.sum, "Moyenne": np.mean}),
    ],
)
def test_a_summary_is_no_state_wherever_it_stands(read, labels, place, summaries):
    rows = [[label, *row] for label, row in zip(labels, UNEVEN, strict=True)]
    rows[place:place] = [[n, *summary(UNEVEN, axis=0).round(2)] for n, summary in summaries.items()]
    counted = [[number, *row] for number, row in enumerate(rows, 1)]
    for text in (text_of(["State", *POLAR], *rows), text_of(["No.", "Name", *POLAR], *counted)):
        with pytest.raises(InputError, match=rf"line \d, '({'|'.join(summaries)})',.* summary"):
            read(text, allow_gain=True)


@pytest.mark.parametrize(
    ("text", "fragment"),
    [
        (
            "State,S21 (dB),Phase (deg)\nOFF,-0.9151,10\nON,-1.9382,100\nAverage,-1.4267,55",
            "line 4",
        ),
        ("State,S21 (dB),Phase (deg)\nOFF,-0.9151,10\nON,-1.9382,100\nMedia,-1.4267,55", "line 4"),
        ("State,Phase (deg)\nOFF,10\nON,100\nMedia,55", "line 4"),
        ("S21 (dB),Phase (deg)\n-1,10\n-2,100\n-1.5,55", "line 4"),
        ("V,S21 (dB),Phase (deg)\n0,-1,10\n5,-2,100\n2.5,-1.5,55", "line 4"),
        ("V,S21 (dB),Phase (deg)\n0,-1,10\n5,-2,100\n,-1.5,55", "line 4"),
        ("V,S21 (dB),Phase (deg)\nThru,0,0\n0,-1,10\n5,-2,100", "line 2, 'Thru',"),
        ("V,S21 (dB),Phase (deg)\n0,-1,10\n-,-,-\n5,-2,100", "line 3 has only dashes"),
        (text_of(["State", *POLAR], *np.c_[0:4, UNEVEN], [99, *UNEVEN.mean(0)]), "line 6"),
        ("State,S21 (dB),Phase (deg)\nOFF,-1,10\nON,-2,100\nRMS error,0,3", "line 4"),
        ("Phase (deg),Phase error (deg),S21 (dB)\n0,9,-1\n180,-20,-2", "'Phase error (deg)'"),
        ("State,S21 (dB),Phase (deg)\nA,-,-\nB,-1,10\nC,-2,100", "line 2"),
        ("State,S21 (dB),Phase (deg)\nOFF,n/a,n/a\nON,-1,10", "line 2"),
    ],
)
def test_a_row_that_may_be_no_state_is_named(read, text, fragment):
    assert fragment in said_of(read, text)


@pytest.mark.parametrize(
    "text",
    [
        "State,S21 (dB),Phase (deg)\nlow,-1,0\nmiddle,-2,90\nhigh,-3,180",
        "State,S21 (dB),Phase (deg)\nnorth,0,0\neast,-1,90\nsouth,-2,180\nwest,-3,270",
        "State,S21 (dB),Phase (deg)\n0,-1,0\n1,-3,180\n2,-2,90",
        "State,S21 (dB),Phase (deg)\nS0,-1,0\nS1,-3,180\nS2,-2,90",
        "State,Phase (deg)\nOFF/OFF,0\nOFF/ON,180\nON/OFF,90\nON/ON,270",
        "State,Phase (deg)\nnone,0\nleft,180\nright,90\nboth,270",
        "State,S21 (dB),Phase (deg)\nopen,-1,0\nshort,-2,180\nload,-1,90",
        "Phase (deg)\n0\n180\n90",
    ],
)
def test_states_that_happen_to_be_means_or_sums(read, text):
    assert not read(text).doubts
