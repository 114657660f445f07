import itertools
import pickle

import numpy as np
import pytest
from files.array_samples import complex_normal, refused, warned
from numpy.testing import assert_allclose
from skrf.io.touchstone import Touchstone

from fastsim import InputError
from fastsim._readers import read_two_ports
from fastsim.files import load_codebook, load_two_ports, read_codebook

pytestmark = pytest.mark.filterwarnings("error::fastsim.ModelWarning")

GHZ = np.array([27.0, 28.0, 29.0])


def write(path, s, frequencies=GHZ, form="RI"):
    """In the order of the specification: a two-port by columns, a larger network by rows."""
    lines = [f"! état\n# GHz S {form} R 50"]
    for frequency, matrix in zip(frequencies, s, strict=True):
        rows = matrix.T.reshape(1, -1) if len(matrix) == 2 else matrix
        size = 20 * np.log10(abs(rows)) if form == "DB" else abs(rows)
        pairs = (rows.real, rows.imag) if form == "RI" else (size, np.angle(rows, deg=True))
        texts = [" ".join(map(str, row.ravel())) for row in np.stack(pairs, -1)]
        lines.append(f"{frequency} " + "\n".join(texts))
    path.write_text("\n".join(lines))
    return path


def delay(frequencies, offset=0.0):
    through = 0.9 * np.exp(1j * (offset - 0.6 * (np.asarray(frequencies) - 28)))
    return through[:, None, None] * np.array([[0.1, 0.5], [1, 0.2]])


@pytest.mark.parametrize("form", ["RI", "MA", "DB"])
def test_a_folder_gives_every_matrix_in_the_order_of_its_numbers(tmp_path, rng, form):
    s = 0.2 * complex_normal(rng, 5, 3, 2, 2)
    for bias, state in zip(["-2", "-1", "1.25", "1.5", "10"], s, strict=True):
        write(tmp_path / f"bias_{bias}V.S2P", state, form=form)
    (tmp_path / "notes.txt").write_text("measured on Monday")
    (tmp_path / "._bias_1V.s2p").write_bytes(b"\0\5")
    atoms = read_two_ports(tmp_path)
    assert_allclose(atoms.s, s)
    assert_allclose(atoms.frequencies, GHZ * 1e9)
    assert_allclose(atoms.at([29e9, 27e9]), s[:, [2, 0]])


def test_a_delay_is_interpolated_exactly_across_the_wrap_and_between_grids(tmp_path):
    other = [26.5, 27.7, 28.1, 28.6, 30]
    files = [
        write(tmp_path / "b.s2p", delay(GHZ, 3.3)),
        write(tmp_path / "a.s2p", delay(other), other),
    ]
    atoms = read_two_ports(files)
    assert_allclose(atoms.at([28.4e9]), [delay([28.4], 3.3), delay([28.4])])
    with refused("27 GHz to 29 GHz", "not 30 GHz", "codebook.frequency_hz"):
        atoms.at([30e9])
    with refused("too far to interpolate"):
        read_two_ports(write(tmp_path / "c.s2p", delay([26, 30]), [26, 30])).at([28e9])


def test_two_ports_of_a_larger_network_must_be_named(tmp_path, rng):
    s = 0.2 * complex_normal(rng, 3, 4, 4)
    path = write(tmp_path / "floquet.s4p", s)
    for parameter in (None, "S51"):
        with refused("4 port", "codebook.parameter"):
            read_two_ports(path, parameter=parameter)
    assert_allclose(read_two_ports(path, parameter="S(3,1)").s[0], s[:, ::2, ::2])


def test_version_two_states_its_own_order(tmp_path):
    (tmp_path / "a.ts").write_text(
        "[Version] 2.0\n# MHz S RI R 50\n[Number of Ports] 2\n[Two-Port Data Order] 12_21\n"
        "[Number of Frequencies] 1\n[Network Data]\n28000 .1 0 .2 0 .3 0 .4 0\n[End]\n"
    )
    assert_allclose(read_two_ports(tmp_path / "a.ts").at([28e9])[0, 0], [[0.1, 0.2], [0.3, 0.4]])


ROW = " .1 0 .9 0 .9 0 .1 0\n"
OTHER_ROW = ROW.replace(".9 0", ".9 90")
PLAIN = f"# GHz S MA R 50\n28{ROW}"
NOISE = "27 .7 .6 69 .4\n28 2.7 .4 -33 .4\n"


def version_2(*keywords, rows=f"28{ROW}", ports=2):
    lines = ["[Version] 2.0", "# GHz S MA R 50", f"[Number of Ports] {ports}", *keywords]
    return "\n".join([*lines, "[Network Data]", f"{rows}[End]\n"])


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.s1p", "# GHz S MA R 50\n28 0.88 -60", "one-port has no transmission"),
        ("a.s2p", "# GHz S MA\n! Port[1] = Top:1\n! Port[2] = Top:2\n28" + ROW, "reflection"),
        ("a.s2p", "# GHz S MA R 50\n27 .9 0\n28 .9 0\n29 .9 0", "not those of 2 ports"),
        ("a.s2p", f"# GHz S MA R 50\n28{ROW}27{ROW}", "must rise"),
        ("a.s2p", "# GHz S MA R 50\n" + f"28{ROW}" * 4, "repeat"),
        ("a.s2p", "# GHz S MA R 50\n28 .1 0 .9", "damaged"),
        ("a.s2p", "# GHz S MA R 50\n28" + ROW.replace(".9", "nan"), "NaN"),
        ("a.s2p", "# GHz Y MA R 50\n28" + ROW, "Y-parameters"),
        ("a.s2p", "# GHz S MA R 50\n", "no rows"),
        ("a.s2p", "28" + ROW, "option line"),
        ("a.s2p", PLAIN.replace("MA", "MAG"), "unknown word 'mag'"),
        ("a.s2p", PLAIN.replace("MA", "MA DB"), "format twice"),
        ("a.s2p", PLAIN.replace("GHz S", "Z GHz"), "Z-parameters"),
        ("a.s2p", f"{PLAIN}# MHz S MA R 50\n29000{ROW}", "second option line"),
        ("a.s2p", PLAIN.replace("28", "28,5"), "decimal points, not commas"),
        ("a.s2p", "# MHz\n28,000 0 0 1 0 1 0 0 0", "decimal points, not commas"),
        ("a.s2p", PLAIN + "end of data", "line 3"),
        ("a.s2p", PLAIN + "29 .1 0 .9 0", "5 of the 9 numbers"),
        ("a.ts", PLAIN, "[Number of Ports]"),
        ("a.ts", version_2("[Number of Frequencies] 2"), "Frequencies] is 2, but the file has 1"),
        ("a.ts", version_2("[Number of Noise Frequencies] 2"), "Noise Frequencies] is 2"),
        ("a.ts", version_2(rows=f"28{ROW}[Noise Data]\n29{ROW}"), "line 7 follows [Noise Data]"),
        ("a.ts", version_2("[Matrix Format] Lower"), "not those of 2 ports"),
        ("a.ts", version_2("[Matrix Format] Diagonal"), "Diagonal"),
        ("a.ts", version_2("[Two-Port Data Order] 12-21"), "12-21"),
        ("a.ts", version_2("[Frequency Unit] MHz"), "[Frequency Unit]"),
        ("a.ts", version_2("[Number of Ports] 2"), "repeats"),
        ("a.ts", version_2("[Reference] 50 50 50"), "[Reference]"),
        ("a.ts", version_2("[Begin Information]"), "[End Information]"),
        ("a.ts", version_2("[Mixed-Mode Order] S1 S1"), "[Mixed-Mode Order]"),
        ("a.ts", version_2("[Mixed-Mode Order] D1,2 C1,2"), "reflection"),
    ],
)
def test_what_is_no_two_port_is_named(tmp_path, name, text, cause):
    (tmp_path / name).write_text(text)
    with refused(name, cause):
        read_two_ports(tmp_path)


def test_a_pickle_is_not_loaded(tmp_path):
    class Touches:
        def __reduce__(self):
            return (tmp_path / "touched").touch, ()

    (tmp_path / "a.s2p").write_bytes(pickle.dumps(Touches(), protocol=0))
    with refused("a.s2p"):
        read_two_ports(tmp_path / "a.s2p")
    assert not (tmp_path / "touched").exists()


def text_file(folder, text, name="a.s2p"):
    (folder / name).write_text(text)
    return folder / name


def random_file(rng, s, form, order):
    """Version 2, with its options in any order and its rows broken anywhere."""
    ports, number_format = s.shape[1], rng.choice(["RI", "MA", "DB"])
    unit, scale = [("Hz", 1e9), ("kHz", 1e6), ("MHZ", 1e3), ("ghz", 1)][rng.integers(4)]
    options = rng.permutation([unit, "S", number_format, "R 50"])
    is_kept = {"Full": lambda *_: True, "Lower": np.greater_equal, "Upper": np.less_equal}[form]
    places = [place for place in np.ndindex(ports, ports) if is_kept(*place)]
    if (ports, form, order) == (2, "Full", "21_12"):
        places = [place[::-1] for place in places]
    rows = ""
    for frequency, matrix in zip(GHZ, s, strict=True):
        rows += str(frequency * scale)
        for value in (matrix[place] for place in places):
            size = 20 * np.log10(abs(value)) if number_format == "DB" else abs(value)
            pair = (
                (value.real, value.imag) if number_format == "RI" else (size, np.angle(value, True))
            )
            rows += "".join(f"{rng.choice([' ', chr(9), ' ! so far' + chr(10)])}{x}" for x in pair)
        rows += "\n"
    keywords = [
        f"[Matrix Format] {form}",
        f"[Two-Port Data Order] {order}",
        "[Number of Frequencies] 3",
    ]
    text = version_2(*rng.permutation(keywords), rows=rows, ports=ports)
    return text.replace("GHz S MA R 50", " ".join(options))


@pytest.mark.parametrize("form", ["Full", "Lower", "Upper"])
@pytest.mark.parametrize("order", ["12_21", "21_12"])
def test_every_matrix_format_and_order(tmp_path, rng, form, order):
    for ports in (2, 2, 2, 3, 4, 5):
        s = 0.1 * complex_normal(rng, 3, ports, ports)
        s = s if form == "Full" else s + s.transpose(0, 2, 1)
        path = text_file(tmp_path, random_file(rng, s, form, order), "a.ts")
        for entry, out in itertools.permutations(range(ports), 2):
            atoms = read_two_ports(path, parameter=f"S{out + 1}{entry + 1}")
            assert_allclose(atoms.s[0], s[:, [entry, out]][:, :, [entry, out]])
        if form != "Full":  # An atom's two-port is reciprocal.
            assert_allclose(load_two_ports(path, 28e9, parameter="S21").s[0], s[1, :2, :2])
        assert_allclose(load_codebook(path, frequency_hz=28e9, parameter="S21"), [s[1, 1, 0]])


@pytest.mark.parametrize("ports", [1, 2, 3, 6])
@pytest.mark.parametrize("form", ["RI", "MA", "DB"])
def test_version_one_agrees_with_scikit_rf(tmp_path, rng, ports, form):
    path = write(tmp_path / f"a.s{ports}p", 0.2 * complex_normal(rng, 3, ports, ports), form=form)
    atoms, theirs = (
        read_two_ports(path, parameter=f"S{ports}1", allow_reflection=True),
        Touchstone(path),
    )
    assert_allclose(atoms.s[0], theirs.s[:, [0, -1]][:, :, [0, -1]], rtol=1e-14)
    assert_allclose(atoms.frequencies, theirs.f, rtol=1e-14)


def test_no_line_of_a_counted_file_is_lost_or_doubled_to_give_other_values(tmp_path, rng):
    s = 0.1 * complex_normal(rng, 3, 2, 2)
    for order in ("12_21", "21_12") * 3:
        lines = random_file(rng, s, "Full", order).splitlines(keepends=True)
        for index, times in itertools.product(range(len(lines)), (0, 2)):
            changed = [*lines[:index], lines[index] * times, *lines[index + 1 :]]
            path = text_file(tmp_path, "".join(changed), "a.ts")
            try:
                atoms = read_two_ports(path)
            except InputError as error:
                assert str(error).isprintable()
            else:
                assert atoms.diagnostics.warnings or np.allclose(atoms.s[0], s)


DB_ROW, MA_ROW = "28 -20 0 -0.91515 -60 -0.91515 -60 -20 0\n", "28 0.1 0 0.9 -60 0.9 -60 0.1 0\n"


@pytest.mark.parametrize(
    "text",
    [
        "# S GHz R 50 DB\n" + DB_ROW,
        "# GHz DB\n" + DB_ROW.replace("-20", "-inf"),
        "#db r=50 Ohm ! comment\n" + DB_ROW,
        "#\n" + MA_ROW,
        "# GHz S MA R 50 50\n# GHz S MA R 50 50\n" + MA_ROW,
        "# GHz S MA R 50,0\n" + MA_ROW.replace(".", ","),
        "# GHz\n! Gamma was not measured\n! Port 1: SMA\n! Port 2: SMA\n" + MA_ROW + NOISE,
        version_2("[Begin Information]\n[Vendor] A\n# 3\n1 2\n[End Information]", rows=MA_ROW),
        version_2("[Reference]\n377\n376.73", rows=MA_ROW).replace("2.0", "2.1"),
        version_2("[Number of Noise Frequencies] 2", rows=f"{MA_ROW}[Noise Data]\n{NOISE}"),
        version_2(
            "[Mixed-Mode Order] S2 S1",
            "[Two-Port Data Order] 12_21 ! not 21_12",
            rows="28 0 0 .9 -60 .5 0 0 0\n",
        ),
    ],
)
def test_legal_and_common_spellings(tmp_path, text):
    assert_allclose(load_codebook(text_file(tmp_path, text)), 0.9 * np.exp(-1j * np.pi / 3), 1e-6)


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        (version_2() + f"29{OTHER_ROW}", "line 7 on follows [End]"),
        (version_2() + version_2(rows=f"28{OTHER_ROW}"), "follows [End]"),
        (version_2("[Reference] 50 377"), "50 and 377 ohms"),
        (version_2(rows="28 .1 0 .9 0 .895 0 .1 0\n"), "[Two-Port Data Order]"),
        (version_2(rows=f"27{ROW}29{ROW}28{ROW}"), "rise and fall"),
        (f"{PLAIN}28{OTHER_ROW}", "28 GHz comes again"),
        (PLAIN.replace("\n", "\n# MHz DB\n", 1), "second option line"),
        (PLAIN.replace(".1", "-.1"), "may need DB"),
    ],
)
def test_what_is_left_out_or_assumed_is_named(tmp_path, text, doubt):
    with warned("a.s2p", doubt) as caught:
        assert_allclose(load_two_ports(text_file(tmp_path, text), 28e9).s[0, 1, 0], 0.9)
    assert caught[0].filename == __file__
    with warned("a.s2p", doubt):
        assert_allclose(load_codebook(tmp_path / "a.s2p", frequency_hz=28e9), [0.9])


def test_the_reading_says_what_was_applied(tmp_path):
    rows = f"28 0,1 0 0,9 0 0,1 0\n[Noise Data]\n{NOISE.replace('.', ',')}"
    atom = read_codebook(text_file(tmp_path, version_2("[Matrix Format] Lower", rows=rows)))
    for clause in ("commas mark decimals", "noise data", "lower triangle", "referred to 50 ohms"):
        assert clause in atom.reading


def test_mixed_modes_are_named(tmp_path, rng):
    s = 0.1 * complex_normal(rng, 3, 4, 4)
    s += s.transpose(0, 2, 1)
    order = "[Mixed-Mode Order] C1,3 C2,4\nD1,3 D2,4\n[Network"
    path = text_file(tmp_path, random_file(rng, s, "Upper", "12_21").replace("[Network", order))
    with refused("1 is 'D1,3'", "4 is 'C2,4'"):
        load_two_ports(path, 28e9)
    with warned("S21 is taken from D1,3 to D2,4"):
        assert_allclose(load_two_ports(path, 28e9, parameter="S21").s[0], s[1, 2:, 2:])


def test_states_must_share_their_reference(tmp_path):
    def states(*texts):
        return [text_file(tmp_path, text, f"{index}.s2p") for index, text in enumerate(texts)]

    free_space = PLAIN.replace("50", "377")
    for reader in (load_two_ports, load_codebook):
        for other in (free_space, version_2("[Reference] 377 377")):
            with refused("1.s2p", "377 ohms", "'0.s2p' to 50 ohms"):
                reader(states(PLAIN, other))
    modal = f"!Data is not renormalized\n# GHZ S MA\n28{ROW}! Port Impedance376.7 0\n! 376.7 0\n"
    assert len(load_two_ports(states(free_space, PLAIN.replace("50", "376.73"), modal)).s) == 3
    with warned("'1.s2p' is referred to the ports' own 376.7 ohms"):
        load_two_ports(states(PLAIN, modal))
    with warned("the ports' own impedances"):
        load_two_ports(states(PLAIN, PLAIN.replace("50", "0")))
    with warned("follows [End]", "'0.s2p' and 2 more"):
        load_two_ports(states(*[version_2() + "more"] * 3))


def test_a_row_may_wrap_within_a_pair_but_a_one_port_is_no_two_port(tmp_path):
    path = tmp_path / "a.s2p"
    path.write_text("# GHz S MA R 50\n28 0.1 0 0.9\n90 0.8 -50 0.1 0\n")
    assert_allclose(read_codebook(path).states, [0.9j])
    path.write_text("# GHz S MA R 50\n27 0.1 0\n28 0.2 0\n29 0.3 0\n")
    with refused("not those of 2 ports"):
        read_codebook(path)
