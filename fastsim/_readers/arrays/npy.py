"""NumPy's .npy and .npz files, sized from their headers and never unpickled."""

import io
import math
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace
from functools import partial
from typing import IO, BinaryIO

import numpy as np
from numpy.lib import format as npy_format

from fastsim._base import InputError, quoted
from fastsim._readers.arrays.variables import MAX_AXES, Variable, join_parts, require_few_variables
from fastsim._readers.diagnostics import Diagnostics
from fastsim._readers.source import damaged, file_size

NUMPY_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
ZIP_END = b"PK\x05\x06"
_ZIP_END_BYTES = 22  # Without the comment, which has up to 64 KiB.
_HEADER_BYTES = 2**14  # NumPy itself refuses headers longer than 10,000 bytes.


@contextmanager
def as_damage() -> Iterator[None]:
    """zipfile, its codecs and NumPy's header parser share no exception type for bad bytes."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise damaged(error) from error


@contextmanager
def open_npy(file: BinaryIO, diagnostics: Diagnostics) -> Iterator[list[Variable]]:
    """Several calls of numpy.save on one file give arr_0, arr_1 and so on, as numpy.savez would."""
    variables: list[Variable] = []
    start, size = 0, file_size(file)
    while start < size:
        try:
            variable, start = _variable("", lambda: nullcontext(file), start, size)
        except InputError:
            if not variables:
                raise
            diagnostics.left_out(size - start, "follow the array")
            break
        variables.append(variable)
        require_few_variables(len(variables))
    if len(variables) == 1:
        yield variables
        return
    try:
        yield [
            replace(each, name=f"arr_{index}", is_unnamed=True)
            for index, each in enumerate(variables)
        ]
    except InputError as error:
        raise type(error)(f"it holds {len(variables)} arrays, saved in turn: {error}") from error


@contextmanager
def open_npz(file: BinaryIO, diagnostics: Diagnostics) -> Iterator[list[Variable]]:
    with as_damage():
        archive = zipfile.ZipFile(file)
    with archive:
        members = [info for info in archive.infolist() if info.filename.endswith(".npy")]
        if not members:
            raise InputError("this zip archive holds no NumPy arrays; save tensors with numpy.save")
        require_few_variables(len(members))
        # zipfile inflates the other methods without a bound on the output.
        if any(info.compress_type not in NUMPY_METHODS for info in members):
            raise InputError("this archive is not compressed as NumPy does it; use numpy.savez")
        _warn_of_rest(file, archive, diagnostics)
        yield [
            _variable(info.filename[:-4], partial(archive.open, info), 0, info.file_size)[0]
            for info in members
        ]


def _warn_of_rest(file: BinaryIO, archive: zipfile.ZipFile, diagnostics: Diagnostics) -> None:
    """zipfile reads the last archive of a file, and passes over what lies around it."""
    before = min(info.header_offset for info in archive.infolist())
    diagnostics.left_out(before, "come before the last archive, as after two calls of numpy.savez,")
    file.seek(max(file_size(file) - _ZIP_END_BYTES - 2**16, 0))
    tail = file.read()
    end = tail.rfind(ZIP_END, 0, len(tail) - _ZIP_END_BYTES + len(ZIP_END)) + _ZIP_END_BYTES
    diagnostics.left_out(len(tail) - end - len(archive.comment), "follow the archive")
    for info in archive.infolist():
        if not (info.filename.endswith(".npy") or info.is_dir()):
            diagnostics.warn(f"the member {quoted(info.filename)} is no .npy file, and is left out")


def _variable(
    name: str, opener: Callable[[], AbstractContextManager[IO[bytes]]], start: int, size: int
) -> tuple[Variable, int]:
    """The array at `start` in a stream of `size` bytes, and where it ends."""
    with as_damage(), opener() as stream, warnings.catch_warnings(action="ignore"):
        stream.seek(start)
        head = io.BytesIO(stream.read(_HEADER_BYTES))
        if npy_format.read_magic(head) == (1, 0):
            shape, fortran_order, dtype = npy_format.read_array_header_1_0(head)
        else:
            shape, fortran_order, dtype = npy_format.read_array_header_2_0(head)
    if len(shape) > MAX_AXES or any(length < 0 for length in shape):
        raise damaged("the shape is impossible")
    start, data_bytes = start + head.tell(), math.prod(shape) * dtype.itemsize

    def fetch() -> np.ndarray:
        if start + data_bytes > size:
            raise damaged(f"{size - start:,} of {data_bytes:,} bytes of data")
        with as_damage(), opener() as stream:
            stream.seek(start)
            data = bytearray(stream.read(data_bytes))
            if stream.read(1) and name:  # Reaching the end also checks a zip member's checksum.
                raise damaged(
                    f"{size - start - data_bytes:,} bytes follow the array {quoted(name)}"
                )
            array = np.frombuffer(data, dtype).reshape(shape, order="F" if fortran_order else "C")
        return join_parts(array["real"], array["imag"]) if dtype.names else array

    if dtype.kind in "biuf":
        return Variable(name, "real", shape, fetch), start + data_bytes
    is_pair = dtype.names == ("real", "imag") and dtype[0].kind == dtype[1].kind == "f"
    if dtype.kind == "c" or is_pair:
        return Variable(name, "complex", shape, fetch), start + data_bytes
    if dtype.hasobject:  # Only unpickling would tell where they end.
        return Variable(name, "pickled Python objects, which are never loaded", shape), size
    kind = "text" if dtype.kind in "SU" else "records or dates"
    return Variable(name, kind, shape), start + data_bytes
