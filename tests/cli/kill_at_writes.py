"""Runs `fastsim ARGS --out out-N` for rising N, and kills run N at its Nth change to the disk.

    python kill_at_writes.py GROWTH ARGS...

Each N is GROWTH times the last, plus 1. It prints the first N whose run outlives all its changes.
"""

import itertools
import os
import signal
import sys

import fastsim._cli.run  # noqa: F401 (loaded once, for all the children)
from fastsim._cli import main

CHANGES = {"os.mkdir", "os.rename", "os.remove", "os.rmdir"}


def run_until_change(number, args):
    changes = itertools.count()

    def watch(event, details):
        creates = event == "open" and details[2] & os.O_CREAT
        if (creates or event in CHANGES) and next(changes) == number:
            os.kill(os.getpid(), signal.SIGKILL)

    sys.addaudithook(watch)
    os._exit(main([*args, "--out", f"out-{number}"]))


number = 0
while True:
    if os.fork() == 0:
        run_until_change(number, sys.argv[2:])
    status = os.waitstatus_to_exitcode(os.wait()[1])
    if status != -signal.SIGKILL:
        print(number)
        sys.exit(status)
    number = int(number * float(sys.argv[1])) + 1
