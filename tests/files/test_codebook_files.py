import numpy as np
import pytest
import scipy.io
from files.array_samples import NAMED_FORMATS, refused, save, save_npy
from numpy.testing import assert_allclose

from fastsim import InputError
from fastsim.files import load_codebook

DECIBELS, DEGREES = np.array([-0.5, -1.25]), np.array([22.5, -190.0])
PHASORS = np.exp(1j * np.deg2rad(DEGREES))
STATES = 10 ** (DECIBELS / 20) * PHASORS
UNITS = {"phase_unit": "deg", "amplitude_unit": "db"}

CLEAN = "amplitude (dB),phase (°)\n-0.5,22.5\n-1.25,-190\n"
TABLES = {
    "semicolons": "Amp [dB];Phase [deg]\n-0,5;22,5\n-1,25;-190\n",
    "tabs": "mag_dB\tphaseDeg\n-0,5\t22,5\n-1,25\t-190\n",
    "spaces": "Bias (V) Mag (dB) Phase (deg)\n 0  -0.5   22.5\n 3 -1.25 -1.9E+02\n",
    "spaces and decimal commas": "mag_db phase_deg\n-0,5 22,5\n-1,25 -190\n",
    "quoted": '"phase, deg","|S21|, dB"\n"22,5","-0,5"\n"-190","-1,25"\n',
    "title": "sep=,\nAtom 3 at 28 GHz,2024\n,\n" + CLEAN.replace("\n", ",,\n\n") + "# end",
    "comments": "# phase, amplitude\n" + CLEAN.replace("22.5\n", "22.5 # first\n# 0,0\n"),
    "savetxt": "# amp_db phase_deg\n-0.5 22.5\n-1.25 -190\n",
    "extras": "#,state,Bias (V),S21 (dB),S21 (deg),note\n1,ON,0,-0.5,22.5,ok\n2,OFF,5,-1.25,-190\n",
    "unit row": "Amplitude,Phase\ndB,deg\n-0.5,22.5\n-1.25,-190\n",
    "dashes": CLEAN.replace(")\n", ")\n-,-\n"),
    "empty cells": "bias\tamp_db\tphase_deg\n\t-0.5\t22.5\n\t-1.25\t-190\n",
    "units in cells": "Amplitude,Phase\n\u22120.5 dB,22.5°\n-1.25 dB,-190°\n",
    "loss": "Insertion loss (dB),Phase (deg)\n0.5,22.5\n1.25,-190\n",
    "incidence": "theta (deg),amp (dB),phase (deg)\n30,-0.5,22.5\n30,-1.25,-190\n",
    "repeated header": CLEAN.replace("22.5\n", "22.5\n\ufeffamplitude (dB),phase (°)\n"),
    "cst curves": "".join(
        f'#Parameters = {{h=1.5; w=2}}\n#"C / pF"\t"S2,1 [{name}]"\n#------\n0.1\t{a}\n0.2\t{b}\n'
        for name, (a, b) in {"Magnitude in dB": DECIBELS, "Phase in Degrees": DEGREES}.items()
    ),
    "cst runs": "".join(
        f'#Parameters = {{w={phase}}}\n#"Frequency / GHz"\t"S2,1 [Re]"\t"S2,1 [Im]"\n#------\n'
        f"28\t{state.real}\t{state.imag}\n"
        for phase, state in zip(DEGREES, STATES, strict=True)
    ),
    "cst aligned": "".join(
        f"   length / mm      S2,1/{name}\n----------------\n   1    {a}\n   2    {b}\n\n"
        for name, (a, b) in {"abs,dB": DECIBELS, "arg,degrees": DEGREES}.items()
    ),
}


@pytest.fixture
def load_text(tmp_path):
    def load(text, encoding="utf-8", **options):
        path = tmp_path / "états mesurés.CSV"
        path.write_bytes(text.encode(encoding))
        return load_codebook(path, **options)

    return load


@pytest.mark.parametrize("name", TABLES)
def test_tables_as_people_save_them(load_text, name):
    assert_allclose(load_text(TABLES[name]), STATES, strict=True)


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(load_text, encoding, line_end):
    assert_allclose(load_text(("# mesuré\n" + CLEAN).replace("\n", line_end), encoding), STATES)


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("amplitude,phase\n-0.5,22.5\n-1.25,-190", UNITS, STATES),
        ("Cell A\n7,-0.5,22.5\n9,-1.25,-190", {"columns": "skip,amplitude,phase", **UNITS}, STATES),
        ("22.5 -0.5\n-190 -1.25", {"columns": ["phase_deg", "amplitude_db"]}, STATES),
        ("Betrag (dB);Winkel (°)\n-0,5;22,5\n-1,25;-190", {"columns": "amplitude,phase"}, STATES),
        ("Phase (deg)\n22,5\n-190", {}, PHASORS),
        ("22,5\n-190", {"columns": "phase", "phase_unit": "deg"}, PHASORS),
        ("22.5\n-190", {"phase_unit": "deg"}, PHASORS),
        ("index,phase_deg\n0,90\n1,180", {}, [1j, -1]),
        ("mag (linear),phase (rad)\n0.5,2\n1,0", {}, [0.5 * np.exp(2j), 1]),
        ("re,im,mag,phase\n0,0.5,0.5,90\n1,0,1,0", {}, [0.5j, 1]),
    ],
)
def test_options_and_other_columns(load_text, text, options, expected):
    assert_allclose(load_text(text, **options), expected, atol=1e-15)


@pytest.mark.parametrize(
    ("text", "options", "fragments"),
    [
        ("phase\n0\n90\n180", {}, ["codebook.phase_unit"]),
        ("amplitude,phase_deg\n1,0\n0.9,90", {}, ["codebook.amplitude_unit"]),
        (CLEAN, {"phase_unit": "rad"}, ["is in deg", "codebook.phase_unit"]),
        (CLEAN, {"phase_unit": "db"}, ["deg or rad"]),
        (CLEAN, {"columns": "amplitude,fase"}, ["'fase'"]),
        (CLEAN, {"columns": "phase"}, ["1 roles for 2 columns"]),
        (CLEAN, {"variable": "x"}, ["codebook.columns"]),
        ("1,0\n1,90", UNITS, ["codebook.columns"]),
        ("# phase in degrees\n0,0\n1,90", {}, ["codebook.columns"]),
        ("phase_deg\n", {}, ["no rows of numbers"]),
        (CLEAN + "-1,n/a", {}, ["line 4", "'n/a'"]),
        (CLEAN + "#N/A,5", {}, ["line 4", "'#N/A'"]),
        (CLEAN + "nan,5", {}, ["line 4", "'nan'"]),
        (CLEAN + "-1", {}, ["line 4", "nothing"]),
        (CLEAN + "-1,5,22,5", {}, ["line 4", "decimal commas"]),
        (CLEAN + "9000,0", {}, ["9000 dB"]),
        ("amp_db,phase_deg\nn/a,n/a\n-1,5", {}, ["line 2"]),
        ("no\tphase_deg\n0\t720\n1\t1,080", {}, ["'1,080'", "thousands"]),
        ("no;phase_deg\n0;22,5\n1;1.080", {}, ["thousands"]),
        ("mag_linear,phase_deg\n-0.5,0", {}, ["negative"]),
        ("mag_linear,phase_deg\n0,0", {}, ["zero"]),
        ("amplitude (%),phase_deg\n90,0", {"amplitude_unit": "linear"}, ["convert"]),
        ("phase (π rad)\n0.5", {}, ["convert"]),
        ("Betrag,phase_deg\n0.9,0\n0.8,90", {}, ["'Betrag'", "codebook.columns"]),
        ("a phase_deg,b phase_deg\n0,9", {}, ["'a phase_deg'", "codebook.columns"]),
        ("re,im,phase\n0,1,45", {}, ["disagrees"]),
        ("Frequency / GHz,phase_deg\n27,0\n28,90", {}, ["frequency sweep"]),
    ],
)
def test_what_is_ambiguous_or_wrong_is_named(load_text, text, options, fragments):
    with refused(*fragments):
        load_text(text, **options)


@pytest.mark.filterwarnings("ignore::fastsim.ModelWarning")
def test_mangled_tables_load_or_are_refused_in_one_line(load_text, rng):
    for text in TABLES.values():
        for _ in range(30):
            characters = list(text[: rng.integers(len(text) // 2, len(text) + 1)])
            for index in rng.integers(0, len(characters), 2):
                characters[index] = rng.choice([*'\n\t ,;"#-.e9', ""])
            try:
                assert np.isfinite(load_text("".join(characters))).all()
            except InputError as error:
                assert str(error).isprintable()


@pytest.mark.parametrize("form", NAMED_FORMATS)
def test_variable_names_give_roles_and_units(tmp_path, form):
    path = save(tmp_path, form, t_amp_dB=DECIBELS, t_phase_deg=DEGREES, bias=np.ones(2), fc=28e9)
    assert_allclose(load_codebook(path), STATES, strict=True)


def test_choosing_among_variables(tmp_path):
    pairs = {
        "t_amp_dB": DECIBELS,
        "t_phase_deg": DEGREES,
        "r_amp_dB": [0, 0],
        "r_phase_deg": [0, 9],
    }
    path = save(tmp_path, "npz", **pairs, ideal=PHASORS, a=DECIBELS, b=DEGREES)
    with refused("codebook.variable", "ideal", "t_phase_deg"):
        load_codebook(path)
    assert_allclose(load_codebook(path, variable="ideal"), PHASORS)
    assert_allclose(load_codebook(path, variable="t_phase_deg"), PHASORS)
    assert_allclose(load_codebook(path, variable="t_"), STATES)
    assert_allclose(load_codebook(path, variable="t_amp_dB, t_phase_deg"), STATES)
    assert_allclose(load_codebook(path, variable="a,b", columns="amplitude,phase", **UNITS), STATES)


def test_unnamed_arrays(tmp_path):
    assert_allclose(load_codebook(save_npy(tmp_path, STATES)), STATES)
    path = save_npy(tmp_path, DEGREES)
    with refused("codebook.phase_unit"):
        load_codebook(path)
    assert_allclose(load_codebook(path, phase_unit="deg"), PHASORS)
    path = save_npy(tmp_path, np.column_stack([DECIBELS, DEGREES]))
    with refused("codebook.columns"):
        load_codebook(path)
    assert_allclose(load_codebook(path, columns="amplitude,phase", **UNITS), STATES)
    with refused("one length"):
        load_codebook(save(tmp_path, "npz", amp_db=np.zeros(3), phase_deg=DEGREES))


def test_the_tu_berlin_atom(outside_data):
    path = outside_data / "t_y_x.mat"
    stored, states = scipy.io.loadmat(path, squeeze_me=True), load_codebook(path)
    assert_allclose(20 * np.log10(np.abs(states)), stored["t_y_x_amp_dB"])
    assert_allclose(np.angle(states, deg=True), stored["t_y_x_phase_deg"])
