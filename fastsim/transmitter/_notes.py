"""Remarks on what a design's figures hide, and the SNR at which the figures are quoted."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal, NamedTuple

HEADLINE_SNR_DB = 30
PATH_LOSS_DB = 10  # a channel's mean gain beyond this moves the headline


class Note(NamedTuple):
    """A warning says that the headline figures mislead; other notes state an assumption."""

    text: str
    severity: Literal["note", "warning"] = "note"


def headline_index(snr_db: Sequence[float], channel_gain_db: float = 0.0) -> int:
    """The listed SNR nearest to 30 dB, after any large gain or loss of the channel."""
    wanted = HEADLINE_SNR_DB - (channel_gain_db if abs(channel_gain_db) > PATH_LOSS_DB else 0)
    return min(range(len(snr_db)), key=lambda index: abs(snr_db[index] - wanted))
