"""Marks a checkpoint as one job's, and refuses it to any other."""

from __future__ import annotations

import dataclasses
import hashlib
import json
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from fastsim._base import InputError, Work
from fastsim._fit.resuming.monitor import Monitor, State
from fastsim._fit.settings import Settings


class FirstMark(NamedTuple):
    """Release 0.1.0 stored only a hash of `parts`, which stand for these names of the work."""

    names: Iterable[str]
    parts: Sequence[object]


def claim(monitor: Monitor, stranger: str, work: Work, first: FirstMark) -> None:
    """Mark the monitor's store as this work's, or refuse one that `stranger` has marked."""
    if monitor.store is None:
        return
    marker = monitor.part(f"{monitor.task} identity")
    state = marker.load()
    if state is None:
        marker.save({"work": np.array(json.dumps(work.record()))}, final=True)
        return
    saved = json.loads(str(state["work"])) if "work" in state else _first_record(state, work, first)
    change = None if saved is None else work.change_from(saved)
    if saved is None or change:
        detail = f" ({change.name} differs)" if change else ""
        raise InputError(f"the checkpoint belongs to {stranger}{detail}; use a new folder")


def _first_record(state: State, work: Work, first: FirstMark) -> dict[str, Any] | None:
    digest = hashlib.sha256()
    for part in first.parts:
        digest.update(part.tobytes() if isinstance(part, np.ndarray) else repr(part).encode())
    if str(state.get("digest")) != digest.hexdigest():
        return None
    record = work.record()
    return {name: record[name] for name in first.names}


# What 0.1.0 hashed the repr of. It must never change.
_FIRST_OPTIONS = (
    *("method", "seed", "effort", "iterations", "tolerance", "restarts", "efficiency_weight"),
    *("single", "threads"),
)
_FirstSettings = dataclasses.make_dataclass("Settings", _FIRST_OPTIONS)


def claim_fit(monitor: Monitor, settings: Settings, **given: Any) -> None:
    """`given` is all else that decides the result. What a call leaves out must be None in it.

    0.1.0 knew `stack` (its digest), `gain`, `blocks`, `target`, `states` and `start`.
    """
    options = vars(settings) | {"threads": None}
    first = _FirstSettings(*(options[name] for name in _FIRST_OPTIONS))
    names = ("stack", "gain", "blocks", "target", "states", "start")
    values = options | dict.fromkeys(names) | given
    stack, gain, blocks, *arrays = (values[name] for name in names)
    claim(
        monitor,
        "a fit with another stack, target or options",
        Work(values, vars(Settings())),
        FirstMark((*_FIRST_OPTIONS, *names), (stack, (first, gain, blocks), *arrays)),
    )
