"""HDF5 files, and so MATLAB v7.3 and netCDF-4, for worker.py."""

import math
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np

if TYPE_CHECKING:
    from fastsim._readers.arrays.worker import Entry, Limits

_NUMERIC_CLASSES = {"double", "single", "logical"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}
_PAIRS = {("real", "imag"), ("real", "imaginary"), ("re", "im"), ("r", "i")}
_MOST_NUMBERS, _MOST_CHARACTERS = 64, 200
# These hold the file's structure, not facts about the values.
_STRUCTURE = ("MATLAB_", "DIMENSION_", "REFERENCE_LIST", "H5PATH", "Python.", "_Netcdf4", "_NC")
_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable"
_ELSEWHERE = "link to other data, which is never followed"


class Catalogue:
    def __init__(self, path: Path, limits: "Limits") -> None:
        self.file, self.limits = h5py.File(path, "r", locking=False), limits
        with path.open("rb") as file:
            self.is_matlab = file.read(6) == b"MATLAB"
        self.references: list[list[Any]] = []  # To the datasets of each variable.

    def listing(self) -> "Entry":
        return {"variables": self.fields(self.file, "", 0), "attributes": attributes(self.file)}

    def fields(self, group: Any, prefix: str, depth: int) -> list["Entry"]:
        # MATLAB's own stores, such as #refs#, are no variables.
        names = [name for name in group if name not in ("#refs#", "#subsystem#")]
        return [self.describe(self.child(group, name), prefix + name, depth) for name in names]

    def child(self, group: Any, name: str) -> Any:
        # A soft link is no safer than an external one, since it can lead through one.
        is_here = isinstance(group.get(name, getlink=True), h5py.HardLink)
        return group[name] if is_here else None

    def is_elsewhere(self, item: Any) -> bool:
        if isinstance(item, h5py.Dataset):
            return bool(item.external or item.is_virtual)
        return item is None

    def describe(self, item: Any, name: str, depth: int) -> "Entry":
        self.limits.count()
        self.limits.allow(0)
        if self.is_elsewhere(item):
            return {"name": name, "kind": _ELSEWHERE}
        matlab_class = item.attrs.get("MATLAB_class", "")
        if isinstance(matlab_class, bytes):
            matlab_class = matlab_class.decode(errors="replace")
        if isinstance(item, h5py.Dataset):
            return {"name": name, **self.dataset(item, name, matlab_class, depth)}
        if "MATLAB_sparse" in item.attrs:
            return {"name": name, **self.sparse(item)}
        if "OCTAVE_NEW_FORMAT" in item.attrs:
            return {"name": name, "kind": "Octave's HDF5; write it with save -v7"}
        is_group = isinstance(item, h5py.Group) and matlab_class in ("struct", "")
        if not is_group or depth >= self.limits.depth:
            return {"name": name, "kind": "HDF5 object, or a group nested too deep"}
        members = self.fields(item, name + ("." if matlab_class else "/"), depth + 1)
        return {"name": name, "kind": "struct", "members": members, "attributes": attributes(item)}

    def dataset(self, item: Any, name: str, matlab_class: str, depth: int) -> "Entry":
        if item.attrs.get("MATLAB_empty", 0) or not item.size:
            return {"kind": "empty"}
        # MATLAB stores column-major arrays with their axes reversed.
        from_matlab = self.is_matlab or bool(matlab_class)
        shape = item.shape[::-1] if from_matlab else item.shape
        if from_matlab and h5py.check_ref_dtype(item.dtype) and depth < self.limits.depth:
            entries = partial(self.entries, item, name, matlab_class == "cell", depth)
            return {"shape": shape, **self.limits.as_list(entries, "on entries")}
        kind = number_kind(item.dtype)
        if kind and matlab_class in (*_NUMERIC_CLASSES, ""):
            if "NAME" in item.attrs and str(attribute(item, "NAME")).startswith(_BARE_DIMENSION):
                return {"kind": "netCDF dimension", "shape": shape}
            found = {"number": self.register(item), "storage": self.storage(item)}
            axes = [] if from_matlab else self.axes(item)
            return {"kind": kind, "shape": shape, "matlab": from_matlab, "axes": axes, **found}
        words = {"char": "text", "": "text or records"}
        return {"kind": words.get(matlab_class, f"MATLAB {matlab_class}"), "shape": shape}

    def storage(self, item: Any) -> "Entry":
        """How the numbers lie in the file, as attributes.Storage has it."""
        part = item.dtype[0] if item.dtype.names else item.dtype
        fill = item.fillvalue if item.dtype.kind in "iuf" else 0
        if item.chunks:
            chunks = math.prod(map(math.ceil, np.divide(item.shape, item.chunks)))
            is_written = item.id.get_num_chunks() >= chunks
        else:
            is_written = item.id.get_storage_size() > 0
        return {
            "dtype": f"f{part.itemsize // 2}" if part.kind == "c" else part.str,
            "attributes": attributes(item),
            "fill": [float(fill)] if fill else [],
            "is_written": is_written,
        }

    def axes(self, item: Any) -> list[str]:
        """The axes' labels, or else the names of their netCDF dimensions."""
        with suppress(Exception):  # The names are a help, which a reading can do without.
            if "DIMENSION_LABELS" in item.attrs or "DIMENSION_LIST" in item.attrs:
                return [axis.label or axis[0].name.rpartition("/")[2] for axis in item.dims]
        return []

    def entries(self, item: Any, name: str, is_cell: bool, depth: int) -> "Entry":
        """Those of a cell, or of one field of a struct array."""
        self.limits.require_room(item.size)
        members, (struct, _, field) = [], name.rpartition(".")
        for index, reference in enumerate(item[...].ravel(), 1):
            label = f"{name}{{{index}}}" if is_cell else f"{struct}({index}).{field}"
            members.append(self.describe(self.file[reference], label, depth + 1))
        return {"kind": "cell" if is_cell else "list", "members": members}

    def sparse(self, group: Any) -> "Entry":
        # An all-zero matrix has neither "ir" nor "data".
        parts = {name: self.child(group, name) for name in group if name in ("ir", "jc", "data")}
        if any(map(self.is_elsewhere, parts.values())):
            return {"kind": _ELSEWHERE}
        return {
            "kind": number_kind(parts["data"].dtype) if "data" in parts else "real",
            "shape": [int(group.attrs["MATLAB_sparse"].item()), int(parts["jc"].size) - 1],
            "number": self.register(*map(parts.get, ("ir", "jc", "data"))),
            "matlab": True,
        }

    def register(self, *datasets: Any) -> int:
        self.references.append([None if each is None else each.ref for each in datasets])
        return len(self.references) - 1

    def arrays(self, number: int, most: int) -> list[np.ndarray]:
        return [self.values(reference, most) for reference in self.references[number]]

    def values(self, reference: Any, most: int) -> np.ndarray:
        if reference is None:
            return np.empty(0)
        dataset = self.file[reference]
        if dataset.size > most or not number_kind(dataset.dtype):
            raise ValueError("a dataset does not match its variable")
        self.limits.allow(dataset.size)
        return as_numbers(dataset[...])


def as_numbers(stored: Any) -> Any:
    if not stored.dtype.names:
        return stored.astype(complex if stored.dtype.kind == "c" else float, copy=False)
    real, imaginary = stored.dtype.names
    values = stored[real].astype(complex)
    values.imag = stored[imaginary]
    return values


def attributes(item: Any) -> "Entry":
    names = [str(name) for name in item.attrs if not str(name).startswith(_STRUCTURE)]
    return {name: attribute(item, name) for name in names}


def attribute(item: Any, name: str) -> list[float] | str:
    """Text, or numbers with two for a complex one; none if they are too many or unreadable."""
    with suppress(KeyError, OSError, TypeError, ValueError):
        values = np.ravel(item.attrs[name])
        if number_kind(values.dtype) and values.size <= _MOST_NUMBERS:
            return as_numbers(values).view(float).tolist()
        if values.size == 1 and isinstance(text := values[0], bytes | str):
            text = text.decode(errors="replace") if isinstance(text, bytes) else text
            return text[:_MOST_CHARACTERS]
        if values.dtype.kind in "OSU":
            return ""
    return []


def number_kind(dtype: Any) -> str:
    if tuple(name.lower() for name in dtype.names or ()) in _PAIRS:
        return "complex" if dtype[0].kind in "iuf" and dtype[1].kind in "iuf" else ""
    return "complex" if dtype.kind == "c" else "real" if dtype.kind in "biuf" else ""
