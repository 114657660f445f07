"""Tell an array file's format from its first bytes, whatever its extension, and list it."""

import struct
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from typing import BinaryIO

from fastsim._base import InputError
from fastsim._readers.arrays.child import HDF5_MARK, open_in_child
from fastsim._readers.arrays.nesting import with_contents
from fastsim._readers.arrays.npy import ZIP_END, open_npy, open_npz
from fastsim._readers.arrays.related import ReadLog, with_joined_parts
from fastsim._readers.arrays.variables import Variable
from fastsim._readers.diagnostics import Diagnostics

_Opener = Callable[[BinaryIO, Diagnostics], AbstractContextManager[list[Variable]]]


def _head(file: BinaryIO) -> bytes:
    head = file.read(520)
    file.seek(0)
    return head


def array_format(file: BinaryIO) -> _Opener | None:
    head = _head(file)
    if head.startswith(b"\x93NUMPY"):
        return open_npy
    if head.startswith((b"PK\x03\x04", ZIP_END)):
        return open_npz
    if head[124:128] in (b"\x00\x01IM", b"\x01\x00MI"):
        return partial(open_in_child, "mat5")
    if HDF5_MARK in (head[:8], head[512:]):
        return partial(open_in_child, "hdf5")
    return partial(open_in_child, "mat4") if _is_mat4(head) else None


def _is_mat4(head: bytes) -> bool:
    """It has no mark. The first word's digits are the byte order, 0, the number type and a form."""
    for thousands, order in enumerate("<>" if len(head) >= 20 else ""):
        code, _, _, is_complex, name_bytes = struct.unpack_from(f"{order}5I", head)
        number, form = divmod(code - 1000 * thousands, 10)
        if number in range(6) and form < 3 and is_complex < 2 and 1 < name_bytes <= 256:
            return True
    return False


@contextmanager
def open_variables(
    file: BinaryIO, diagnostics: Diagnostics, asked: str | None
) -> Iterator[list[Variable]]:
    """On leaving, `diagnostics` has all that bears on those that were read.

    `asked` is the user's choice of variable, if there is one.
    """
    opener = array_format(file)
    if opener is None:
        raise _unknown_format(_head(file))
    with opener(file, diagnostics) as found:
        log = ReadLog(diagnostics)
        variables = with_contents(map(log.over, found))
        yield with_joined_parts(variables, diagnostics)
        log.warn_of_unread(variables, is_asked=asked is not None)


def _unknown_format(head: bytes) -> InputError:
    if head.startswith(b"# Created by Octave"):
        return InputError("this is Octave's text format; write it with save -v7")
    if head.startswith(b"version https://git-lfs"):
        return InputError("this is a Git LFS pointer, not the data; run git lfs pull")
    if head.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05")):
        return InputError("this is classic netCDF; write it as netCDF-4, or run nccopy -k nc4")
    if head.startswith(b"\x80"):
        return InputError("this is a pickle, which is never loaded; write it with numpy.save")
    return InputError(
        "this is not a .npy, .npz, HDF5 or MATLAB file, or it is cut short or damaged; "
        "write it with numpy.save or MATLAB's save -v7"
    )
