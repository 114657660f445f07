import shutil

import pytest
from promises.samples import RELEASES

from fastsim._cli import main


@pytest.fixture(params=RELEASES, ids=str)
def release(request):
    return request.param


@pytest.fixture
def stored(release, tmp_path, monkeypatch):
    """Works in a folder of its own, into which it copies the named samples."""
    monkeypatch.chdir(tmp_path)

    def copy(*names):
        for name in names:
            shutil.copytree(release.folder / name, name)
        return tmp_path / names[0]

    copy("inputs", "runs")
    return copy


@pytest.fixture
def cli(capsys):
    """The status, the output and the errors of a command."""
    return lambda *args: (main([*map(str, args)]), *capsys.readouterr())
