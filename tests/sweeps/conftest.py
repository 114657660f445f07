import contextlib
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import tomli_w

from fastsim._cli import main
from fastsim.sweeps import _runner, _work


@pytest.fixture
def tiny():
    system = {"ports": 3, "streams": 2, "subcarriers": 4, "cp": 1}
    return {"effort": 0.05, "system": system, "sim1": {"layers": 3}, "sim2": {"layers": 3}}


@pytest.fixture
def draws(rng):
    return rng.standard_normal((5, 4, 2, 3, 2)) @ [1, 1j]


@pytest.fixture(autouse=True)
def desk(tmp_path, monkeypatch, draws):
    """The working folder, with five channel draws and a codebook."""
    folder = tmp_path / "desk"
    folder.mkdir()
    monkeypatch.chdir(folder)
    np.save("h.npy", draws)
    np.save("states.npy", np.linspace(0.8, 1, 6) * np.exp(1j * np.arange(6)))
    return folder


@pytest.fixture
def write(tiny):
    """Writes the tiny config with this [sweep] table and these other keys."""

    def to_file(table, name="sweep.toml", **others):
        Path(name).write_text(tomli_w.dumps(tiny | others | ({"sweep": table} if table else {})))
        return name

    return to_file


@pytest.fixture
def cli(capsys):
    """The status, the output and the errors of a command."""
    return lambda *args: (main([*map(str, args), "--quiet"]), *capsys.readouterr())


@pytest.fixture
def calls(monkeypatch):
    """The configs of the SIM2 fits and of the points that ran in this process."""
    seen = {"sim2": [], "points": []}

    def spy(module, name, kind):
        real = getattr(module, name)

        def call(config, *args, **options):
            seen[kind].append(config)
            assert kind == "sim2" or options["sim2"] is not None
            return real(config, *args, **options)

        monkeypatch.setattr(module, name, call)

    spy(_runner, "design_sim2", "sim2")
    spy(_work, "design", "points")
    return seen


@pytest.fixture
def spawn():
    """Starts Python with these arguments, and ends it after the test, the last one first."""
    with contextlib.ExitStack() as children:

        def start(*args, env=None, **options):
            command = [sys.executable, *map(str, args)]
            options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
            child = subprocess.Popen(command, env=os.environ | (env or {}), text=True, **options)
            children.enter_context(child)
            children.callback(child.kill)
            return child

        yield start


@pytest.fixture
def wait_until():
    def wait(condition):
        deadline = time.monotonic() + 180
        while not condition():
            assert time.monotonic() < deadline, "it never happened"
            time.sleep(0.01)

    return wait


@pytest.fixture
def tables():
    names = ("results.csv", "rates.csv", "summary.csv")
    return lambda folder: [Path(folder, name).read_bytes() for name in names]
