"""The child process of mat73.py. It runs as a script and imports nothing from fastsim.

It writes one JSON line that lists the file's variables. Then, for each input line "DATASET MOST",
it writes one JSON line with a shape, followed by the float64 or complex128 values.
"""

import json
import math
import mmap
import signal
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

Entry = dict[str, Any]

_NUMERIC_CLASSES = {"double", "single", "logical"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}
_PAIRS = {("real", "imag"), ("real", "imaginary"), ("re", "im"), ("r", "i")}
_MOST_NUMBERS, _MOST_CHARACTERS = 64, 200
# These hold the file's structure, not facts about the values.
_STRUCTURE = ("MATLAB_", "DIMENSION_", "REFERENCE_LIST", "H5PATH", "Python.", "_Netcdf4", "_NC")
_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable"
_TOO_MANY = "list, past the limit on entries; save one array instead"
_ELSEWHERE = "link to other data, which is never followed"


def allow(entries: int) -> None:
    """Bound the processor time and memory of the next step, which handles this many entries."""
    with suppress(ImportError, AttributeError, OSError, ValueError):  # Where the system can.
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        signal.signal(signal.SIGPROF, signal.SIG_DFL)
        signal.setitimer(signal.ITIMER_PROF, 5 + entries / 1e6)
        in_use = int(Path("/proc/self/statm").read_text().split()[0]) * mmap.PAGESIZE
        hard = resource.getrlimit(resource.RLIMIT_AS)[1]
        resource.setrlimit(resource.RLIMIT_AS, (in_use + 2**29 + 64 * entries, hard))


class Catalogue:
    def __init__(self, path: str, most_variables: int, most_depth: int) -> None:
        import h5py

        allow(0)
        self.h5py = h5py
        self.file = h5py.File(path, "r", locking=False)
        self.most_variables, self.most_depth = most_variables, most_depth
        with Path(path).open("rb") as file:
            self.is_matlab = file.read(6) == b"MATLAB"
        self.is_in_list = False
        self.counts = {False: 0, True: 0}  # Of the variables outside lists, and of those inside.
        self.datasets: list[Any] = []

    def fields(self, group: Any, prefix: str, depth: int) -> list[Entry]:
        # MATLAB's own stores, such as #refs#, are no variables.
        names = [name for name in group if name not in ("#refs#", "#subsystem#")]
        return [self.describe(self.child(group, name), prefix + name, depth) for name in names]

    def child(self, group: Any, name: str) -> Any:
        # A soft link is no safer than an external one, since it can lead through one.
        is_here = isinstance(group.get(name, getlink=True), self.h5py.HardLink)
        return group[name] if is_here else None

    def is_elsewhere(self, item: Any) -> bool:
        if isinstance(item, self.h5py.Dataset):
            return bool(item.external or item.is_virtual)
        return item is None

    def describe(self, item: Any, name: str, depth: int) -> Entry:
        self.counts[self.is_in_list] += 1
        if self.counts[self.is_in_list] > self.most_variables:
            return {"name": name, "kind": _TOO_MANY}
        allow(0)
        if self.is_elsewhere(item):
            return {"name": name, "kind": _ELSEWHERE}
        matlab_class = item.attrs.get("MATLAB_class", "")
        if isinstance(matlab_class, bytes):
            matlab_class = matlab_class.decode(errors="replace")
        if isinstance(item, self.h5py.Dataset):
            return {"name": name, **self.dataset(item, name, matlab_class, depth)}
        if "MATLAB_sparse" in item.attrs:
            return {"name": name, **self.sparse(item)}
        if "OCTAVE_NEW_FORMAT" in item.attrs:
            return {"name": name, "kind": "Octave's HDF5; write it with save -v7"}
        is_group = isinstance(item, self.h5py.Group) and matlab_class in ("struct", "")
        if not is_group or depth >= self.most_depth:
            return {"name": name, "kind": "HDF5 object, or a group nested too deep"}
        members = self.fields(item, name + ("." if matlab_class else "/"), depth + 1)
        return {"name": name, "kind": "struct", "members": members, "attributes": attributes(item)}

    def dataset(self, item: Any, name: str, matlab_class: str, depth: int) -> Entry:
        if item.attrs.get("MATLAB_empty", 0) or not item.size:
            return {"kind": "empty"}
        # MATLAB stores column-major arrays with their axes reversed.
        from_matlab = self.is_matlab or bool(matlab_class)
        shape = item.shape[::-1] if from_matlab else item.shape
        if from_matlab and self.h5py.check_ref_dtype(item.dtype) and depth < self.most_depth:
            return {"shape": shape, **self.entries(item, name, matlab_class == "cell", depth)}
        kind = number_kind(item.dtype)
        if kind and matlab_class in (*_NUMERIC_CLASSES, ""):
            if "NAME" in item.attrs and str(attribute(item, "NAME")).startswith(_BARE_DIMENSION):
                return {"kind": "netCDF dimension", "shape": shape}
            found = {"datasets": [self.register(item)], "storage": self.storage(item)}
            axes = [] if from_matlab else self.axes(item)
            return {"kind": kind, "shape": shape, "matlab": from_matlab, "axes": axes, **found}
        words = {"char": "text", "": "text or records"}
        return {"kind": words.get(matlab_class, f"MATLAB {matlab_class}"), "shape": shape}

    def storage(self, item: Any) -> Entry:
        """How the numbers lie in the file, as attributes.Storage has it."""
        part = item.dtype[0] if item.dtype.names else item.dtype
        fill = item.fillvalue if item.dtype.kind in "iuf" else 0
        if item.chunks:
            counts = (
                -(-size // chunk) for size, chunk in zip(item.shape, item.chunks, strict=True)
            )
            is_written = item.id.get_num_chunks() >= math.prod(counts)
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

    def entries(self, item: Any, name: str, is_cell: bool, depth: int) -> Entry:
        """Those of a cell, or of one field of a struct array; none if they are too many."""
        before, is_inner = self.counts[True], self.is_in_list
        members, (struct, _, field) = [], name.rpartition(".")
        self.is_in_list = True
        if before + item.size > self.most_variables:
            self.counts[True] += item.size
        else:
            for index, reference in enumerate(item[...].ravel(), 1):
                label = f"{name}{{{index}}}" if is_cell else f"{struct}({index}).{field}"
                if self.counts[True] <= self.most_variables:
                    members.append(self.describe(self.file[reference], label, depth + 1))
        self.is_in_list = is_inner
        if is_inner or self.counts[True] <= self.most_variables:
            return {"kind": "cell" if is_cell else "list", "members": members}
        self.counts[True] = before
        return {"kind": _TOO_MANY}

    def sparse(self, group: Any) -> Entry:
        # An all-zero matrix has neither "ir" nor "data".
        parts = {name: self.child(group, name) for name in group if name in ("ir", "jc", "data")}
        if any(map(self.is_elsewhere, parts.values())):
            return {"kind": _ELSEWHERE}
        return {
            "kind": number_kind(parts["data"].dtype) if "data" in parts else "real",
            "shape": [int(group.attrs["MATLAB_sparse"].item()), int(parts["jc"].size) - 1],
            "datasets": [self.register(parts.get(name)) for name in ("ir", "jc", "data")],
            "matlab": True,
        }

    def register(self, dataset: Any) -> int | None:
        if dataset is None:
            return None
        self.datasets.append(dataset.ref)
        return len(self.datasets) - 1

    def values(self, number: int, most: int) -> Any:
        dataset = self.file[self.datasets[number]]
        if dataset.size > most or not number_kind(dataset.dtype):
            raise ValueError("a dataset does not match its variable")
        allow(dataset.size)
        return as_numbers(dataset[...])


def as_numbers(stored: Any) -> Any:
    if not stored.dtype.names:
        return stored.astype(complex if stored.dtype.kind == "c" else float, copy=False)
    real, imaginary = stored.dtype.names
    values = stored[real].astype(complex)
    values.imag = stored[imaginary]
    return values


def attributes(item: Any) -> Entry:
    names = [str(name) for name in item.attrs if not str(name).startswith(_STRUCTURE)]
    return {name: attribute(item, name) for name in names}


def attribute(item: Any, name: str) -> list[float] | str:
    """Text, or numbers with two for a complex one; none if they are too many or unreadable."""
    import numpy as np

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


def send(reply: Entry, data: Any = b"") -> None:
    sys.stdout.buffer.write(json.dumps(reply).encode() + b"\n")
    sys.stdout.buffer.write(data)
    sys.stdout.buffer.flush()


def main(path: str, most_variables: str, most_depth: str) -> None:
    try:
        catalogue = Catalogue(path, int(most_variables), int(most_depth))
        variables = catalogue.fields(catalogue.file, "", 0)
        count, around = catalogue.counts[False], attributes(catalogue.file)
        send({"variables": variables, "count": count, "attributes": around})
        for request in sys.stdin:
            values = catalogue.values(*map(int, request.split()))
            header = {"shape": values.shape, "complex": values.dtype.kind == "c"}
            send(header, values.reshape(-1).view("u1"))
    except ImportError as error:
        send({"missing": str(error)})
    except Exception as error:  # h5py raises many types for bad bytes.
        send({"error": str(error) or type(error).__name__})


if __name__ == "__main__":
    main(*sys.argv[1:])
