"""The problems and parameter lists that the benchmarks share."""

import os
from typing import Any

import numpy as np

import fastsim as fs

# Set for a smoke run, which keeps only the first value of each parameter.
QUICK = bool(os.environ.get("FASTSIM_BENCH_QUICK"))

# Ports, then the grid of atoms. The subcarriers are the atoms over the ports.
SIZES = {"N6-K16": ((3, 2), (12, 8)), "N8-K64": ((4, 2), (32, 16)), "N8-K256": ((4, 2), (64, 32))}
DTYPES = ["complex64", "complex128"]
THREADS = [2, 1]


def grid(*choices: Any) -> list[list[Any]]:
    return [list(values)[: 1 if QUICK else None] for values in choices]


def modulator(size: str, slots: int | None = None) -> tuple[fs.Stack, Any]:
    """SIM2 with 11 layers, and the first slots of the IDFT as its target."""
    ports, atoms = fs.Plane.grid(*SIZES[size][0], pitch=2.0), fs.Plane.grid(*SIZES[size][1])
    count = len(atoms) // len(ports)
    rows = np.fft.ifft(np.eye(count), norm="ortho")[:slots, None]
    return fs.Stack(atoms, [atoms] * 10 + [ports]), np.kron(rows, np.eye(len(ports)))


def downlink(**options: Any) -> fs.Stack:
    """The field's usual stack: four antennas, and seven layers of 10 x 10 in 5 wavelengths."""
    return fs.Stack(fs.Plane.grid(4, 1), [fs.Plane.grid(10, 10)] * 7, 5 / 7, **options)


def require(name: str) -> None:
    """Makes asv skip the benchmark on a release that has no such name."""
    if not hasattr(fs, name):
        raise NotImplementedError


def random_phases(*shape: int) -> Any:
    return np.random.default_rng(0).uniform(0, 2 * np.pi, shape)
