"""A sweep's input files, each read once and in one way."""

import dataclasses
from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastsim._base import InputError, checks, listed, one_line
from fastsim._readers import SIZE_KEYS
from fastsim._storage import PATH_KEYS, arrays_read, checksum, make_config, sizes_of
from fastsim.files import ChannelFile, Inputs, channels_from_array, load_inputs
from fastsim.transmitter import KEYS, following_sim2

_AXES = ("draw", "subcarrier", "user", "port")
# Configs that agree on these, on the stated sizes and on the carrier read the same arrays.
_READING_KEYS = (
    *PATH_KEYS,
    *("channel.variable", "channel.layout", "channel.users"),
    *(key for key in KEYS if key.startswith("codebook.")),
)


class Reader:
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
        self._loaded: dict[tuple[tuple[Any, ...], float | None], Inputs] = {}
        self._overruled: list[ChannelFile] = []
        self.refusals: dict[object, InputError] = {}
        self.files_read: set[object] = set()

    def read_all(
        self, settings: list[dict[str, Any]], swept: Collection[str]
    ) -> list[Inputs | InputError]:
        """For each setting's config values, its inputs or why it has none."""
        results = list(map(self._inputs_or_refusal, settings))
        by_array: dict[tuple[Any, ...], dict[int, ChannelFile]] = {}
        for index, inputs in enumerate(results):
            if isinstance(inputs, Inputs) and inputs.channels and not self._channels:
                keys = inputs.config.channel
                array = keys.file, inputs.channels.variable, keys.layout
                by_array.setdefault(array, {})[index] = inputs.channels
        for (path, *_), files in by_array.items():
            ways = {file.layout: file for file in files.values()}
            if len(ways) == 1:
                continue
            kept = _one_way(path, ways, settings[min(files)], swept)
            for index, file in files.items():
                if file.layout != kept.layout:
                    self._overruled.append(file)
                    results[index] = InputError(
                        one_line(f"{path}: the sweep has {kept.reading}, and these sizes need ")
                        + f"other axes; set channel.layout to {file.layout} if those are meant"
                    )
        return results

    def _inputs_or_refusal(self, values: dict[str, Any]) -> Inputs | InputError:
        try:
            return self._inputs(values)
        except InputError as error:
            for paths in filter(None, map(values.get, PATH_KEYS)):
                names = paths if isinstance(paths, tuple) else [paths]
                if str(error).startswith(tuple(map(one_line, names))):
                    self.refusals.setdefault(paths, error)
            return error

    def _inputs(self, values: dict[str, Any]) -> Inputs:
        config = make_config((sizes_of(self._channels) if self._channels else {}) | values)
        files = (*(config[key] for key in _READING_KEYS), *map(values.get, SIZE_KEYS))
        key = files, config.system.carrier_hz if config.codebook.file else None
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
        config = following_sim2(config, inputs.codebook, inputs.sim2)
        return dataclasses.replace(inputs, config=config)

    def _used(self) -> list[Inputs]:
        """A codebook that is the same at every carrier counts once, as stored sweeps have it."""
        distinct = {
            (files, each.digest): each
            for (files, _), each in self._loaded.items()
            if each.channels not in self._overruled
        }
        return list(distinct.values())

    def digest(self) -> str:
        return checksum({"inputs": np.array([each.digest for each in self._used()], str)})

    def arrays(self) -> list[np.ndarray]:
        return [array for each in self._used() for array in arrays_read(each).values()]

    def most_draws(self) -> int | None:
        """None if some points use the built-in model, which has any number."""
        files = [each.channels for each in self._used()]
        return max(len(each.draws) for each in files if each) if files and all(files) else None


def _one_way(
    path: str, ways: dict[str, ChannelFile], values: dict[str, Any], swept: Collection[str]
) -> ChannelFile:
    """The way that the file has without the swept sizes, or else our own order of axes."""
    unswept = {
        key: value
        for key, value in values.items()
        if key.startswith("channel.") or (key in SIZE_KEYS and key not in swept)
    }
    try:
        own = load_inputs(make_config(unswept)).channels
    except InputError:
        own = None
    for layout in (own.layout if own else None, "fastsim"):
        if layout in ways:
            return ways[layout]
    raise InputError(
        one_line(f"{path}: the swept sizes would read it in {len(ways)} ways: ")
        + f"{listed(file.reading for file in ways.values())}; "
        f"set channel.layout to {' or '.join(ways)}"
    )
