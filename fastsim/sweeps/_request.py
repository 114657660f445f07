"""From a config and a grid to points. All input is read and checked here; nothing is written."""

from __future__ import annotations

import dataclasses
import itertools
import math
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastsim._base import FilePath, InputError, as_path, checks, one_line
from fastsim._readers import SIZE_KEYS
from fastsim._storage import (
    PATH_KEYS,
    anchored,
    arrays_read,
    checksum,
    make_config,
    sizes_of,
    without_preset,
)
from fastsim.files import Inputs, channels_from_array, load_inputs, read_toml
from fastsim.sweeps._grid import DRAW, REPLICATES, Axes, checked, make_axes, require_few_enough
from fastsim.sweeps._work import Task
from fastsim.transmitter import KEYS, PRESETS, Config, decibels, flatten, stated_values

Source = Config | Mapping[str, Any] | FilePath | None

_AXES = ("draw", "subcarrier", "user", "port")
# Configs that agree on these read the same arrays.
_READING_KEYS = (
    *PATH_KEYS,
    "channel.variable",
    "channel.layout",
    *(key for key in KEYS if key.startswith("codebook.")),
)


@dataclass(frozen=True, eq=False)
class Point:
    """`task` is None where the values do not go together, and `error` then says why."""

    values: dict[str, Any]
    task: Task | None
    error: str | None = None


@dataclass(frozen=True, eq=False)
class Request:
    """`digest` is a hash of the input `arrays`, and `readings` say how their axes were read."""

    fixed: dict[str, Any]
    axes: Axes
    points: list[Point]
    digest: str
    readings: list[str]
    arrays: list[np.ndarray]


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
        given["snr_db"] = decibels("snr_db", list(levels))
    stored, given = (
        {key: checked(key, value) for key, value in part.items()} for part in (stored, given)
    )
    fixed = {key: value for key, value in (stored | given).items() if key not in axes}
    _require_no_clash(fixed, axes, channels, codebook)

    reader = _Reader(channels, codebook)
    crossed = {key: axis for key, axis in axes.items() if key not in REPLICATES}
    seeds = axes.get("seed", (fixed.get("seed", 0),))
    draws = axes.get(DRAW, None if fixed.get(DRAW) is None else (fixed[DRAW],))
    require_few_enough(math.prod(map(len, axes.values())))
    points: list[Point] = []
    for combination in itertools.product(*crossed.values()):
        setting = dict(zip(crossed, combination, strict=True))
        laid = given | {
            key: anchored({key: value}, Path() if key in in_grid else folder)[key]
            for key, value in setting.items()
        }
        below = without_preset(stored, laid["preset"]) if "preset" in laid else stored
        for point in _replicates(reader, below | laid, setting, seeds, draws):
            points.append(point)
            require_few_enough(len(points))
    _require_usable(points, reader)
    return Request(fixed, axes, points, reader.digest(), reader.readings(), reader.arrays())


def _read(source: Source) -> tuple[dict[str, Any], object, Path]:
    """The config's dotted keys, its sweep table, and the folder that its file names start from."""
    folder = Path()
    if source is None:
        table: dict[str, Any] = {}
    elif isinstance(source, Config):
        table = {"preset": source.preset, **stated_values(source)}
    elif isinstance(source, Mapping):
        table = dict(source)
    elif isinstance(source, str) and source in PRESETS:
        table = {"preset": source}
    elif isinstance(source, str | os.PathLike):
        table, folder = read_toml(source), as_path(source).parent
    else:
        raise InputError(
            "config must be a Config, a dict, a preset's name or a TOML file's name, "
            f"not {type(source).__name__}"
        )
    grid = table.pop("sweep", {})
    for key, _ in flatten(table):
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


class _Reader:
    """Reads each file once, however many points use it."""

    def __init__(self, channels: ArrayLike | None, codebook: ArrayLike | None) -> None:
        self._channels = None
        if channels is not None:
            array = checks.numeric_array("channels", channels)
            if array.ndim not in (3, 4):
                raise InputError(
                    "channels must have shape (draws, subcarriers, users, ports); "
                    f"got {array.shape}"
                )
            self._channels = channels_from_array(array, layout=",".join(_AXES[-array.ndim :]))
        self._codebook = None if codebook is None else checks.complex_array("codebook", codebook)
        self._loaded: dict[tuple[Any, ...], Inputs] = {}
        self.refusals: dict[str, InputError] = {}
        self.files_read: set[str] = set()

    def inputs(self, values: dict[str, Any]) -> Inputs:
        try:
            return self._inputs(values)
        except InputError as error:
            for path in filter(None, map(values.get, PATH_KEYS)):
                if str(error).startswith(one_line(path)):
                    self.refusals.setdefault(path, error)
            raise

    def _inputs(self, values: dict[str, Any]) -> Inputs:
        config = make_config((sizes_of(self._channels) if self._channels else {}) | values)
        key = (*(config[key] for key in _READING_KEYS), *map(values.get, SIZE_KEYS))
        if key not in self._loaded:
            inputs = load_inputs(config)
            self._loaded[key] = dataclasses.replace(
                inputs,
                channels=self._channels or inputs.channels,
                codebook=inputs.codebook if self._codebook is None else self._codebook,
            )
            self.files_read.update(config[key] for key in PATH_KEYS)
        inputs = self._loaded[key]
        if config.channel.file is not None and inputs.channels:
            config = config.updated(sizes_of(inputs.channels))
        return dataclasses.replace(inputs, config=config)

    def digest(self) -> str:
        return checksum({"inputs": np.array([each.digest for each in self._loaded.values()], str)})

    def arrays(self) -> list[np.ndarray]:
        return [array for each in self._loaded.values() for array in arrays_read(each).values()]

    def readings(self) -> list[str]:
        files = (each.channels for each in self._loaded.values())
        return list(dict.fromkeys(each.reading for each in files if each))

    def most_draws(self) -> int | None:
        """None if some points use the built-in model, which has any number."""
        files = [each.channels for each in self._loaded.values()]
        return max(len(each.draws) for each in files if each) if files and all(files) else None


def _replicates(
    reader: _Reader,
    values: dict[str, Any],
    setting: dict[str, Any],
    seeds: tuple[int, ...],
    draws: tuple[int, ...] | None,
) -> Iterator[Point]:
    """The points of one setting."""
    try:
        inputs = reader.inputs(values)
    except InputError as error:
        for seed, draw in itertools.product(seeds, draws or (0,)):
            yield Point(setting | {"seed": seed, DRAW: draw}, None, one_line(error))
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


def _require_usable(points: list[Point], reader: _Reader) -> None:
    """A file or a draw that no point can use is a mistake, not an impossible combination."""
    for path, error in reader.refusals.items():
        if path not in reader.files_read:
            raise error
    last, count = max(point.values[DRAW] for point in points), reader.most_draws()
    if count is not None and last >= count:
        raise InputError(_no_such_draw(last, count))
    if not any(point.task for point in points):
        raise InputError(f"no point of the sweep is possible: {points[0].error}")
