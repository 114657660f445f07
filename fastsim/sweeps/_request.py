"""From a config and a grid to points. All input is read and checked here; nothing is written."""

from __future__ import annotations

import itertools
import math
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastsim import transmitter
from fastsim._base import FilePath, InputError, as_path, one_line
from fastsim._storage import anchored, describe_inputs, without_preset
from fastsim.files import Inputs, read_toml
from fastsim.sweeps._grid import DRAW, REPLICATES, Axes, checked, make_axes, require_few_enough
from fastsim.sweeps._reader import Reader
from fastsim.sweeps._work import Task
from fastsim.transmitter import Config, in_earlier_convention

Source = Config | Mapping[str, Any] | FilePath | None


@dataclass(frozen=True, eq=False)
class Point:
    """`task` is None where the values do not go together, and `error` then says why."""

    values: dict[str, Any]
    task: Task | None
    error: str | None = None


@dataclass(frozen=True, eq=False)
class Request:
    """`digest` is a hash of the input `arrays`, and `inputs` has those of each usable setting."""

    fixed: dict[str, Any]
    axes: Axes
    points: list[Point]
    digest: str
    inputs: list[Inputs]
    arrays: list[np.ndarray]

    @property
    def readings(self) -> list[str]:
        """How the files were read, which depends on each setting's time convention."""
        return list(dict.fromkeys(line for each in self.inputs for line in describe_inputs(each)))

    def in_earlier_convention(self) -> Request:
        points = [
            replace(point, task=replace(task, config=in_earlier_convention(task.config)))
            if (task := point.task)
            else point
            for point in self.points
        ]
        inputs = [replace(each, config=in_earlier_convention(each.config)) for each in self.inputs]
        return replace(self, points=points, inputs=inputs)


def make_request(
    source: Source,
    grid: Mapping[str, Any] | None,
    *,
    values: Mapping[str, Any] | None = None,
    channels: ArrayLike | None = None,
    codebook: ArrayLike | None = None,
) -> Request:
    """`grid` and `values` are laid over the source. A key in `values` is no longer swept."""
    stored, table, folder = _read(source)
    given = anchored(values or {}, Path())
    in_source, in_grid = make_axes(table), make_axes({} if grid is None else grid)
    axes = {key: axis for key, axis in in_source.items() if key not in given} | in_grid
    if not table and not grid and channels is None and "channel.file" not in stored | given:
        raise InputError("there is nothing to sweep; add a [sweep] table, such as bits = [2, 4]")
    if "snr_db" in axes:  # One design serves every SNR.
        levels = dict.fromkeys(itertools.chain(*axes.pop("snr_db")))
        given["snr_db"] = transmitter.decibels("snr_db", list(levels))
    stored, given = (
        {key: checked(key, value) for key, value in part.items()} for part in (stored, given)
    )
    fixed = {key: value for key, value in (stored | given).items() if key not in axes}
    _require_no_clash(fixed, axes, channels, codebook)

    reader = Reader(channels, codebook)
    crossed = {key: axis for key, axis in axes.items() if key not in REPLICATES}
    seeds = axes.get("seed", (fixed.get("seed", 0),))
    draws = axes.get(DRAW, None if fixed.get(DRAW) is None else (fixed[DRAW],))
    require_few_enough(math.prod(map(len, axes.values())))
    settings = []
    for combination in itertools.product(*crossed.values()):
        setting = dict(zip(crossed, combination, strict=True))
        laid = given | {
            key: anchored({key: value}, Path() if key in in_grid else folder)[key]
            for key, value in setting.items()
        }
        below = without_preset(stored, laid["preset"]) if "preset" in laid else stored
        settings.append((setting, below | laid))
    read = reader.read_all([values for _, values in settings], swept=crossed)
    points: list[Point] = []
    for (setting, _), inputs in zip(settings, read, strict=True):
        for point in _replicates(inputs, setting, seeds, draws):
            points.append(point)
            require_few_enough(len(points))
    _require_usable(points, reader)
    usable = [each for each in read if isinstance(each, Inputs)]
    return Request(fixed, axes, points, reader.digest(), usable, reader.arrays())


def _read(source: Source) -> tuple[dict[str, Any], object, Path]:
    """The config's dotted keys, its sweep table, and the folder that its file names start from."""
    folder = Path()
    if source is None:
        table: dict[str, Any] = {}
    elif isinstance(source, Config):
        table = {"preset": source.preset, **transmitter.stated_values(source)}
    elif isinstance(source, Mapping):
        table = dict(source)
    elif isinstance(source, str) and source in transmitter.PRESETS:
        table = {"preset": source}
    elif isinstance(source, str | os.PathLike):
        table, folder = read_toml(source), as_path(source).parent
    else:
        raise InputError(
            "config must be a Config, a dict, a preset's name or a TOML file's name, "
            f"not {type(source).__name__}"
        )
    grid = table.pop("sweep", {})
    for key, _ in transmitter.flatten(table):
        if key in ("seeds", "draws") or key.startswith(("sweep", "grid.")):
            raise InputError(f"unknown config key '{key}' (did you mean to put it under [sweep]?)")
    return anchored(table, folder), grid, folder


def _require_no_clash(
    fixed: dict[str, Any], axes: Axes, channels: object, codebook: object
) -> None:
    for key, name, array in (
        ("channel.file", "channels", channels),
        ("codebook.file", "codebook", codebook),
    ):
        if array is not None and (key in axes or fixed.get(key) is not None):
            raise InputError(f"give {key} or {name}=, not both")
    if "bits" in axes and (codebook is not None or fixed.get("codebook.file") is not None):
        raise InputError("a codebook takes the place of bits, so sweeping bits changes nothing")


def _replicates(
    inputs: Inputs | InputError,
    setting: dict[str, Any],
    seeds: tuple[int, ...],
    draws: tuple[int, ...] | None,
) -> Iterator[Point]:
    """The points of one setting."""
    if isinstance(inputs, InputError):
        for seed, draw in itertools.product(seeds, draws or (0,)):
            yield Point(setting | {"seed": seed, DRAW: draw}, None, one_line(inputs))
        return
    file = inputs.channels
    for seed, draw in itertools.product(seeds, draws or range(len(file.draws) if file else 1)):
        sample = {"seed": seed, DRAW: draw}
        if file and draw >= len(file.draws):
            yield Point(setting | sample, None, _no_such_draw(draw, len(file.draws)))
            continue
        channel, config = file.draws[draw] if file else None, inputs.config.updated(sample)
        task = Task(config, channel, inputs.codebook, inputs.sim2, inputs.warm_start)
        yield Point(setting | sample, task)


def _no_such_draw(draw: int, count: int) -> str:
    return f"there is no draw {draw}: the channel's draws are numbered from 0 to {count - 1}"


def _require_usable(points: list[Point], reader: Reader) -> None:
    """A file or a draw that no point can use is a mistake, not an impossible combination."""
    for path, error in reader.refusals.items():
        if path not in reader.files_read:
            raise error
    last, count = max(point.values[DRAW] for point in points), reader.most_draws()
    if count is not None and last >= count:
        raise InputError(_no_such_draw(last, count))
    if not any(point.task for point in points):
        raise InputError(f"no point of the sweep is possible: {points[0].error}")
