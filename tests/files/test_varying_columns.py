"""Each column of an atom's table that varies is used, harmless or named."""

import numpy as np
import pytest
from files.array_samples import refused, save
from files.table_samples import (
    FOUR,
    POLAR,
    STATES,
    assert_four_states,
    beside,
    crossed,
    said_of,
    text_of,
)
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from fastsim import ModelWarning
from fastsim._cli import main
from fastsim.files import load_codebook, read_codebook

# Each example overwrites the files of the last, so they can share a folder.
SEEDED = settings(
    deadline=None, derandomize=True, suppress_health_check=[HealthCheck.function_scoped_fixture]
)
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
@settings(SEEDED, max_examples=120)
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


@settings(SEEDED, max_examples=60)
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


def test_a_value_given_once_for_each_group(read):
    text = text_of(
        ["Modus", *POLAR], *(["AB"[n // 4] * (n % 4 == 0), *FOUR[n % 4]] for n in range(8))
    )
    assert "'Modus' (A, B)" in said_of(read, text)
    assert "nothing under 'Modus'" in said_of(read, text, where="Modus=A")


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
