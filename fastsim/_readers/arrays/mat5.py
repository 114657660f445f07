"""MATLAB's level 5 MAT-files, which `save -v6` and `save -v7` write.

scipy.io.loadmat is not used: on damaged files its compiled reader can crash the interpreter, and
it cannot tell the size of a cell's contents without allocating them. The tests compare with it.
"""

import math
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import BinaryIO, Literal

import numpy as np

from fastsim._base import TooLargeError
from fastsim._readers.arrays.variables import (
    MAX_AXES,
    MAX_STRUCT_DEPTH,
    TOO_MANY_ENTRIES,
    Variable,
    dense_from_columns,
    join_parts,
    require_few_variables,
)
from fastsim._readers.diagnostics import Account
from fastsim._readers.source import damaged, file_size

_HEADER_BYTES = 128
_BLOCK_BYTES = 2**20
_NAME_BYTES = 2**20

# Element types.
_MATRIX, _COMPRESSED = 14, 15
_NUMBER_TYPES = {
    1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"
}  # fmt: skip

# Array classes and flags.
_CELL, _STRUCT, _TEXT, _SPARSE, _OPAQUE = 1, 2, 4, 5, 17
_NUMERIC = range(6, 16)
_COMPLEX_FLAG, _LOGICAL_FLAG = 0x800, 0x200


class _Stream:
    """The bytes of one top-level element, inflated as they are asked for."""

    def __init__(self, file: BinaryIO, start: int, end: int, compressed: bool) -> None:
        self.file, self.start, self.end, self.compressed = file, start, end, compressed
        self.inflater = zlib.decompressobj() if compressed else None
        self.cursor = start  # In the file.
        self.position = 0  # In the inflated bytes.

    def _stored(self, most: int) -> bytes:
        self.file.seek(self.cursor)
        data = self.file.read(min(most, self.end - self.cursor))
        self.cursor += len(data)
        return data

    def _some(self, most: int) -> bytes:
        if self.inflater is None:
            return self._stored(most)
        while not self.inflater.eof:
            stored = self.inflater.unconsumed_tail or self._stored(2**14)
            try:
                data = self.inflater.decompress(stored, most)
            except zlib.error as error:
                raise damaged(error) from error
            if data or not stored:
                return data
        return b""

    def _blocks(self, count: int) -> Iterator[bytes]:
        end = self.position + count
        while self.position < end:
            data = self._some(min(end - self.position, _BLOCK_BYTES))
            if not data:
                raise damaged("a variable ends early")
            self.position += len(data)
            yield data

    def read(self, count: int) -> bytearray:
        data = bytearray()  # Grows with what is really there, not with what a header claims.
        for block in self._blocks(count):
            data += block
        return data

    def skip_to(self, position: int) -> None:
        if position < self.position:
            raise damaged("a variable overruns its stated length")
        if self.inflater is None:
            self.cursor, self.position = min(self.start + position, self.end), position
        for _ in self._blocks(position - self.position):
            pass

    def verify(self, length: int) -> None:
        """Inflate the rest, so that zlib compares its checksum."""
        if self.inflater is None:
            return
        while data := self._some(_BLOCK_BYTES):
            self.position += len(data)
        # Like SciPy, accept a stream with no checksum; then only the length can be checked.
        if not self.inflater.eof and self.position != length:
            raise damaged("a compressed variable has the wrong length")


_Place = tuple[int, int, bool]  # The start, end and compression of a top-level element.


class _Reader:
    def __init__(self, file: BinaryIO) -> None:
        self.file = file
        mark = file.read(_HEADER_BYTES)[126:]
        self.order: Literal["little", "big"] = "little" if mark == b"IM" else "big"
        self.is_in_list = False
        self.counts = {False: 0, True: 0}  # Of the variables outside lists, and of those inside.
        self.reading: _Stream | None = None

    def variables(self) -> Iterator[Variable]:
        start, size = _HEADER_BYTES, file_size(self.file)
        while start < size:
            element_type, length = self._tag(_Stream(self.file, start, size, False))
            end = start + 8 + length
            if end > size or element_type not in (_MATRIX, _COMPRESSED):
                raise damaged(f"no whole variable at byte {start}")
            place = (start + 8, end, True) if element_type == _COMPRESSED else (start, end, False)
            stream = _Stream(self.file, *place)
            if self._tag(stream)[1]:
                # The nameless element is MATLAB's own store for objects.
                variable = self._describe(stream, place, None, 0)
                yield from [variable] if variable.name else []
            start = end

    def finish(self) -> None:
        if self.reading is not None:
            start = _Stream(
                self.file, self.reading.start, self.reading.end, self.reading.compressed
            )
            self.reading.verify(8 + self._tag(start)[1])

    def _integer(self, data: bytearray) -> int:
        return int.from_bytes(data, self.order)

    def _tag(self, stream: _Stream) -> tuple[int, int]:
        return self._integer(stream.read(4)), self._integer(stream.read(4))

    def _element(self, stream: _Stream, most_bytes: int) -> tuple[int, bytearray]:
        stream.read(-stream.position % 8)
        word, rest = self._integer(stream.read(4)), stream.read(4)
        if word >> 16:  # Up to four bytes are packed into the tag.
            return word & 0xFFFF, rest[: word >> 16]
        if self._integer(rest) > most_bytes:
            raise damaged("an element is longer than its array")
        return word, stream.read(self._integer(rest))

    def _numbers(self, stream: _Stream, most: int, *, logical: bool = False) -> np.ndarray:
        element_type, data = self._element(stream, 8 * most)
        if element_type not in _NUMBER_TYPES:
            raise damaged(f"unknown number type {element_type}")
        # MATLAB labels the bytes of a logical sparse matrix as doubles.
        code = "u1" if logical and 0 not in data else _NUMBER_TYPES[element_type]
        dtype = np.dtype(code).newbyteorder("<" if self.order == "little" else ">")
        if len(data) % dtype.itemsize:
            raise damaged("an element ends inside a number")
        return np.frombuffer(data, dtype)

    def _sizes(self, stream: _Stream) -> tuple[int, ...]:
        sizes = self._numbers(stream, MAX_AXES)
        if sizes.dtype.kind == "f" or not 0 < sizes.size <= MAX_AXES or sizes.min() < 0:
            raise damaged("a variable's header is impossible")
        return tuple(sizes.tolist())

    def _describe(self, stream: _Stream, place: _Place, name: str | None, depth: int) -> Variable:
        """The array whose tag was just read."""
        flags = self._sizes(stream)[0]
        array_class = flags & 0xFF
        shape = () if array_class == _OPAQUE else self._sizes(stream)
        own_name = self._element(stream, _NAME_BYTES)[1].decode(errors="replace")
        name = own_name if name is None else name
        self._count()

        if array_class in _NUMERIC or array_class == _SPARSE:
            kind = "complex" if flags & _COMPLEX_FLAG else "real"
            fetch = partial(self._fetch, place, stream.position, flags, shape)
            return Variable(name, kind, shape, fetch, from_matlab=True)
        if array_class == _STRUCT and math.prod(shape) == 1 and depth < MAX_STRUCT_DEPTH:
            return self._struct(stream, place, name, shape, depth)
        if array_class in (_CELL, _STRUCT) and depth < MAX_STRUCT_DEPTH:
            describe = self._cell if array_class == _CELL else self._struct
            return self._list(partial(describe, stream, place, name, shape, depth), name, shape)
        kinds = {_CELL: "cell, nested too deep", _STRUCT: "struct, nested too deep", _TEXT: "text"}
        return Variable(name, kinds.get(array_class, "MATLAB object"), shape)

    def _count(self) -> None:
        self.counts[self.is_in_list] += 1
        require_few_variables(self.counts[self.is_in_list])

    def _list(
        self, describe: Callable[[], Variable], name: str, shape: tuple[int, ...]
    ) -> Variable:
        """A list with too many entries is passed over, so that the file's other variables load."""
        if self.is_in_list:
            return describe()
        self.is_in_list, before = True, self.counts[True]
        try:
            return describe()
        except TooLargeError:
            self.counts[True] = before
            return Variable(name, TOO_MANY_ENTRIES, shape)
        finally:
            self.is_in_list = False

    def _cell(
        self, stream: _Stream, place: _Place, name: str, shape: tuple[int, ...], depth: int
    ) -> Variable:
        names = (f"{name}{{{index + 1}}}" for index in range(math.prod(shape)))
        return Variable(name, "cell", shape, members=self._children(stream, place, names, depth))

    def _struct(
        self, stream: _Stream, place: _Place, name: str, shape: tuple[int, ...], depth: int
    ) -> Variable:
        width, packed = self._sizes(stream)[0] or 1, self._element(stream, _NAME_BYTES)[1]
        fields = [
            packed[at : at + width].split(b"\0")[0].decode(errors="replace")
            for at in range(0, len(packed), width)
        ]
        count, step = math.prod(shape) if fields else 0, len(fields)
        entries = [name] if count == 1 else (f"{name}({index + 1})" for index in range(count))
        names = (f"{entry}.{field}" for entry in entries for field in fields)
        values = self._children(stream, place, names, depth)
        if count == 1:
            return Variable(name, "struct", members=values)
        members = (
            Variable(
                f"{name}({index + 1})", "struct", members=values[index * step : (index + 1) * step]
            )
            for index in range(count)
        )
        return Variable(name, "struct array", shape, members=tuple(members))

    def _children(
        self, stream: _Stream, place: _Place, names: Iterator[str], depth: int
    ) -> tuple[Variable, ...]:
        children, end = [], stream.position
        for name in names:
            stream.skip_to(end + -end % 8)
            element_type, length = self._tag(stream)
            end = stream.position + length
            if element_type != _MATRIX:
                raise damaged("a cell or struct holds something other than arrays")
            if length:
                children.append(self._describe(stream, place, name, depth + 1))
            else:
                children.append(Variable(name, "empty"))
                self._count()
        return tuple(children)

    def _fetch(
        self, place: _Place, position: int, flags: int, shape: tuple[int, ...]
    ) -> np.ndarray:
        # The entries of a cell come in order, so one pass inflates them all.
        stream = self.reading
        if stream is None or stream.start != place[0] or stream.position > position:
            self.finish()
            stream = self.reading = _Stream(self.file, *place)
        stream.skip_to(position)

        size, sparse = math.prod(shape), flags & 0xFF == _SPARSE
        most = size + 2**16 if sparse else size  # A sparse matrix may reserve spare entries.
        if sparse:
            rows, starts = self._numbers(stream, most), self._numbers(stream, most)
        values = self._numbers(stream, most, logical=sparse and bool(flags & _LOGICAL_FLAG))
        if flags & _COMPLEX_FLAG:
            imaginary = self._numbers(stream, most)
            if imaginary.size != values.size:
                raise damaged("the real and imaginary parts differ in length")
            values = join_parts(values, imaginary)
        if sparse:
            return dense_from_columns(shape, rows, starts, values)
        if values.size != size:
            raise damaged(f"{values.size:,} of {size:,} entries")
        return values.reshape(shape, order="F")


@contextmanager
def open_mat5(file: BinaryIO, _: Account) -> Iterator[list[Variable]]:
    reader = _Reader(file)
    yield list(reader.variables())
    reader.finish()
