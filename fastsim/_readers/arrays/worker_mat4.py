"""MATLAB's level 4 MAT-files, which `save -v4` and some instruments write, for worker.py."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import scipy.io

if TYPE_CHECKING:
    from fastsim._readers.arrays.worker import Entry, Limits

_KINDS = {"char": "text", "sparse": "sparse MATLAB v4; write it with save -v7"}


class Catalogue:
    """Nothing is compressed, so the file's size bounds what loading all of it can take."""

    def __init__(self, path: Path, limits: "Limits") -> None:
        self.file, self.limits = path.open("rb"), limits
        limits.allow(path.stat().st_size)
        self.values: list[np.ndarray] = []

    def listing(self) -> "Entry":
        try:
            # Of variables with one name loadmat keeps the last, and whosmat lists all.
            headers = scipy.io.whosmat(self.file, chars_as_strings=False)
            loaded = scipy.io.loadmat(self.file, chars_as_strings=False)
            if not all(name for name, _, _ in headers):  # Zeros pass for a header.
                raise ValueError
        except Exception as error:
            raise ValueError("a MATLAB v4 variable ends early, or other bytes follow it") from error
        variables = []
        for name, shape, form in headers:
            self.limits.count()
            kind = _KINDS.get(form) or ("complex" if np.iscomplexobj(loaded[name]) else "real")
            own_name = name.encode("latin1").split(b"\0")[0].decode(errors="replace")
            entry = {"name": own_name, "kind": kind, "shape": shape, "matlab": True}
            variables.append(entry if form in _KINDS else entry | {"number": len(self.values)})
            self.values.append(loaded[name])
        return {"variables": variables}

    def arrays(self, number: int, _: int) -> list[np.ndarray]:
        values = self.values[number]
        self.limits.allow(values.size)
        return [values.T.astype(complex if np.iscomplexobj(values) else float)]
