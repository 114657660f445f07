"""Figures drawn by other processes, which load Matplotlib while this one is still designing.

Painters only turn data into bytes. They hold no lock and write no result, so they can be killed at
any time, and they end by themselves once this process has gone.
"""

from __future__ import annotations

import contextlib
import os
import pkgutil
import queue
import signal
import socket
import subprocess
import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from multiprocessing.connection import Connection
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PAINTERS = 7  # one for each figure of a run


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
    """With no connections, or where a painter fails, the figure is drawn in this process."""

    def __init__(self, connections: Sequence[Connection] = ()) -> None:
        self._idle: queue.SimpleQueue[Connection] = queue.SimpleQueue()
        for connection in connections:
            self._idle.put(connection)
        self._couriers = ThreadPoolExecutor(len(connections)) if connections else None
        self._orders: dict[str, tuple[Order, Future[Picture | None] | None]] = {}

    def begin(self, name: str, order: Order) -> None:
        sent = self._couriers.submit(self._send, order) if self._couriers else None
        self._orders[name] = order, sent

    def pictures(self) -> Iterator[tuple[str, Picture]]:
        """Those that were begun, in that order."""
        for name in list(self._orders):
            order, sent = self._orders.pop(name)
            yield name, (sent.result() if sent else None) or order.paint()

    def close(self) -> None:
        if self._couriers:
            self._couriers.shutdown(cancel_futures=True)

    def _send(self, order: Order) -> Picture | None:
        connection = self._idle.get()
        try:
            connection.send(order)
            picture: Picture = connection.recv()
        except (EOFError, OSError):
            return None
        finally:
            self._idle.put(connection)
        return picture


@contextlib.contextmanager
def painters_for(threads: int) -> Iterator[Painters]:
    """Starts them at once. With one thread to use, there are none."""
    # Only on Linux is it safe to fork once NumPy is loaded.
    count = min(threads, _MOST_PAINTERS) if sys.platform == "linux" else 1
    with contextlib.ExitStack() as cleanup:
        connections, process = [], None
        if threads > 1 and sys.executable:
            with contextlib.suppress(OSError), contextlib.ExitStack() as far_ends:
                pairs = [socket.socketpair() for _ in range(count)]
                ours = [cleanup.enter_context(Connection(near.detach())) for near, _ in pairs]
                process = _start([far_ends.enter_context(far).fileno() for _, far in pairs])
                connections = ours
        painters = Painters(connections)
        cleanup.callback(painters.close)
        if process:
            cleanup.callback(_stop, process)
        yield painters


def _start(descriptors: list[int]) -> subprocess.Popen[bytes]:
    """A fresh interpreter, since this one has threads and may hold a folder's lock."""
    settings = {
        "PYTHONPATH": os.pathsep.join(map(str, sys.path)),
        "OPENBLAS_NUM_THREADS": "1",
        "OMP_NUM_THREADS": "1",
    }
    return subprocess.Popen(
        [sys.executable, "-P", "-m", f"{__package__}._painter", *map(str, descriptors)],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        pass_fds=descriptors,
        env=os.environ | settings,
        process_group=0,  # Ctrl-C is for the command to answer.
    )


def _stop(process: subprocess.Popen[bytes]) -> None:
    with contextlib.suppress(OSError):
        os.killpg(process.pid, signal.SIGKILL)
    process.wait()
