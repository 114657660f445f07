"""Tell an array file's format from its first bytes, whatever its extension, and list it."""

import re
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from functools import partial
from typing import BinaryIO

import numpy as np

from fastsim._base import InputError
from fastsim._readers.mat5 import open_mat5
from fastsim._readers.mat73 import open_mat73
from fastsim._readers.npy import open_npy, open_npz
from fastsim._readers.variables import Variable, join_parts

_Opener = Callable[[BinaryIO], AbstractContextManager[list[Variable]]]

_HDF5 = b"\x89HDF\r\n\x1a\n"
_REAL_PART = re.compile(r"(.+)_(re|real)", re.IGNORECASE)


def _head(file: BinaryIO) -> bytes:
    head = file.read(520)
    file.seek(0)
    return head


def array_format(file: BinaryIO) -> _Opener | None:
    head = _head(file)
    if head.startswith(b"\x93NUMPY"):
        return open_npy
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return open_npz
    if head[124:128] in (b"\x00\x01IM", b"\x01\x00MI"):
        return open_mat5
    if _HDF5 in (head[:8], head[512:]):
        return open_mat73
    return None


@contextmanager
def open_variables(file: BinaryIO) -> Iterator[list[Variable]]:
    opener = array_format(file)
    if opener is None:
        raise _unknown_format(_head(file))
    with opener(file) as variables:
        yield _with_joined_parts(variables)


def _unknown_format(head: bytes) -> InputError:
    if head.startswith(b"# Created by Octave"):
        return InputError("this is Octave's text format; write it with save -v7")
    if head.startswith(b"version https://git-lfs"):
        return InputError("this is a Git LFS pointer, not the data; run git lfs pull")
    if head.startswith(b"\x80"):
        return InputError("this is a pickle, which is never loaded; write it with numpy.save")
    return InputError(
        "this is not a .npy, .npz or MATLAB v5 to v7.3 file, or it is cut short or damaged; "
        "write it with numpy.save or MATLAB's save -v7"
    )


def _with_joined_parts(variables: list[Variable]) -> list[Variable]:
    """Offer real variables X_re and X_im (or X_real and X_imag) as one complex X."""
    by_name = {variable.name: variable for variable in variables}
    reals = {each.name.lower(): each for each in variables if each.kind == "real"}
    for name, real in reals.items():
        match = _REAL_PART.fullmatch(real.name)
        if not match or match[1] in by_name:
            continue
        imaginary = reals.get(re.sub("_re$", "_im", re.sub("_real$", "_imag", name)))
        if imaginary is not None and imaginary.shape == real.shape:
            fetch = partial(_read_parts, real, imaginary)
            by_name[match[1]] = replace(real, name=match[1], kind="complex", fetch=fetch)
            by_name |= {part.name: replace(part, is_part=True) for part in (real, imaginary)}
    return list(by_name.values())


def _read_parts(real: Variable, imaginary: Variable) -> np.ndarray:
    return join_parts(real.read(), imaginary.read())
