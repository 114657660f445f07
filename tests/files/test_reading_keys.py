"""The config keys that say how files are read, in runs and in sweeps."""

from pathlib import Path

import numpy as np
import pytest
from files.array_samples import complex_normal, refused
from numpy.testing import assert_allclose, assert_array_equal

from fastsim import ModelWarning
from fastsim._cli import main
from fastsim._storage import describe_inputs
from fastsim.files import load_config, load_design, load_inputs
from fastsim.sweeps._request import make_request
from fastsim.transmitter import design


@pytest.fixture(autouse=True)
def atoms(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()
    Path("in/size.csv").write_text("len,f (GHz),S21 (dB)\n1,27,-2\n1,28,0\n2,27,-2\n2,28,-20\n")
    Path("in/turn.csv").write_text("len,f (GHz),S21 (deg)\n1,27,90\n1,28,0\n2,27,-90\n2,28,180\n")
    Path("in/a.toml").write_text('[codebook]\nfile = ["size.csv", "turn.csv"]\n')


AT_27, AT_28 = 10**-0.1 * np.array([1j, -1j]), [1, -0.1]


def inputs_of(**values):
    keys = {key.replace("__", "."): value for key, value in values.items()}
    return load_inputs(load_config("in/a.toml", values=keys))


def test_the_codebook_is_read_at_the_carrier_unless_another_frequency_is_set():
    assert_allclose(inputs_of().codebook, AT_28, atol=1e-15)
    assert_allclose(inputs_of(system__carrier_hz=27e9).codebook, AT_27, atol=1e-15)
    assert_allclose(inputs_of(codebook__frequency_hz=27e9).codebook, AT_27, atol=1e-15)
    points = make_request("in/a.toml", {"system.carrier_hz": [27e9, 28e9, 40e9]}).points
    assert_allclose([point.task.codebook for point in points[:2]], [AT_27, AT_28], atol=1e-15)
    assert "not 40 GHz" in points[2].error


def test_a_run_says_what_it_read_and_stores_it(rng, capsys):
    stored = complex_normal(rng, 20, 1, 3, 4)
    np.save("many.npy", stored)
    keys = ['codebook.file=["in/size.csv","in/turn.csv"]', "channel.users=7,2", "effort=0.01"]
    keys += ["sim1.layers=2", "sim2.layers=2", "codebook.frequency_hz=27e9"]
    options = [word for key in keys for word in ("--set", key)]
    assert main(["run", "--channel", "many.npy", *options, "--no-report", "--out", "run"]) == 0
    said = capsys.readouterr().out
    assert "serving users 7, 2" in said
    assert "'S21 (dB)' as amplitude in dB and 'S21 (deg)' as phase in degrees" in said
    assert "at 27 GHz: 2 states, moduli 0.794 to 0.794, phases -90 to 90 degrees" in said
    transmitter = load_design("run")
    assert_array_equal(transmitter.channel, stored[[7, 2], 0].transpose(2, 0, 1))
    assert load_config("run/config.toml") == transmitter.config
    assert_allclose(load_inputs(transmitter.config).codebook, AT_27, atol=1e-15)


def test_users_are_asked_for_and_named_by_their_numbers_in_the_file(rng):
    stored = complex_normal(rng, 20, 1, 8, 4)
    stored[9] = 0
    np.save("many.npy", stored)
    file = {"channel__file": "many.npy", "channel__layout": "deepmimo"}
    with refused("20 users, 8 ports", "channel.users"):
        inputs_of(**file)
    with refused("lists 2 user(s)", "system.streams is 3"):
        inputs_of(**file, channel__users=[0, 1], system__streams=3)
    with refused("must be a list"):
        inputs_of(**file, channel__users=4)
    with refused("set channel.file"):
        inputs_of(channel__users=[0, 1])
    inputs = inputs_of(**file, channel__users=[*range(3, 10)])
    with refused("user 9 is all zero"):
        design(inputs.config, inputs.channel(), codebook=inputs.codebook)


def test_one_state_or_gain_is_refused_with_the_way_out():
    Path("one.s1p").write_text("# GHz S MA R 50\n27 0.9 -30\n28 0.88 -60")
    with refused("moduli 0.88", "reflection", "at least two states"):
        inputs_of(codebook__file="one.s1p")
    np.save("gain.npy", [2j, 1])
    with refused("codebook.allow_gain"):
        inputs_of(codebook__file="gain.npy")
    assert inputs_of(codebook__file="gain.npy", codebook__allow_gain=True).codebook[0] == 2j


def test_lists_of_files_and_of_users_can_be_swept(rng):
    np.save("h.npy", stored := complex_normal(rng, 8, 5, 3))
    grid = {
        "codebook.file": [["in/size.csv", "in/turn.csv"], "in/turn.csv"],
        "channel.users": [[0, 1], [4]],
    }
    points = make_request({"channel.file": "h.npy", "channel.layout": "fastsim"}, grid).points
    assert_allclose([point.task.codebook[1] for point in points], [-0.1, -0.1, -1, -1])
    assert_array_equal(points[1].task.channel, stored[:, [4]])
    grid["codebook.file"] = [["in/size.csv", "in/none.csv"], "in/turn.csv"]
    with refused("none.csv", "no such file"):
        make_request({"channel.file": "h.npy", "channel.layout": "fastsim"}, grid)


@pytest.mark.parametrize("shape", [(3, 8, 2, 4), (2, 8, 3, 4)])
@pytest.mark.parametrize("ports", [[4, 8], [8, 4]])
def test_a_sweep_reads_a_file_one_way(rng, shape, ports):
    np.save("h.npy", stored := complex_normal(rng, *shape))
    request = make_request({"channel.file": "h.npy"}, {"system.ports": ports})
    assert_array_equal([point.task.channel for point in request.points if point.task], stored)
    (error,) = [point.error for point in request.points if point.values["system.ports"] == 8]
    assert "channel.layout" in error
    assert len(request.readings) == 1


def test_a_sweep_keeps_the_reading_that_the_file_has_by_itself_or_asks(rng):
    np.save("h.npy", complex_normal(rng, 4, 6, 16))
    request = make_request({"channel.file": "h.npy"}, {"system.ports": [16, 6]})
    assert [point.task is not None for point in request.points] == [False, True]
    np.save("h.npy", complex_normal(rng, 2, 2, 8, 5))
    with refused("2 ways", "set channel.layout to deepmimo or matlab"):
        make_request({"channel.file": "h.npy"}, {"system.subcarriers": [5, 8]})


def test_rows_are_selected_by_a_key_of_the_config(capsys):
    Path("pol.csv").write_text(
        "state,pol,gain (dB),phase (deg)\n0,TE,0,0\n1,TE,-10,90\n0,TM,0,45\n1,TM,0,135\n"
    )
    options = ["--set=codebook.file=pol.csv", "--set=effort=0.01", "--set=system.subcarriers=2"]
    assert main(["run", *options, "--out=asked"]) == 2
    assert "codebook.where" in capsys.readouterr().err
    options += ["--set=codebook.where=pol=TE", "--set=codebook.amplitude_unit=db10"]
    assert main(["run", *options, "--no-report", "--quiet", "--out=run"]) == 0
    assert_allclose(load_inputs(load_config("run/config.toml")).codebook, [1, 0.1j], atol=1e-15)


def test_each_doubt_is_a_warning_in_python_and_one_line_of_a_run(rng, capsys):
    np.savez("h.npz", H=complex_normal(rng, 4, 2, 3), scale=0.5)
    Path("small.csv").write_text("S21 (dB),S21 (deg)\n0,0\n0,3\n")
    keys = {"channel.file": "h.npz", "channel.layout": "fastsim", "codebook.file": "small.csv"}
    doubts = ["may scale the values", "may be in radians"]
    with pytest.warns(ModelWarning) as caught:
        inputs = load_inputs(load_config(values=keys))
    options = [f"--set={key}={value}" for key, value in (keys | {"effort": 0.01}).items()]
    assert main(["run", *options, "--no-report", "--quiet", "--out=run"]) == 0
    for said in (
        [str(each.message) for each in caught],
        capsys.readouterr(),
        describe_inputs(inputs, with_warnings=True),
    ):
        assert ["".join(said).count(doubt) for doubt in doubts] == [1, 1]


@pytest.mark.exhaustive
def test_the_report_keeps_a_files_doubts(capsys):
    Path("few.csv").write_text("amplitude (linear),phase (deg)\n1,0\n1,1.6\n1,3.1\n1,4.7\n")
    options = ["--set=codebook.file=few.csv", "--set=effort=0.01", "--set=system.subcarriers=2"]
    assert main(["run", *options, "--quiet", "--threads=1", "--out=run"]) == 0
    assert capsys.readouterr().out.count("radians") == 1
    assert "Warning: in the codebook" in Path("run/report.html").read_text()
