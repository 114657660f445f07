import signal
import subprocess
import sys

import numpy as np
import pytest

from fastsim._report import _painters, painters_for
from fastsim._report._planes import LitPlane

PLANE = LitPlane("Feeds", np.array([[0, 0], [0.5, 0]]), 0.5, np.arange(2.0), np.ones(2))
ORDER = _painters.Order("fastsim._report._hardware_figures:hardware", ({"Stack": [PLANE]},), 50)


def test_painters_draw_the_same_bytes_and_leave_errors_to_the_caller(monkeypatch):
    expected = ORDER.paint()
    with painters_for(2) as painters:
        with monkeypatch.context() as patch:
            patch.setattr(_painters.Order, "paint", None)  # so it is they who draw
            for name in "abc":
                painters.begin(name, ORDER)
            assert dict(painters.pictures()) == dict.fromkeys("abc", expected)
        painters.begin("bad", ORDER._replace(arguments=()))
        with pytest.raises(TypeError, match="stacks"):
            dict(painters.pictures())


@pytest.mark.parametrize("python", ["/nowhere/python", "false", ""])
def test_without_painters_the_caller_draws(monkeypatch, python):
    monkeypatch.setattr(sys, "executable", python)
    with painters_for(2) as painters:
        painters.begin("a", ORDER)
        assert dict(painters.pictures())["a"].png.startswith(b"\x89PNG")


def test_painters_end_when_the_command_is_killed():
    # They inherit this pipe, which is at its end only once all of them have gone.
    code = """if True:
        import os, subprocess
        from fastsim._report import painters_for
        subprocess.DEVNULL = None
        with painters_for(3):
            os.kill(os.getpid(), 9)
    """
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, timeout=120)
    assert result.returncode == -signal.SIGKILL
    assert b"EOFError" in result.stderr


@pytest.mark.exhaustive
def test_painters_without_a_home_leave_no_temporary_folder(monkeypatch, tmp_path):
    (tmp_path / "file").touch()
    monkeypatch.setenv("MPLCONFIGDIR", str(tmp_path / "file" / "matplotlib"))
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    monkeypatch.setattr(_painters.Order, "paint", None)
    with painters_for(2) as painters:
        painters.begin("a", ORDER)
        assert dict(painters.pictures())["a"].png.startswith(b"\x89PNG")
    assert [entry.name for entry in tmp_path.iterdir()] == ["file"]
