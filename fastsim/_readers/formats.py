"""Tell an array file's format from its first bytes, whatever its extension, and list it."""

import re
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from functools import partial
from typing import BinaryIO

import numpy as np

from fastsim._base import InputError
from fastsim._readers.mat4 import is_mat4, open_mat4
from fastsim._readers.mat5 import open_mat5
from fastsim._readers.mat73 import open_mat73
from fastsim._readers.nesting import with_contents
from fastsim._readers.npy import open_npy, open_npz
from fastsim._readers.variables import Variable, join_parts

_Opener = Callable[[BinaryIO], AbstractContextManager[list[Variable]]]

_HDF5 = b"\x89HDF\r\n\x1a\n"
# The marks of a real and an imaginary part, before or after a name that they share.
_PARTS = {"real": ("imag", "imaginary", "im"), "re": ("im", "imag"), "r": ("i",)}
_MARKED = [
    re.compile(rf"(?P<before>.*?)(?P<mark>{mark})(?P<after>{after})", re.IGNORECASE)
    for mark, after in (("real|re|r", "(?:_?part)?"), (r"(?<![^./])(?:real|re)", r"[^./]+"))
]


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
    return open_mat4 if is_mat4(head) else None


@contextmanager
def open_variables(file: BinaryIO) -> Iterator[list[Variable]]:
    opener = array_format(file)
    if opener is None:
        raise _unknown_format(_head(file))
    with opener(file) as variables:
        yield _with_joined_parts(with_contents(variables))


def _unknown_format(head: bytes) -> InputError:
    if head.startswith(b"# Created by Octave"):
        return InputError("this is Octave's text format; write it with save -v7")
    if head.startswith(b"version https://git-lfs"):
        return InputError("this is a Git LFS pointer, not the data; run git lfs pull")
    if head.startswith(b"\x80"):
        return InputError("this is a pickle, which is never loaded; write it with numpy.save")
    return InputError(
        "this is not a .npy, .npz, HDF5 or MATLAB file, or it is cut short or damaged; "
        "write it with numpy.save or MATLAB's save -v7"
    )


def _with_joined_parts(variables: list[Variable]) -> list[Variable]:
    """Offer real variables such as X_re and X_im, or real_X and imag_X, as one complex X."""
    by_name = {variable.name: variable for variable in variables}
    reals = {each.name.lower(): each for each in variables if each.kind == "real"}
    for real in reals.values():
        for match in filter(None, (pattern.fullmatch(real.name) for pattern in _MARKED)):
            before, after = match["before"], match["after"]
            names = [f"{before}{mark}{after}".lower() for mark in _PARTS[match["mark"].lower()]]
            imaginary = next((reals[name] for name in names if name in reals), None)
            if imaginary is None or imaginary.shape != real.shape:
                continue
            name = (before + re.sub("(?i)^_?part$|^_", "", after)).strip("_./ ")
            name = name or f"{real.name},{imaginary.name}"
            if name not in by_name:
                by_name[name] = joined(name, real, imaginary)
                by_name |= {part.name: replace(part, is_part=True) for part in (real, imaginary)}
    return list(by_name.values())


def joined(name: str, real: Variable, imaginary: Variable) -> Variable:
    if not (real.kind == imaginary.kind == "real" and real.shape == imaginary.shape):
        raise InputError(
            f"{real} and {imaginary} are not a real and an imaginary part of one shape; "
            "name two that are, or one variable"
        )
    return replace(real, name=name, kind="complex", fetch=partial(_read_parts, real, imaginary))


def _read_parts(real: Variable, imaginary: Variable) -> np.ndarray:
    return join_parts(real.read(), imaginary.read())
