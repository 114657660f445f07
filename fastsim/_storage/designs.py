"""A transmitter, or its SIM2 alone, as one self-contained file. docs/formats.md has the layout."""

import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastsim._base import FilePath, InputError, as_path, checks, require_absent
from fastsim._fit import Codebook
from fastsim._readers import MAX_CONFIG_BYTES, open_source
from fastsim._storage.configs import config_text
from fastsim._storage.sealed import Arrays, Damaged, damage_means, read_sealed, text, write_sealed
from fastsim._version import __version__
from fastsim.transmitter import (
    BaseConfig,
    Config,
    Sim1,
    Sim2,
    Transmitter,
    architecture_for,
    architecture_of,
    checked_channel,
    restore_sim2,
    schedule_of,
)

DESIGN = "design.npz"
_WHOLE, _SIM2 = "fastsim design", "fastsim SIM2"


def save_design(path: FilePath, transmitter: Transmitter, *, overwrite: bool = False) -> None:
    """Write a file from which `load_design` gives the same transmitter, bit for bit."""
    design = architecture_of(transmitter)
    if not overwrite:
        require_absent(as_path(path), "pass overwrite=True")
    arrays = _heading(design.config, design.codebook) | {"channel": design.channel}
    write_sealed(path, _WHOLE, arrays | design.arrays())


def save_sim2(path: FilePath, sim2: Sim2) -> None:
    schedule = schedule_of(sim2)
    write_sealed(path, _SIM2, _heading(schedule.config, schedule.codebook) | schedule.arrays())


def load_design(path: FilePath) -> Transmitter:
    """Open a design file, or the one in a run folder. It needs no other file."""
    return load_transmitter(path, None)


def load_transmitter(path: FilePath, key: str | None) -> Transmitter:
    """`key` is the config key that named the file, if one did."""
    with _opened(path, key, _WHOLE) as stored:
        config, codebook, system = stored.config, stored.codebook, stored.config.system
        shape = (system.subcarriers, system.streams, system.ports)
        # The stored channel is normalised already, and doing so again could move its last bits.
        channel = checked_channel(
            config.updated({"channel.normalize": False}), stored.array("channel", complex, shape)
        )
        architecture = architecture_for(config)
        sim2 = restore_sim2(config, codebook, stored) if architecture.sim2_groups(config) else None
        sim1 = Sim1(*architecture.restore(config, stored))
        return Transmitter(config, channel, codebook, sim1, sim2)


def load_sim2(path: FilePath, key: str | None = None) -> Sim2:
    """From what `save_sim2` or `save_design` wrote, or from a run folder."""
    with _opened(path, key, _WHOLE, _SIM2) as stored:
        return restore_sim2(stored.config, stored.codebook, stored)


@contextmanager
def _opened(path: FilePath, key: str | None, *kinds: str) -> Iterator["_Stored"]:
    source = as_path(path)
    if source.is_dir():
        if not (source / DESIGN).exists():
            raise InputError(
                f"{source} holds no {DESIGN}; check {key or 'the path'}, "
                "or finish the run with --resume"
            )
        source /= DESIGN
    with open_source(source, key) as file, damage_means("restore it, or run the design again"):
        yield _Stored(read_sealed(file, *kinds))


def _heading(config: BaseConfig, codebook: Codebook) -> dict[str, Any]:
    states = {} if codebook.uniform else {"codebook": codebook.states}
    return {"fastsim_version": __version__, "config": config_text(config), **states}


class _Stored:
    """A file's config and codebook, and its arrays, each checked as it is taken."""

    def __init__(self, arrays: Arrays) -> None:
        toml = text(arrays, "config")
        if len(toml) > MAX_CONFIG_BYTES:
            raise Damaged("its config is too long")
        try:
            values = tomllib.loads(toml)
        except (ValueError, RecursionError) as error:
            raise Damaged("its config is not TOML") from error
        self._arrays, self.config = arrays, Config(values=values)
        architecture_for(self.config).require_room(self.config)
        states = arrays.get("codebook")
        self.codebook = Codebook(self.config.bits) if states is None else Codebook(states=states)

    def __contains__(self, name: str) -> bool:
        return name in self._arrays

    def array(self, name: str, dtype: type, shape: tuple[int, ...]) -> NDArray[Any]:
        if name not in self or self._arrays[name].dtype.kind != np.dtype(dtype).kind:
            raise Damaged(f"{name} is missing or is not {dtype.__name__}")
        array: NDArray[Any] = self._arrays[name].astype(dtype, copy=False)
        checks.require_finite(name, array)
        if array.shape != shape:
            raise Damaged(f"{name} has shape {array.shape}, but its config implies {shape}")
        return array

    def history(self, name: str) -> NDArray[Any]:
        return self.array(name, float, (self._arrays[name].size if name in self else 0,))

    def atoms(self, name: str, shape: tuple[int, ...]) -> NDArray[Any]:
        codebook = self.codebook
        atoms = self.array(name, float if codebook.uniform else complex, shape)
        if not codebook.uniform:
            allowed = np.isin(atoms, codebook.states).all()
        else:
            allowed = (np.abs(atoms) < 7).all() and (codebook.distance(atoms) < 1e-9).all()
        if not allowed:
            raise Damaged(f"{name} holds a state that its atoms cannot take")
        return atoms
