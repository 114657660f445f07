"""The benchmarks of the adapters, each beside the same layer in its plain library."""

import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.exhaustive
@pytest.mark.parametrize("library", ["torch", "jax"])
def test_the_benchmark_runs_and_finds_the_plain_layers_equal(library):
    pytest.importorskip(library)
    command = [sys.executable, "-m", f"bench.{library}_layer", "--quick"]
    run = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert run.stdout.count("complex64") == run.stdout.count("complex128") == 2
