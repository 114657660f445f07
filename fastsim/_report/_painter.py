"""The painters' own program. Its arguments are their sockets' descriptors."""

import gc
import os
import shutil
import sys
from multiprocessing.connection import Connection


def _warm_up() -> None:
    """Much of Matplotlib, Pillow and fontTools loads only as a first figure is saved."""
    from fastsim import _plotting
    from fastsim._report import _hardware_figures, _run_figures  # noqa: F401

    with _plotting.style():
        figure = _plotting.new_figure(1, 1, layout=None)
        figure.text(0, 0, "0")
        _plotting.render(figure, 10)


def main(descriptors: list[int]) -> None:
    # A painter's life is short, and the collector would make each copy write to all its pages.
    gc.disable()
    chosen = os.environ.get("MPLCONFIGDIR")
    _warm_up()
    # Without a home to write in, Matplotlib makes a temporary one, which our kill would leave.
    if (used := os.environ.get("MPLCONFIGDIR", "")) != chosen and "/matplotlib-" in used:
        shutil.rmtree(used, ignore_errors=True)
    while len(descriptors) > 1:
        if os.fork():
            os.close(descriptors.pop())
        else:
            for other in descriptors[:-1]:
                os.close(other)
            del descriptors[:-1]
    connection = Connection(descriptors[0])
    # Any error ends it. The command then draws the figure itself, and meets the error there.
    while True:
        connection.send(connection.recv().paint())


if __name__ == "__main__":
    main([int(argument) for argument in sys.argv[1:]])
