"""`fastsim paper`: every experiment and figure of the paper, and a verdict on each claim."""

from __future__ import annotations

import argparse
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fastsim._base import Complexes, InputError, checks, machine, one_blas_thread, writing
from fastsim._cli import options

if TYPE_CHECKING:
    from fastsim.files import Inputs

_DRAWS, _MOST_DRAWS = 8, 100_000


def add_parser(subparsers: Any) -> None:
    summary = "repeat the paper's experiments, and set its claims beside the results"
    parser = subparsers.add_parser("paper", help=summary, description=summary)
    options.add_options(
        parser, "--channel", "--bits", "--seed", "--set", "--threads", "--out", "--quiet"
    )
    parser.add_argument(
        "--draws",
        metavar="N",
        type=int,
        help=f"channels to average over (default: {_DRAWS}, or all of a file's)",
    )
    parser.set_defaults(handler=_handle)


def _handle(args: argparse.Namespace) -> None:
    from fastsim._storage import claim_folder, contents, describe_inputs
    from fastsim.transmitter import warn_of_mismatch

    folder = options.output_folder(args, "paper")
    inputs = _inputs(args)
    channels = _channels(inputs, args.draws)
    with writing(folder):
        if contents(folder):
            raise InputError(f"{folder} already exists and is not empty; choose another --out")
    # BLAS may round differently with more threads, and the kernels do the heavy work.
    with (
        machine.limit_threads(args.threads),
        one_blas_thread(),
        claim_folder(folder, resume=False),
    ):
        for line in describe_inputs(inputs):
            options.tell(line)
        _reproduce(inputs, channels, folder, quiet=args.quiet)
    warn_of_mismatch(inputs.config)
    options.tell(f"Saved in {folder}; open {folder / 'report.html'}")


def _inputs(args: argparse.Namespace) -> Inputs:
    from fastsim import files
    from fastsim._storage import require_storable
    from fastsim._study import FIXED
    from fastsim.transmitter import architecture_for, make_codebook

    values = options.overrides(args)
    config = files.load_config(values={"channel.draw": 0, **FIXED, **values})
    for key, fixed in FIXED.items():
        if config[key] != fixed:
            raise InputError(f"the paper's experiments fix {key}; to change it, use fastsim run")
    inputs = files.load_inputs(config)
    require_storable(inputs.config)
    architecture_for(inputs.config).require_room(inputs.config)
    make_codebook(inputs.config, inputs.codebook)
    machine.allowed_instruction_sets()
    return inputs


def _channels(inputs: Inputs, wanted: int | None) -> list[Complexes]:
    """The draws from `channel.draw` on, all checked before the first fit."""
    from fastsim.transmitter import checked_channel, random_channel

    config, first = inputs.config, inputs.config.channel.draw or 0
    inputs.channel()  # refuses a first draw that the file lacks
    default = _DRAWS if inputs.channels is None else len(inputs.channels.draws) - first
    count = default if wanted is None else checks.integer("--draws", wanted, 1, _MOST_DRAWS)
    if inputs.channels and count > default:
        raise InputError(
            f"--draws is {count}, but the file has only {default} from draw {first} on"
        )
    system = config.system
    machine.require_memory(
        16 * count * system.subcarriers * system.streams * system.ports, f"{count} channel draws"
    )
    channels = []
    for draw in range(first, first + count):
        if inputs.channels:
            channels.append(inputs.channels.pick(draw))
        else:
            channels.append(random_channel(config.updated({"channel.draw": draw})))
        try:
            checked_channel(config, channels[-1])
        except InputError as error:
            raise InputError(f"in draw {draw}, {error}") from None
    return channels


def _reproduce(inputs: Inputs, channels: list[Complexes], folder: Path, *, quiet: bool) -> None:
    from tqdm import tqdm

    from fastsim._report import write_paper_report
    from fastsim._storage import RunFolder, describe_inputs
    from fastsim._study import count_designs, paper_metrics, run_study
    from fastsim.files import save_design

    layout = "{desc} {n_fmt}/{total_fmt} |{bar:24}| {elapsed}"
    total = count_designs(len(channels))
    with tqdm(desc="Designs", total=total, bar_format=layout, disable=quiet) as bar:
        study = run_study(inputs.config, channels, codebook=inputs.codebook, on_design=bar.update)
    numbers, run = paper_metrics(study), RunFolder(folder)
    run.write_config(inputs.config)
    save_design(run.design, study.first)
    run.write_metrics(numbers)
    print(_verdicts(numbers["paper"]["claims"]), flush=True)
    write_paper_report(study, numbers, folder, account=describe_inputs(inputs, with_warnings=True))


def _verdicts(claims: dict[str, Any]) -> str:
    lines = [""]
    for claim in claims.values():
        lines.append(claim["statement"])
        for accounting, finding in claim["findings"].items():
            head = f"  {accounting:<9} {'agrees' if finding['agrees'] else 'disagrees':<10} "
            lines += textwrap.wrap(
                finding["text"], 88, initial_indent=head, subsequent_indent=" " * len(head)
            )
    return "\n".join([*lines, ""])
