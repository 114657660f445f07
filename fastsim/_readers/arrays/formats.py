"""Tell an array file's format from its first bytes, whatever its extension, and list it."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import BinaryIO

from fastsim._base import InputError
from fastsim._readers.arrays.child import HDF5_MARK, open_mat73
from fastsim._readers.arrays.mat4 import is_mat4, open_mat4
from fastsim._readers.arrays.mat5 import open_mat5
from fastsim._readers.arrays.nesting import with_contents
from fastsim._readers.arrays.npy import ZIP_END, open_npy, open_npz
from fastsim._readers.arrays.related import Watch, with_joined_parts
from fastsim._readers.arrays.variables import Variable
from fastsim._readers.diagnostics import Account

_Opener = Callable[[BinaryIO, Account], AbstractContextManager[list[Variable]]]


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
        return open_mat5
    if HDF5_MARK in (head[:8], head[512:]):
        return open_mat73
    return open_mat4 if is_mat4(head) else None


@contextmanager
def open_variables(file: BinaryIO, account: Account, asked: str | None) -> Iterator[list[Variable]]:
    """On leaving, `account` has all that bears on those that were read.

    `asked` is the user's choice of variable, if there is one.
    """
    opener = array_format(file)
    if opener is None:
        raise _unknown_format(_head(file))
    with opener(file, account) as found:
        watch = Watch(account)
        variables = with_contents(map(watch.over, found))
        yield with_joined_parts(variables, account)
        watch.account_for(variables, is_asked=asked is not None)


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
