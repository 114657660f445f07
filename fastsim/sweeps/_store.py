"""A sweep's folder: what was asked for, and each point and SIM2 fit that is finished."""

import hashlib
import json
import shutil
from pathlib import Path
from typing import Any

from fastsim._base import InputError, atomic_write, one_line, remove_unfinished, writing
from fastsim._readers import open_source
from fastsim._storage import (
    PATH_KEYS,
    VERSION,
    Damaged,
    contents,
    damage_means,
    load_sim2,
    require_known_version,
    save_sim2,
)
from fastsim._version import __version__
from fastsim.files import Checkpoint
from fastsim.sweeps._grid import shown
from fastsim.sweeps._request import Request
from fastsim.sweeps._result import SweepPoint
from fastsim.transmitter import Sim2

_RECORD = "sweep.json"
_SWEEP, _POINT = "fastsim sweep", "fastsim sweep point"
_AGAIN = "restore it, or start a new sweep in another folder"


def require_resumable(folder: Path, request: Request) -> None:
    """Refuse a folder that holds anything but this very sweep. It is left untouched."""
    names = contents(folder)
    if not names:
        return
    if _RECORD not in names:
        raise InputError(
            one_line(f"{folder} is not a sweep's folder: it has no {_RECORD}; check --out")
        )
    old, new = _read(folder / _RECORD, _SWEEP, _AGAIN), _record(request)
    if old["fastsim_version"] != __version__:
        raise InputError(
            f"this sweep was begun by fastsim {old['fastsim_version']}, and {__version__} might "
            "give other designs; resume with that version, or start again in another folder"
        )
    for part, prefix in (("sweep", "sweep."), ("config", "")):
        for key in old[part] | new[part]:
            was, now = (each[part].get(key, "unset") for each in (old, new))
            if _comparable(key, was) != _comparable(key, now):
                was, now = (one_line(value)[:80] for value in (was, now))
                raise InputError(
                    f"cannot resume a changed sweep: {prefix}{key} was {was} and is now {now}; "
                    f"{_AGAIN}"
                )
    if list(old["sweep"]) != list(new["sweep"]):
        raise InputError(f"cannot resume a changed sweep: its keys are in another order; {_AGAIN}")
    if old["inputs"] != new["inputs"]:
        raise InputError(
            f"cannot resume a changed sweep: an input file or array has other contents; {_AGAIN}"
        )


def _record(request: Request) -> dict[str, Any]:
    return {
        "fastsim_version": __version__,
        "config": {key: shown(key, value) for key, value in request.fixed.items()},
        "sweep": {key: [shown(key, value) for value in axis] for key, axis in request.axes.items()},
        "inputs": request.digest,
    }


def _comparable(key: str, value: Any) -> Any:
    """A file may have moved, if it reads the same."""
    if isinstance(value, list):
        return [_comparable(key, each) for each in value]
    return "a file" if key in PATH_KEYS and value not in ("unset", "default") else value


class Store:
    """For the holder of the folder's lock."""

    def __init__(self, folder: Path, request: Request) -> None:
        require_resumable(folder, request)
        if not (folder / _RECORD).exists():
            _write(folder / _RECORD, _SWEEP, _record(request))
        self._points, self._fits = folder / "points", folder / "sim2"
        for inner in (self._points, self._fits):
            with writing(inner):
                inner.mkdir(exist_ok=True)
                remove_unfinished(inner)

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
        values = {key: shown(key, value) for key, value in point.values.items()}
        fields = {"values": values, "error": point.error, "metrics": point.metrics}
        _write(self._point_file(point.index), _POINT, {"point": point.index, **fields})

    def load_sim2(self, name: str) -> Sim2 | None:
        path = self._fits / f"{name}.npz"
        try:
            return load_sim2(path) if path.exists() else None
        except InputError as error:
            raise InputError(f"{error} (deleting this file repeats its fit)") from error

    def save_sim2(self, name: str, sim2: Sim2) -> None:
        save_sim2(self._fits / f"{name}.npz", sim2)
        shutil.rmtree(self._fits / name, ignore_errors=True)

    def checkpoint(self, name: str) -> Checkpoint:
        return Checkpoint(self._fits / name)

    def _point_file(self, index: int) -> Path:
        return self._points / f"{index:05d}.json"


def _checksum(fields: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(fields).encode()).hexdigest()


def _write(path: Path, kind: str, data: dict[str, Any]) -> None:
    fields = {"format": kind, "version": VERSION, **data}
    with atomic_write(path) as file:
        file.write(json.dumps(fields | {"checksum": _checksum(fields)}, indent=1).encode() + b"\n")


def _read(path: Path, kind: str, fix: str) -> dict[str, Any]:
    with open_source(path) as file, damage_means(fix):
        try:
            fields = json.load(file)
        except (ValueError, RecursionError) as error:
            raise Damaged("it is not JSON") from error
        if not isinstance(fields, dict) or fields.get("format") != kind:
            raise Damaged(f"it is not a {kind}")
        require_known_version(fields.get("version"))
        if fields.pop("checksum", None) != _checksum(fields):
            raise Damaged("its checksum does not match")
    return fields
