"""Export a design as .mat, and let GNU Octave recompute its responses with octave_export.m."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from fastsim import files
from fastsim.transmitter import Config, design

octave = shutil.which("octave-cli") or shutil.which("octave")
if octave is None:
    print("GNU Octave is not installed, so the .mat export cannot be tried in it")
    sys.exit(77)

transmitter = design(Config("ramp", {"effort": 0.05}))
script = Path(__file__).absolute().with_suffix(".m")
with tempfile.TemporaryDirectory() as folder:
    files.export(transmitter, Path(folder, "design.mat"))
    subprocess.run([octave, "--quiet", "--norc", "--no-history", script], cwd=folder, check=True)
    P, Q, slot = (
        files.load_array(Path(folder, "responses.mat"), variable=name)
        for name in ("P", "Q", "slot")
    )

sim1, sim2 = transmitter.sim1, transmitter.sim2
for name, theirs, ours in (
    ("SIM1", P, sim1.stack.response(sim1.atoms)),
    ("SIM2", Q, sim2.stack.response(sim2.atoms()[int(slot.item()) - 1])),
):
    error = np.linalg.norm(theirs - ours) / np.linalg.norm(ours)
    print(f"{name}: Octave's response differs from fastsim's by a relative {error:.1e}")
    assert error < 1e-11
