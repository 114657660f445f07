"""`fastsim run`: design one transmitter, and save it with its metrics and report."""

import argparse
from typing import Any

from fastsim._base import machine
from fastsim._cli import options, sweep


def add_parser(subparsers: Any) -> None:
    summary = "design a transmitter, and write its figures and report"
    parser = subparsers.add_parser("run", help=summary, description=summary)
    options.add_options(parser)
    sweep.add_scheduler_option(parser, "SIM2's groups of slots")
    parser.add_argument("--no-report", action="store_true", help="skip report.html and its figures")
    parser.set_defaults(handler=_handle, survives_kill=True)


def _handle(args: argparse.Namespace) -> None:
    from fastsim._cli.run_steps import run

    with machine.limit_threads(args.threads), sweep.scheduler_executor(args.scheduler) as cluster:
        run(args, cluster)
