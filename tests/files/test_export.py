import csv
import re
from pathlib import Path

import numpy as np
import pytest
from files.tiny_designs import KINDS, tiny
from scipy.io import loadmat

import fastsim as fs
from fastsim import files
from fastsim._storage import exports

FORMATS = Path(__file__).parents[2] / "docs" / "formats.md"


def exported(kind, folder):
    assert files.export(tiny(kind), folder / "a.npz") == []
    return dict(np.load(folder / "a.npz"))


def documented(name):
    """A function of the manual, run with nothing but NumPy in scope."""
    source = re.search(rf"^def {name}\(.*?(?=^\S)", FORMATS.read_text(), re.DOTALL | re.MULTILINE)
    return source[0]


@pytest.fixture(scope="module")
def recipes():
    scope = {"np": np}
    exec("".join(map(documented, ("response", "physical_figures", "hop"))), scope)
    return scope


@pytest.mark.parametrize("kind", KINDS)
def test_the_physical_figures_follow_with_numpy_alone(kind, tmp_path, recipes):
    leakage, ici, rate = recipes["physical_figures"](exported(kind, tmp_path), snr_db=25)
    ours = tiny(kind).evaluate(snr_db=25)
    assert leakage == pytest.approx(ours.leakage, rel=1e-9)
    assert ici == pytest.approx(ours.ici, rel=1e-9, abs=1e-20)
    assert rate == pytest.approx(ours.spectral_efficiency[0], rel=1e-9)


@pytest.mark.parametrize("kind", KINDS)
def test_both_responses_keep_their_scale_and_the_prefix_comes_first(kind, tmp_path, recipes):
    data, made = exported(kind, tmp_path), tiny(kind)
    sim1, sim2 = (recipes["response"](data, name) for name in ("sim1", "sim2"))
    np.testing.assert_allclose(sim1, made.sim1.stack.response(made.sim1.atoms), atol=1e-13)
    np.testing.assert_allclose(sim2, made.sim2.stack.response(made.sim2.atoms()), atol=1e-13)
    assert len(sim2) == 5 + data["cp"]
    assert np.array_equal(sim2[: data["cp"]], sim2[5:])


@pytest.mark.parametrize(
    ("kind", "bits", "extra"),
    [
        ("paper", 6, []),
        ("continuous", 0, []),
        ("unit codebook", 0, ["codebook"]),
        ("layer loss", 6, ["sim2_amplitude"]),
        ("lossy ramp", 0, ["codebook", "sim1_amplitude", "sim2_amplitude"]),
    ],
)
def test_the_variables_are_exactly_the_promised_ones(kind, bits, extra, tmp_path):
    data = exported(kind, tmp_path)
    names = {"loading", "channel", "cp", "bits", "dc", "conjugate", "isolation_db"}
    for sim in ("sim1", "sim2"):
        names |= {f"{sim}_{part}_{n}" for part in ("hop", "phase", "xy") for n in (1, 2, 3)}
        names |= {f"{sim}_xy_0", f"{sim}_gap", f"{sim}_area"}
    for name in extra:
        names |= {name} if name == "codebook" else {f"{name}_{n}" for n in (1, 2, 3)}
    assert set(data) == names
    assert data["bits"] == bits


@pytest.mark.parametrize("kind", ["paper", "ramp", "leaky walls", "centre", "continuous"])
def test_hops_that_are_left_out_follow_from_the_rest(kind, tmp_path, monkeypatch, recipes):
    whole = exported(kind, tmp_path)
    monkeypatch.setattr(exports, "MAX_HOP_BYTES", 100)
    (line,) = files.export(tiny(kind), tmp_path / "b.npz")
    assert "left out" in line
    data = dict(np.load(tmp_path / "b.npz"))
    assert not any("hop" in name for name in data)
    for sim in ("sim1", "sim2"):
        for layer in (1, 2, 3):
            rebuilt = recipes["hop"](data, sim, layer)
            np.testing.assert_allclose(rebuilt, whole[f"{sim}_hop_{layer}"], atol=1e-13)


def test_the_mat_file_holds_the_same_values_as_doubles(tmp_path):
    data = exported("lossy ramp", tmp_path)
    files.export(tiny("lossy ramp"), tmp_path / "a.MAT")
    mat = {name: value for name, value in loadmat(tmp_path / "a.MAT").items() if name[0] != "_"}
    assert mat.keys() == data.keys()
    for name, value in data.items():
        assert mat[name].dtype in (np.float64, np.complex128)
        assert mat[name].shape == (*value.shape, 1, 1)[: max(2, value.ndim)]
        assert np.array_equal(mat[name].ravel(), value.ravel())
    hops = files.load_matrices(tmp_path / "a.MAT", variable="sim1_hop")
    assert np.array_equal(hops[1], data["sim1_hop_2"])


@pytest.mark.parametrize("kind", ["tiled", "ramp", "continuous", "lossy ramp"])
def test_the_csv_has_every_atom_in_every_slot(kind, tmp_path):
    data = exported(kind, tmp_path)
    files.export(tiny(kind), tmp_path / "a.csv")
    with (tmp_path / "a.csv").open() as file:
        header, *rows = csv.reader(file)
    assert header == [
        "sim",
        "layer",
        "slot",
        "atom",
        "phase" if kind == "continuous" else "codeword",
    ]
    sizes = [value.size for name, value in data.items() if "phase" in name]
    assert len(rows) == len({tuple(row[:4]) for row in rows}) == sum(sizes)
    for sim, layer, slot, atom, value in rows:
        phases = data[f"sim{sim}_phase_{layer}"]
        assert (slot == "-1") == (sim == "1")
        phase = np.atleast_2d(phases)[int(slot), int(atom)]
        if kind == "continuous":
            assert float(value) == phase
        elif "codebook" in data:
            assert np.angle(data["codebook"][int(value)]) % (2 * np.pi) == pytest.approx(phase)
        else:
            assert 2 * np.pi * int(value) / 2 ** data["bits"] == pytest.approx(phase)


@pytest.mark.parametrize("name", ["a.npz", "a.mat", "a.csv"])
def test_too_large_an_export_is_refused_with_an_estimate(name, tmp_path, monkeypatch):
    monkeypatch.setattr(exports, "MAX_EXPORT_BYTES", 1000)
    with pytest.raises(fs.TooLargeError, match=r"about .* GiB"):
        files.export(tiny("ramp"), tmp_path / "new" / name)
    assert not list(tmp_path.iterdir())


def test_nothing_is_replaced_unasked(tmp_path):
    (tmp_path / "a.csv").write_text("old")
    (tmp_path / "folder.csv").mkdir()
    with pytest.raises(fs.InputError, match="overwrite=True"):
        files.export(tiny("ramp"), tmp_path / "a.csv")
    with pytest.raises(fs.InputError, match="not a regular file"):
        files.export(tiny("ramp"), tmp_path / "folder.csv", overwrite=True)
    with pytest.raises(fs.InputError, match="Transmitter"):
        files.export(tmp_path / "b.csv", tiny("ramp"))
    assert (tmp_path / "a.csv").read_text() == "old"
