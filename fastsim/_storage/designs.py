"""A transmitter, or its SIM2 alone, as one self-contained file. docs/formats.md has the layout."""

import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastsim._base import FilePath, InputError, as_path, checks, one_line, require_absent
from fastsim._fit import Codebook
from fastsim._readers import MAX_CONFIG_BYTES, open_source
from fastsim._storage.configs import config_text
from fastsim._storage.sealed import Arrays, Damaged, damage_means, read_sealed, text, write_sealed
from fastsim._version import __version__
from fastsim.transmitter import Config, Sim1, Sim2, Transmitter
from fastsim.transmitter._channel import checked_channel
from fastsim.transmitter._design import require_transmitter

DESIGN = "design.npz"
_WHOLE, _SIM2 = "fastsim design", "fastsim SIM2"


def save_design(path: FilePath, transmitter: Transmitter, *, overwrite: bool = False) -> None:
    """Write a file from which `load_design` gives the same transmitter, bit for bit."""
    require_transmitter(transmitter)
    if not overwrite:
        require_absent(as_path(path), "pass overwrite=True")
    sim1 = transmitter.sim1
    arrays = _sim2_arrays(transmitter.config, transmitter.sim2) | {
        "channel": transmitter.channel,
        "loading": sim1.loading,
        "sim1_atoms": sim1.atoms,
        "sim1_history": sim1.history,
        "sim1_nmse": sim1.nmse,
    }
    write_sealed(path, _WHOLE, arrays)


def save_sim2(path: FilePath, sim2: Sim2) -> None:
    write_sealed(path, _SIM2, _sim2_arrays(sim2._config, sim2))


def load_design(path: FilePath) -> Transmitter:
    """Open a design file, or the one in a run folder. It needs no other file."""
    return load_transmitter(path, None)


def load_transmitter(path: FilePath, key: str | None) -> Transmitter:
    """`key` is the config key that named the file, if one did."""
    with _opened(path, key, _WHOLE) as arrays:
        sim2 = _sim2(arrays)
        config, system = sim2._config, sim2._config.system
        shape = (system.subcarriers, system.streams, system.ports)
        # The stored channel is normalised already, and doing so again could move its last bits.
        channel = checked_channel(
            config.updated({"channel.normalize": False}), _array(arrays, "channel", complex, shape)
        )
        sim1 = Sim1(
            config,
            _atoms(arrays, "sim1_atoms", sim2._codebook),
            _array(arrays, "loading", complex, (system.subcarriers * system.streams,)),
            _history(arrays, "sim1_history"),
            float(_array(arrays, "sim1_nmse", float, ())),
        )
        _require_shape("sim1_atoms", sim1.atoms, (sim1.stack.size,))
        return Transmitter(config, channel, sim2._codebook, sim1, sim2)


def load_sim2(path: FilePath, key: str | None = None) -> Sim2:
    """From what `save_sim2` or `save_design` wrote, or from a run folder."""
    with _opened(path, key, _WHOLE, _SIM2) as arrays:
        return _sim2(arrays)


@contextmanager
def _opened(path: FilePath, key: str | None, *kinds: str) -> Iterator[Arrays]:
    source = as_path(path)
    if source.is_dir():
        if not (source / DESIGN).exists():
            raise InputError(
                one_line(
                    f"{source} holds no {DESIGN}; check {key or 'the path'}, "
                    "or finish the run with --resume"
                )
            )
        source /= DESIGN
    with open_source(source, key) as file, damage_means("restore it, or run the design again"):
        yield read_sealed(file, *kinds)


def _sim2_arrays(config: Config, sim2: Sim2) -> dict[str, Any]:
    states = {} if sim2._codebook.uniform else {"codebook": sim2._codebook.states}
    return {
        "fastsim_version": __version__,
        "config": config_text(config),
        **states,
        "sim2_atoms": sim2._atoms,
        "sim2_history": sim2.history,
    }


def _sim2(arrays: Arrays) -> Sim2:
    stored = text(arrays, "config")
    if len(stored) > MAX_CONFIG_BYTES:
        raise Damaged("its config is too long")
    try:
        values = tomllib.loads(stored)
    except (ValueError, RecursionError) as error:
        raise Damaged("its config is not TOML") from error
    config = Config(values=values)
    codebook = (
        Codebook(states=arrays["codebook"]) if "codebook" in arrays else Codebook(config.bits)
    )
    atoms = _atoms(arrays, "sim2_atoms", codebook)
    sim2 = Sim2(config, codebook, atoms, _history(arrays, "sim2_history"))
    slots = 1 if config.sim2.schedule == "ramp" else config.system.subcarriers
    _require_shape("sim2_atoms", atoms, (slots, sim2.stack.size))
    return sim2


def _array(
    arrays: Arrays, name: str, dtype: type, shape: tuple[int, ...] | None = None
) -> NDArray[Any]:
    if name not in arrays or arrays[name].dtype.kind != np.dtype(dtype).kind:
        raise Damaged(f"{name} is missing or is not {dtype.__name__}")
    array: NDArray[Any] = arrays[name].astype(dtype, copy=False)
    checks.require_finite(name, array)
    if shape is not None:
        _require_shape(name, array, shape)
    return array


def _require_shape(name: str, array: NDArray[Any], shape: tuple[int, ...]) -> None:
    if array.shape != shape:
        raise Damaged(f"{name} has shape {array.shape}, but its config implies {shape}")


def _history(arrays: Arrays, name: str) -> NDArray[Any]:
    history = _array(arrays, name, float)
    _require_shape(name, history, (history.size,))
    return history


def _atoms(arrays: Arrays, name: str, codebook: Codebook) -> NDArray[Any]:
    atoms = _array(arrays, name, float if codebook.uniform else complex)
    if not codebook.uniform:
        allowed = np.isin(atoms, codebook.states).all()
    else:
        allowed = (np.abs(atoms) < 7).all() and (codebook.distance(atoms) < 1e-9).all()
    if not allowed:
        raise Damaged(f"{name} holds a state that its atoms cannot take")
    return atoms
