"""The program that holds the pool of painters. Its argument is the most that it may have.

It reads pickled orders up to a None, and writes their pictures in turn. Any error ends it. The
command then draws the figures itself, and meets the error there.
"""

import functools
import gc
import multiprocessing
import os
import pickle
import shutil
import sys
import threading
import traceback
from concurrent.futures import ProcessPoolExecutor

from fastsim._base import platform
from fastsim._report._painters import Order

_MOST_PAINTERS = 7  # one for each figure of a run
_MOST_SPAWNED = 3  # Each of these loads Matplotlib for itself, at the design's expense.


@functools.cache
def _warm_up() -> None:
    """Much of Matplotlib, Pillow and fontTools loads only as a first figure is saved."""
    gc.disable()  # A painter's life is short, and the collector would write to all its pages.
    chosen = os.environ.get("MPLCONFIGDIR")
    from fastsim import _plotting
    from fastsim._report import _hardware_figures, _run_figures  # noqa: F401

    with _plotting.style():
        figure = _plotting.new_figure(1, 1, layout=None)
        figure.text(0, 0, "0")
        _plotting.render(figure, 10)
    # Without a home to write in, Matplotlib makes a temporary one, which our kill would leave.
    used = os.environ.get("MPLCONFIGDIR", "")
    if used != chosen and f"{os.sep}matplotlib-" in used:
        shutil.rmtree(used, ignore_errors=True)


def _end_with_the_pool() -> None:
    if holder := multiprocessing.parent_process():
        holder.join()
        os._exit(0)


def _begin_painter() -> None:
    threading.Thread(target=_end_with_the_pool, daemon=True).start()
    _warm_up()


def main(most: int) -> None:
    # Off the standard streams, which the painters inherit and a library may print to.
    orders, pictures = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    for stream in (0, 1):
        os.dup2(os.open(os.devnull, os.O_RDWR), stream)
    method = platform.start_method()
    if method != "spawn":
        _warm_up()  # once, for all the copies
    count = min(most, _MOST_SPAWNED if method == "spawn" else _MOST_PAINTERS)
    pool = ProcessPoolExecutor(count, multiprocessing.get_context(method), _begin_painter)
    for _ in range(count):
        pool.submit(int)  # A pool starts its processes only when it has work for them.
    while True:
        for picture in pool.map(Order.paint, iter(lambda: pickle.load(orders), None)):
            pickle.dump(picture, pictures)
            pictures.flush()


if __name__ == "__main__":
    try:
        main(int(sys.argv[1]))
    except Exception:
        traceback.print_exc()
    finally:
        os._exit(1)  # without waiting for figures that nobody wants
