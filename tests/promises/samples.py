"""The work that the stored samples hold. Paths start from a release's folder in tests/data."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

import fastsim as fs

_FILES = ("--channel", "inputs/channel.npy", "--set", "channel.draw=1")
_CODEBOOK = ("--set", "codebook.file=inputs/atom.csv")
_DIRECT = ("--preset", "direct", "--set", "sim1.hidden=[5,5]", "--set", "effort=0.4")
_SUITED = (*_CODEBOOK, "--set", "codebook.conjugate=true")  # to hops in exp(-j omega t)
# The options of `fastsim run inputs/tiny.toml`.
RUNS = {
    "ramp": (),
    "tiled": ("--preset", "tiled", "--bits", "3", "--set", "sim2.loss_db=0.2", *_FILES),
    "paper": ("--preset", "paper", "--set", "effort=0.25"),
    "codebook": (*_CODEBOOK, "--set", "hardware.isolation_db=30", "--set", "system.dc=centre"),
    "normalised": (*_FILES, "--set", "channel.normalize=true", "--set", "sim1.hidden=[2,2]"),
    "continuous": ("--bits", "continuous", "--set", "hardware.conjugate=true"),
    "reused": (*_FILES, "--set", "sim2.reuse=runs/ramp", "--set", "sim1.warm_start=runs/ramp"),
    "suited": _SUITED,
    "direct": (*_DIRECT, *_FILES),
    "direct-suited": (*_DIRECT, *_SUITED),
    "direct-conjugate": (*_DIRECT, "--bits", "2", "--set", "hardware.conjugate=true"),
    "direct-reflecting": (
        *(*_DIRECT, "--set", "hardware.return_loss_db=15", "--set", "feed.bits=3"),
        *("--set", "hardware.propagation=angular"),
    ),
    "direct-warm": (*_DIRECT, "--set", "sim1.warm_start=runs/direct"),
}
# Which run was cut, after how many saves of which part. With 0, after that part's last save.
CUT_RUNS = {
    "ramp-begun": ("ramp", "SIM1 identity", 0),
    "ramp-in-sim2": ("ramp", "SIM2", 3),
    "ramp-after-sim2": ("ramp", "SIM2", 0),
    "ramp-in-sim1": ("ramp", "SIM1", 5),
    "ramp-fitted": ("ramp", "SIM1", 0),
    "tiled-in-pilot": ("tiled", "SIM2 pilot", 1),
    "tiled-in-sim2": ("tiled", "SIM2 0", 4),
    "paper-in-sim1": ("paper", "SIM1", 1),
    "codebook-in-sim1": ("codebook", "SIM1", 4),
    "normalised-in-sim1": ("normalised", "SIM1", 1),
    "reused-in-sim1": ("reused", "SIM1", 2),
    "suited-in-sim1": ("suited", "SIM1", 1),
    "direct-in-sim1": ("direct", "SIM1", 2),
    "direct-warm-in-sim1": ("direct-warm", "SIM1", 1),
}
# The options of `fastsim sweep inputs/tiny.toml`.
SWEEPS = {
    "presets": (
        *("--channel", "inputs/channel.npy", "--set", 'sweep.preset=["tiled","ramp"]'),
        *("--set", "sweep.sim2.layers=[1,3]"),
    ),
    "sizes": (*_CODEBOOK, "--set", "sweep.system.ports=[2,3]", "--set", "sweep.seeds=2"),
    "walls": (*_CODEBOOK, "--set", "sweep.hardware.isolation_db=[30,inf]"),
    "direct": (*_DIRECT, "--set", "sweep.bits=[2,4,6]"),
    "suited": (*_SUITED, "--set", 'sweep.preset=["paper","ramp"]'),
}
# How many points of each were saved before the cut. With 0, it was cut within its SIM2's fit.
CUT_SWEEPS = {"presets": 5, "sizes": 1, "walls": 0, "direct": 1, "suited": 1}
# The options of `fastsim paper`.
PAPER = (
    *("--set=system.ports=3", "--set=system.streams=2", "--set=system.subcarriers=4"),
    *("--set=effort=0.05", "--set=sim1.layers=2", "--set=sim2.layers=2", "--set=snr_db=30"),
    "--draws=2",
)
# The options of `fit`, and the number of stages after which each is cut.
FITS = {
    "auto": ({"bits": 3, "iterations": 600, "restarts": 2}, (1, 6)),
    "continuous": ({"iterations": 1200, "tolerance": 0, "restarts": 2, "dtype": "complex64"}, (1,)),
    "qat": ({"bits": 4, "method": "qat", "iterations": 600, "tolerance": 0}, (4,)),
    "shared": ({"gain": "shared", "bits": 4, "iterations": 400, "restarts": 1}, (2,)),
    "warm": ({"codebook": [1, 0.9j, -0.8, -0.75j], "start": np.arange(18.0), "restarts": 2}, (3,)),
    "rate": ({"bits": 2, "iterations": 2400, "restarts": 2}, (2,)),
    "fair": ({"iterations": 2400, "tolerance": 0, "restarts": 2}, (2,)),
    "loss": ({"bits": 4, "iterations": 600, "restarts": 1}, (2,)),
    "wideband": ({"iterations": 1200, "tolerance": 0, "restarts": 1}, (1,)),
    "frozen": ({"bits": 3, "start": np.arange(18.0), "frozen": np.arange(18) % 5 == 0}, (2,)),
}


def fit(name, **more):
    plane = fs.Plane.grid(3, 2, pitch=0.5)
    stack, target = fs.Stack(plane, [plane] * 3, loss_db=0.5), np.eye(6)
    if name == "qat":
        stack = fs.Stack.from_matrices([np.tri(6) + 1j * np.eye(6)[::-1]] * 3)
    if name == "shared":
        target = np.stack([target, target[::-1]])
    if name in ("rate", "fair"):
        stack = fs.Stack(fs.Plane.grid(2, 1), [plane] * 3, 1.0, propagation="angular")
        channel = np.exp(1j * np.arange(12.0).reshape(2, 6) ** 2)
        target = (fs.SumRate if name == "rate" else fs.MinRate)(channel, 15)
    if name == "loss":
        target = fs.Loss(lambda y: (np.sum(abs(y - np.eye(6)) ** 2), 2 * (y - np.eye(6))))
    if name == "wideband":
        stack = stack.replace(frequencies=[0.95, 1.05], return_loss_db=20)
        target = np.stack([target, target])
    return fs.fit(stack, target, **FITS[name][0] | more)


class Release(NamedTuple):
    version: str

    @property
    def folder(self):
        return Path(__file__).parents[1] / "data" / f"v{self.version}"

    def names(self, kind):
        return sorted(path.name for path in self.folder.glob(f"{kind}/*"))

    def __str__(self):
        return self.version


RELEASES = FIRST, SECOND = Release("0.1.0"), Release("0.2.0")


def every(kind):
    """Each release, with the name of each of its samples in the folder `kind`."""
    return [(release, name) for release in RELEASES for name in release.names(kind)]
