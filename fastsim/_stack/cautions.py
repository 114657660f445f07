"""Warnings of a geometry that is probably not as meant, on whichever route it was made."""

from __future__ import annotations

import contextlib
import contextvars
from collections.abc import Iterator

from fastsim._base import warn_of_model
from fastsim._stack.aliasing import aliasing_note, overlap_note
from fastsim._stack.assembly import Assembly
from fastsim._stack.metres import gigahertz_note, metres_note

_ON_TRIAL = contextvars.ContextVar("on_trial", default=False)


@contextlib.contextmanager
def on_trial() -> Iterator[None]:
    """For a search among geometries: the stacks that it tries draw no warning."""
    token = _ON_TRIAL.set(True)
    try:
        yield
    finally:
        _ON_TRIAL.reset(token)


def warn_of_geometry(parts: Assembly, *, lengths: bool, frequencies: bool) -> None:
    """Of the sampling, and of the units of `lengths` and `frequencies` that were just given."""
    if parts.planes is None or _ON_TRIAL.get():
        return
    hops = parts.free_spaces
    metres = lengths and metres_note(parts.first_layer, max(hop.gap for hop in hops))
    aliasing = aliasing_note(hops, max(parts.frequencies or [1]))
    if gigahertz := gigahertz_note(parts.frequencies):
        # Such frequencies are the likely cause of any aliasing, so both are said once, together.
        both = gigahertz + (f". If they are meant, {aliasing}" if aliasing else "")
        aliasing = both if frequencies else None
    overlap = None if parts.area_stated else overlap_note(hops)
    for note in (metres, aliasing, overlap):
        if note:
            warn_of_model(note)
