"""Ctrl-C and SIGTERM, which end a command in the same way."""

import contextlib
import os
import signal
import socket
import threading
from collections.abc import Callable, Iterator

_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_GRACE_SECONDS = 0.6


@contextlib.contextmanager
def as_keyboard_interrupts(received: list[int]) -> Iterator[None]:
    """Both signals raise KeyboardInterrupt, and add their number to `received`."""

    def interrupt(number: int, frame: object) -> None:
        received.append(number)
        raise KeyboardInterrupt

    with contextlib.ExitStack() as restore:
        if threading.current_thread() is threading.main_thread():
            for number in _SIGNALS:
                restore.callback(signal.signal, number, signal.signal(number, interrupt))
        yield


@contextlib.contextmanager
def deadline(farewell: Callable[[int], int]) -> Iterator[None]:
    """End the process if a signal has not ended this block in a moment, as in a long LAPACK call.

    Only for work that survives kill -9. `farewell` takes the signal and gives the exit status.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    reader, writer = socket.socketpair()  # Windows tells only a socket of a signal.
    writer.setblocking(False)
    left = threading.Event()

    def watch() -> None:
        while byte := reader.recv(1):
            if byte[0] in _SIGNALS and not left.wait(_GRACE_SECONDS):
                os._exit(farewell(byte[0]))
        reader.close()

    previous = signal.set_wakeup_fd(writer.fileno())
    try:
        threading.Thread(target=watch, daemon=True).start()
        yield
    finally:
        left.set()
        signal.set_wakeup_fd(previous)
        writer.close()
