"""Output folders that one process owns, and files that are written whole or not at all."""

import contextlib
import os
import re
import secrets
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

from fastsim._errors import InputError
from fastsim.files._source import FilePath, one_line

if TYPE_CHECKING:
    from filelock import BaseFileLock

LOCK = ".lock"
_UNFINISHED = re.compile(r"\.fastsim-[0-9a-f]{16}\.part")


class WriteError(InputError, OSError):
    """The system refused a write. What was saved before it is whole."""


def as_path(path: FilePath) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected a file or folder name, not {type(path).__name__}")
    name = os.fsdecode(path)
    if not name or "\0" in name:
        raise InputError(f"{name!r} is not a file or folder name")
    try:
        return Path(name).expanduser()
    except RuntimeError:  # ~name, where there is no such user
        return Path(name)


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    """Word an error of the system as one line."""
    try:
        yield
    except WriteError:
        raise
    except OSError as error:
        raise WriteError(
            one_line(
                f"cannot write {path} ({error.strerror or error}); "
                "check the path, its permissions and the free space"
            )
        ) from error


@contextlib.contextmanager
def atomic_write(path: FilePath) -> Iterator[BinaryIO]:
    """A binary file that takes the place of `path` once all of it is on the disk."""
    target = as_path(path)
    with writing(target):
        if target.exists() and not target.is_file():
            raise InputError(one_line(f"{target} is not a regular file; choose another name"))
        target = Path(os.path.realpath(target))  # A link keeps pointing at the file.
        temporary = target.parent / f".fastsim-{secrets.token_hex(8)}.part"
        try:
            with temporary.open("xb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            temporary.replace(target)
        except BaseException:
            with contextlib.suppress(OSError):
                temporary.unlink()
            raise
    _sync_folder(target.parent)


def _sync_folder(folder: Path) -> None:
    """Makes a rename outlast a power cut, on the file systems that allow it."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def require_absent(path: Path, fix: str) -> None:
    if os.path.lexists(path):
        raise InputError(one_line(f"{path} already exists; choose another name, or {fix}"))


def contents(folder: Path) -> list[str]:
    """The names in a folder, if there is one, without the lock and writes that were cut short."""
    names = (entry.name for entry in folder.iterdir()) if folder.is_dir() else ()
    return sorted(name for name in names if name != LOCK and not _UNFINISHED.fullmatch(name))


def remove_unfinished(folder: Path) -> None:
    """Only for the holder of the folder's lock."""
    for entry in folder.iterdir():
        if _UNFINISHED.fullmatch(entry.name):
            entry.unlink(missing_ok=True)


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
