"""Runs every examples/*.py as a user would. Each checks its own result, and fails if it is wrong.

An example that needs a program which is absent prints why and exits with status 77.
"""

import ast
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

EXAMPLES = sorted((Path(__file__).parents[1] / "examples").glob("*.py"))
OPTIONAL = {"Cython", "dask", "distributed", "jax", "sionna", "torch"}
SKIPPED = 77


def optional_packages(example):
    """Those that it imports, directly or as fastsim.adapters.NAME."""
    names = []
    for node in ast.walk(ast.parse(example.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            names += [getattr(node, "module", None) or "", *(alias.name for alias in node.names)]
    return OPTIONAL & {part for name in names for part in name.split(".")}


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.stem)
def test_example(example, tmp_path):
    if absent := sorted(name for name in optional_packages(example) if not find_spec(name)):
        pytest.skip(f"{example.name} needs {', '.join(absent)}, which is not installed")
    run = subprocess.run([sys.executable, example], cwd=tmp_path, capture_output=True, text=True)
    if run.returncode == SKIPPED:
        pytest.skip((run.stdout + run.stderr).strip())
    assert run.returncode == 0, run.stdout + run.stderr
    assert run.stdout.strip(), "an example prints its result"
