"""Preloaded by a test's Dask workers. It hides the user's folder, notes each task, and may die."""

import os
import signal
import sys
import time

from threadpoolctl import threadpool_info

import fastsim
from fastsim.sweeps import _work
from fastsim.transmitter._two_stacks import slots

tasks_left = int(os.environ["TASKS_TO_LIVE"])


def hide_the_desk(event, args):
    if event == "open" and str(args[0]).startswith(os.environ["HIDDEN_FOLDER"]):
        raise FileNotFoundError(args[0])


def watch(module, name):
    real = getattr(module, name)
    log = os.open("tasks.log", os.O_WRONLY | os.O_APPEND | os.O_CREAT)

    def watched(*args):
        global tasks_left
        blas = max(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas")
        os.write(log, f"{name} {fastsim.default_threads()} {blas}\n".encode())
        tasks_left -= 1
        if not tasks_left:
            os.kill(os.getpid(), signal.SIGKILL)
        if name == "metrics" and (killer := os.environ.get("KILLING_BITS")):
            time.sleep(0.1 if args[0].config.bits == int(killer) else 0.6)
            if args[0].config.bits == int(killer):
                os.kill(os.getpid(), signal.SIGKILL)
        return real(*args)

    setattr(module, name, watched)


def dask_setup(worker):
    sys.addaudithook(hide_the_desk)
    watch(_work, "metrics")
    watch(slots, "_fit_group")
