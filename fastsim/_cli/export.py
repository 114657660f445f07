"""`fastsim export`: a run's design, for other programs."""

import argparse

from fastsim import files
from fastsim._base import InputError, as_path, one_line
from fastsim._storage import DESIGN
from fastsim.transmitter import time_convention


def main(args: argparse.Namespace) -> None:
    source, target = as_path(args.folder), as_path(args.file)
    transmitter = files.load_design(source)
    if target.exists() and target.samefile(source / DESIGN if source.is_dir() else source):
        raise InputError(f"{target} is the design itself; choose another name")
    for line in files.export(transmitter, target, overwrite=args.force):
        print(line)
    print(f"Phases are in the time convention {time_convention(transmitter.config)}.")
    print(one_line(f"Wrote {target}"))
