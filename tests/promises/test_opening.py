"""What a release stored opens whole, and what is written today still has all that it wrote."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from promises import samples
from promises.samples import every
from scipy.io import loadmat

from fastsim import files
from fastsim.transmitter import design, metrics


def leaves(tree, prefix=""):
    for key, value in tree.items():
        if isinstance(value, dict):
            yield from leaves(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def stored_metrics(folder):
    return dict(leaves(json.loads(Path(folder, "metrics.json").read_text())))


@pytest.mark.parametrize(("release", "name"), every("runs"), ids=str)
def test_a_design_gives_the_figures_that_it_gave(release, name, tmp_path):
    folder = release.folder / "runs" / name
    transmitter, old = files.load_design(folder), stored_metrics(folder)
    new = dict(leaves(metrics(transmitter)))
    del old["notes"]
    old.pop("note_severities", None)
    assert new["preset"] == old.pop("preset")
    assert new["notes"] and all(isinstance(note, str) for note in new["notes"])
    for key, value in old.items():
        assert new[key] == pytest.approx(value, rel=1e-8, abs=1e-12), key

    files.save_design(tmp_path / "again.npz", transmitter)
    before, after = np.load(folder / "design.npz"), np.load(tmp_path / "again.npz")
    for key in set(before) - {"checksum", "config", "fastsim_version", "version"}:
        np.testing.assert_array_equal(after[key], before[key], key)


def read_export(path):
    if path.suffix == ".csv":
        return dict(enumerate(path.read_text().splitlines()))
    arrays = loadmat(path) if path.suffix == ".mat" else np.load(path)
    return {name: arrays[name] for name in arrays if not name.startswith("__")}


@pytest.mark.parametrize(("release", "name"), every("exports"), ids=str)
def test_an_export_keeps_its_variables(release, name, tmp_path, monkeypatch):
    old = release.folder / "exports" / name
    run = old.stem.removesuffix("-without-hops")
    if run != old.stem:
        monkeypatch.setattr(f"{files.export.__module__}.MAX_HOP_BYTES", 0)
    files.export(files.load_design(release.folder / "runs" / run), tmp_path / old.name)
    was, now = read_export(old), read_export(tmp_path / old.name)
    if old.suffix == ".csv":
        assert now == was
        return
    for name, array in was.items():
        if array.dtype.kind == "U":
            np.testing.assert_array_equal(now[name], array, name, strict=True)
        else:
            np.testing.assert_allclose(now[name], array, atol=1e-12, err_msg=name, strict=True)


def test_a_sim2_file_serves_a_new_design(release, stored):
    (path,) = release.folder.glob("sweeps/walls/sim2/*.npz")
    values = {"codebook.file": "inputs/atom.csv", "sim2.reuse": path}
    inputs = files.load_inputs(files.load_config("inputs/tiny.toml", values=values))
    made = design(inputs.config, codebook=inputs.codebook, sim2=inputs.sim2)
    np.testing.assert_array_equal(made.sim2.history, np.load(path)["sim2_history"])


@pytest.mark.parametrize("name", ["tiled", "codebook"])
def test_a_stored_config_runs_and_writes_the_same_files_and_keys(name, stored, cli):
    Path("config.toml").write_bytes(Path("runs", name, "config.toml").read_bytes())
    assert cli("run", "config.toml", "--no-report", "--quiet", "--out", "new")[0] == 0
    old = Path("runs", name)
    assert all(Path("new", path.name).exists() for path in old.glob("[!.]*"))
    assert stored_metrics(old).keys() <= stored_metrics("new").keys()


@pytest.mark.exhaustive
def test_the_papers_folder_opens_and_its_keys_stay(release, stored, cli):
    system = files.load_design(release.folder / "paper").config.system
    assert (system.ports, system.streams, system.subcarriers) == (3, 2, 4)
    assert cli("paper", *samples.PAPER, "--quiet", "--out", "new")[0] == 0
    assert not stored_metrics(release.folder / "paper").keys() - stored_metrics("new").keys()


def test_a_sweep_keeps_its_columns_and_metrics(release, stored, cli):
    options = (*samples.SWEEPS["walls"], "--no-plots", "--quiet", "--out", "new")
    assert cli("sweep", "inputs/tiny.toml", *options)[0] == 0
    for name in ("results.csv", "rates.csv", "summary.csv"):
        old, new = (
            list(csv.DictReader((folder / name).read_text().splitlines()))
            for folder in (release.folder / "sweeps/walls", Path("new"))
        )
        assert old[0].keys() <= new[0].keys()
        assert {row.get("metric") for row in old} <= {row.get("metric") for row in new}
