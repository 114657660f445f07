"""Stores samples of all that a release writes, and its interface. Run it with that release:

python tests/promises/make_samples.py tests/data/vX.Y.Z
"""

import contextlib
import json
import os
import shutil
import sys
from pathlib import Path
from unittest import mock

import interface
import numpy as np
import samples

from fastsim import files, transmitter
from fastsim._cli import main
from fastsim._storage import RunFolder
from fastsim.sweeps._store import Store

TINY = """\
effort = 0.1
snr_db = [0, 30]
system = { ports = 3, streams = 2, subcarriers = 4, cp = 1 }
sim1.layers = 3
sim2.layers = 3
"""
ATOM = "amplitude (linear),phase (deg)\n0.95,5\n0.8,70\n0.7,130\n0.65,185\n0.75,250\n0.9,305\n"


class Cut(BaseException):
    pass


@contextlib.contextmanager
def cut_after(owner, method, count, counts=lambda *args, **options: True):
    """Ends the work, as a kill would, once `count` of the calls that count have returned."""
    real, left = getattr(owner, method), [count]

    def call(self, *args, **options):
        real(self, *args, **options)
        left[0] -= bool(counts(*args, **options))
        if not left[0]:
            raise Cut

    with mock.patch.object(owner, method, call), contextlib.suppress(Cut):
        yield
    assert not left[0], "the work ended before the cut"


def cut_in(part, saves):
    def counts(name, state, *, final):
        return name == part and final == (not saves)

    return cut_after(files.Checkpoint, "save", saves or 1, counts)


def command(name, options, out):
    skip = "--no-report" if name == "run" else "--no-plots"
    assert main([name, "inputs/tiny.toml", *options, skip, "--quiet", "--out", out]) < 2


def make_inputs():
    Path("inputs").mkdir()
    Path("inputs/tiny.toml").write_text(TINY)
    Path("inputs/atom.csv").write_text(ATOM)
    draws = np.random.default_rng(0).standard_normal((2, 4, 2, 3, 2)) @ [1, 1j]
    np.save("inputs/channel.npy", draws)


def make_built():
    """A design for known hardware, which only Python makes."""
    design = files.load_design("runs/direct")
    stack = design.sim1.stack
    gains = 0.95 * np.exp(0.2j * np.sin(np.arange(stack.size)))
    known = {"stack": stack.replace(atom_gains=gains), "stuck": {3: 1.0, 7: 0.5j}}
    built = transmitter.refit(design, design.channel, **known)
    Path("runs/built").mkdir()
    files.save_design("runs/built/design.npz", built)
    RunFolder(Path("runs/built")).write_metrics(transmitter.metrics(built))


def make_runs():
    for name, options in samples.RUNS.items():
        command("run", options, f"runs/{name}")
    make_built()
    for name, (run, part, saves) in samples.CUT_RUNS.items():
        with cut_in(part, saves):
            command("run", samples.RUNS[run], f"cut-runs/{name}")
    for name in ("paper", "codebook", "direct", "direct-conjugate", "direct-reflecting", "built"):
        for suffix in ("npz", "mat", "csv"):
            assert main(["export", f"runs/{name}", f"exports/{name}.{suffix}"]) == 0
    with mock.patch.object(sys.modules[files.export.__module__], "MAX_HOP_BYTES", 0):
        assert main(["export", "runs/codebook", "exports/codebook-without-hops.npz"]) == 0

    assert main(["paper", *samples.PAPER, "--out=paper"]) == 0
    for path in Path("paper").iterdir():
        if path.name not in ("config.toml", "design.npz", "metrics.json"):
            shutil.rmtree(path) if path.is_dir() else path.unlink()


def make_sweeps():
    for name, options in samples.SWEEPS.items():
        command("sweep", options, f"sweeps/{name}")
    for name, points in samples.CUT_SWEEPS.items():
        with cut_after(Store, "save_point", points) if points else cut_in("SIM2", 3):
            command("sweep", samples.SWEEPS[name], f"cut-sweeps/{name}")


def make_fits():
    results = {}
    for name, (_, cuts) in samples.FITS.items():
        with files.Checkpoint(f"fits/{name}") as checkpoint:
            result = samples.fit(name, checkpoint=checkpoint)
        figures = {"rate": result.rate, "value": result.value, "nmse": result.nmse}
        figure = next(each for each in figures if figures[each] is not None)
        results[name] = {figure: float(figures[figure]), "phases": result.phases.tolist()}
        for cut in cuts:
            with cut_in("fit", cut), files.Checkpoint(f"cut-fits/{name}-{cut}") as checkpoint:
                samples.fit(name, checkpoint=checkpoint)
    Path("fits/results.json").write_text(json.dumps(results) + "\n")


def describe():
    modules = (*interface.MODULES, *interface.OPTIONAL_MODULES)
    parts = {
        "names": {f"fastsim{module}": interface.names(module) for module in modules},
        "attributes": interface.attributes("runs/ramp"),
        "flags": interface.flags(),
        "config": {name: interface.config_defaults(name) for name in transmitter.PRESETS},
        "header": interface.header(),
    }
    # One entry a line.
    text = json.dumps(parts, indent=1).replace("\n    ", " ").replace("\n   ]", " ]")
    Path("interface.json").write_text(text + "\n")


if __name__ == "__main__":
    os.chdir(sys.argv[1])
    os.environ.update(FASTSIM_CHECKPOINT_SECONDS="0", FASTSIM_ISA="avx2")
    # File names stay as they were given, so that the samples say nothing of where they were made.
    with mock.patch.object(Path, "absolute", lambda path: path):
        for step in (make_inputs, make_runs, make_sweeps, make_fits, describe):
            step()
