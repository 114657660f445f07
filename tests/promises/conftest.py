import shutil

import pytest
from promises.samples import RELEASE

from fastsim._cli import main


@pytest.fixture
def stored(tmp_path, monkeypatch):
    """Works in a folder of its own, into which it copies the named samples."""
    monkeypatch.chdir(tmp_path)

    def copy(*names):
        for name in names:
            shutil.copytree(RELEASE / name, name)
        return tmp_path / names[0]

    copy("inputs", "runs")
    return copy


@pytest.fixture
def cli(capsys):
    """The status, the output and the errors of a command."""
    return lambda *args: (main([*map(str, args)]), *capsys.readouterr())
