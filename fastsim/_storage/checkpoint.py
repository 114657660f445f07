"""A folder in which fits save their state as they go. docs/formats.md has the layout."""

import math
import os
import time
import weakref
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self
from urllib.parse import quote_plus

from numpy.typing import NDArray

from fastsim._base import FilePath, InputError, as_path, checks, quoted, remove_unfinished, writing
from fastsim._readers import open_source
from fastsim._storage.folders import lock_folder
from fastsim._storage.origins import active_instruction_sets, notify_if_mixed, origin
from fastsim._storage.sealed import Arrays, Damaged, damage_means, read_sealed, text, write_sealed
from fastsim._version import __version__

_KIND = "fastsim checkpoint"
_SUFFIX = ".state.npz"
_STATE = "state_"
_DEFAULT_SECONDS = 2.0
_LARGEST_SHARE = 0.03  # of the run time, spent on saves that are not final


def checkpoint_seconds(seconds: float | None = None) -> float | None:
    """The argument, or else FASTSIM_CHECKPOINT_SECONDS, or else None."""
    name = "FASTSIM_CHECKPOINT_SECONDS"
    if seconds is not None:
        return checks.number("seconds", seconds, 0, math.inf)
    if not (setting := os.environ.get(name, "").strip()):
        return None
    try:
        seconds = float(setting)
    except ValueError:
        raise InputError(f"{name} must be a number, not {quoted(setting)}") from None
    return checks.number(name, seconds, 0, math.inf)


class Checkpoint:
    """Pass it as `checkpoint=` to `fit` or `design`. The same call then resumes, bit for bit.

    What another release or kind of CPU saved is taken up too, with a warning that the bits differ.
    A running fit saves every 2 seconds, or more rarely if that would take over 3% of the time.
    `seconds`, or FASTSIM_CHECKPOINT_SECONDS, sets a fixed interval instead. Other processes are
    kept out of the folder until this object is closed or dropped.
    """

    def __init__(self, folder: FilePath, *, seconds: float | None = None) -> None:
        self._folder = as_path(folder).absolute()
        self._seconds = checkpoint_seconds(seconds)
        self._release = weakref.finalize(self, lock_folder(self._folder, per_process=True).release)
        self._origins: set[str] = set()
        try:
            # Refuse now, not when the fit has run on to the file in question.
            for path in sorted(self._folder.glob(f"*{_SUFFIX}")):
                self._read(path)
            with writing(self._folder):
                remove_unfinished(self._folder)
            self._announce()
        except BaseException:
            self.close()
            raise
        self._due: dict[str, float] = {}  # by name, as parts that run side by side all need saving
        self._first_due = time.monotonic() + self._interval(0.0)

    def load(self, name: str) -> dict[str, NDArray[Any]] | None:
        """The state last saved under this name, if any."""
        path = self._path(name)
        return self._read(path) if path.exists() else None

    def save(self, name: str, state: Mapping[str, NDArray[Any]], *, final: bool) -> None:
        """Write the state if it is final, or if a save is due."""
        path, began = self._path(name), time.monotonic()
        if not final and began < self._due.setdefault(name, self._first_due):
            return
        label = {
            "file_name": path.name,
            "fastsim_version": __version__,
            "instruction_sets": active_instruction_sets(),
            "earlier_origins": "\n".join(sorted(self._origins)),
        }
        arrays = {_STATE + key: array for key, array in state.items()}
        write_sealed(path, _KIND, label | arrays)
        if not final:
            now = time.monotonic()
            self._due[name] = now + self._interval((now - began) * len(self._due))
        else:
            self._due.pop(name, None)
            self._first_due = time.monotonic() + self._interval(0.0)

    def close(self) -> None:
        """Let other processes have the folder. The saved states stay."""
        self._release()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __reduce__(self) -> tuple[Any, ...]:
        raise InputError("a Checkpoint belongs to one process; pass its folder to the other one")

    def __repr__(self) -> str:
        return f"Checkpoint({str(self._folder)!r})"

    def _announce(self) -> None:
        notify_if_mixed(self._origins)

    def _interval(self, saving_takes: float) -> float:
        adaptive = max(_DEFAULT_SECONDS, saving_takes / _LARGEST_SHARE)
        return adaptive if self._seconds is None else self._seconds

    def _path(self, name: str) -> Path:
        if not self._release.alive:
            raise InputError("this Checkpoint is closed; make a new one for its folder")
        return self._folder / (quote_plus(name) + _SUFFIX)

    def _read(self, path: Path) -> Arrays:
        fix = "delete this checkpoint file to repeat its part of the fit"
        with open_source(path) as file, damage_means(fix):
            arrays = read_sealed(file, _KIND)
            if text(arrays, "file_name") != path.name:
                raise Damaged("it was saved under another name")
            self._origins.update(_origins(arrays))
        return {key.removeprefix(_STATE): arrays[key] for key in arrays if key.startswith(_STATE)}


def _origins(arrays: Arrays) -> list[str]:
    earlier = text(arrays, "earlier_origins").splitlines() if "earlier_origins" in arrays else []
    return [*earlier, origin(text(arrays, "fastsim_version"), text(arrays, "instruction_sets"))]
