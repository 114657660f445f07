"""`fastsim sweep`: designs over a grid of config keys, seeds and channel draws."""

import argparse
import contextlib
import logging
from collections.abc import Iterator
from concurrent.futures import Executor

from fastsim._base import machine
from fastsim._cli import options

_SOME_FAILED = 1


@contextlib.contextmanager
def scheduler_executor(address: str | None) -> Iterator[Executor | None]:
    """The executor that --scheduler names, if it was given."""
    if address is None:
        yield None
        return
    from fastsim.sweeps import cluster_executor

    with _without_dask_logs(), cluster_executor(address) as executor:
        yield executor


@contextlib.contextmanager
def _without_dask_logs() -> Iterator[None]:
    """The client logs a lost connection with tracebacks, and the command says it in one line."""
    logging.disable(logging.CRITICAL)
    try:
        yield
    finally:
        logging.disable(logging.NOTSET)


def main(args: argparse.Namespace) -> int:
    from fastsim.sweeps import make_request, run_sweep, summary_lines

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
            tell=options.tell,
        )
    for line in (*summary_lines(result), f"Saved in {folder}; see results.csv"):
        options.tell(line)
    return _SOME_FAILED if result.failed else 0
