"""NumPy's .npy and .npz files, sized from their headers and never unpickled."""

import io
import math
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from typing import IO, BinaryIO

import numpy as np
from numpy.lib import format as npy_format

from fastsim._base import InputError
from fastsim._readers.source import damaged, file_size
from fastsim._readers.variables import MAX_AXES, Variable, join_parts, require_few_variables

NUMPY_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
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
def open_npy(file: BinaryIO) -> Iterator[list[Variable]]:
    yield [_variable("", lambda: nullcontext(file), file_size(file))]


@contextmanager
def open_npz(file: BinaryIO) -> Iterator[list[Variable]]:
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
        yield [
            _variable(info.filename[:-4], partial(archive.open, info), info.file_size)
            for info in members
        ]


def _variable(
    name: str, opener: Callable[[], AbstractContextManager[IO[bytes]]], stored_bytes: int
) -> Variable:
    with as_damage(), opener() as stream, warnings.catch_warnings(action="ignore"):
        head = io.BytesIO(stream.read(_HEADER_BYTES))
        if npy_format.read_magic(head) == (1, 0):
            shape, fortran_order, dtype = npy_format.read_array_header_1_0(head)
        else:
            shape, fortran_order, dtype = npy_format.read_array_header_2_0(head)
    if len(shape) > MAX_AXES or any(size < 0 for size in shape):
        raise damaged("the shape is impossible")

    def fetch() -> np.ndarray:
        data_bytes = math.prod(shape) * dtype.itemsize
        if head.tell() + data_bytes > stored_bytes:
            raise damaged(f"{stored_bytes - head.tell():,} of {data_bytes:,} bytes of data")
        with as_damage(), opener() as stream:
            stream.seek(head.tell())
            data = bytearray(stream.read(data_bytes))
            if stream.read(1) and name:  # Reaching the end also checks a zip member's checksum.
                raise damaged("an array is longer than its header says")
            array = np.frombuffer(data, dtype).reshape(shape, order="F" if fortran_order else "C")
        return join_parts(array["real"], array["imag"]) if dtype.names else array

    if dtype.kind in "biuf":
        return Variable(name, "real", shape, fetch)
    is_pair = dtype.names == ("real", "imag") and dtype[0].kind == dtype[1].kind == "f"
    if dtype.kind == "c" or is_pair:
        return Variable(name, "complex", shape, fetch)
    if dtype.hasobject:
        return Variable(name, "pickled Python objects, which are never loaded", shape)
    return Variable(name, "text" if dtype.kind in "SU" else "records or dates", shape)
