"""Open a user's file, and word what goes wrong with it as one line."""

import os
import re
import stat
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from fastsim._base import FilePath, InputError, TooLargeError


def damaged(detail: object) -> InputError:
    return InputError(f"the file is cut short or damaged ({str(detail)[:120]}); save it again")


@contextmanager
def open_source(path: FilePath, key: str | None = None) -> Iterator[BinaryIO]:
    """Open for reading. Every InputError raised inside gains the file's name.

    `key` is the config key that named the file, if one did.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"{key or 'path'} must be a file name, not {type(path).__name__}")
    name = os.fspath(path)
    with naming(name), _open_regular_file(name, f"check {key or 'the path'}") as file:
        yield file


@contextmanager
def naming(name: str) -> Iterator[None]:
    """Put a file's name before whatever goes wrong inside."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{name}: {error}") from error.__cause__
    except MemoryError as error:
        raise TooLargeError(f"{name}: too large for the free memory") from error
    except OSError as error:
        raise InputError(f"{name}: cannot be read ({error.strerror or error})") from error


def _open_regular_file(name: str, fix: str) -> BinaryIO:
    try:
        path = Path(name).expanduser()
        status = path.stat()
    except UnicodeEncodeError:
        raise InputError("this locale cannot spell the name; set PYTHONUTF8=1") from None
    except (FileNotFoundError, NotADirectoryError, ValueError, RuntimeError):
        hint = " (folders are separated by /, not \\)" if "\\" in name and os.sep == "/" else ""
        raise InputError(f"no such file; {fix}{hint}") from None
    if stat.S_ISDIR(status.st_mode):
        raise InputError(f"this is a folder, not a file; {fix}")
    if not stat.S_ISREG(status.st_mode):  # Opening a pipe could wait for ever.
        raise InputError(f"this is not a regular file; {fix}")
    if status.st_size == 0:
        raise InputError("the file is empty; save it again")
    return path.open("rb")


def file_size(file: BinaryIO) -> int:
    return os.fstat(file.fileno()).st_size


def names_of(paths: FilePath | Sequence[FilePath]) -> str:
    """What a message about these files starts with."""
    if not isinstance(paths, list | tuple):
        return str(paths)
    return f"{paths[0]} and {len(paths) - 1} more" if paths[2:] else " and ".join(map(str, paths))


def natural_order(name: str) -> list[tuple[float, str]]:
    """A key that sorts 2V before 10V, 1.25V before 1.5V, and bias_-2 before bias_-1."""
    parts = re.split(r"((?:(?<![^_= ])-)?[0-9]+(?:\.[0-9]+)?)", name.lower())
    return [(float(part), "") if index % 2 else (0, part) for index, part in enumerate(parts)]


def list_files(
    paths: FilePath | Sequence[FilePath], key: str | None, suffixes: Sequence[str]
) -> list[FilePath]:
    """The paths, with each folder replaced by its files of the first suffix pattern that it has."""
    given = list(paths) if isinstance(paths, list | tuple) else [paths]
    if not given:
        raise InputError(f"{key or 'the list of files'} is empty; give at least one file")
    files: list[FilePath] = []
    for path in given:
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"{key or 'path'} must be a file name, not {type(path).__name__}")
        files += _files_in(Path(path).expanduser(), suffixes) if _is_folder(path) else [path]
    return files


def _is_folder(path: FilePath) -> bool:
    try:
        return Path(path).expanduser().is_dir()
    except (OSError, RuntimeError):  # Opening it will say what is wrong.
        return False


def _files_in(folder: Path, suffixes: Sequence[str]) -> list[Path]:
    with naming(str(folder)):
        visible = [path for path in folder.iterdir() if not path.name.startswith(".")]
        for suffix in suffixes:
            if files := [path for path in visible if re.fullmatch(suffix, path.suffix, re.I)]:
                return sorted(files, key=lambda path: (natural_order(path.stem), path.name))
        raise InputError("this folder has no Touchstone files, such as .s2p; name the files")
