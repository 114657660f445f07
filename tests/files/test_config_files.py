from pathlib import Path

import numpy as np
import pytest

import fastsim as fs
from fastsim import files
from fastsim._storage.configs import config_text
from fastsim.transmitter import Config


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_paths_start_from_the_file_that_names_them(tmp_path):
    Path("study").mkdir()
    Path("study/a.toml").write_text("seed = 1\nbits = 2\n[channel]\nfile = 'h.npy'")
    config = files.load_config("study/a.toml", values={"seed": 7, "sim2": {"reuse": Path("old")}})
    assert (config.seed, config.bits) == (7, 2)
    assert config.channel.file == str(tmp_path / "study" / "h.npy")
    assert config.sim2.reuse == str(tmp_path / "old")


def test_another_preset_takes_effect_on_a_resolved_config():
    Path("a.toml").write_text(config_text(Config("ramp", {"seed": 4, "sim1.method": "pgd"})))
    expected = Config("paper", {"seed": 4, "sim1.method": "pgd"})
    assert files.load_config("a.toml", preset="paper") == expected
    assert files.load_config("a.toml", values={"preset": "paper"}) == expected


@pytest.mark.parametrize(
    ("stated", "shape"),
    [({"system.cp": 20}, (32, 2, 3)), ({"system.ports": 3}, (32, 2, 3)), ({}, (2, 3, 32))],
)
def test_sizes_are_judged_against_the_channel_file_not_the_defaults(stated, shape, rng):
    np.save("h.npy", rng.standard_normal(shape))
    values = {"channel": {"file": "h.npy", "layout": "fastsim"}, **stated}
    inputs = files.load_inputs(files.load_config(values=values))
    system = inputs.config.system
    assert (system.subcarriers, system.streams, system.ports) == inputs.channel().shape == shape


def test_the_digest_follows_contents_not_names():
    def inputs(name, degrees):
        Path(name).write_text(f"phase\n0\n{degrees}\n")
        return files.load_inputs(Config(values={"codebook": {"file": name, "phase_unit": "deg"}}))

    first = inputs("a.csv", 90)
    assert first.channel() is None
    assert np.allclose(first.codebook, [1, 1j])
    assert first.digest == inputs("b.csv", 90).digest != inputs("a.csv", 91).digest


def test_wrong_types_are_named():
    with pytest.raises(fs.InputError, match="dict"):
        files.load_config(values=[1])
    with pytest.raises(fs.InputError, match="Config"):
        files.load_inputs("a.toml")
    with pytest.raises(fs.InputError, match="must be text"):
        files.load_config(values={"channel.file": 3})
