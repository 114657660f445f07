"""`fastsim sweep`: designs over a grid of config keys, seeds and channel draws."""

from __future__ import annotations

import argparse
import contextlib
import logging
from collections.abc import Iterator
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any

from fastsim._cli import options

if TYPE_CHECKING:
    from fastsim.sweeps import SweepResult

_SOME_FAILED = 1
_MOST_SETTINGS, _MOST_FAILURES = 24, 5


def add_parser(subparsers: Any) -> None:
    summary = "design over the grid in a config's [sweep] table, and write tables and plots"
    parser = subparsers.add_parser("sweep", help=summary, description=summary)
    options.add_options(parser)
    add_scheduler_option(parser, "the points")
    parser.add_argument("--no-plots", action="store_true", help="write the tables only")
    parser.set_defaults(handler=_handle, survives_kill=True)


def add_scheduler_option(parser: argparse.ArgumentParser, work: str) -> None:
    parser.add_argument("--scheduler", metavar="ADDRESS", help=f"run {work} on this Dask cluster")


@contextlib.contextmanager
def scheduler_executor(address: str | None) -> Iterator[Executor | None]:
    """The executor that --scheduler names, if it was given."""
    if address is None:
        yield None
        return
    from fastsim.sweeps._cluster import NO_WORKERS, cluster_executor

    with _without_dask_logs(), cluster_executor(address) as executor:
        if not executor.threads():
            _tell(NO_WORKERS)
        yield executor


@contextlib.contextmanager
def _without_dask_logs() -> Iterator[None]:
    """The client logs a lost connection with tracebacks, and the command says it in one line."""
    logging.disable(logging.CRITICAL)
    try:
        yield
    finally:
        logging.disable(logging.NOTSET)


def _handle(args: argparse.Namespace) -> int:
    from fastsim._base import machine
    from fastsim.sweeps._request import make_request
    from fastsim.sweeps._sweep import run_sweep

    values = options.overrides(args)
    swept = [key for key in values if key.startswith("sweep.")]
    grid = {key.removeprefix("sweep."): values.pop(key) for key in swept}
    folder = options.output_folder(args, "sweep")
    request = make_request(args.config, grid, values=values)
    logs = contextlib.nullcontext() if args.scheduler is None else _without_dask_logs()
    with machine.limit_threads(args.threads), logs:
        result = run_sweep(
            request,
            folder,
            resume=args.resume,
            scheduler=args.scheduler,
            progress=not args.quiet,
            plots=not args.no_plots,
            tell=_tell,
        )
    for line in (*_table(result), *_verdict(result), f"Saved in {folder}; see results.csv"):
        _tell(line)
    return _SOME_FAILED if result.failed else 0


def _table(result: SweepResult) -> Iterator[str]:
    from fastsim.sweeps._grid import shown

    def cell(setting: tuple[Any, ...], name: str, scale: float) -> str:
        if not result._settings[setting]:
            return "-"
        mean, margin = result._estimate(setting, name)
        return f"{scale * mean:.3g}" + ("" if margin is None else f" +/- {scale * margin:.2g}")

    rate = f"rate at {result.snr_db[result._headline]:g} dB"
    rows = [[*result.keys, "points", "leakage, %", rate, "digital"]]
    for setting, points in list(result._settings.items())[:_MOST_SETTINGS]:
        rows.append(
            [
                *map(str, map(shown, result.keys, setting)),
                str(len(points)),
                cell(setting, "physical.leakage", 100),
                cell(setting, "physical.spectral_efficiency", 1),
                cell(setting, "digital.spectral_efficiency", 1),
            ]
        )
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    yield ""
    yield from ("   ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
    if len(result._settings) > _MOST_SETTINGS:
        yield f"and {len(result._settings) - _MOST_SETTINGS:,} more settings, in summary.csv"
    yield "Physical accounting; rates in bit/s/Hz; 95% confidence intervals over seeds and draws."
    yield ""


def _verdict(result: SweepResult) -> Iterator[str]:
    from fastsim.sweeps._grid import shown

    failed, count = result.failed, len(result.points)
    yield f"{count - len(failed):,} of {count:,} points finished" + (
        f", and {len(failed):,} failed:" if failed else "."
    )
    for point in failed[:_MOST_FAILURES]:
        values = ", ".join(f"{key}={shown(key, value)}" for key, value in point.values.items())
        yield f"  point {point.index} ({values}): {point.error}"
    if len(failed) > _MOST_FAILURES:
        yield f"  and {len(failed) - _MOST_FAILURES:,} more"


def _tell(line: str) -> None:
    from fastsim._base import one_line

    print(one_line(line), flush=True)
