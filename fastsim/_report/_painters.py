"""Figures drawn by other processes, which load Matplotlib while this one is still designing.

Painters only turn data into bytes. They hold no lock and write no result, so they can be killed at
any time, and they end by themselves once this process has gone.
"""

from __future__ import annotations

import contextlib
import os
import pickle
import pkgutil
import subprocess
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import IO, TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Picture(NamedTuple):
    png: bytes
    pdf: bytes
    narrow: bool

    @classmethod
    def of(cls, figure: Figure, dpi: int) -> Picture:
        from fastsim import _plotting

        return cls(*_plotting.render(figure, dpi), figure.get_figwidth() < _plotting.PAGE)


class Order(NamedTuple):
    """`function` makes the figure. It is given as "module:name", to spare us its import."""

    function: str
    arguments: tuple[Any, ...]
    dpi: int

    def paint(self) -> Picture:
        from fastsim import _plotting

        with _plotting.style():
            return Picture.of(pkgutil.resolve_name(self.function)(*self.arguments), self.dpi)


class Painters:
    """Without the pipes to a pool, or once it has failed, figures are drawn in this process."""

    def __init__(self, orders: IO[bytes] | None = None, pictures: IO[bytes] | None = None) -> None:
        self._to_pool, self._from_pool = orders, pictures
        self._courier = ThreadPoolExecutor(1)  # The pool reads nothing until it has warmed up.
        self._orders: dict[str, Order] = {}

    def begin(self, name: str, order: Order) -> None:
        self._orders[name] = order
        self._send(order)

    def pictures(self) -> Iterator[tuple[str, Picture]]:
        """Those that were begun, in that order."""
        orders, self._orders = self._orders, {}
        self._send(None)
        for name, order in orders.items():
            yield name, self._receive() or order.paint()

    def _send(self, order: Order | None) -> None:
        if self._to_pool:
            self._courier.submit(self._to_pool.write, pickle.dumps(order))
            self._courier.submit(self._to_pool.flush)

    def _receive(self) -> Picture | None:
        with contextlib.suppress(EOFError, OSError, pickle.UnpicklingError):
            return pickle.load(self._from_pool) if self._from_pool else None
        return None


@contextlib.contextmanager
def painters_for(threads: int) -> Iterator[Painters]:
    """Starts them at once. With one thread to use, there are none."""
    pool = _start(threads) if threads > 1 and sys.executable else None
    try:
        yield Painters(pool.stdin, pool.stdout) if pool else Painters()
    finally:
        if pool and pool.stdout:
            with contextlib.suppress(OSError), pool:
                pool.kill()
                pool.stdout.read()  # to its end, which comes once the painters have followed


def _start(most: int) -> subprocess.Popen[bytes] | None:
    """The pool has an interpreter of its own.

    Started from this one, it would run the caller's script again in each painter, and print on
    the user's terminal after Ctrl-C or a kill.
    """
    settings = {
        "PYTHONPATH": os.pathsep.join(map(str, sys.path)),
        "OPENBLAS_NUM_THREADS": "1",
        "OMP_NUM_THREADS": "1",
    }
    with contextlib.suppress(OSError):
        return subprocess.Popen(
            [sys.executable, "-P", "-m", f"{__package__}._painter", str(most)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | settings,
        )
    return None
