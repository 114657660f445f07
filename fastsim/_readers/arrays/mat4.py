"""MATLAB's level 4 MAT-files, which `save -v4` and some instruments and solvers write.

As for level 5, SciPy's reader is not used: it allocates what a header claims.
"""

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import BinaryIO, NamedTuple

import numpy as np

from fastsim._readers.arrays.variables import Variable, join_parts, require_few_variables
from fastsim._readers.diagnostics import Account
from fastsim._readers.source import damaged, file_size

_HEADER_BYTES = 20
_NUMBER_TYPES = ("f8", "f4", "i4", "i2", "u2", "u1")
_KINDS = {1: "text", 2: "sparse MATLAB v4; write it with save -v7"}


class _Header(NamedTuple):
    dtype: np.dtype
    form: int  # 0 for numbers, or a key of _KINDS.
    shape: tuple[int, int]
    parts: int
    name_bytes: int


def _header(data: bytes) -> _Header | None:
    if len(data) < _HEADER_BYTES:
        return None
    # The decimal digits of the first word are the byte order, 0, the number type and the form.
    for thousands, order in enumerate("<>"):
        code, rows, columns, is_complex, name_bytes = struct.unpack_from(f"{order}5I", data)
        number, form = divmod(code - 1000 * thousands, 10)
        if number in range(6) and form < 3 and is_complex < 2 and 1 < name_bytes <= 256:
            dtype = np.dtype(order + _NUMBER_TYPES[number])
            return _Header(dtype, form, (rows, columns), 1 + is_complex, name_bytes)
    return None


def is_mat4(head: bytes) -> bool:
    return _header(head) is not None


@contextmanager
def open_mat4(file: BinaryIO, _: Account) -> Iterator[list[Variable]]:
    variables: list[Variable] = []
    size = file_size(file)
    while (start := file.tell()) < size:
        header = _header(file.read(_HEADER_BYTES))
        if header is None:
            raise damaged(f"no MATLAB v4 variable at byte {start}")
        name = file.read(header.name_bytes).split(b"\0")[0].decode(errors="replace")
        start += _HEADER_BYTES + header.name_bytes
        length = header.shape[0] * header.shape[1] * header.parts * header.dtype.itemsize
        if start + length > size:
            raise damaged("a MATLAB v4 variable ends early")
        kind = _KINDS.get(header.form, "real" if header.parts == 1 else "complex")
        fetch = None if header.form else partial(_fetch, file, start, length, header)
        variables.append(Variable(name, kind, header.shape, fetch, from_matlab=True))
        require_few_variables(len(variables))
        file.seek(start + length)
    yield variables


def _fetch(file: BinaryIO, start: int, length: int, header: _Header) -> np.ndarray:
    file.seek(start)
    values = np.frombuffer(bytearray(file.read(length)), header.dtype)
    parts = [part.reshape(header.shape, order="F") for part in np.split(values, header.parts)]
    return parts[0] if header.parts == 1 else join_parts(*parts)
