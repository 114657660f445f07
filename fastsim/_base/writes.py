"""Files that are written whole or not at all."""

import contextlib
import functools
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from fastsim._base import platform
from fastsim._base.errors import InputError

FilePath = str | os.PathLike[str]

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
            f"cannot write {path} ({error.strerror or error}); "
            "check the path, its permissions and the free space"
        ) from error


@contextlib.contextmanager
def atomic_write(path: FilePath) -> Iterator[BinaryIO]:
    """A binary file that takes the place of `path` once all of it is on the disk."""
    target = as_path(path)
    with writing(target):
        if target.exists() and not target.is_file():
            raise InputError(f"{target} is not a regular file; choose another name")
        target = Path(os.path.realpath(target))  # A link keeps pointing at the file.
        temporary = unfinished_name(target.parent)
        try:
            with open(temporary, "xb", opener=functools.partial(_open_like, target)) as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            platform.replace_file(temporary, target)
        except BaseException:
            with contextlib.suppress(OSError):
                temporary.unlink()
            raise


def _open_like(target: Path, name: str, flags: int) -> int:
    """A file that will replace `target` is at no time open to more people than that is."""
    try:
        old = target.stat()
    except FileNotFoundError:
        return os.open(name, flags, 0o666)
    descriptor = os.open(name, flags, 0o600)
    platform.copy_access(old, descriptor)
    return descriptor


def require_absent(path: Path, fix: str) -> None:
    if os.path.lexists(path):
        raise InputError(f"{path} already exists; choose another name, or {fix}")


def unfinished_name(folder: Path) -> Path:
    return folder / f".fastsim-{os.urandom(8).hex()}.part"


def is_unfinished(name: str) -> bool:
    """Whether a file of this name is a write that was cut short."""
    return bool(_UNFINISHED.fullmatch(name))


def remove_unfinished(folder: Path) -> None:
    """Only for the holder of the folder's lock."""
    for entry in folder.iterdir():
        if is_unfinished(entry.name):
            entry.unlink(missing_ok=True)
