"""Output folders that one process owns."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from fastsim import _base
from fastsim._base import FilePath, InputError, platform, writing

if TYPE_CHECKING:
    from filelock import BaseFileLock

LOCK = ".lock"


def contents(folder: Path) -> list[str]:
    """The names in a folder, if there is one, without the lock and writes that were cut short."""
    names = (entry.name for entry in folder.iterdir()) if folder.is_dir() else ()
    return sorted(name for name in names if name != LOCK and not _base.is_unfinished(name))


def lock_folder(folder: Path, *, per_process: bool = False) -> "BaseFileLock":
    """Create the folder and take its lock, which the system frees when the process ends.

    With `per_process`, the holders within one process share it. Where the file system has no
    `flock`, the lock is a file that names its holder, and it outlives a kill.
    """
    import filelock

    with writing(folder):
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder} is a file, not a folder; choose another name")
        folder.mkdir(parents=True, exist_ok=True)
        kind = filelock.SoftFileLock if _lacks_flock(folder) else filelock.FileLock
        lock = kind(folder.resolve() / LOCK, thread_local=False, is_singleton=per_process)
        try:
            lock.acquire(blocking=False)
        except filelock.Timeout:
            soft = isinstance(lock, filelock.SoftFileLock)
            raise InputError(_in_use(folder, soft)) from None
    return lock


def _lacks_flock(folder: Path) -> bool:
    """Tried on a file of its own, which the next holder of the lock clears away if it is left."""
    return not platform.can_lock(_base.unfinished_name(folder))


def _in_use(folder: Path, soft: bool) -> str:
    if not soft:
        return (
            f"{folder} is in use by another fastsim process; "
            "wait for it to end, or choose another folder"
        )
    holder = "another process"
    with contextlib.suppress(OSError, ValueError):
        number, host, *_ = (folder / LOCK).read_text().split()
        holder = f"process {int(number)} on {host[:64]}"
    return (
        f"{folder} is in use by {holder}, or was when that was killed: this file system has no "
        f"flock to tell. If it has ended, delete {folder / LOCK} and repeat the command"
    )


def free_inner_lock(folder: Path) -> None:
    """For the holder of the lock around `folder`, so that a kill leaves only one to delete."""
    with writing(folder):
        if (folder / LOCK).exists() and _lacks_flock(folder):
            (folder / LOCK).unlink()


@contextlib.contextmanager
def claim_folder(path: FilePath, *, resume: bool) -> Iterator[Path]:
    """Create a folder and keep other processes out of it. Only `resume` admits one with files."""
    folder = _base.as_path(path)

    def require_empty() -> None:
        if not resume and contents(folder):
            raise InputError(
                f"{folder} already exists and is not empty; "
                "choose another --out, or add --resume to continue the work in it"
            )

    with writing(folder):
        if not (folder / LOCK).exists():
            require_empty()  # before the lock's file is put among someone else's
    lock = lock_folder(folder)
    try:
        with writing(folder):
            require_empty()
            _base.remove_unfinished(folder)
        yield folder
    finally:
        lock.release()
