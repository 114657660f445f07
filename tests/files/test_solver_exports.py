"""Atom tables as CST, HFSS, network analysers and spreadsheets write them."""

import numpy as np
import openpyxl
import pytest
from files.array_samples import StructArray, complex_normal, refused, save
from numpy.testing import assert_allclose

from fastsim import InputError
from fastsim.files import load_codebook, read_codebook

GHZ, SIZES = (27, 28, 29), (1, 2, 3)


def decibels(size, ghz=28):
    return -0.3 - 0.2 * size - abs(ghz - 28) / 2


def degrees(size, ghz=28):
    return 120 * (size - 1) - 20 * (ghz - 28)


def state(size, ghz=28):
    return 10 ** (decibels(size, ghz) / 20) * np.exp(1j * np.deg2rad(degrees(size, ghz)))


STATES = np.array([state(size) for size in SIZES])
CELLS = {
    "db": decibels,
    "loss": lambda *at: -decibels(*at),
    "half db": lambda *at: decibels(*at) / 2,
    "deg": degrees,
    "rad": lambda *at: np.angle(state(*at)),
    "mag": lambda *at: abs(state(*at)),
    "re": lambda *at: state(*at).real,
    "im": lambda *at: state(*at).imag,
    "z": lambda *at: f"{state(*at).real}{state(*at).imag:+}i",
    "size": lambda size, ghz: size / 4,
    "ghz": lambda size, ghz: ghz,
    "hz": lambda size, ghz: ghz * 1e9,
    "mm": lambda size, ghz: round(299.792458 / ghz, 2),
    "other": lambda size, ghz: -size * ghz / 3,
}
AT_28 = [(size, 28) for size in SIZES]
BY_STATE = [(size, ghz) for size in SIZES for ghz in GHZ]
BY_FREQUENCY = [(size, ghz) for ghz in GHZ for size in SIZES]


def table(header, cells, rows=AT_28):
    delimiter = next(each for each in "\t;," if each in header)
    lines = (delimiter.join(str(CELLS[cell](*row)) for cell in cells.split(",")) for row in rows)
    return "\n".join([header, *lines, ""])


def cst(curve, cells, sizes=SIZES, frequencies=GHZ):
    return "".join(
        f"#Parameters = {{f0=27; fmax=32; len={size}}}\n"
        + table(
            f'#"Frequency / GHz"\t{curve.format(run)}\n#----------',
            f"ghz,{cells}",
            [(size, ghz) for ghz in frequencies],
        )
        for run, size in enumerate(sizes, 1)
    )


def wide(first, headings, across, down):
    """HFSS's report with one column for each variation. `across` and `down` index (size, GHz)."""
    columns = [(name, cell, value) for name, cell in headings.items() for value in across]
    lines = [",".join([first, *(f'"{name.format(value)}"' for name, _, value in columns)])]
    for row in down:
        cells = (CELLS[cell](*sorted([row, value])) for _, cell, value in columns)
        lines.append(",".join(map(str, [row, *cells])))
    return "\n".join(lines)


MAGNITUDE, PHASE = '"S2,1 ({}) [Magnitude / dB]"', '"S2,1 ({}) [Phase / deg]"'
FLOQUET = "S(FloquetPort2:1,FloquetPort1:1)"

AT_ONE_FREQUENCY = {
    "reflection first": (
        "Bias (V),S11 (dB),Insertion loss (dB),Phase (deg)",
        "size,other,loss,deg",
    ),
    "return loss": ("Return loss (dB),Loss (dB),Phase (deg)", "other,loss,deg"),
    "level": ("Bias (V),S21 level (dB),Phase (deg)", "size,db,deg"),
    "bare level": ("Level (dB),Phase (deg)", "db,deg"),
    "at a bias": ("Transmission at 5 V (dB),Phase at 5 V (deg)", "db,deg"),
    "drive": ("Bias amplitude (V),S21 (dB),S21 (deg)", "size,db,deg"),
    "words": (
        "Reflection (dB),Reflection (deg),Transmission (dB),Transmission phase (deg)",
        "other,other,db,deg",
    ),
    "both ways": (
        "S12(DB),S12(DEG),S11(DB),S11(DEG),S21(DB),S21(DEG)",
        "other,other,other,other,db,deg",
    ),
    "crosstalk": ("S31 (dB),S21 (dB),S21 (deg)", "other,db,deg"),
    "polarisations": ("TM mag (dB),TE mag (dB),TE phase (deg)", "other,db,deg"),
    "twice": ("S21 (dB),|S21|,S21 phase (deg),S21 phase (rad)", "db,mag,deg,rad"),
    "errors": (
        "Amplitude (dB),Amplitude error (dB),Phase (deg),Phase std (deg)",
        "db,other,deg,other",
    ),
    "hfss mag": (
        'Freq [GHz],len [mm],"mag(S(Port2,Port1)) []","ang_deg(S(Port2,Port1)) [deg]"',
        "ghz,size,mag,deg",
    ),
    "hfss variation": (
        "\"len [mm]\",\"dB(S(2,1)) [] - Freq='28GHz' Phase='0deg'\","
        "\"cang_deg(S(2,1)) [deg] - Freq='28GHz' Phase='0deg'\"",
        "size,db,deg",
    ),
    "hfss unquoted": (f"phi [deg],dB({FLOQUET}) [],ang_rad({FLOQUET}) [rad]", "size,db,rad"),
    "hfss terminals": (
        '"re(St(top_T1,in_T1)) []","im(St(top_T1,in_T1)) []","re(Z(in_T1,in_T1)) []"',
        "re,im,other",
    ),
    "hfss dB10": ('"dB10(S(2,1)) []","arg(S(2,1)) [deg]"', "half db,deg"),
    "keysight": ("Freq(Hz),S21 Log Mag(dB),S21 Delay(s),S21 Phase(°)", "hz,db,other,deg"),
    "keysight linear": ("Freq(Hz),S21 Lin Mag(U),S21 Phase(°)", "hz,mag,deg"),
    "keysight ma": ("Freq(Hz),S21(MAG),S21(DEG)", "hz,mag,deg"),
    "rohde": (
        "freq[Hz];db:Trc1_S11;ang:Trc1_S11;db:Trc2_S21;ang:Trc2_S21;",
        "hz,other,other,db,deg",
    ),
    "rohde parts": ("freq[Hz];re:Trc1_S21;im:Trc1_S21;", "hz,re,im"),
    "run together": ("ReS11,ImS11,ReS21,ImS21", "other,other,re,im"),
    "two rows": ("Bias,S11,,S21,\nV,dB,deg,dB,deg", "size,other,other,db,deg"),
    "complex": ("bias,S11,S21", "size,other,z"),
    "complex by any name": ("w,t", "size,z"),
}
SWEEPS = {
    "by state": table("len [mm],Freq [GHz],S21 (dB),S21 (deg)", "size,ghz,db,deg", BY_STATE),
    "by frequency": table("w,f,S21 (dB),S21 (deg)", "size,ghz,db,deg", BY_FREQUENCY),
    "no setting": table("Freq(Hz),S21(REAL),S21(IMAG)", "hz,re,im", BY_STATE),
    "ragged": table("Frequenz (GHz);Mag (dB);Phase (°)", "ghz,db,deg", [*BY_STATE, (3, 30)]),
    "wavelength": table("λ (mm),Mag (dB),Phase (deg),Q", "mm,db,deg,other", BY_FREQUENCY),
    "unit row": table("Frequency,Magnitude,Phase\nGHz,dB,deg", "ghz,db,deg", BY_STATE),
    "cst": cst(MAGNITUDE, "db") + cst(PHASE, "deg"),
    "cst parts": cst(
        '"SZmax(1),Zmin(2) ({0}) [Re]"\t"SZmax(1),Zmin(2) ({0}) [Im]"\t"Ref.Imp. ({0}) [Re]"',
        "re,im,other",
    ),
    "cst floquet": cst('"SZmax(1),Zmax(1) [Magnitude / dB]"', "other")
    + cst('"SZmin(1),Zmax(1) [Magnitude / dB]"', "db")
    + cst('"SZmin(1),Zmax(1) [Phase / deg]"', "deg"),
    "cst aligned": "".join(
        f"   Frequency / GHz      S2,1 (len={size})/{name}\n----------------------\n"
        + "".join(f"   {ghz}     {cell(size, ghz)}\n" for ghz in GHZ)
        for name, cell in {"abs,dB": decibels, "arg,degrees": degrees}.items()
        for size in SIZES
    ),
    "hfss by size": wide(
        "Freq [GHz]",
        {
            f"dB({FLOQUET}) [] - len='{{}}mm'": "db",
            f"ang_deg({FLOQUET}) [deg] - len='{{}}mm'": "deg",
        },
        SIZES,
        GHZ,
    ),
    "hfss by frequency": wide(
        "len [mm]",
        {"dB(S(2,1)) [] - Freq='{}GHz'": "db", "ang_deg(S(2,1)) [deg] - Freq='{}GHz'": "deg"},
        GHZ,
        SIZES,
    ),
    "sheet by bias": wide("f (GHz)", {"Mag {}V (dB)": "db", "Phase {}V (deg)": "deg"}, SIZES, GHZ),
    "sheet by band": wide("n", {"mag_dB_{}GHz": "db", "Phase @ {} GHz (°)": "deg"}, GHZ, SIZES),
    "keysight blocks": "!CSV A.01.01\n"
    + "".join(
        f"\nBEGIN CH{size}_DATA\n"
        + table("Freq(Hz),S21(DB),S21(DEG)", "hz,db,deg", [(size, ghz) for ghz in GHZ])
        + "END\n"
        for size in SIZES
    ),
    "stated above": "".join(
        f"# Frequency = {ghz} GHz\n"
        + table("mag_dB,phase_deg", "db,deg", [(s, ghz) for s in SIZES])
        for ghz in GHZ
    ),
}


@pytest.fixture
def write(tmp_path):
    def write(*texts):
        paths = [tmp_path / f"export{index}.txt" for index in range(len(texts))]
        for path, text in zip(paths, texts, strict=True):
            path.write_text(text)
        return paths

    return write


@pytest.mark.parametrize("name", AT_ONE_FREQUENCY)
def test_amplitude_and_phase_come_from_one_transmission(write, name):
    assert_allclose(load_codebook(write(table(*AT_ONE_FREQUENCY[name]))), STATES, atol=1e-12)


@pytest.mark.parametrize("name", SWEEPS)
def test_a_sweep_is_read_at_the_frequency_asked_for(write, name):
    paths = write(SWEEPS[name])
    assert_allclose(load_codebook(paths, carrier_hz=28e9), STATES, atol=1e-12)
    other = load_codebook(paths, frequency_hz=27.25e9, carrier_hz=28e9)
    assert_allclose(other, [state(size, 27.25) for size in SIZES], atol=2e-3)
    with refused("frequency sweep", "codebook.frequency_hz"):
        load_codebook(paths)
    with refused("35 GHz", "codebook.frequency_hz"):
        load_codebook(paths, carrier_hz=35e9)


@pytest.mark.parametrize("columns", [None, "skip,amplitude,phase", "skip,amplitude,skip,phase"])
def test_amplitude_and_phase_in_two_files_are_matched_by_their_settings(write, columns):
    paths = write(cst(MAGNITUDE, "db", (3, 1, 2)), cst(PHASE, "deg", frequencies=(27.5, 28.5)))
    atom = read_codebook(paths, carrier_hz=28e9, columns=columns)
    assert_allclose(atom.states, STATES)
    assert atom.reading == (
        "read 'S2,1 [Magnitude / dB]' as amplitude in dB and 'S2,1 [Phase / deg]' as phase in "
        "degrees from 'export0.txt' and 'export1.txt', interpolated at 28 GHz: 3 states, "
        "moduli 0.902 to 0.944, phases 0 to 240 degrees"
    )


@pytest.mark.parametrize("columns", ["skip,phase", "frequency,phase", "skip,phase,skip,skip"])
def test_stated_columns_do_not_turn_frequencies_into_states(write, columns):
    states = load_codebook(write(cst(PHASE, "deg")), columns=columns, frequency_hz=28e9)
    assert_allclose(states, STATES / abs(STATES))


def test_columns_name_what_the_header_does_not(write):
    for header, first in [("Frequency, Formatted Data, Formatted Data", "skip"), ("#,", "freq_hz")]:
        paths = write(table(header, "hz,db,deg", BY_STATE))
        states = load_codebook(paths, columns=f"{first},amplitude_db,phase_deg", carrier_hz=28e9)
        assert_allclose(states, STATES)


def test_a_folder_holds_one_state_a_file(tmp_path):
    for size, name in zip(SIZES, ["2V", "9V", "10V"], strict=True):
        rows = [(size, ghz) for ghz in GHZ]
        (tmp_path / f"{name}.csv").write_text(table("f (GHz),S21(DB),S21(DEG)", "ghz,db,deg", rows))
    assert_allclose(load_codebook(tmp_path, frequency_hz=28e9), STATES)
    for size in SIZES:
        rows = (
            f"{ghz} -20 0 {decibels(size, ghz)} {degrees(size, ghz)} -30 0 -20 0" for ghz in GHZ
        )
        (tmp_path / f"{size}.s2p").write_text("\n".join(["# GHz S DB R 50", *rows]))
    atom = read_codebook(tmp_path, carrier_hz=28e9)
    assert_allclose(atom.states, STATES)
    assert "S21 of 3 Touchstone files, '1.s2p' to '3.s2p', at 28 GHz" in atom.reading


def test_what_is_read_as_asked_but_may_not_be_meant_is_said(write, tmp_path):
    (tmp_path / "a.s1p").write_text("# GHz S MA R 50\n27 0.9 -30\n28 0.88 -60\n29 0.85 -90")
    atom = read_codebook(tmp_path / "a.s1p", carrier_hz=28e9)
    assert_allclose(atom.states, [0.88 * np.exp(-1j * np.pi / 3)])
    assert "S11 is a reflection" in atom.doubts[0]
    paths = write(table("f (GHz),S11 (dB),S11 (deg)", "ghz,db,deg"))
    reflection, frequency = read_codebook(paths, carrier_hz=10e9).doubts
    assert "reflection" in reflection
    assert frequency == "its only frequency is 28 GHz, but the carrier is 10 GHz"
    with refused("28 GHz only, not 10 GHz"):
        load_codebook(paths, frequency_hz=10e9)


@pytest.mark.parametrize(
    ("header", "doubt"), [("Theta [deg],S21 (deg)", "incidence"), ("bias,S21 (rad)", "degrees")]
)
def test_angles_that_may_be_something_else_are_pointed_out(write, header, doubt):
    assert doubt in read_codebook(write(table(header, "size,deg"))).doubts[0]


def test_variations_may_have_their_own_frequencies(write):
    names = (f"\"{f}(S(2,1)) - l='{size}mm'\"" for f in ("dB", "ang_deg") for size in (1, 2))
    rows = "27,-2,,20,\n27.5,,-9,,130\n28,,-6,,120\n29,-2,,-20,"
    states = load_codebook(write(f"Freq [GHz],{','.join(names)}\n{rows}"), carrier_hz=28e9)
    assert_allclose(states, [10**-0.1, 10**-0.3 * np.exp(2j * np.pi / 3)])


def test_several_transmissions_need_the_parameter(write):
    cross, same = (f'"SZmax({mode}),Zmin(1) [{{}}]"' for mode in (2, 1))
    paths = write(
        cst(cross.format("Magnitude / dB"), "other") + cst(same.format("Magnitude / dB"), "db"),
        cst(cross.format("Phase / deg"), "other") + cst(same.format("Phase / deg"), "deg"),
    )
    with refused("S(zmax:2,zmin:1); S(zmax,zmin)", "codebook.parameter"):
        load_codebook(paths, carrier_hz=28e9)
    for parameter in ("SZmax(1),Zmin(1)", "S(zmax,zmin)"):
        assert_allclose(load_codebook(paths, carrier_hz=28e9, parameter=parameter), STATES)


@pytest.mark.parametrize(
    ("texts", "fragments"),
    [
        ([table("S11 (dB),S21 (deg)", "db,deg")], ["'S11 (dB)'", "same transmission"]),
        ([table("S11 (dB),Phase (deg)", "db,deg")], ["same transmission"]),
        ([table("S12 (dB),S21 (deg)", "db,deg")], ["same transmission"]),
        ([table("TM mag (dB),TE phase (deg)", "db,deg")], ["'TM mag (dB)'"]),
        ([table("S21 (dB),S11 (dB),S11 (deg)", "db,other,deg")], ["no phase for 'S21 (dB)'"]),
        ([table('theta [deg],"dB(S(2,1)) []"', "deg,db")], ["no phase"]),
        ([table("Mag (dB),Insertion loss (dB),Phase (deg)", "db,other,deg")], ["any of"]),
        ([table("Level,Phase (deg)", "db,deg")], ["'Level' may or may not"]),
        ([table("Voltage ratio,Phase (deg)", "mag,deg")], ["may or may not"]),
        ([table("Power (dBm),Phase (deg)", "db,deg")], ["may or may not"]),
        ([table("Signal (V),Phase (deg)", "mag,deg")], ["may or may not"]),
        ([table("State value,Phase (deg)", "mag,deg")], ["may or may not"]),
        ([table("Gain,Phase (deg)", "mag,deg")], ["amplitude_unit"]),
        (["# GHz S MA R 50\n28 0.9 10"], ["Touchstone", ".s2p"]),
        ([table("Real,Phase (deg)", "re,deg")], ["may or may not"]),
        (["T,Phase (deg)\n0.9,0\nn/a,90"], ["may or may not"]),
        (["T,Phase (deg)\n90%,0\n80%,90"], ["may or may not"]),
        (["Pegel,Phase (deg)\n-2,0\n-1,90"], ["may or may not"]),
        (["0.9 -0.1i\n0.1 -0.9i"], ["may or may not"]),
        ([table("|S21|^2,Phase (deg)", "mag,deg")], ["power ratio"]),
        ([table("S21 (dB),Phase (deg)", "loss,deg")], ["state 2", "+0.9 dB", "allow_gain"]),
        ([cst(MAGNITUDE, "db")], ["no phase", "codebook.file"]),
        ([cst(MAGNITUDE, "db", (1, 2, 4)), cst(PHASE, "deg")], ["same states", "'len'"]),
        ([cst(MAGNITUDE.replace("2,1", "1,1"), "db"), cst(PHASE, "deg")], ["same transmission"]),
        ([cst(MAGNITUDE, "db", SIZES, [27]), cst(PHASE, "deg", SIZES, [28])], ["27 GHz"]),
        ([cst(MAGNITUDE, "db") + "30\tx", cst(PHASE, "deg")], ["'export0.txt': line 19"]),
        ([cst(PHASE, "deg") + "#Parameters = {len=4}\n"], ["cut short"]),
        ([cst(PHASE, "deg", SIZES, [24, 32])], ["too far to interpolate"]),
        (
            [table("len,f (GHz),phase_deg", "size,ghz,deg", BY_STATE[:-2])],
            ["state 2", "27 GHz only"],
        ),
    ],
)
def test_what_could_be_misread_is_refused(write, texts, fragments):
    with refused(*fragments):
        load_codebook(write(*texts), carrier_hz=28e9)


def test_gain_is_taken_if_the_user_insists(write):
    paths = write("S21 (dB),Phase (deg)\n20,0\n0,180")
    assert_allclose(load_codebook(paths, allow_gain=True), [10, -1], atol=1e-15)


@pytest.mark.parametrize(
    "text",
    [
        "0.9+0.1i\n-0.5i\n-1\n",
        " (9.0e-01+1.0e-01j)\n (0.0e+00+-5.0e-01j)\n (-1.0e+00+0.0e+00j)\n",
        "   0.9000 + 0.1000i\n   0.0000 - 0.5000i\n  -1.0000 + 0.0000i\n",
        "0.9+0.1i,0-0.5i,-1+0i\n",
        "state;S21\n1;0,9+j0,1\n2;0-j0,5\n3;-1\n",
        "0,9+0,1i\n0,0-0,5i\n-1,0+0,0i\n",
        "1,0.9+0.1*I\n2,0.5∠-90°\n3,-1\n",
    ],
)
def test_complex_numbers_as_text(write, text):
    assert_allclose(load_codebook(write(text)), [0.9 + 0.1j, -0.5j, -1], atol=1e-15)


def test_workbooks(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "atom.xlsx"
    book.active.append(["Measured on Monday"])
    sheet = book.create_sheet("Atom")
    sheet.append([])
    sheet.append([None, "Magnitude\n(dB)", "Phase (deg)", "Note"])
    for size in SIZES:
        sheet.append([None, decibels(size), str(degrees(size))])
    book.save(path)
    atom = read_codebook(path)
    assert_allclose(atom.states, STATES)
    assert "sheet 'Atom'" in atom.reading
    book.copy_worksheet(sheet)["C4"] = "=C3+120"  # Never calculated, so it has no value.
    book.save(path)
    with refused("several sheets", "codebook.variable", "'Atom Copy'"):
        load_codebook(path)
    with refused("line 4", "nothing"):
        load_codebook(path, variable="Atom Copy")
    assert_allclose(load_codebook(path, variable="Atom"), STATES)
    path.write_bytes(path.read_bytes()[:900])
    with refused("damaged"):
        load_codebook(path)


@pytest.mark.parametrize("scale", [0.1, 10])
def test_a_training_log_is_no_atom(tmp_path, rng, scale):
    gains = scale * complex_normal(rng, 20)
    for others in ({"gain_history": gains}, {"w": gains, "G": np.eye(2)}):
        with refused("nothing in it looks like an atom", "codebook.variable"):
            load_codebook(save(tmp_path, "v7", **others, loss_history=rng.random(20)))


def test_array_files_over_frequency(tmp_path):
    ghz = np.array([26, *GHZ])
    grid = np.array([[state(size, each) for each in ghz] for size in SIZES])
    for variables in (
        {"freq": ghz * 1e9, "S21": grid, "S11": grid / 9},
        {"f_GHz": ghz, "amp_linear": abs(grid.T), "phase_rad": np.angle(grid.T)},
        {"freq": np.tile(ghz, 3), "t": grid.ravel()},
        {"atom": StructArray({"mag_dB": decibels(s), "phase_deg": degrees(s)} for s in SIZES)},
    ):
        assert_allclose(load_codebook(save(tmp_path, "v7", **variables), carrier_hz=28e9), STATES)
    with refused("either axis"):
        load_codebook(save(tmp_path, "npz", freq=GHZ, S21=grid[:, 1:]), carrier_hz=28e9)


def test_mangled_exports_load_or_are_refused_in_one_line(write, rng):
    for text in SWEEPS.values():
        for _ in range(15):
            characters = list(text[: rng.integers(len(text) // 2, len(text) + 1)])
            for index in rng.integers(0, len(characters), 2):
                characters[index] = rng.choice([*'\n\t ,;"#-.e9i(=', ""])
            try:
                assert np.isfinite(load_codebook(write("".join(characters)), carrier_hz=28e9)).all()
            except InputError as error:
                assert str(error).isprintable()
