"""MATLAB and HDF5 files, read by a child process: their libraries can crash or spin on damage."""

import atexit
import json
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from fastsim._base import InputError
from fastsim._readers.arrays import variables
from fastsim._readers.arrays.attributes import Attributes, Storage, unpacked
from fastsim._readers.arrays.variables import MAX_VARIABLES, Variable
from fastsim._readers.diagnostics import Diagnostics
from fastsim._readers.source import damaged, file_size

HDF5_MARK = b"\x89HDF\r\n\x1a\n"
_WORKER = Path(__file__).absolute().with_name("worker.py")
_SPARE_ENTRIES = 2**16  # A sparse matrix may reserve some.


class _Worker:
    """Our end of the exchange that worker.py describes."""

    def __init__(self, form: str) -> None:
        self.format, self.library = ("HDF5", "h5py") if form == "hdf5" else ("MATLAB", "scipy")
        self.is_ready = True  # No reply is on its way.
        environment = os.environ | {
            "PYTHONPATH": os.pathsep.join(str(Path(each).absolute()) for each in sys.path if each),
            "HDF5_PLUGIN_PRELOAD": "::",  # A file must not make HDF5 load a filter plug-in.
            "OPENBLAS_NUM_THREADS": "1",
        }
        self.process: Any = subprocess.Popen(
            [sys.executable, "-P", "-Wignore", str(_WORKER), form],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            cwd=_WORKER.parent,  # Windows cannot remove a folder that a process is in.
            env=environment,
        )

    def ask(self, *request: object) -> tuple[dict[str, Any], list[np.ndarray]]:
        self.is_ready = False
        with suppress(OSError):  # The missing reply reports it.
            os.write(self.process.stdin.fileno(), json.dumps(request).encode() + b"\n")
        line = self.process.stdout.readline()
        if not line.endswith(b"\n"):
            raise self._stopped()
        reply = json.loads(line)
        arrays = [np.empty(shape, dtype) for shape, dtype in reply["arrays"]]
        for array in arrays:
            if self.process.stdout.readinto(array.reshape(-1).view(np.uint8)) != array.nbytes:
                raise self._stopped()
        if "missing" in reply:
            raise InputError(
                f"reading {self.format} needs {self.library} ({reply['missing']}); "
                f"run: pip install {self.library}"
            )
        if reply.get("is_memory") and self.format == "MATLAB":  # HDF5 believes damaged sizes.
            raise MemoryError
        self.is_ready = True
        if "too_many" in reply:
            variables.require_few_variables(MAX_VARIABLES + 1)
        if "error" in reply:
            raise damaged(reply["error"])
        return reply, arrays

    def _stopped(self) -> InputError:
        return damaged(f"the {self.format} reader stopped with status {self.process.wait()}")

    def stop(self) -> None:
        with self.process:
            self.process.kill()


# Importing SciPy takes far longer than reading most files, so its worker waits for the next.
# The key has the process's number, since a forked child must not talk to its parent's worker.
_waiting: dict[tuple[int, str], _Worker] = {}


@atexit.register
def _stop_waiting() -> None:
    for key in [key for key in _waiting if key[0] == os.getpid()]:
        _waiting.pop(key).stop()


@contextmanager
def _worker_for(form: str) -> Iterator[_Worker]:
    key = os.getpid(), form
    worker = _waiting.pop(key, None)
    if worker and worker.process.poll() is not None:
        worker.stop()
        worker = None
    worker = worker or _Worker(form)
    try:
        yield worker
    finally:
        is_kept = False
        try:
            # HDF5 keeps state of its own, which a damaged file may have spoilt.
            if form != "hdf5" and worker.is_ready:
                worker.ask("close")
                is_kept = _waiting.setdefault(key, worker) is worker
        finally:
            if not is_kept:
                worker.stop()


@contextmanager
def open_in_child(form: str, file: BinaryIO, diagnostics: Diagnostics) -> Iterator[list[Variable]]:
    """`form` names the module that reads it, worker_<form>.py."""

    def variable_of(entry: dict[str, Any], inherited: Attributes) -> Variable:
        shape, storage = tuple(entry.get("shape", ())), None
        if stored := entry.get("storage"):
            storage = Storage(**stored | {"dtype": np.dtype(stored["dtype"])}, inherited=inherited)
        elif entry.get("attributes"):
            inherited = inherited | entry["attributes"]

        def fetch() -> np.ndarray:
            most = variable.size + _SPARE_ENTRIES
            _, (*indices, values) = worker.ask("read", entry["number"], most)
            if indices:
                return variables.dense_from_columns(shape, indices[0], indices[1], values)
            if storage:
                values = unpacked(values, storage, variable.name, diagnostics)
            return values.T if variable.from_matlab else values

        variable = Variable(
            entry["name"],
            entry["kind"],
            shape,
            fetch if "number" in entry else None,
            tuple(variable_of(member, inherited) for member in entry.get("members", ())),
            from_matlab=entry.get("matlab", False),
            unit=storage.unit if storage else "",
            axes=tuple(entry.get("axes", ())),
        )
        return variable

    with _worker_for(form) as worker:
        path = os.path.realpath(file.name)  # The child has another folder, and another /dev/stdin.
        listing, _ = worker.ask("open", path, MAX_VARIABLES, variables.MAX_STRUCT_DEPTH)
        if form == "hdf5":
            diagnostics.left_out(_bytes_past_end(file), "follow the HDF5 data")
        yield [variable_of(entry, listing.get("attributes", {})) for entry in listing["variables"]]


def _bytes_past_end(file: BinaryIO) -> int:
    """The superblock says where the file ends. Some writers pad it with zeros."""
    file.seek(0)
    head = file.read(1024)
    block = head[(start := 0 if head.startswith(HDF5_MARK) else 512) :]
    width, at = (block[13], 24 + 4 * block[8]) if block[8] < 2 else (block[9], 12)
    base, _, end = (int.from_bytes(block[at + n * width :][:width], "little") for n in range(3))
    end = min(end - base + start, size := file_size(file))
    file.seek(max(end, 0))
    return size - end if any(any(data) for data in iter(lambda: file.read(2**20), b"")) else 0
