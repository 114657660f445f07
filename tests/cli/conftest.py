import os
import subprocess
import sys
from dataclasses import dataclass

import numpy as np
import pytest

from fastsim._cli import main

TINY = """\
effort = 0.05
[system]
ports = 3
streams = 2
subcarriers = 4
cp = 1
[sim1]
layers = 3
[sim2]
layers = 3
"""


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    def refuses(self, *words):
        """Status 2 and one line, which has all these words."""
        assert self.status == 2, self
        assert len(self.err.splitlines()) == 1, self.err
        assert all(word in self.err for word in words), self.err


@pytest.fixture(autouse=True)
def workplace(tmp_path, monkeypatch):
    """An empty folder but for tiny.toml and a channel h.npy that fits it."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "tiny.toml").write_text(TINY)
    np.save("h.npy", np.random.default_rng(3).standard_normal((4, 2, 3, 2)) @ [1, 1j])


@pytest.fixture
def cli(capsys):
    def call(*args):
        status = main([str(arg) for arg in args])
        return Outcome(status, *capsys.readouterr())

    return call


@pytest.fixture
def run(cli):
    """A quick run of tiny.toml."""
    return lambda *args: cli("run", "tiny.toml", "--no-report", "--quiet", *args)


@pytest.fixture
def spawn():
    """Starts a real `python -m fastsim`, or Python with other arguments, and ends it afterwards."""
    children = []

    def start(*args, python=("-m", "fastsim"), env=None, **options):
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
        command = [sys.executable, *python, *map(str, args)]
        children.append(subprocess.Popen(command, env=os.environ | (env or {}), **options))
        return children[-1]

    yield start
    for child in children:
        with child:
            child.kill()


@pytest.fixture
def finished():
    def wait(child):
        out, err = child.communicate(timeout=300)
        return Outcome(child.returncode, out, err)

    return wait


@pytest.fixture
def snapshot():
    """Every file's bytes and time of change, but for the lock's."""

    def take(folder):
        paths = (path for path in folder.rglob("*") if path.is_file() and path.name != ".lock")
        return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in paths}

    return take
