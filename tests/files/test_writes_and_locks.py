import errno
import fcntl
import os
from pathlib import Path

import numpy as np
import pytest
from files.tiny_designs import tiny

from fastsim import InputError, files
from fastsim._cli import main
from fastsim._storage import claim_folder


@pytest.mark.parametrize("mode", [0o600, 0o640, 0o664])
@pytest.mark.parametrize("name", ["a.npz", "a.mat", "a.csv"])
def test_an_overwritten_file_keeps_its_permissions(tmp_path, name, mode):
    path = tmp_path / name
    path.touch()
    path.chmod(mode)
    files.export(tiny("ramp"), path, overwrite=True)
    assert (path.stat().st_mode & 0o777, path.stat().st_size > 0) == (mode, True)


def test_a_new_file_follows_the_umask(tmp_path):
    (tmp_path / "plain").touch()
    files.save_design(tmp_path / "a.npz", tiny("ramp"))
    assert (tmp_path / "a.npz").stat().st_mode == (tmp_path / "plain").stat().st_mode


@pytest.fixture(params=[errno.ENOSYS, errno.ENOLCK])
def without_flock(request, tmp_path, monkeypatch):
    def flock(*args):
        raise OSError(request.param, os.strerror(request.param))

    monkeypatch.setattr(fcntl, "flock", flock)
    monkeypatch.chdir(tmp_path)


def test_without_flock_a_folder_is_still_held_and_freed(without_flock):
    with (
        claim_folder("out", resume=False),
        pytest.raises(InputError, match=f"in use by process {os.getpid()}"),
        claim_folder("out", resume=True),
    ):
        pass
    with claim_folder("out", resume=False):
        pass


def test_without_flock_a_killed_jobs_lock_has_a_way_out(without_flock, monkeypatch, capsys):
    def interrupt(*args):
        raise KeyboardInterrupt

    np.save("h.npy", tiny("ramp").channel)
    command = ["run", "--channel=h.npy", "--set=effort=0.01", "--out=out", "--resume"]
    command += ["--set=channel.layout=fastsim", "--no-report", "--quiet"]
    with monkeypatch.context() as patch:
        patch.setattr(files, "save_design", interrupt)
        assert main(command) == 130
    for folder in ("out", "out/checkpoint"):
        Path(folder, ".lock").write_text("4321\nnode7\n")
    capsys.readouterr()

    assert main(command) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert "process 4321 on node7" in line and "delete out/.lock" in line
    Path("out/.lock").unlink()
    assert main(command) == 0
