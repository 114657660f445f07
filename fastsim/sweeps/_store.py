"""A sweep's folder: what was asked for, and each point and SIM2 fit that is finished."""

import hashlib
import json
import shutil
from pathlib import Path
from typing import Any

from fastsim import _storage
from fastsim._base import InputError, Work, atomic_write, one_line, remove_unfinished, writing
from fastsim._readers import SIZE_KEYS, open_source
from fastsim._storage import Checkpoint, Damaged
from fastsim._version import __version__
from fastsim.sweeps._grid import shown
from fastsim.sweeps._request import Request
from fastsim.sweeps._result import SweepPoint
from fastsim.transmitter import CONVENTION_KEY, HOW_TO_READ, KEYS, PRESETS, Config, Sim2

_RECORD = "sweep.json"
_SWEEP, _POINT = "fastsim sweep", "fastsim sweep point"
_AGAIN = "restore it, or start a new sweep in another folder"


def require_resumable(folder: Path, request: Request) -> dict[str, Any] | None:
    """The folder's record, if it has one. Any other work is refused, and left untouched."""
    names = _storage.contents(folder)
    if not names:
        return None
    if _RECORD not in names:
        raise InputError(
            one_line(f"{folder} is not a sweep's folder: it has no {_RECORD}; check --out")
        )
    old, new = _read(folder / _RECORD, _SWEEP, _AGAIN), _record(request)
    defaults = _defaults() | ({CONVENTION_KEY: "false"} if began_before_0_3(old) else {})
    if change := Work(_settings(new), defaults).change_from(_settings(old)):
        was, now = (one_line("unset" if each is None else each)[:80] for each in change[1:])
        raise InputError(
            f"cannot resume a changed sweep: {change.name} was {was} and is now {now}; {_AGAIN}"
        )
    if list(old["sweep"]) != list(new["sweep"]):
        raise InputError(f"cannot resume a changed sweep: its keys are in another order; {_AGAIN}")
    part = "sketches" if "sketches" in old else "inputs"  # 0.1.0 stored only a hash.
    if Work({part: new[part]}).change_from({part: old[part]}):
        raise InputError(
            f"cannot resume a changed sweep: an input file or array has other contents; {_AGAIN}"
        )
    return old


def began_before_0_3(record: dict[str, Any]) -> bool:
    """Then every preset's hops were in exp(-j omega t) by default."""
    return record["fastsim_version"] in ("0.1.0", "0.2.0")


def _record(request: Request) -> dict[str, Any]:
    axes = {key: [shown(key, value) for value in axis] for key, axis in request.axes.items()}
    return {
        "fastsim_version": __version__,
        "origins": [_storage.own_origin()],
        "config": _spelled(request.fixed),
        "sweep": Work(axes).record(),
        "inputs": request.digest,
        **Work({"sketches": request.arrays}).record(),
    }


def _spelled(values: dict[str, Any]) -> dict[str, Any]:
    return Work({key: shown(key, value) for key, value in values.items()}).record()


def _settings(record: dict[str, Any]) -> dict[str, Any]:
    return {
        prefix + key: _comparable(key, value)
        for part, prefix in (("sweep", "sweep."), ("config", ""))
        for key, value in record[part].items()
        if prefix + key not in HOW_TO_READ
    }


def _comparable(key: str, value: Any) -> Any:
    """A file may have moved, if it reads the same."""
    if isinstance(value, list):
        return [_comparable(key, each) for each in value]
    return "a file" if key in _storage.PATH_KEYS and value != "default" else value


def _defaults() -> dict[str, Any]:
    """Of the keys whose default follows from no preset, file or other key."""
    plain, *others = map(Config, PRESETS)
    return {
        key: shown(key, plain[key])
        for key in KEYS
        if key not in (*SIZE_KEYS, "system.cp") and all(each[key] == plain[key] for each in others)
    }


class _SweepCheckpoint(Checkpoint):
    def _announce(self) -> None:
        """The sweep has done so, for all its parts."""


class Store:
    """For the holder of the folder's lock."""

    def __init__(self, folder: Path, request: Request) -> None:
        self._path, saved = folder / _RECORD, require_resumable(folder, request)
        self._record = _record(request)
        if saved is None:
            _write(self._path, _SWEEP, self._record)
        else:
            # Release 0.1.0 kept no instruction set.
            first = saved["fastsim_version"]
            origins = saved.get("origins", [f"fastsim {first}"])
            self._record |= {"fastsim_version": first, "origins": origins}
        self._points, self._fits = folder / "points", folder / "sim2"
        for inner in (self._points, self._fits):
            with writing(inner):
                inner.mkdir(exist_ok=True)
                remove_unfinished(inner)

    def announce_origins(self) -> None:
        _storage.notify_if_mixed(self._record["origins"])

    def load_metrics(self, index: int) -> dict[str, Any] | None:
        """None unless the point is finished. One that failed is tried again."""
        path, fix = self._point_file(index), "delete this file to repeat its point"
        if not path.exists():
            return None
        saved = _read(path, _POINT, fix)
        if saved["point"] != index:
            raise InputError(one_line(f"{path} was saved under another name; {fix}"))
        return saved["metrics"]

    def save_point(self, point: SweepPoint) -> None:
        fields = {"values": _spelled(point.values), "error": point.error, "metrics": point.metrics}
        if point.metrics is not None:
            fields["origin"] = self._enter_origin()
        _write(self._point_file(point.index), _POINT, {"point": point.index, **fields})

    def load_sim2(self, name: str) -> Sim2 | None:
        path = self._fits / f"{name}.npz"
        try:
            return _storage.load_sim2(path) if path.exists() else None
        except InputError as error:
            raise InputError(f"{error} (deleting this file repeats its fit)") from error

    def save_sim2(self, name: str, sim2: Sim2) -> None:
        self._enter_origin()
        _storage.save_sim2(self._fits / f"{name}.npz", sim2)
        shutil.rmtree(self._fits / name, ignore_errors=True)

    def checkpoint(self, name: str) -> Checkpoint:
        self._enter_origin()
        _storage.free_inner_lock(self._fits / name)
        return _SweepCheckpoint(self._fits / name)

    def _enter_origin(self) -> str:
        """Called before any result of this process is saved."""
        if (own := _storage.own_origin()) not in self._record["origins"]:
            self._record["origins"].append(own)
            _write(self._path, _SWEEP, self._record)
        return own

    def _point_file(self, index: int) -> Path:
        return self._points / f"{index:05d}.json"


def _checksum(fields: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(fields).encode()).hexdigest()


def _write(path: Path, kind: str, data: dict[str, Any]) -> None:
    fields = {"format": kind, "version": _storage.VERSION, **data}
    text = json.dumps(fields | {"checksum": _checksum(fields)}, indent=1, allow_nan=False)
    with atomic_write(path) as file:
        file.write(text.encode() + b"\n")


def _read(path: Path, kind: str, fix: str) -> dict[str, Any]:
    with open_source(path) as file, _storage.damage_means(fix):
        try:
            fields = json.load(file)
        except (ValueError, RecursionError) as error:
            raise Damaged("it is not JSON") from error
        if not isinstance(fields, dict) or fields.get("format") != kind:
            raise Damaged(f"it is not a {kind}")
        _storage.require_known_version(fields.get("version"))
        if fields.pop("checksum", None) != _checksum(fields):
            raise Damaged("its checksum does not match")
    return fields
