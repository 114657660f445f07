"""`fastsim export`: a run's design, for other programs."""

import argparse
from typing import Any

from fastsim._base import InputError, as_path, one_line


def add_parser(subparsers: Any) -> None:
    summary = "write a run's design as .npz, .mat or .csv"
    parser = subparsers.add_parser("export", help=summary, description=summary)
    parser.add_argument("folder", metavar="DIR", help="a run folder, or a design file")
    parser.add_argument("file", metavar="FILE", help="arrays as .npz or .mat, or codewords as .csv")
    parser.add_argument("--force", action="store_true", help="replace FILE if it exists")
    parser.set_defaults(handler=_export)


def _export(args: argparse.Namespace) -> None:
    from fastsim import files
    from fastsim._storage import DESIGN
    from fastsim.transmitter import time_convention

    source, target = as_path(args.folder), as_path(args.file)
    transmitter = files.load_design(source)
    if target.exists() and target.samefile(source / DESIGN if source.is_dir() else source):
        raise InputError(f"{target} is the design itself; choose another name")
    for line in files.export(transmitter, target, overwrite=args.force):
        print(line)
    print(f"Phases are in the time convention {time_convention(transmitter.config)}.")
    print(one_line(f"Wrote {target}"))
