"""How a fit goes on from a state that was saved under other stages, as by another release."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from fastsim._base import InputError
from fastsim._fit.resuming.monitor import State
from fastsim._version import __version__

_BY_ROW = ("phases", "best_phases", "best_loss", "momentum", "variance")


def plan_mark(steps: Sequence[int], state: State) -> np.ndarray:
    """Where this is equal, a saved stage index and the state's other arrays mean the same."""
    return np.array(f"{__version__} {state['phases'].shape} {len(steps)} {sum(steps)}")


def rejoined(fresh: State, saved: State, steps: Sequence[int], targets: int) -> State:
    """The saved phases and history, after those of the first stages that take as many `steps`."""
    rows, size = fresh["phases"].shape
    if saved["phases"].shape[1:] != (size,) or len(saved["phases"]) % targets:
        raise InputError("the checkpoint holds the atoms of another stack; use a new folder")
    # The number of restarts may differ, and then the best are kept or repeated.
    ranks = np.argsort(saved["best_loss"].reshape(targets, -1), axis=1, kind="stable")
    chosen = ranks[:, np.arange(rows // targets) % ranks.shape[1]]
    chosen = (chosen + ranks.shape[1] * np.arange(targets)[:, None]).ravel()
    return {
        **{name: saved[name][chosen] for name in _BY_ROW if name in saved},
        **{name: saved[name] for name in ("history", "stop_reason")},
        "stage": np.array(sum(end <= len(saved["history"]) for end in itertools.accumulate(steps))),
    }
