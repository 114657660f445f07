import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import fastsim as fs


def run_python(*arguments, cwd=None):
    return subprocess.run([sys.executable, *arguments], cwd=cwd, capture_output=True, text=True)


def test_an_unbuilt_checkout_says_how_to_build(tmp_path):
    ignored = shutil.ignore_patterns("*.so", "__pycache__")
    shutil.copytree(Path(fs.__file__).parent, tmp_path / "fastsim", ignore=ignored)
    # Without site-packages, so that an editable install cannot supply the kernels.
    assert "make build" in run_python("-S", "-c", "import fastsim", cwd=tmp_path).stderr


def test_the_larger_parts_load_on_first_use():
    code = "import fastsim as fs; print(fs.reference.grid(1, 1, 1), fs.transmitter.Config().bits)"
    assert run_python("-c", code).stdout.split()[-1] == "6"
    with pytest.raises(AttributeError, match="no attribute 'fitt'"):
        _ = fs.fitt
