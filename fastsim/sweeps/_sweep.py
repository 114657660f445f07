"""A whole sweep, from its request to its tables and plots."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike
from tqdm import tqdm

from fastsim._base import FilePath, InputError, as_path, machine, one_blas_thread
from fastsim._storage import checkpoint_seconds, claim_folder, strict_json
from fastsim.sweeps._cluster import ClusterExecutor, cluster_executor
from fastsim.sweeps._grid import REPLICATES
from fastsim.sweeps._request import Request, Source, make_request
from fastsim.sweeps._result import Estimates, SweepPoint, SweepResult
from fastsim.sweeps._runner import Runner
from fastsim.sweeps._store import Store, began_before_0_3, require_resumable
from fastsim.sweeps._tables import write_tables
from fastsim.transmitter import warn_of_conjugated_states, warn_of_mismatch


def sweep(
    config: Source = None,
    grid: Mapping[str, Any] | None = None,
    *,
    channels: ArrayLike | None = None,
    codebook: ArrayLike | None = None,
    out: FilePath | None = None,
    resume: bool = False,
    scheduler: Any = None,
    threads: int | None = None,
    progress: bool = False,
    plots: bool = True,
) -> SweepResult:
    """Design a transmitter at every point of a grid. A point that fails is in `result.failed`.

    config: a Config, a dict of its keys, a preset's name, or a TOML file's name.
    grid: lists of values by config key, laid over the config's [sweep] table. `seeds` and `draws`
        take a list or a count. Every draw of a channel file is used unless some are named.
    channels, codebook: `(draws, K, users, ports)` and the atoms' states, in place of files.
    out: the folder for the tables, the plots and all that `resume` needs. Without it, none is kept.
    scheduler: a Dask scheduler's address, or a `distributed.Client`.
    threads: for the work that is done in this process.
    """
    request = make_request(config, grid, channels=channels, codebook=codebook)
    with machine.limit_threads(threads):
        folder = None if out is None else as_path(out)
        return run_sweep(
            request, folder, resume=resume, scheduler=scheduler, progress=progress, plots=plots
        )


def run_sweep(
    request: Request,
    folder: Path | None,
    *,
    resume: bool,
    scheduler: Any,
    progress: bool,
    plots: bool,
    tell: Callable[[str], None] = lambda line: None,
) -> SweepResult:
    if resume:
        if folder is None:
            raise InputError("resume needs out=, the folder to continue")
        if (saved := require_resumable(folder, request)) and began_before_0_3(saved):
            request = request.in_earlier_convention()
            # The points that are finished have no note of it.
            configs = (point.task.config for point in request.points if point.task)
            warn_of_mismatch(min(configs, key=lambda config: config.hardware.conjugate))
    for point in request.points:  # here, since a worker's warning would not be seen
        if point.task and point.task.codebook is not None:
            warn_of_conjugated_states(point.task.config)
    # A bad environment variable is refused once, not recorded at every point.
    checkpoint_seconds()
    machine.allowed_instruction_sets()
    with contextlib.ExitStack() as held:
        cluster = None if scheduler is None else held.enter_context(cluster_executor(scheduler))
        store = None
        if folder is not None:
            store = Store(held.enter_context(claim_folder(folder, resume=resume)), request)
        for reading in request.readings:
            tell(reading)
        points = _run_points(request, store, cluster, progress, tell)
        keys = tuple(key for key in request.axes if key not in REPLICATES)
        snr_db = next(point.config.snr_db for point in points if point.config)
        result = SweepResult(keys, snr_db, points, folder)
        if folder is not None:
            write_tables(result, folder)
            if plots:
                from fastsim.sweeps._plots import write_plots

                for note in write_plots(Estimates(result), folder):
                    tell(note)
    return result


def _run_points(
    request: Request,
    store: Store | None,
    cluster: ClusterExecutor | None,
    progress: bool,
    tell: Callable[[str], None],
) -> tuple[SweepPoint, ...]:
    ended: dict[int, SweepPoint] = {}

    def end(index: int, metrics: dict[str, Any] | None, error: str | None) -> None:
        point = request.points[index]
        config = point.task.config if point.task else None
        ended[index] = SweepPoint(index, point.values, config, strict_json(metrics), error)

    def record(index: int, metrics: dict[str, Any] | None, error: str | None) -> None:
        end(index, metrics, error)
        if store:
            store.save_point(ended[index])
        bar.update()

    count = len(request.points)
    for index in range(count):
        if store and (saved := store.load_metrics(index)):
            end(index, saved, None)
    if ended:
        tell(f"Resuming: {len(ended):,} of {count:,} points are finished.")
    if store:
        store.announce_origins()
    waiting = {index: point for index, point in enumerate(request.points) if index not in ended}
    bar = tqdm(desc="Sweep", total=count, initial=len(ended), unit="point", disable=not progress)
    with bar, one_blas_thread():
        for index, point in waiting.items():
            if point.task is None:
                record(index, None, point.error)
        tasks = {index: point.task for index, point in waiting.items() if point.task}
        Runner(tasks, record, store, cluster).run()
    return tuple(ended[index] for index in range(count))
