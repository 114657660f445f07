"""A config from a TOML file and overrides, and back to TOML."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w

from fastsim._base import FilePath, InputError, as_path
from fastsim._readers import SIZE_KEYS, USERS_FIX, ChannelFile, load_channels, read_toml
from fastsim.transmitter import PRESETS, BaseConfig, Config, flatten

PATH_KEYS = ("channel.file", "codebook.file", "sim1.warm_start", "sim2.reuse")


def load_config(
    path: FilePath | None = None,
    *,
    preset: str | None = None,
    values: Mapping[str, Any] | None = None,
) -> Config:
    """The config of a TOML file, if one is given, with `preset` and `values` laid over it.

    File names become absolute: those in the file start from its folder, the others from here.
    """
    if not isinstance(values, Mapping | None):
        raise InputError(f"values must be a dict of config keys, not {type(values).__name__}")
    stored = {} if path is None else anchored(read_toml(path), as_path(path).parent)
    if any(key.startswith("sweep.") for key in stored):
        raise InputError(f"{path} has a [sweep] table; run it with `fastsim sweep`")
    given = anchored(values or {}, Path()) | ({} if preset is None else {"preset": preset})
    if "preset" in given:
        stored = without_preset(stored, given["preset"])
    return make_config(stored | given)


def anchored(values: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """Dotted keys, with relative file names taken from `folder`."""
    flat = dict(flatten(values))
    for key in PATH_KEYS:
        if isinstance(names := flat.get(key), list | tuple):
            flat[key] = tuple(_anchored(key, name, folder) for name in names)
        elif key in flat:
            flat[key] = _anchored(key, names, folder)
    return flat


def _anchored(key: str, name: object, folder: Path) -> object:
    if isinstance(name, str) and not name:
        raise InputError(f"{key} is empty; give a file name, or leave the key out")
    return str((folder / as_path(name)).absolute()) if isinstance(name, str | Path) else name


def make_config(values: Mapping[str, Any]) -> Config:
    """As `Config(values=...)` for dotted keys, but a channel file may supply the sizes first."""
    try:
        return Config(values=values)
    except InputError:
        if values.get("channel.file") is None:
            raise
    # Eight streams are too many for the default ports, but perhaps not for the file's.
    unsized = {key: value for key, value in values.items() if key not in (*SIZE_KEYS, "system.cp")}
    channels = read_channels(Config(values=unsized), values)
    return Config(values=sizes_of(channels) | dict(values))


def read_channels(config: Config, stated: Mapping[str, Any]) -> ChannelFile:
    """The config's channel file, which must have the sizes that `stated` has."""
    assert config.channel.file is not None
    subcarriers, users, ports = (stated.get(key) for key in SIZE_KEYS)
    served = config.channel.users
    if served and users not in (None, len(served)):
        raise InputError(
            f"channel.users lists {len(served)} user(s), but system.streams is {users}; "
            "make them agree, or leave system.streams out"
        )
    channels = load_channels(
        config.channel.file,
        variable=config.channel.variable,
        layout=config.channel.layout,
        subcarriers=subcarriers,
        users=served or users,
        ports=ports,
        defaults=(config.system.subcarriers, config.system.streams, config.system.ports),
    )
    if channels.draws.shape[2] > channels.draws.shape[3]:
        raise InputError(
            f"{config.channel.file}: more streams than ports: {channels.reading}; "
            f"{USERS_FIX}, or check channel.layout"
        )
    return channels


def sizes_of(channels: ChannelFile) -> dict[str, int]:
    return dict(zip(SIZE_KEYS, channels.draws.shape[1:], strict=True))


def config_text(config: BaseConfig) -> str:
    return tomli_w.dumps(config.to_dict())


def without_preset(stored: dict[str, Any], wanted: object) -> dict[str, Any]:
    """A resolved config spells out its own preset's values, which would cancel another preset."""
    if stored.get("preset", wanted) == wanted:
        return stored
    governed = {key for values in PRESETS.values() for key in values}
    try:  # with the stored sizes, on which an automatic gap depends
        own = Config(values={key: value for key, value in stored.items() if key not in governed})
    except InputError:
        own = Config(stored["preset"])
    plain = dict(flatten(own.to_dict()))
    return {
        key: value for key, value in stored.items() if key not in governed or value != plain[key]
    }
