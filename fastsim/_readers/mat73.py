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
from fastsim._readers.source import damaged
from fastsim._readers.variables import (
    MAX_STRUCT_DEPTH,
    MAX_VARIABLES,
    Variable,
    dense_from_columns,
    require_few_variables,
)

_WORKER = Path(__file__).with_name("mat73_worker.py")


class _Worker:
    """Our end of the exchange that mat73_worker.py describes."""

    def __init__(self, process: subprocess.Popen[bytes]) -> None:
        self.process = process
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

    def variable(self, entry: dict[str, Any]) -> Variable:
        shape = tuple(entry.get("shape", ()))

        def fetch() -> np.ndarray:
            parts = [self._dataset(number, variable.size + 2**16) for number in entry["datasets"]]
            if len(parts) > 1:
                return dense_from_columns(shape, *parts)
            return parts[0].T if variable.from_matlab else parts[0]

        variable = Variable(
            entry["name"],
            entry["kind"],
            shape,
            fetch if "datasets" in entry else None,
            tuple(map(self.variable, entry.get("members", ()))),
            from_matlab=entry.get("matlab", False),
        )
        return variable


@contextmanager
def open_mat73(file: BinaryIO) -> Iterator[list[Variable]]:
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
            worker = _Worker(process)
            listing = worker.reply()
            require_few_variables(listing["count"])
            yield [worker.variable(entry) for entry in listing["variables"]]
        finally:
            process.kill()
