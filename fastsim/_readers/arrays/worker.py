"""The child process of child.py. It runs as a script and imports nothing from fastsim.

Each request and each reply is a line of JSON. "open" lists a file's variables, "read" gives the
shapes of a variable's arrays, which follow as float64 or complex128, and "close" lets the file go.
The `Catalogue` of a format's module, worker_<format>.py, does the listing and the reading.
"""

import json
import runpy
import sys
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

Entry = dict[str, Any]  # A variable, as child.py takes it.

_HERE = Path(__file__).absolute().parent
_IDLE_SECONDS = 10**5  # Where the limit is on the clock, waiting for a request counts too.
_VARIABLES_A_STEP = 1000


class _TooManyError(Exception):
    pass


@cache
def _module(path: Path) -> dict[str, Any]:
    return runpy.run_path(str(path))


def _limit(seconds: float, more_bytes: int) -> None:
    _module(_HERE.parents[1] / "_base" / "platform.py")["limit_own_process"](seconds, more_bytes)


class Limits:
    """What one file may ask of us."""

    def __init__(self, variables: int, depth: int) -> None:
        self.variables, self.depth = variables, depth
        self.is_in_list = False
        self.counts = {False: 0, True: 0}  # Of the variables outside lists, and of those inside.

    def allow(self, entries: int) -> None:
        """Bound the processor time and memory of the next step, which handles this many entries."""
        _limit(5 + entries / 1e6, 2**29 + 64 * entries)

    def require_room(self, variables: int) -> None:
        if self.counts[self.is_in_list] + variables > self.variables:
            raise _TooManyError

    def count(self) -> None:
        self.require_room(1)
        self.counts[self.is_in_list] += 1
        if self.counts[self.is_in_list] % _VARIABLES_A_STEP == 0:
            self.allow(0)  # A long list is no sign of a reader that spins.

    def as_list(self, describe: Callable[[], Entry], too_many: str) -> Entry:
        """A list with too many entries is passed over, so that the file's other variables load."""
        if self.is_in_list:
            return describe()
        self.is_in_list, before = True, self.counts[True]
        try:
            return describe()
        except _TooManyError:
            self.counts[True] = before
            return {"kind": f"list, past the limit {too_many}; save one array instead"}
        finally:
            self.is_in_list = False


def _send(reply: Entry, arrays: Sequence[Any] = ()) -> None:
    shapes = [(array.shape, array.dtype.name) for array in arrays]
    sys.stdout.buffer.write(json.dumps(reply | {"arrays": shapes}).encode() + b"\n")
    for array in arrays:
        sys.stdout.buffer.write(array.reshape(-1).view("u1"))
    sys.stdout.buffer.flush()


def main(form: str) -> None:
    catalogue: Any = None
    for line in sys.stdin.buffer:
        try:
            match json.loads(line):
                case ["open", path, *most]:
                    make, limits = _module(_HERE / f"worker_{form}.py")["Catalogue"], Limits(*most)
                    limits.allow(0)
                    catalogue = make(Path(path), limits)
                    _send(catalogue.listing())
                case ["read", number, most]:
                    _send({}, catalogue.arrays(number, most))
                case ["close"]:
                    if catalogue:
                        catalogue.file.close()
                    catalogue = None
                    _send({})
        except _TooManyError:
            _send({"too_many": True})
        except ImportError as error:
            _send({"missing": str(error)})
        except Exception as error:  # The libraries raise many types for bad bytes.
            is_memory = isinstance(error, MemoryError)
            _send({"error": str(error) or type(error).__name__, "is_memory": is_memory})
        _limit(_IDLE_SECONDS, 2**29)


if __name__ == "__main__":
    main(sys.argv[1])
