"""HDF5 and MATLAB v7.3 files, read by a child process: HDF5 can crash or spin on damaged ones."""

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
from fastsim._readers.arrays.attributes import Attributes, Storage, unpacked
from fastsim._readers.arrays.variables import (
    MAX_STRUCT_DEPTH,
    MAX_VARIABLES,
    Variable,
    dense_from_columns,
    require_few_variables,
)
from fastsim._readers.diagnostics import Account
from fastsim._readers.source import damaged, file_size

HDF5_MARK = b"\x89HDF\r\n\x1a\n"
_WORKER = Path(__file__).with_name("worker_hdf5.py")


class _Worker:
    """Our end of the exchange that worker_hdf5.py describes."""

    def __init__(self, process: subprocess.Popen[bytes], account: Account) -> None:
        self.process, self.account = process, account
        self.requests: Any = process.stdin
        self.replies: Any = process.stdout

    def reply(self) -> dict[str, Any]:
        line = self.replies.readline()
        if not line.endswith(b"\n"):
            raise self._stopped()
        reply = json.loads(line)
        if "missing" in reply:
            raise InputError(f"reading HDF5 needs h5py ({reply['missing']}); run: pip install h5py")
        if "error" in reply:
            raise damaged(reply["error"])
        return reply

    def _stopped(self) -> InputError:
        return damaged(f"the HDF5 reader stopped with status {self.process.wait()}")

    def _dataset(self, number: int | None, most: int) -> np.ndarray:
        if number is None:
            return np.empty(0)
        with suppress(BrokenPipeError):  # The missing reply reports it.
            os.write(self.requests.fileno(), f"{number} {most}\n".encode())
        reply = self.reply()
        array = np.empty(reply["shape"], complex if reply["complex"] else float)
        if self.replies.readinto(array.reshape(-1).view(np.uint8)) != array.nbytes:
            raise self._stopped()
        return array

    def variable(self, entry: dict[str, Any], inherited: Attributes) -> Variable:
        shape, storage = tuple(entry.get("shape", ())), None
        if stored := entry.get("storage"):
            storage = Storage(**stored | {"dtype": np.dtype(stored["dtype"])}, inherited=inherited)
        elif entry.get("attributes"):
            inherited = inherited | entry["attributes"]

        def fetch() -> np.ndarray:
            parts = [self._dataset(number, variable.size + 2**16) for number in entry["datasets"]]
            if storage is None:
                return dense_from_columns(shape, *parts)
            values = unpacked(parts[0], storage, variable.name, self.account)
            return values.T if variable.from_matlab else values

        variable = Variable(
            entry["name"],
            entry["kind"],
            shape,
            fetch if "datasets" in entry else None,
            tuple(self.variable(member, inherited) for member in entry.get("members", ())),
            from_matlab=entry.get("matlab", False),
            unit=storage.unit if storage else "",
            axes=tuple(entry.get("axes", ())),
        )
        return variable


@contextmanager
def open_mat73(file: BinaryIO, account: Account) -> Iterator[list[Variable]]:
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join(str(folder) for folder in sys.path if folder),
        "HDF5_PLUGIN_PRELOAD": "::",  # A file must not make HDF5 load a filter plug-in.
        "OPENBLAS_NUM_THREADS": "1",
    }
    limits = [str(MAX_VARIABLES), str(MAX_STRUCT_DEPTH)]
    with subprocess.Popen(
        [sys.executable, "-P", str(_WORKER), file.name, *limits],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=environment,
    ) as process:
        try:
            worker = _Worker(process, account)
            listing = worker.reply()
            require_few_variables(listing["count"])
            account.left_out(_bytes_past_end(file), "follow the HDF5 data")
            yield [worker.variable(entry, listing["attributes"]) for entry in listing["variables"]]
        finally:
            process.kill()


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
