"""`fastsim info`: what is installed, and what it will run on."""

import argparse
import platform

import numpy as np

from fastsim._base import machine
from fastsim._version import __version__


def main(args: argparse.Namespace) -> None:
    used, *narrow = machine.allowed_instruction_sets()
    if used == "avx512" and narrow:
        used += f", and {narrow[0]} where a problem cannot fill its lanes"
    rows = {
        "fastsim version": __version__,
        "instruction set": used,
        "this CPU runs": ", ".join(machine.instruction_sets()),
        "threads": machine.default_threads(),
        "Python": f"{platform.python_version()} on {platform.system()} {platform.machine()}",
        "NumPy": np.__version__,
    }
    for name, value in rows.items():
        print(f"{name:<17}{value}")
