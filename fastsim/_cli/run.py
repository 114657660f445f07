"""`fastsim run`: its steps come in an order that can be cut at any point and taken up again."""

import argparse
from concurrent.futures import Executor

from fastsim import _storage, files
from fastsim._base import InputError, TooLargeError, WriteError, machine, one_blas_thread
from fastsim._cli import options, sweep
from fastsim._cli.summary import summary
from fastsim._report import painters_for, write_run_report
from fastsim._storage import Record, RunFolder
from fastsim.transmitter import (
    Transmitter,
    design,
    in_earlier_convention,
    metrics,
    require_designable,
)


def main(args: argparse.Namespace) -> None:
    with machine.limit_threads(args.threads), sweep.scheduler_executor(args.scheduler) as cluster:
        _run(args, cluster)


def _run(args: argparse.Namespace, executor: Executor | None) -> None:
    folder = RunFolder(options.output_folder(args, "run"))
    previous = folder.read_record() if args.resume else None
    inputs, record = _request(args, folder, previous)
    if inputs is None or (previous and folder.is_finished(previous)):
        files.load_design(folder.design)  # A damaged result is not called finished.
        options.tell(f"{folder.path} is already finished; nothing was changed.")
        return

    with (
        painters_for(machine.default_threads() if record.report else 1) as painters,
        folder.claim(resume=args.resume),
    ):
        if folder.read_record() != previous:
            raise InputError(f"another fastsim process has just used {folder.path}; try again")
        folder.begin(record, previous)
        if previous:
            options.tell(f"Resuming {folder.path}")
        elif args.resume:
            options.tell(
                f"Nothing was saved in {folder.path}, so the run starts from the beginning."
            )
        for line in _storage.describe_inputs(inputs):
            options.tell(line)
        with one_blas_thread():
            if not folder.design.exists():
                transmitter = _design(
                    inputs, folder, executor, is_new=previous is None, quiet=args.quiet
                )
                files.save_design(folder.design, transmitter)
            else:
                transmitter = files.load_design(folder.design)
            figures = metrics(transmitter)
        folder.write_metrics(figures)
        print(summary(transmitter, figures), flush=True)
        if record.report:
            account = _storage.describe_inputs(inputs, with_warnings=True)
            write_run_report(transmitter, figures, folder.path, account=account, painters=painters)
        folder.finish()
    options.tell(f"Saved in {folder.path}" + (f"; open {folder.report}" if record.report else ""))


def _request(
    args: argparse.Namespace, folder: RunFolder, previous: Record | None
) -> tuple[files.Inputs | None, Record]:
    """Read and check all input, and write nothing. A finished run needs no inputs."""
    values = options.overrides(args)
    if previous:
        config = folder.stored_config(previous)
        previous.require_same_config(config)
    if previous and args.config is None and not values:
        if folder.is_finished(previous):
            return None, previous
        report = previous.report and not args.no_report
    else:
        config, report = files.load_config(args.config, values=values), not args.no_report
    if previous and not previous.config.hardware.conjugate:
        config = in_earlier_convention(config)
    inputs = files.load_inputs(config)
    record = Record.of(inputs, report=report)
    if previous:
        previous.require_same(record)
    _check(inputs)
    return inputs, record


def _check(inputs: files.Inputs) -> None:
    config = inputs.config
    _storage.require_storable(config)
    _storage.checkpoint_seconds()
    machine.allowed_instruction_sets()
    require_designable(config, inputs.channel(), inputs.codebook, inputs.sim2, inputs.warm_start)


def _design(
    inputs: files.Inputs, folder: RunFolder, executor: Executor | None, *, is_new: bool, quiet: bool
) -> Transmitter:
    with files.Checkpoint(folder.checkpoint) as checkpoint:
        try:
            return design(
                inputs.config,
                inputs.channel(),
                codebook=inputs.codebook,
                sim2=inputs.sim2,
                warm_start=inputs.warm_start,
                executor=executor,
                progress=not quiet,
                checkpoint=checkpoint,
            )
        except InputError as error:
            # More memory, or a scheduler that is back, lets the saved part of the fit go on.
            may_pass = executor is not None or isinstance(error, TooLargeError)
            worth_resuming = may_pass and bool(_storage.contents(folder.checkpoint))
            if is_new and not worth_resuming and not isinstance(error, WriteError):
                checkpoint.close()
                folder.withdraw()
            raise
