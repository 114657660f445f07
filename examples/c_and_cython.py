"""Build the C and Cython modules of extensions/, and run their loops on a plan.

Needs a C compiler, Cython and setuptools.
"""

import importlib
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import Cython
import numpy as np

import fastsim as fs

with tempfile.TemporaryDirectory() as folder:
    shutil.copytree(Path(__file__).parent / "extensions", folder, dirs_exist_ok=True)
    print(f"building with Cython {Cython.__version__}")
    build = [sys.executable, "setup.py", "--quiet", "build_ext", "--inplace"]
    subprocess.run(build, cwd=folder, check=True)
    sys.path.insert(0, folder)
    modules = [importlib.import_module(name) for name in ("in_c", "in_cython")]

stack = fs.Stack(fs.Plane.grid(2, 1), [fs.Plane.grid(5, 5)] * 3, probe=fs.Plane.grid(2, 1))
plan = stack.plan(np.array([[1, 1], [1, -1]]) / 2)
start = np.random.default_rng(0).uniform(0, 2 * np.pi, stack.size)

for module in modules:
    phases = start.copy()
    module.descend(plan, phases, 500, 0.2)
    print(f"{module.__name__}: NMSE from {plan.value(start):.2f} to {plan.value(phases):.1e}")
    assert plan.value(phases) < 0.01
