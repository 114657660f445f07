"""The commands with their options, and the way that they print a line."""

import argparse
import secrets
import time
import tomllib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from fastsim._base import InputError, as_path, one_line

DRAWS = 8  # of `paper`

# A file or variable may be called 2024 or inf.
_TEXT_KEYS = ("file", "variable", "layout", "columns", "where", "warm_start", "reuse")
_FLAG_KEYS = {"preset": "preset", "channel": "channel.file", "bits": "bits", "seed": "seed"}


def parse_value(text: str) -> Any:
    """A TOML value, or else the text itself."""
    try:
        table = tomllib.loads(f"value = {text}")
    except (ValueError, RecursionError):
        return text.strip()
    return table["value"] if len(table) == 1 else text


def _assignment(text: str) -> tuple[str, Any]:
    key, equals, given = (part.strip() for part in text.partition("="))
    if not key or not equals:
        raise argparse.ArgumentTypeError(f"expected KEY=VALUE, such as sim1.layers=5, not {text!r}")
    value = parse_value(given)
    if not key.endswith(_TEXT_KEYS) or isinstance(value, str):
        return key, value
    takes_list = key.startswith("sweep.") or key == "codebook.file"
    return key, value if takes_list and isinstance(value, list) else given


_OPTIONS: dict[str, dict[str, Any]] = {
    "config": {"nargs": "?", "metavar": "CONFIG.toml", "help": "a config, which options override"},
    "--preset": {"metavar": "paper|tiled|ramp|direct", "help": "the design (default: ramp)"},
    "--channel": {"metavar": "FILE", "help": "a NumPy, MATLAB or HDF5 file (default: drawn)"},
    "--bits": {"metavar": "B", "type": parse_value, "help": "1 to 16, or continuous (default: 6)"},
    "--seed": {"metavar": "N", "type": int, "help": "of the fits and a drawn channel (default: 0)"},
    "--set": {
        "metavar": "KEY=VALUE",
        "type": _assignment,
        "action": "append",
        "default": [],
        "help": "any config key, such as sim1.hidden=[4,4]; may be repeated",
    },
    "--threads": {"metavar": "N", "type": int, "help": "(default: every core that is allowed)"},
    "--out": {"metavar": "DIR", "help": "the folder to write (default: a new one under runs/)"},
    "--resume": {"action": "store_true", "help": "continue the work in --out"},
    "--quiet": {"action": "store_true", "help": "draw no progress bars"},
}


def add_commands(parser: argparse.ArgumentParser) -> None:
    commands = parser.add_subparsers(title="commands", dest="command", required=True)

    def command(name: str, summary: str, shared: Iterable[str] = ()) -> Callable[..., object]:
        own = commands.add_parser(name, help=summary, description=summary)
        for option in shared:
            own.add_argument(option, **_OPTIONS[option])
        return own.add_argument

    add = command("run", "design a transmitter, and write its figures and report", _OPTIONS)
    add("--scheduler", metavar="ADDRESS", help="run SIM2's groups of slots on this Dask cluster")
    add("--no-report", action="store_true", help="skip report.html and its figures")

    summary = "repeat the paper's experiments, and set its claims beside the results"
    shared = "--channel", "--bits", "--seed", "--set", "--threads", "--out", "--quiet"
    add = command("paper", summary, shared)
    draws = f"channels to average over (default: {DRAWS}, or all of a file's)"
    add("--draws", metavar="N", type=int, help=draws)

    summary = "design over the grid in a config's [sweep] table, and write tables and plots"
    add = command("sweep", summary, _OPTIONS)
    add("--scheduler", metavar="ADDRESS", help="run the points on this Dask cluster")
    add("--no-plots", action="store_true", help="write the tables only")

    add = command("export", "write a run's design as .npz, .mat or .csv")
    add("folder", metavar="DIR", help="a run folder, or a design file")
    add("file", metavar="FILE", help="arrays as .npz or .mat, or codewords as .csv")
    add("--force", action="store_true", help="replace FILE if it exists")

    command("info", "show the version, the instruction set and the threads")


def overrides(args: argparse.Namespace) -> dict[str, Any]:
    """The dotted config keys that the options set, `preset` among them."""
    values = dict(args.set)
    for flag, key in _FLAG_KEYS.items():
        value = getattr(args, flag, None)
        if value is not None and values.setdefault(key, value) != value:
            raise InputError(f"--{flag} and --set {key} disagree; give only one of them")
    return values


def output_folder(args: argparse.Namespace, label: str) -> Path:
    """--out, or a new name under runs/. Nothing is created. An interrupt names this folder."""
    if args.out is None:
        if getattr(args, "resume", False):
            raise InputError("--resume needs --out DIR, the folder to continue")
        args.out = f"runs/{time.strftime('%Y%m%d-%H%M%S')}-{label}-{secrets.token_hex(2)}"
    return as_path(args.out)


def tell(line: object) -> None:
    print(one_line(line), flush=True)
