import pickle

import numpy as np
import pytest
from files.array_samples import complex_normal, refused
from numpy.testing import assert_allclose

from fastsim._readers import read_two_ports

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
