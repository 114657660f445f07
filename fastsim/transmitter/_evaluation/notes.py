"""Remarks on what a design's figures hide, and the SNR at which the figures are quoted."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

from fastsim.transmitter._config.convention import mismatch
from fastsim.transmitter._config.keys import BaseConfig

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


def convention_notes(config: BaseConfig, *, has_states: bool) -> Iterator[Note]:
    if text := mismatch(config):
        yield Note(text, "warning")
    elif has_states and config.codebook.conjugate:
        yield Note(
            "The codebook's states were conjugated, which is right only if they are given in "
            "exp(-j omega t). Those from CST, HFSS and Touchstone files are not."
        )
