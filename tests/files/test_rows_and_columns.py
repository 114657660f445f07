"""Each row of an atom's table, and each column that varies, is used, harmless or named."""

import csv
import io
import zipfile

import numpy as np
import openpyxl
import pytest
from files.array_samples import refused, save
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from fastsim import InputError, ModelWarning
from fastsim._cli import main
from fastsim.files import load_codebook, read_codebook

MODULI, DEGREES = np.array([0.9, 0.8, 0.7, 0.6]), np.array([10, 100, -170, -80])
DECIBELS = 20 * np.log10(MODULI)
STATES = MODULI * np.exp(1j * np.deg2rad(DEGREES))
POLAR = ["Mag (dB)", "Phase (deg)"]
FOUR = list(zip(DECIBELS.tolist(), DEGREES.tolist(), strict=True))


def text_of(*rows, delimiter=","):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator="\n").writerows(rows)
    return text.getvalue()


def beside(columns, parts=POLAR):
    """The four states, with more columns on their left."""
    rows = zip(*columns.values(), *zip(*FOUR, strict=True), strict=True)
    return text_of([*columns, *parts], *rows)


def crossed(name, values, key="State", labels=(0, 1, 2, 3)):
    """The four states at the first value, and others at the rest."""
    rows = [
        (label, value, db, deg + 45 * turn)
        for label, (db, deg) in zip(labels, FOUR, strict=True)
        for turn, value in enumerate(values)
    ]
    return text_of([key, name, *POLAR], *rows)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tables")

    def read(*texts, **options):
        paths = [folder / f"{index}.csv" for index in range(len(texts))]
        for path, text in zip(paths, texts, strict=True):
            path.write_text(text, encoding="utf-8")
        return read_codebook(paths, **{"carrier_hz": 28e9} | options)

    return read


def assert_four_states(atom):
    assert_allclose(atom.states, STATES)
    assert not atom.doubts


def said_of(read, *texts, **options):
    """The warnings, or the refusal."""
    try:
        return " ".join(read(*texts, **options).doubts)
    except InputError as error:
        return str(error)


KEYS = {
    None: None,
    "State": lambda n: n,
    "Zustand": lambda n: n + 1,
    "Bias (V)": lambda n: 0.5 * n,
    "radius (nm)": lambda n: 60 + 20 * n,
    "Tension": lambda n: 1.7 * n - 3,
    "Nom": lambda n: f"S{n}",
}
KNOWN_NAMES = [
    *("Pol", "Mode", "Temperature (C)", "h (mm)", "eps_r", "Angle (deg)", "Power (dBm)", "Run"),
    *("Sample no", "Input level (dB)", "Direction", "\u6e29\u5ea6", "k", "Impedance (ohm)"),
]
NAMES = st.sampled_from(KNOWN_NAMES) | st.text("qzjk\u00e9\u0436", min_size=3, max_size=8)
VALUES = st.one_of(
    st.lists(each, min_size=2, max_size=4, unique=True)
    for each in (
        st.integers(-5, 400),
        st.integers(1, 999).map(lambda n: n / 8),
        st.text("ABXYZuvw\u00fc", min_size=1, max_size=4),
    )
)


@pytest.mark.exhaustive
@settings(max_examples=120, deadline=None, derandomize=True)
@given(st.sampled_from(list(KEYS)), NAMES, VALUES, st.integers(2, 7), st.data())
def test_one_more_column_never_gives_more_states_in_silence(read, key, name, values, size, data):
    is_counted, is_swept, is_ragged = (data.draw(st.booleans()) for _ in range(3))
    rng = np.random.default_rng(data.draw(st.integers(0, 99)))
    pairs = [(state, value) for value in values for state in range(size)]
    if is_ragged:  # The last value has only some of the states.
        pairs = pairs[: len(pairs) - rng.integers(1, size)]
    pairs = data.draw(st.sampled_from([pairs, sorted(pairs, key=lambda pair: pair[0])]))
    rows = []
    for state, value in pairs:
        db, deg = round(rng.uniform(-4, 0), 4), round(rng.uniform(-180, 180), 3)
        for ghz in (27, 28, 29) if is_swept else (28,):
            row = {"No.": len(rows) + 1} if is_counted else {}
            row |= {key: KEYS[key](state)} if key else {}
            row |= {"f (GHz)": ghz} if is_swept else {}
            rows.append(row | {name: value, "S21 (dB)": db, "S21 (deg)": deg + ghz - 28})
    order = data.draw(st.permutations(list(rows[0])))
    text = text_of(order, *([row[each] for each in order] for row in rows))
    assert f"'{name}'" in said_of(read, text)

    own = [row for row in rows if row[name] == values[0] and row.get("f (GHz)", 28) == 28]
    wanted = [10 ** (r["S21 (dB)"] / 20) * np.exp(1j * np.deg2rad(r["S21 (deg)"])) for r in own]
    for where in ({name: values[0]}, f"{name}={values[0]}"):
        if len({str(each).lower() for each in values}) == len(values):
            assert_allclose(read(text, where=where).states, wanted)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.sampled_from(list(KEYS)), st.integers(3, 40), st.booleans(), st.integers(0, 999))
def test_columns_that_are_one_to_one_with_the_states_are_harmless(read, key, size, is_ramp, seed):
    rng = np.random.default_rng(seed)
    degrees = np.arange(size) * 360 / size + is_ramp * rng.uniform(-9, 9, size)
    degrees = (degrees if is_ramp else rng.permutation(degrees)).round(2)
    decibels = rng.uniform(-3, 0, size).round(2)
    columns = {"No.": range(1, size + 1), "Lot": ["B7"] * size, "S21 (dB)": decibels}
    columns |= {"S21 (deg)": degrees, "S11 (dB)": rng.integers(-20, -17, size)}
    columns |= {key: map(KEYS[key], range(size))} if key else {}
    columns |= {"VSWR": rng.permutation([1.1, 1.2, 1.3, 1.1, 1.1, *rng.uniform(2, 3, 35)][:size])}
    columns |= {"Note": ["repeated"] + [""] * (size - 1), "Q": rng.permutation(size) + 0.5}
    atom = read(text_of(columns, *zip(*columns.values(), strict=True)))
    assert_allclose(atom.states, 10 ** (decibels / 20) * np.exp(1j * np.deg2rad(degrees)))
    assert not atom.doubts


@pytest.mark.parametrize(
    "columns",
    [
        {"Diode 1": ["OFF", "OFF", "ON", "ON"], "Diode 2": ["OFF", "ON", "OFF", "ON"]},
        {"Lx (mm)": [1, 1, 2, 2], "Ly (mm)": [1, 2, 1, 2]},
        {"Length (mm)": [1, 1, 2, 2], "Width (mm)": [1, 2, 1, 2]},
        {"State": [0, 1, 2, 3], "MSB": [0, 0, 1, 1], "LSB": [0, 1, 0, 1]},
        {"Bias (V)": [0, 1, 2, 3], "Current (mA)": [0, 0, 0, 0.1]},
        {"Date": ["May 2", "May 2", "May 3", "May 3"], "Bias (V)": [0, 1, 2, 3]},
        {"Spannung": [0, 2, 4, 6], "Bemerkung": ["gut", "gut", "gut", "neu"]},
        {"State": [0, 1, 2, 3], "Q": [12.5, "", 14.1, "n/a"]},
        {"Code": ["8", "9", "A", "B"]},
        {"Drive": ["min", "low", "high", "max"]},
        {"State": [0, 1, 2, 3], "Cross-pol level (dB)": [-30, -31, -35, -29]},
        {"State": [0, 1, 2, 3], "Resonance": ["27GHz", "27GHz", "29GHz", "29GHz"]},
        {"Ideal (deg)": [0, 90, 180, 270]},
        {"Angle (deg)": [0, 45, 90, 135]},
        {"MSB": [0, 0, 1, 1], "LSB": [0, 1, 0, 1]},
        {"Dx": [1, 1, 2, 2], "Dy": [1, 2, 1, 2]},
        {"Lx": [1, 1, 2, 2], "Ly": [1, 2, 1, 2]},
        {"State": [0, 1, 2, 3], "Top": ["off", "off", "on", "on"], "Bottom": ["off", "on"] * 2},
        {"Bias (V)": [0, 1, 2, 3], "Group delay (ns)": [0.1, 0.1, 0.2, 0.2]},
        {"Name": ["S00", "S01", "S10", "S11"]},
        {"State": ["S11", "S12", "S21", "S22"]},
        {"Relative (deg)": [0, 90, 180, 270], "Wrapped (deg)": [10, 100, 190, 280]},
    ],
    ids=lambda columns: ",".join(columns),
)
def test_what_is_harmless_draws_no_warning(read, columns):
    assert_four_states(read(beside(columns)))


@pytest.mark.parametrize(
    ("name", "values", "key"),
    [
        ("Pol", ["TE", "TM"], "Bias (V)"),
        ("Onde", ["TE", "TM"], "w"),
        ("Modus", ["vor", "zurück"], "Zustand"),
        ("h (mm)", [0.5, 0.8], "State"),
    ],
)
def test_the_same_states_under_other_conditions_are_asked_about(read, name, values, key):
    text = crossed(name, values, key)
    with refused(f"'{name}'", "codebook.where", f"'{name}={values[0]}'"):
        read(text)
    with refused(f"'{name}'"):
        read(text, columns="state,skip,amplitude,phase")
    atom = read(text, where={name: values[0]})
    assert_four_states(atom)
    assert f"where '{name}' is {values[0]}" in atom.reading
    for options in ({"where": f"{name}=*"}, {"columns": "state,state,amplitude,phase"}):
        atom = read(text, **options)
        assert (len(atom.states), atom.doubts) == (8, ())


def test_a_grid_of_two_settings_loads_with_a_warning_in_python_and_in_a_run(tmp_path, capsys):
    path = tmp_path / "grid.csv"
    path.write_text(crossed("gap (mm)", [0.1, 0.2], "radius (mm)", (1, 2, 3, 4)))
    with pytest.warns(ModelWarning, match=r"'gap \(mm\)' \(0.1, 0.2\).*codebook.where"):
        assert len(load_codebook(path)) == 8
    assert_allclose(load_codebook(path, where="gap=0.10"), STATES)
    keys = [f"codebook.file={path}", "effort=0.01", "sim1.layers=2", "sim2.layers=2"]
    keys += ["system.subcarriers=4"]
    options = [word for key in keys for word in ("--set", key)]
    assert main(["run", *options, "--no-report", "--out", str(tmp_path / "run")]) == 0
    assert "differ in 'gap (mm)'" in "".join(capsys.readouterr())


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("Modus", ["vor", "zurück"]),
        ("Zustand", ["", "warm"]),
        ("eps", ["2+1j", "4+1j"]),
        *((name, [25, 85]) for name in ("T", "t_sub (mm)", "r_in", "run number")),
    ],
)
@pytest.mark.parametrize("key", ["State", "Code", "Datei"])
def test_a_running_label_does_not_vouch_for_the_rows(read, key, name, values):
    for size in (8, 7):
        rows = [
            (n if key != "Datei" else f"m{n}", values[n // 4], *FOUR[n % 4]) for n in range(size)
        ]
        assert f"'{name}'" in said_of(read, text_of([key, name, *POLAR], *rows))


@pytest.mark.parametrize(
    "names", [("dim_0", "dim_1"), ("Key1", "Key2"), ("Column A", "Column B"), ("kx", "ky"), "xx"]
)
def test_names_that_are_alike_are_not_yet_one_setting(read, names):
    text = crossed(names[1], [3, 7], names[0], (5, 6, 8, 9))
    assert f"differ in '{names[1]}" in said_of(read, text)


def test_comments_above_groups_of_rows_are_a_column(read):
    others = [(db, deg + 40) for db, deg in FOUR]
    text = f"# vor\n{text_of(POLAR, *FOUR)}# zurück\n{text_of(POLAR, *others)}"
    assert "'comment' (vor, zurück)" in said_of(read, text)
    assert_four_states(read(text, where="comment=vor"))
    assert_four_states(read(f"# Atom\n{text_of(POLAR, *FOUR[:2])}# -9,77\n{text_of(*FOUR[2:])}"))


@pytest.mark.parametrize(("form", "kind"), [("npz", str), ("v7", object)])
def test_a_list_of_texts_beside_the_states_is_named(tmp_path, form, kind):
    texts = np.array(["TE", "TE", "TM", "TM"], kind)
    assert "'pol'" in read_codebook(save(tmp_path, form, t=STATES, pol=texts)).doubts[0]
    assert_four_states(read_codebook(save(tmp_path, form, t=STATES, names=texts)))


def test_single_rows_that_may_be_s_parameters_or_states(read):
    text = beside({"Name": ["S11", "S12", "S21", "S22"]})
    assert "only the row of S21" in said_of(read, text)
    assert_four_states(read(text, where="Name=*"))
    assert not read(text, parameter="S21").doubts


def test_a_value_given_once_for_each_group(read):
    text = text_of(
        ["Modus", *POLAR], *(["AB"[n // 4] * (n % 4 == 0), *FOUR[n % 4]] for n in range(8))
    )
    assert "'Modus' (A, B)" in said_of(read, text)
    assert "nothing under 'Modus'" in said_of(read, text, where="Modus=A")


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


def test_a_solvers_parameters_are_columns_too(read):
    blocks = "".join(
        f"#Parameters = {{h={h}; len={size}}}\n"
        + text_of(["f (GHz)", *POLAR], *((ghz, db, deg + 9 * h - 9) for ghz in (27, 28)))
        for h in (1, 2)
        for size, (db, deg) in enumerate(FOUR)
    )
    names = [f"{name} - h='{h}mm'" for h in (1, 2) for name in POLAR]
    wide = text_of(["len [mm]", *names], *((n, *pair, -1, n * 50) for n, pair in enumerate(FOUR)))
    for text in (blocks, wide):
        assert "differ in 'h'" in said_of(read, text)
        assert_four_states(read(text, where="h=1"))
        assert not read(text, where="h=*").doubts


def test_rows_are_selected_in_each_file_and_bad_cells_keep_their_lines(read):
    rows = [(pol, n, db, deg) for pol in ("TM", "TE") for n, (db, deg) in enumerate(FOUR)]
    sizes = text_of(["Pol", "State", POLAR[0]], *(row[:3] for row in rows))
    phases = text_of(["State", POLAR[1]], *(row[1::2] for row in rows[4:]))
    assert_four_states(read(sizes, phases, where="Pol=TE"))
    with refused("'0.csv': line 10"):
        read(sizes + "TE,4,x\n", phases + "4,0\n", where="Pol=TE")


@pytest.mark.parametrize("form", ["npz", "v7"])
def test_variables_beside_the_states_are_columns_too(tmp_path, form):
    states = np.concatenate([STATES, 1j * STATES])
    labels = {"bias": np.tile([0.0, 2, 4, 6], 2), "temperature": np.repeat([25.0, 85], 4)}
    polar = {"amp_linear": abs(states), "phase_rad": np.angle(states)}
    for variables, options in [
        ({"S21": states}, {}),
        (polar, {}),
        (polar, {"variable": "amp_linear,phase_rad"}),
        ({"S21": np.outer(states, [1j, 1, 1j]), "freq_ghz": np.array([27.0, 28, 29])}, {}),
    ]:
        path = save(tmp_path, form, **variables, **labels)
        assert "'temperature' (25, 85)" in read_codebook(path, carrier_hz=28e9, **options).doubts[0]
        assert_four_states(read_codebook(path, carrier_hz=28e9, where="temperature=25", **options))


def test_a_touchstone_file_has_no_rows_to_select(tmp_path):
    (tmp_path / "a.s2p").write_text("# GHz S MA R 50\n28 0.1 0 0.9 30 0.9 30 0.1 0\n")
    with refused("codebook.where"):
        read_codebook(tmp_path / "a.s2p", where="pol=TE")


@pytest.mark.parametrize(
    ("name", "values"),
    [("Band", ["28GHz", "39GHz"]), ("Kanal", ["28000 MHz", "3,5 GHz", "39 GHz"])],
)
def test_frequencies_as_text_under_any_heading(read, name, values):
    assert_four_states(read(crossed(name, values)))
    with refused("frequency sweep"):
        read(crossed(name, values), carrier_hz=None)


@pytest.mark.parametrize(
    ("name", "values"),
    [("wave_nm", [532, 450, 633]), ("Onde (um)", [0.532, 0.633]), ("Farbe", ["532nm", "633nm"])],
)
def test_a_column_that_holds_the_carriers_wavelength_is_asked_about(read, name, values):
    text = crossed(name, values, "radius (nm)", (60, 80, 100, 120))
    with refused(f"'{name}' is the wavelength", "codebook.columns", "codebook.where"):
        read(text, carrier_hz=563.52e12)
    assert_four_states(read(text, carrier_hz=563.52e12, columns="skip,wavelength,amplitude,phase"))


def test_two_rows_at_one_frequency_of_a_sweep(read):
    rows = [(ghz, -1, 10) for ghz in range(24, 32)]
    assert not read(text_of(["f (GHz)", *POLAR], *rows[:5], (28, -1, 10.1), *rows[5:])).doubts
    text = text_of(["f (GHz)", *POLAR], *rows[:5], (28, -1, 70), *rows[5:])
    assert "2 unlike rows at 28 GHz" in said_of(read, text)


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
