import json
import os
import re
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest

import fastsim
from fastsim import files, transmitter
from fastsim._storage.runs import RunFolder
from fastsim.transmitter import KEYS, flatten

MANUAL = Path(__file__).parents[2] / "docs" / "command-line.md"


def stored(folder):
    return files.load_config(Path(folder, "config.toml"))


def figures(folder):
    return json.loads(Path(folder, "metrics.json").read_text(), parse_constant=pytest.fail)


def test_a_whole_run_in_a_real_process(spawn, finished):
    result = finished(spawn("run", "tiny.toml", "--channel", "h.npy", "--preset", "paper"))
    assert result.status == 0, result.err
    (folder,) = Path("runs").iterdir()
    for name in ("config.toml", "design.npz", "metrics.json", "report.html"):
        assert (folder / name).is_file()
    assert list(folder.rglob("*.png"))
    assert list(folder.rglob("*.pdf"))
    assert not (folder / "checkpoint").exists()
    assert all(word in result.err for word in ("SIM1", "SIM2", "100%"))
    data, printed = figures(folder), " ".join(result.out.split())
    assert files.load_channels("h.npy", subcarriers=4).reading in printed
    assert f"physical {100 * data['physical']['leakage']:.3g}%" in printed
    assert data["notes"]
    assert all(note in printed for note in data["notes"])


@pytest.mark.parametrize("preset", ["paper", "tiled", "ramp"])
def test_a_run_is_the_python_design_and_its_config_repeats_it(run, cli, preset):
    assert run("--preset", preset, "--channel", "h.npy", "--seed", 5, "--out", "a").status == 0
    config = files.load_config("tiny.toml", preset=preset, values={"seed": 5})
    assert figures("a") == transmitter.metrics(transmitter.design(config, np.load("h.npy")))
    assert figures("a") == transmitter.metrics(files.load_design("a"))
    assert cli("run", "a/config.toml", "--no-report", "--out", "b").status == 0
    assert Path("a/design.npz").read_bytes() == Path("b/design.npz").read_bytes()


def test_each_run_gets_a_folder_of_its_own(run):
    assert run().status == run().status == 0
    assert len(list(Path("runs").iterdir())) == 2


def test_options_override_the_file_and_set_takes_toml_or_bare_words(run):
    shutil.copy("h.npy", "2024")
    sets = ["sim1.hidden=[3, 2]", "sim2.method=qat", 'dtype="complex128"', "sim2.layers = 2"]
    sets += ["channel.normalize=true", "channel.file=2024", "hardware.isolation_db=inf"]
    assert run(*(f"--set={s}" for s in sets), "--bits", "continuous", "--out", "a").status == 0
    config = stored("a")
    assert (config.sim1.hidden, config.sim2.method, config.sim2.layers) == ((3, 2), "qat", 2)
    assert (config.dtype, config.bits, config.channel.normalize) == ("complex128", None, True)
    assert config.channel.file == str(Path("2024").absolute())


def test_the_channel_file_gives_the_sizes_that_are_not_stated(cli, rng):
    np.save("ü h.npy", rng.standard_normal((2, 7, 9, 2)) @ [1, 1j])
    sets = ["system.streams=7", "effort=0.01", "sim1.layers=2", "sim2.layers=2"]
    result = cli(
        "run", "--channel", "ü h.npy", *(f"--set={s}" for s in sets), "--no-report", "--out", "é a"
    )
    assert result.status == 0, result.err
    system = stored("é a").system
    assert (system.subcarriers, system.streams, system.ports, system.cp) == (2, 7, 9, 2)


def test_a_warm_start_and_a_saved_sim2_come_from_a_folder_or_a_file(run):
    assert run("--channel", "h.npy", "--out", "a").status == 0
    moved = np.load("h.npy") * np.exp(0.05j * np.arange(3))
    np.save("moved.npy", moved)
    keys = ("--set", "sim1.warm_start=a", "--set", "sim2.reuse=a/design.npz")
    assert run("--channel", "moved.npy", *keys, "--out", "b").status == 0
    first, second = files.load_design("a"), files.load_design("b")
    assert np.array_equal(second.sim2.atoms(), first.sim2.atoms())
    assert np.array_equal(second.sim1.atoms, transmitter.refit(first, moved).sim1.atoms)
    for change in ("sim1.layers=4", "sim2.layers=4", "bits=3"):
        run(*keys, "--set", change, "--out", "c").refuses(change.partition("=")[0])
    assert not Path("c").exists()


MISTAKES = [
    ("--set sim1.layer=3", "did you mean 'sim1.layers'"),
    ("--set sim1.layers", "KEY=VALUE"),
    ("--set sim1.layers=many", "whole number"),
    ("--set sim1.hidden=[2,", "[nx, ny]"),
    ("--set effort=nan", "effort"),
    ("--set system.streams=4", "more streams than ports"),
    ("--set system.subcarriers=100000000000", "GiB"),
    ("--set sim2.reuse=nowhere", "sim2.reuse"),
    ("--set sim1.warm_start=.", "holds no design.npz"),
    ("--set sim2.reuse=h.npy", "damaged"),
    ("--set codebook.file=absent.csv", "codebook.file"),
    ("--set channel.file=", "channel.file is empty"),
    ("--bits 0", "continuous"),
    ("--bits 3 --set bits=4", "disagree"),
    ("--seed x", "--seed"),
    ("--seed -1", "seed"),
    ("--threads 0", "threads"),
    ("--preset rmap", "did you mean 'ramp'"),
    ("--chanel h.npy", "--chanel"),
    ("--channel absent.npy", "no such file"),
    ("--channel cut.npy", "cut short"),
    ("--channel nan.npy", "NaN"),
    ("--channel rank.npy", "subcarrier 2"),
    ("--channel draws.npy", "channel.draw"),
    ("--channel h.npy --set system.ports=5", "system.ports = 5"),
    ("--channel \udcff.npy", "UTF-8"),
    # This one shows only once SIM2 has been fitted.
    ("--set sim2.layers=40 --set sim2.loss_db=100", "power gain"),
]


@pytest.mark.parametrize(("args", "cause"), MISTAKES, ids=[ascii(args) for args, _ in MISTAKES])
def test_a_mistake_is_one_line_and_leaves_nothing_behind(run, args, cause):
    channel = np.load("h.npy")
    Path("cut.npy").write_bytes(Path("h.npy").read_bytes()[:-9])
    np.save("\udcff.npy", channel)
    np.save("nan.npy", channel * np.nan)
    np.save("draws.npy", [channel] * 5)
    channel[2, 1] = channel[2, 0]
    np.save("rank.npy", channel)
    run(*args.split(), "--out", "deep/down").refuses(cause)
    assert not Path("deep").exists()


@pytest.mark.parametrize("name", ["NUM_THREADS", "ISA", "CHECKPOINT_SECONDS"])
def test_a_bad_environment_variable_is_named(run, monkeypatch, name):
    monkeypatch.setenv(f"FASTSIM_{name}", "lots")
    run().refuses(f"FASTSIM_{name}")
    assert not Path("runs").exists()


def test_bad_commands_and_folders(run, cli):
    cli().refuses("fastsim --help")
    cli("rnu").refuses("rnu", "run")
    cli("run", "absent\n.toml").refuses("no such file")
    run("--resume").refuses("--out")
    run("--out", "h.npy").refuses("not a folder")
    run("--out", "h.npy/below").refuses("cannot write")
    run("--out", "x" * 300).refuses("too long")
    run("--out", "").refuses("folder name")


def test_a_folder_with_files_is_never_touched(run, tmp_path, snapshot):
    assert run("--out", "a").status == 0
    before, names = snapshot(tmp_path), set(tmp_path.iterdir())
    run("--out", "a").refuses("not empty", "--resume")
    run("--out", ".").refuses("not empty")
    run("--out", ".", "--resume").refuses("not a run folder")
    assert (snapshot(tmp_path), set(tmp_path.iterdir())) == (before, names)


def test_metrics_that_are_not_finite_become_null(tmp_path):
    RunFolder(tmp_path).write_metrics({"a": {"b": [1.5, np.inf]}, "c": np.nan})
    assert figures(tmp_path) == {"a": {"b": [1.5, None]}, "c": None}


def test_export_command(run, cli, monkeypatch):
    assert run("--out", "a").status == 0
    assert cli("export", "a", "out/A.NPZ").status == 0
    assert "sim1_hop_1" in np.load("out/A.NPZ")
    cli("export", "a", "out/A.NPZ").refuses("--force")
    cli("export", "a", "a/design.npz", "--force").refuses("the design itself")
    cli("export", "a", "a.xlsx").refuses(".npz, .mat or .csv")
    cli("export", "b", "b.npz").refuses("no such file")
    cli("export", "out/A.NPZ", "b.npz").refuses("not a fastsim design")
    monkeypatch.setattr("fastsim._storage.exports.MAX_HOP_BYTES", 100)
    assert "hops are left out" in cli("export", "a/design.npz", "out/A.NPZ", "--force").out
    assert "sim1_hop_1" not in np.load("out/A.NPZ")


def test_info_names_what_is_in_use_and_loads_nothing_heavy(spawn, finished):
    env = {"FASTSIM_ISA": "portable", "FASTSIM_NUM_THREADS": "3"}
    result = finished(spawn("info", python=("-X", "importtime", "-m", "fastsim"), env=env))
    assert result.status == 0
    assert fastsim.__version__ in result.out
    assert re.search(r"instruction set +portable\n", result.out)
    assert re.search(r"threads +3\n", result.out)
    assert not re.search(r"\| +(scipy|matplotlib|numba|h5py|jinja2|dask)\n", result.err)


def test_help_and_version(cli):
    assert cli("--version").out == f"fastsim {fastsim.__version__}\n"
    for command in ("run", "paper", "sweep", "export", "info"):
        result = cli(command, "--help")
        assert (result.status, result.out.split()[:3]) == (0, ["usage:", "fastsim", command])


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="this system has no /dev/full")
def test_standard_output_that_cannot_be_written(spawn, finished):
    with Path("/dev/full").open("w") as full:
        finished(spawn("info", stdout=full)).refuses("No space left")


def test_a_closed_standard_error_does_not_stop_a_run(spawn, finished):
    child = spawn("run", "tiny.toml", "--no-report", "--out", "a", preexec_fn=lambda: os.close(2))
    assert finished(child).status == 0
    assert figures("a") == transmitter.metrics(files.load_design("a"))


def test_the_manual_lists_every_key_with_its_default():
    section = MANUAL.read_text().partition("## Config keys")[2].partition("\n## ")[0]
    listed, defaults = {}, transmitter.Config()
    for keys, default in re.findall(r"^\| (`[^|]+`) \| ([^|]+) \|", section, re.MULTILINE):
        value = None if default == "unset" else tomllib.loads(f"v = {default.strip('`')}")["v"]
        listed |= dict.fromkeys(re.findall(r"`(.+?)`", keys), value)
    assert listed == dict.fromkeys(KEYS) | dict(flatten(defaults.to_dict()))


def test_the_manual_lists_every_metric(run):
    assert run("--out", "a").status == 0
    section = MANUAL.read_text().partition("## metrics.json")[2].partition("\n## ")[0]
    listed = {name.rpartition(".")[2] for name in re.findall(r"`([\w.]+)`", section)}
    assert {key.rpartition(".")[2] for key, _ in flatten(figures("a"))} <= listed


def test_the_manual_s_sample_config_loads():
    (sample,) = re.findall(r"```toml\n(.*?)```", MANUAL.read_text(), re.DOTALL)
    Path("sample.toml").write_text(sample)
    assert files.load_config("sample.toml").sim1.hidden == (4, 4)


@pytest.mark.exhaustive
def test_the_command_leaves_drawing_to_its_painters_and_compiles_nothing(spawn, finished):
    command = ("run", "tiny.toml", "--quiet", "--threads", 2, "--out", "a")
    result = finished(spawn(*command, python=("-X", "importtime", "-m", "fastsim")))
    assert result.status == 0
    assert len(list(Path("a/figures").iterdir())) == 14
    assert re.findall(r"\| +(jinja2|matplotlib|numba)\n", result.err) == ["jinja2"]
