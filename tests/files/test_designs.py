import io
import json
import zipfile
from pathlib import Path

import numpy as np
import pytest
from files.tiny_designs import KINDS, tiny

import fastsim as fs
from fastsim import files
from fastsim._storage.designs import load_sim2, save_sim2
from fastsim._storage.sealed import checksum
from fastsim.transmitter import metrics

DATA = Path(__file__).parents[1] / "data"


@pytest.fixture
def saved(tmp_path):
    files.save_design(tmp_path / "design.npz", tiny("ramp"))
    return tmp_path / "design.npz"


def rewrite(path, changes, *, reseal=True):
    with np.load(path) as stored:
        arrays = {
            name: value for name, value in (dict(stored) | changes).items() if value is not None
        }
    if reseal:
        del arrays["checksum"]
        arrays["checksum"] = checksum(arrays)
    np.savez(path, **arrays)


@pytest.mark.parametrize("kind", KINDS)
def test_a_loaded_design_gives_the_same_bits(kind, tmp_path):
    files.save_design(tmp_path / "design.npz", tiny(kind))
    loaded = files.load_design(tmp_path)
    assert loaded.config == tiny(kind).config
    assert metrics(loaded) == metrics(tiny(kind))
    assert np.array_equal(loaded.transmit(np.ones((5, 2))), tiny(kind).transmit(np.ones((5, 2))))
    files.save_design(tmp_path / "again.npz", loaded)
    assert (tmp_path / "again.npz").read_bytes() == (tmp_path / "design.npz").read_bytes()


def test_a_design_of_format_version_1_still_opens():
    made = files.load_design(DATA / "design_v1.npz")
    stored = json.loads((DATA / "design_v1.json").read_text())
    figures = made.evaluate(snr_db=stored["snr_db"])
    assert figures.leakage == pytest.approx(stored["leakage"], rel=1e-9)
    assert figures.ici == pytest.approx(stored["ici"], rel=1e-9)
    assert figures.spectral_efficiency[0] == pytest.approx(stored["rate"], rel=1e-9)
    assert made.sim1.nmse == stored["sim1_nmse"]
    assert made.sim2.nmse == pytest.approx(stored["sim2_nmse"], rel=1e-9)


def test_sim2_alone(saved, tmp_path):
    sim2 = tiny("lossy slots").sim2
    save_sim2(tmp_path / "sim2.npz", sim2)
    assert np.array_equal(load_sim2(tmp_path / "sim2.npz").atoms(), sim2.atoms())
    assert load_sim2(saved).nmse == tiny("ramp").sim2.nmse
    with pytest.raises(fs.InputError, match="its format is 'fastsim SIM2'"):
        files.load_design(tmp_path / "sim2.npz")


def test_a_design_is_replaced_only_when_asked(saved):
    with pytest.raises(fs.InputError, match="overwrite=True"):
        files.save_design(saved, tiny("paper"))
    assert files.load_design(saved).config.preset == "ramp"
    files.save_design(saved, tiny("paper"), overwrite=True)
    assert files.load_design(saved).config.preset == "paper"


def test_damage_is_refused_unless_it_changes_nothing(saved, tmp_path, rng):
    whole, refused = saved.read_bytes(), 0
    for place in rng.integers(len(whole), size=200):
        flipped = whole[:place] + bytes([whole[place] ^ 1 << rng.integers(8)]) + whole[place + 1 :]
        for damaged in (flipped, whole[:place]):
            saved.write_bytes(damaged)
            try:
                files.save_design(tmp_path / "again.npz", files.load_design(saved), overwrite=True)
            except fs.InputError as error:
                refused += "\n" not in str(error)
            else:
                assert (tmp_path / "again.npz").read_bytes() == whole
    assert refused > 300


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("version", lambda old: old + 1, "version 2 is newer"),
        ("version", lambda old: np.array("1"), "version is impossible"),
        ("config", lambda old: np.array("= ="), "not TOML"),
        ("config", lambda old: np.array("system.subcarriers = 100000000000"), "GiB"),
        ("channel", lambda old: old[:-1], "channel has shape"),
        ("channel", lambda old: 0 * old, "rank-deficient"),
        ("loading", lambda old: old * np.nan, "NaN"),
        ("loading", lambda old: None, "loading is missing"),
        ("sim1_atoms", lambda old: old[:-1], "sim1_atoms has shape"),
        ("sim1_atoms", lambda old: old + 0.01, "cannot take"),
        ("sim2_atoms", lambda old: old + 1e300, "cannot take"),
        ("sim2_atoms", lambda old: old[0], "sim2_atoms has shape"),
        ("sim2_atoms", lambda old: old + 0j, "not float"),
        ("sim2_history", lambda old: old[None], "sim2_history has shape"),
    ],
)
def test_contents_are_checked_beyond_the_checksum(saved, name, change, cause):
    with np.load(saved) as stored:
        old = stored[name]
    rewrite(saved, {name: change(old)})
    with pytest.raises(fs.InputError, match=cause):
        files.load_design(saved)


def test_an_edit_or_a_pickle_is_refused(saved):
    rewrite(saved, {"sim1_nmse": np.array(0.0)}, reseal=False)
    with pytest.raises(fs.InputError, match="checksum"):
        files.load_design(saved)
    rewrite(saved, {"loading": np.array([print], object)}, reseal=False)
    with pytest.raises(fs.InputError, match="neither numbers nor text"):
        files.load_design(saved)


def test_sizes_are_refused_from_the_headers(saved):
    header = io.BytesIO()
    fields = {"descr": "<f8", "fortran_order": False, "shape": (2**40,)}
    np.lib.format.write_array_header_1_0(header, fields)
    with zipfile.ZipFile(saved, "a") as archive:
        archive.writestr("huge.npy", header.getvalue())
    with pytest.raises(fs.InputError, match="size that its header says"):
        files.load_design(saved)
    with zipfile.ZipFile(saved, "a") as archive:
        archive.writestr("claims.npy", header.getvalue())
        archive.getinfo("claims.npy").file_size = 2**43
    with pytest.raises(fs.TooLargeError, match="past the limits"):
        files.load_design(saved)
