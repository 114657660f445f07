"""Output folders that one process owns."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from fastsim._base import (
    FilePath,
    InputError,
    as_path,
    is_unfinished,
    one_line,
    remove_unfinished,
    writing,
)

if TYPE_CHECKING:
    from filelock import BaseFileLock

LOCK = ".lock"


def contents(folder: Path) -> list[str]:
    """The names in a folder, if there is one, without the lock and writes that were cut short."""
    names = (entry.name for entry in folder.iterdir()) if folder.is_dir() else ()
    return sorted(name for name in names if name != LOCK and not is_unfinished(name))


def lock_folder(folder: Path, *, per_process: bool = False) -> "BaseFileLock":
    """Create the folder and take its lock, which the system frees when the process ends.

    With `per_process`, the holders within one process share it.
    """
    import filelock

    with writing(folder):
        if folder.exists() and not folder.is_dir():
            raise InputError(one_line(f"{folder} is a file, not a folder; choose another name"))
        folder.mkdir(parents=True, exist_ok=True)
        lock = filelock.FileLock(
            folder.resolve() / LOCK, thread_local=False, is_singleton=per_process
        )
        try:
            lock.acquire(blocking=False)
        except filelock.Timeout:
            raise InputError(
                one_line(
                    f"{folder} is in use by another fastsim process; "
                    "wait for it to end, or choose another folder"
                )
            ) from None
    return lock


@contextlib.contextmanager
def claim_folder(path: FilePath, *, resume: bool) -> Iterator[Path]:
    """Create a folder and keep other processes out of it. Only `resume` admits one with files."""
    folder = as_path(path)

    def require_empty() -> None:
        if not resume and contents(folder):
            raise InputError(
                one_line(
                    f"{folder} already exists and is not empty; "
                    "choose another --out, or add --resume to continue the work in it"
                )
            )

    with writing(folder):
        if not (folder / LOCK).exists():
            require_empty()  # before the lock's file is put among someone else's
    lock = lock_folder(folder)
    try:
        with writing(folder):
            require_empty()
            remove_unfinished(folder)
        yield folder
    finally:
        lock.release()
