"""MATLAB's level 5 MAT-files, which `save -v6` and `save -v7` write, for worker.py.

SciPy turns each part of an array into numbers. The walk over the elements' tags is ours, since
with SciPy (as of 1.17) each of its steps would lose something:

- `whosmat` raises if one of the variables is a MATLAB object, such as a string or a table. It
  does not say whether an array is complex, on which the choice of a variable rests, nor that the
  file is cut short.
- It does not look into cells and structs, and `loadmat` takes them whole. So an entry could not be
  held to the limits before it is allocated, nor a list that is too long be passed over.
- `loadmat` with `variable_names` gives the first variable of a name, where the last is meant.
- It rounds a complex array to single precision if the real part is stored as 32-bit integers, as
  MATLAB may store whole doubles; and it crashes on an unknown number type.
"""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import scipy.io

if TYPE_CHECKING:
    from fastsim._readers.arrays.worker import Entry, Limits

_HEADER_BYTES = 128
_HEAD_BYTES = 2**13  # Enough for an array's flags, shape and name.
_MOST_AXES = 32
# Element types.
_INT8, _UINT32, _MATRIX, _COMPRESSED = 1, 6, 14, 15
_NUMBER_TYPES = (1, 2, 3, 4, 5, 6, 7, 9, 12, 13)
# Array classes, and the flag beside them.
_CELL, _STRUCT, _TEXT, _SPARSE, _OPAQUE = 1, 2, 4, 5, 17
_NUMERIC = range(_SPARSE, 16)
_COMPLEX = 0x800
_KINDS = {_CELL: "cell, nested too deep", _STRUCT: "struct, nested too deep", _TEXT: "text"}


class _Element(NamedTuple):
    type: int
    start: int  # Of its contents.
    data: memoryview


class Catalogue:
    def __init__(self, path: Path, limits: "Limits") -> None:
        self.file, self.size, self.limits = path.open("rb"), path.stat().st_size, limits
        self.header = self.file.read(_HEADER_BYTES)
        self.order = "<" if self.header.endswith(b"IM") else ">"
        self.places: list[tuple[int, int]] = []  # In the file, and in the variable there.
        self.at, self.data, self.is_whole = 0, memoryview(b""), False  # The last one unpacked.

    def listing(self) -> "Entry":
        variables, at = [], _HEADER_BYTES
        while at < self.size:
            self.file.seek(at)
            form, length = self.tag(self.file.read(8).ljust(8, b"\0"))
            if at + 8 + length > self.size or form not in (_MATRIX, _COMPRESSED):
                raise ValueError(f"no whole variable at byte {at}")
            self.limits.allow(0)
            self.unpack(at, _HEAD_BYTES)
            if self.tag(self.data)[1]:
                if self.integers(next(self.elements(8)))[0] & 0xFF in (_CELL, _STRUCT):
                    self.unpack(at)
                variables.append(self.describe(8, None, 0))
            at += 8 + length
        # The nameless one is MATLAB's own store for objects.
        return {"variables": [entry for entry in variables if entry["name"]]}

    def unpack(self, at: int, most: int | None = None) -> None:
        """The first bytes of a variable; or all, within the length that it states."""
        if most is None:
            self.unpack(at, 8)
            stated = 8 + self.tag(self.data)[1]
            self.limits.allow(stated // 8)
        self.file.seek(at)
        form, length = self.tag(data := self.file.read(8))
        if form == _COMPRESSED:
            inflater = zlib.decompressobj()
            data = self.file.read(min(length, 2**17) if most else length)
            data = inflater.decompress(data, most or stated + _HEAD_BYTES)
            # Like SciPy, accept a stream with no checksum; then only the length can be checked.
            if not (most or inflater.eof or len(data) == stated):
                raise ValueError("a compressed variable has the wrong length")
        else:
            self.file.seek(at)
            data = self.file.read(min(8 + length, most or stated))
        self.at, self.data, self.is_whole = at, memoryview(data), most is None

    def tag(self, data: bytes | memoryview, at: int = 0) -> tuple[int, int]:
        if at + 8 > len(data):
            raise ValueError("a variable ends early")
        return struct.unpack_from(f"{self.order}2I", data, at)

    def elements(self, at: int) -> Iterator[_Element]:
        while True:
            form, length = self.tag(self.data, at)
            at += 8
            if form >> 16:  # Up to four bytes are packed into the tag.
                yield _Element(form & 0xFFFF, at - 4, self.data[at - 4 : at][: form >> 16])
            else:
                yield _Element(form, at, self.data[at : at + length])
                at += length + -length % 8

    def integers(self, element: _Element) -> tuple[int, ...]:
        count, code = len(element.data) // 4, "I" if element.type == _UINT32 else "i"
        if 0 < count <= _MOST_AXES:
            values = struct.unpack(f"{self.order}{count}{code}", element.data)
            if min(values) >= 0:
                return values
        raise ValueError("a variable's header is impossible")

    def describe(self, at: int, name: str | None, depth: int) -> "Entry":
        elements = self.elements(at)
        flags = self.integers(next(elements))[0]
        form = flags & 0xFF
        shape = () if form == _OPAQUE else self.integers(next(elements))
        own_name = str(next(elements).data, errors="replace")
        name = name or own_name
        self.limits.count()
        entry = {"name": name, "shape": shape}
        if form in _NUMERIC:
            self.places.append((self.at, at))
            kind = "complex" if flags & _COMPLEX else "real"
            return entry | {"kind": kind, "matlab": True, "number": len(self.places) - 1}
        if form not in (_CELL, _STRUCT) or depth >= self.limits.depth:
            return entry | {"kind": _KINDS.get(form, "MATLAB object")}
        size = math.prod(shape)
        contents = partial(self.cell if form == _CELL else self.struct, elements, name, size, depth)
        if form == _STRUCT and size == 1:
            return entry | contents()
        return entry | self.limits.as_list(contents, f"of {self.limits.variables:,} entries")

    def member(self, element: _Element, name: str, depth: int) -> "Entry":
        if element.type != _MATRIX:
            raise ValueError("a cell or struct holds something other than arrays")
        if self.tag(self.data, element.start - 8)[1]:
            return self.describe(element.start, name, depth + 1)
        self.limits.count()
        return {"name": name, "kind": "empty"}

    def cell(self, elements: Iterator[_Element], name: str, size: int, depth: int) -> "Entry":
        members = [self.member(next(elements), f"{name}{{{n + 1}}}", depth) for n in range(size)]
        return {"kind": "cell", "members": members}

    def struct(self, elements: Iterator[_Element], name: str, size: int, depth: int) -> "Entry":
        width, packed = self.integers(next(elements))[0] or 1, bytes(next(elements).data)
        fields = [
            packed[at : at + width].split(b"\0")[0].decode(errors="replace")
            for at in range(0, len(packed), width)
        ]

        def one(own: str) -> "Entry":
            members = [self.member(next(elements), f"{own}.{field}", depth) for field in fields]
            return {"name": own, "kind": "struct", "shape": [], "members": members}

        if size == 1 and fields:
            return one(name)
        members = [one(f"{name}({n + 1})") for n in range(size if fields else 0)]
        return {"kind": "struct array", "members": members}

    def arrays(self, number: int, most: int) -> list[np.ndarray]:
        at, inside = self.places[number]
        if (self.at, self.is_whole) != (at, True):
            self.unpack(at, 8)
            if inside == 8 and self.tag(self.data)[1] > 32 * most:
                raise ValueError("an element is longer than its array")
            self.unpack(at)
        self.limits.allow(most)
        elements = self.elements(inside)
        flags, *spare = self.integers(next(elements))
        shape, _ = next(elements), next(elements)
        indices = [next(elements), next(elements)] if flags & 0xFF == _SPARSE else []
        # Each part goes as a real array of its own, which SciPy does not round.
        real_flags = struct.pack(f"{self.order}2I", flags & ~_COMPLEX, sum(spare))
        head = [(_UINT32, real_flags), (shape.type, shape.data), (_INT8, b"x")]
        parts = []
        for _ in range(1 + bool(flags & _COMPLEX)):
            numbers = [(each.type, each.data) for each in (*indices, next(elements))]
            if unknown := [form for form, _ in numbers if form not in _NUMBER_TYPES]:
                raise ValueError(f"unknown number type {unknown[0]}")
            parts.append(scipy.io.loadmat(self.file_of(head + numbers))["x"])
        real, *imaginary = (part.data if indices else part.T for part in parts)
        values = real.astype(complex if imaginary else float, copy=False)
        if imaginary:
            values.imag = imaginary[0]
        where = [parts[0].indices, parts[0].indptr] if indices else []
        return [*(each.astype(float) for each in where), values]

    def file_of(self, elements: list[tuple[int, Any]]) -> io.BytesIO:
        """A MAT-file of one array."""
        pack, pieces = struct.Struct(f"{self.order}2I").pack, []
        for form, data in elements:
            pieces += [pack(form, len(data)), data, bytes(-len(data) % 8)]
        return io.BytesIO(b"".join([self.header, pack(_MATRIX, sum(map(len, pieces))), *pieces]))
