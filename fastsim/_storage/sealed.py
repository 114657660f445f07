"""The container of designs and checkpoints: an .npz with a format name, version and checksum."""

import hashlib
import math
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, BinaryIO

import numpy as np
from numpy.lib import format as npy_format
from numpy.typing import NDArray

from fastsim._base import FilePath, InputError, TooLargeError, atomic_write, quoted, require_memory
from fastsim._readers import NUMPY_METHODS

VERSION = 1
MAX_ARRAYS = 1000
MAX_BYTES = 2**36

Arrays = dict[str, NDArray[Any]]


class Damaged(InputError):
    def __init__(self, detail: object) -> None:
        super().__init__(str(detail)[:120])


def checksum(arrays: Mapping[str, NDArray[Any]]) -> str:
    digest = hashlib.sha256()
    for name, array in sorted(arrays.items()):
        shape = ",".join(map(str, array.shape))
        digest.update(f"{name} {array.dtype.str} {shape}\n".encode())
        digest.update(array.ravel().view(np.uint8).data)
    return digest.hexdigest()


def write_sealed(path: FilePath, kind: str, values: Mapping[str, Any]) -> None:
    arrays = {"format": np.array(kind), "version": np.array(VERSION, np.int64)}
    arrays |= {name: np.asarray(value, order="C") for name, value in values.items()}
    arrays["checksum"] = np.array(checksum(arrays))
    with atomic_write(path) as file:
        write_npz(file, arrays.items())


def write_npz(file: BinaryIO, arrays: Iterable[tuple[str, NDArray[Any]]]) -> None:
    """As `numpy.savez` does, with the same fixed date, so that equal arrays give equal files."""
    with zipfile.ZipFile(file, "w") as archive:
        for name, array in arrays:
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                npy_format.write_array(member, array, allow_pickle=False)


@contextmanager
def damage_means(fix: str) -> Iterator[None]:
    try:
        yield
    except Damaged as error:
        raise InputError(f"the file is cut short or damaged ({error}); {fix}") from error


def read_sealed(file: BinaryIO, *kinds: str) -> Arrays:
    """The arrays of a file of one of these kinds. Call it under `damage_means`."""
    try:
        with zipfile.ZipFile(file) as archive:
            members = {info.filename.removesuffix(".npy"): info for info in archive.infolist()}
            _require_room(archive.infolist())
            if "format" not in members or "version" not in members:
                raise InputError(f"this is not a {kinds[0]}, or it is damaged: it has no format")
            label = {name: _read(archive, members[name]) for name in ("format", "version")}
            if (kind := text(label, "format")) not in kinds:
                raise InputError(f"this is not a {kinds[0]}: its format is {quoted(kind)}")
            require_known_version(label["version"].tolist())
            arrays = {name: _read(archive, info) for name, info in members.items()}
    except (InputError, MemoryError):
        raise
    except Exception as error:  # zipfile, its codecs and NumPy's parser share no exception type.
        raise Damaged(error) from error
    stored = text(arrays, "checksum")
    del arrays["checksum"]
    if checksum(arrays) != stored:
        raise Damaged("its checksum does not match")
    return arrays


def require_known_version(version: object) -> None:
    if not isinstance(version, int) or version < 1:
        raise Damaged("its format version is impossible")
    if version > VERSION:
        raise InputError(
            f"its format version {version} is newer than this fastsim reads ({VERSION}); "
            "upgrade fastsim"
        )


def text(arrays: Arrays, name: str) -> str:
    if name not in arrays or arrays[name].dtype.kind != "U" or arrays[name].shape:
        raise Damaged(f"{name} is missing or is not text")
    return str(arrays[name])


def _require_room(members: list[zipfile.ZipInfo]) -> None:
    size = sum(info.file_size for info in members)
    if len(members) > MAX_ARRAYS or size > MAX_BYTES:
        raise TooLargeError(
            f"it claims {len(members):,} arrays and {size:,} bytes, "
            f"past the limits of {MAX_ARRAYS:,} and {MAX_BYTES:,}"
        )
    require_memory(2 * size, "loading it")


def _read(archive: zipfile.ZipFile, info: zipfile.ZipInfo) -> NDArray[Any]:
    if info.compress_type not in NUMPY_METHODS:
        raise Damaged("it is not compressed as NumPy does it")
    with archive.open(info) as member:
        if npy_format.read_magic(member) != (1, 0):
            raise Damaged(f"{info.filename} has an unknown header")
        shape, _, dtype = npy_format.read_array_header_1_0(member)
        if dtype.kind not in "biufcU":
            raise Damaged(f"{info.filename} holds neither numbers nor text")
        if member.tell() + math.prod(shape) * dtype.itemsize != info.file_size:
            raise Damaged(f"{info.filename} is not of the size that its header says")
        member.seek(0)
        return npy_format.read_array(member, allow_pickle=False)
