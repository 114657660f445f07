"""Until 0.3.0 the hops were in exp(-j omega t) by default. What was stored so still serves."""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest
from promises import samples
from promises.samples import SECOND, every

import fastsim as fs
from fastsim import files
from fastsim.transmitter import design, design_sim2

pytestmark = pytest.mark.filterwarnings("ignore:Work that was saved by")
FAILS = "would fail"


def run(cli, *options):
    status, out, errors = cli("run", *options, "--no-report", "--quiet", "--out", "new")
    assert (status, errors) == (0, "")
    return files.load_design("new"), " ".join(out.split())


@pytest.mark.parametrize(("release", "name"), every("runs"), ids=str)
def test_a_stored_design_warns_on_export_unless_it_was_conjugate(release, name, tmp_path):
    with warnings.catch_warnings(record=True, action="always") as caught:
        files.export(files.load_design(release.folder / "runs" / name), tmp_path / "a.csv")
    warned = any(each.category is fs.ModelWarning and FAILS in str(each.message) for each in caught)
    assert warned == (name not in ("continuous", "direct-conjugate"))


def test_the_command_says_so_too(stored, cli):
    status, out, _ = cli("export", "runs/ramp", "codewords.csv")
    assert (status, FAILS in out, "convention exp(-j omega t)." in out) == (0, True, True)


@pytest.mark.parametrize("name", ["ramp", "tiled"])
def test_a_stored_design_serves_a_run_that_names_no_convention(name, stored, cli):
    keys = (f"--set=sim2.reuse=runs/{name}", f"--set=sim1.warm_start=runs/{name}")
    made, out = run(cli, "inputs/tiny.toml", *samples.RUNS[name], *keys, "--set=system.cp=0")
    old = files.load_design(f"runs/{name}").sim2
    assert (made.config.hardware.conjugate, FAILS in out) == (True, False)
    assert "SIM2 was designed in exp(-j omega t)" in out and "warm start was designed" in out
    assert made.sim2.insertion_loss_db == pytest.approx(old.insertion_loss_db)
    assert np.array_equal(made.sim2.history, old.history)


def test_a_sim2_that_cannot_follow_sets_the_convention_of_the_stored_config(stored, cli):
    options = (*samples.RUNS["codebook"], "--set=sim2.reuse=runs/codebook")
    made, out = run(cli, "inputs/tiny.toml", *options)
    assert FAILS in out and not files.load_config("new/config.toml").hardware.conjugate
    assert np.array_equal(made.sim2.atoms(), files.load_design("runs/codebook").sim2.atoms())


@pytest.mark.parametrize("release", [SECOND], ids=str)
def test_a_sim2_of_suited_states_serves_the_same_file_without_the_key(stored, cli):
    keys = ("--set=codebook.file=inputs/atom.csv", "--set=sim2.reuse=runs/suited")
    made, out = run(cli, "inputs/tiny.toml", *keys)
    assert made.config.hardware.conjugate and FAILS not in out


def test_a_stored_config_repeats_its_run_with_a_warning(stored, cli):
    made, out = run(cli, "runs/ramp/config.toml")
    assert FAILS in out and not made.config.hardware.conjugate


def test_a_checkpoint_from_python_goes_on_in_its_convention(stored):
    folder = stored("cut-runs/tiled-in-sim2") / "checkpoint"
    options = {"preset": "tiled", "bits": 3, "sim2.loss_db": 0.2, "channel.draw": 1}
    config = files.load_config("inputs/tiny.toml", values=options)
    channel = np.load("inputs/channel.npy")[1]
    with files.Checkpoint(folder) as checkpoint:
        sim2 = design_sim2(config, checkpoint=checkpoint)
        made = design(config, channel, checkpoint=checkpoint)
        with pytest.raises(fs.InputError, match="another config"):
            design(config.updated({"hardware.conjugate": True}), channel, checkpoint=checkpoint)
    assert not made.config.hardware.conjugate
    assert np.array_equal(made.sim2.atoms(), sim2.atoms())


def test_a_design_takes_up_the_checkpoint_of_a_sim2_in_its_convention(stored):
    folder = stored("cut-runs/tiled-in-sim2") / "checkpoint"
    (folder / "SIM1+identity.state.npz").unlink()  # which `design_sim2` does not write
    options = {"preset": "tiled", "bits": 3, "sim2.loss_db": 0.2}
    config = files.load_config("inputs/tiny.toml", values=options)
    with files.Checkpoint(folder) as checkpoint:
        made = design(config, np.load("inputs/channel.npy")[1], checkpoint=checkpoint)
    assert not made.config.hardware.conjugate


def test_a_resumed_sweep_does_not_mix_conventions(stored, cli):
    folder = stored("cut-sweeps/sizes")
    options = (*samples.SWEEPS["sizes"], "--quiet", "--no-plots", "--resume", "--out", folder)
    status, out, _ = cli("sweep", "inputs/tiny.toml", *options)
    assert (status, FAILS in out) == (0, True)
    last = json.loads(Path(folder, "points/00003.json").read_text())
    assert any(FAILS in note for note in last["metrics"]["notes"])


@pytest.mark.parametrize("release", [SECOND], ids=str)
def test_a_resumed_sweep_reads_its_states_in_its_own_convention(stored, cli):
    folder = stored("cut-sweeps/suited")
    options = (*samples.SWEEPS["suited"], "--quiet", "--no-plots", "--resume", "--out", folder)
    status, out, _ = cli("sweep", "inputs/tiny.toml", *options)
    assert (status, "conjugated into exp(-j omega t)" in out) == (0, True)
