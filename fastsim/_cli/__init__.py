"""The `fastsim` command. Each subcommand is a module with a `main`, loaded only to be run."""

import argparse
import contextlib
import functools
import importlib
import io
import os
import signal
import sys
import warnings
from collections.abc import Iterator, Sequence
from typing import Any, NoReturn

from fastsim._base import InputError, MissingExtraError, ModelWarning, Notice, one_line, platform
from fastsim._cli import interrupts, options
from fastsim._version import __version__

_SURVIVE_A_KILL = ("run", "sweep")
_MISTAKE = 2


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today would break when an option is added.
        settings["allow_abbrev"] = False
        super().__init__(**settings)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see {self.prog} --help")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="fastsim", description="Design stacked intelligent metasurfaces.")
    parser.add_argument("--version", action="version", version=f"fastsim {__version__}")
    options.add_commands(parser)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command line, and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    if sys.stderr is None:  # closed by whoever started us, which a progress bar cannot bear
        sys.stderr = io.StringIO()
    args = argparse.Namespace()
    signals: list[int] = []
    try:
        with interrupts.as_keyboard_interrupts(signals):
            return _dispatch(argv, args)
    except BaseException as error:
        # Libraries turn an interrupt into errors of their own, so the signal is what counts.
        if signals or isinstance(error, KeyboardInterrupt):
            return _interrupted(args, signals[0] if signals else signal.SIGINT)
        if isinstance(error, SystemExit) and isinstance(error.code, int):
            return error.code
        if isinstance(error, InputError | MissingExtraError | MemoryError | OSError):
            return _failed(error)
        raise


def _dispatch(argv: Sequence[str] | None, args: argparse.Namespace) -> int:
    _parser().parse_args(argv, args)
    prompt = args.command in _SURVIVE_A_KILL
    farewell = functools.partial(_interrupted, args)
    with interrupts.deadline(farewell) if prompt else contextlib.nullcontext(), _notices():
        status = importlib.import_module(f"{__name__}.{args.command}").main(args)
    print(end="", flush=True)  # A full disk behind standard output is reported like any other.
    return status or 0


@contextlib.contextmanager
def _notices() -> Iterator[None]:
    """Prints our own notices and warnings as plain lines, and each warning only once."""
    others, said = warnings.showwarning, set[str]()

    def show(message: Warning | str, *details: Any, **named: Any) -> None:
        if isinstance(message, Notice):
            options.tell(message)
        elif not isinstance(message, ModelWarning):
            others(message, *details, **named)
        elif str(message) not in said:
            said.add(str(message))
            options.tell(f"Warning: {message}")

    with warnings.catch_warnings(action="always", category=Notice):
        warnings.simplefilter("always", ModelWarning)
        warnings.showwarning = show
        yield


def _interrupted(args: argparse.Namespace, number: int) -> int:
    hint = ""
    if hasattr(args, "resume") and (out := getattr(args, "out", None)):
        folder = platform.shell_word(str(out))
        hint = f"; to continue, repeat the command with --resume --out {folder}"
    _say(f"interrupted{hint}")
    return 128 + number


def _failed(error: BaseException) -> int:
    try:
        print(end="", flush=True)
    except OSError:
        # Python would try the same flush again as it exits, and print a traceback.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    if platform.is_broken_pipe(error):
        return platform.BROKEN_PIPE_STATUS
    if isinstance(error, InputError | MissingExtraError):
        _say(f"error: {error}")
    elif isinstance(error, OSError):
        _say(f"error: {f'{error.filename}: ' if error.filename else ''}{error.strerror or error}")
    else:
        _say("error: out of memory; close other programs, or choose smaller sizes")
    return _MISTAKE


def _say(message: str) -> None:
    with contextlib.suppress(OSError):
        print(f"fastsim: {one_line(message)}", file=sys.stderr, flush=True)
