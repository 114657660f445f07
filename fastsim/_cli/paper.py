"""`fastsim paper`: every experiment and figure of the paper, and a verdict on each claim."""

import argparse
import textwrap
from pathlib import Path
from typing import Any

from tqdm import tqdm

from fastsim import files, transmitter
from fastsim._base import Complexes, InputError, checks, machine, one_blas_thread, writing
from fastsim._cli import options
from fastsim._report import write_paper_report
from fastsim._storage import RunFolder, claim_folder, contents, describe_inputs, require_storable
from fastsim._study import FIXED, count_designs, paper_metrics, run_study

_MOST_DRAWS = 100_000


def main(args: argparse.Namespace) -> None:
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
    transmitter.warn_of_mismatch(inputs.config)
    options.tell(f"Saved in {folder}; open {folder / 'report.html'}")


def _inputs(args: argparse.Namespace) -> files.Inputs:
    values = options.overrides(args)
    config = files.load_config(values={"channel.draw": 0, **FIXED, **values})
    for key, fixed in FIXED.items():
        if config[key] != fixed:
            raise InputError(f"the paper's experiments fix {key}; to change it, use fastsim run")
    inputs = files.load_inputs(config)
    require_storable(inputs.config)
    transmitter.architecture_for(inputs.config).require_room(inputs.config)
    transmitter.make_codebook(inputs.config, inputs.codebook)
    machine.allowed_instruction_sets()
    return inputs


def _channels(inputs: files.Inputs, wanted: int | None) -> list[Complexes]:
    """The draws from `channel.draw` on, all checked before the first fit."""
    config, first = inputs.config, inputs.config.channel.draw or 0
    inputs.channel()  # refuses a first draw that the file lacks
    default = options.DRAWS if inputs.channels is None else len(inputs.channels.draws) - first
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
            channels.append(transmitter.random_channel(config.updated({"channel.draw": draw})))
        try:
            transmitter.checked_channel(config, channels[-1])
        except InputError as error:
            raise InputError(f"in draw {draw}, {error}") from None
    return channels


def _reproduce(
    inputs: files.Inputs, channels: list[Complexes], folder: Path, *, quiet: bool
) -> None:
    layout = "{desc} {n_fmt}/{total_fmt} |{bar:24}| {elapsed}"
    total = count_designs(len(channels))
    with tqdm(desc="Designs", total=total, bar_format=layout, disable=quiet) as bar:
        study = run_study(inputs.config, channels, codebook=inputs.codebook, on_design=bar.update)
    numbers, run = paper_metrics(study), RunFolder(folder)
    run.write_config(inputs.config)
    files.save_design(run.design, study.first)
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
