"""A transmitter's figures as plain data, with notes on what they hide."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from fastsim._base import ModelWarning
from fastsim._fit import energy
from fastsim._stack import aliasing_of
from fastsim.transmitter._evaluation.notes import PATH_LOSS_DB, Note, headline_index
from fastsim.transmitter._evaluation.prefix import impulse_response, linear_budget, tail_share
from fastsim.transmitter._interface.architecture import ACCOUNTINGS, Architecture
from fastsim.transmitter._interface.passivity import added_power
from fastsim.transmitter._signals.channel import best_digital_rates, in_use, mean_gain
from fastsim.transmitter._transmitter import Transmitter, architecture_of

# Shares of the rate that late taps must cost for a note, and for a warning.
_TAIL_NOTE, _TAIL_WARNING = 0.01, 0.1
_WORTH_QUOTING = 0.1  # of best digital: a lower rate with loss misleads nobody


def metrics(transmitter: Transmitter) -> dict[str, Any]:
    """The contents of metrics.json; docs/command-line.md lists the keys."""
    design = architecture_of(transmitter)
    config, channel = design.config, design.channel
    data: dict[str, Any] = {"preset": config.preset, "snr_db": list(config.snr_db)}
    data |= {"sim1": design.precoding.figures(), "sim2": design.modulator_figures()}
    for accounting in ACCOUNTINGS:
        figures = transmitter.evaluate(accounting)
        data[accounting] = {
            "leakage": figures.leakage,
            "mui": figures.mui,
            "ici": figures.ici,
            "spectral_efficiency": figures.spectral_efficiency.tolist(),
        }
    best = best_digital_rates(channel, config.snr_db)
    data["best_digital"] = {"spectral_efficiency": best.tolist()}
    data["power"] = power_budget(design)
    data["prefix"] = _late_taps(design)
    data["insertion_loss_db"] = data["power"]["loss_db"] - 10 * math.log10(len(channel))
    data["channel_gain_db"] = 10 * math.log10(mean_gain(channel))
    data["guards"] = np.flatnonzero(~in_use(channel)).tolist()
    notes = [*design.notes(data), *_notes(design, data)]
    for part in design.parts:
        if text := added_power(part, design.codebook):
            data[part.name]["passive"] = False
            notes.append(Note(text, "warning"))
    if (excess_db := data["power"]["excess_db"]) < 0:
        text = (
            f"The loss is {-excess_db:.3g} dB below the floor, which flatters the rate with loss. "
            "The usual cause is hops or atoms that add power."
        )
        warnings.warn(text, ModelWarning, stacklevel=2)
        notes.append(Note(text, "warning"))
    notes.sort(key=lambda note: note.severity != "warning")
    data["notes"] = [note.text for note in notes]
    data["note_severities"] = [note.severity for note in notes]
    return data


def power_budget(design: Architecture) -> dict[str, Any]:
    count, streams, ports = design.channel.shape
    budget = design.budget("physical")
    # A feed burns its power in each of the K slots, over which the radiated energy is summed.
    fed = count * max(float(energy(design.precoding.loading)), 1e-300)
    loss_db = -10 * math.log10(max(budget.radiated / fed, 1e-300))
    floor_db = 10 * math.log10(max(streams * in_use(design.channel).sum() / ports, 1))
    snr_db = np.maximum(np.array(design.config.snr_db) - (loss_db - floor_db), -3000)
    return {
        "loss_db": loss_db,
        "floor_db": floor_db,
        "excess_db": loss_db - floor_db,
        "spectral_efficiency": budget.figures(snr_db).spectral_efficiency.tolist(),
    }


def _late_taps(design: Architecture) -> dict[str, Any]:
    config, channel = design.config, design.channel
    taps = impulse_response(config, channel)
    budget = linear_budget(config, channel, taps, design.budget("physical"))
    return {
        "tail_share": tail_share(config, channel, taps),
        "spectral_efficiency": budget.figures(np.array(config.snr_db)).spectral_efficiency.tolist(),
    }


def _notes(design: Architecture, data: dict[str, Any]) -> Iterator[Note]:
    """Those that hold for any architecture."""
    config = design.config
    level = headline_index(data["snr_db"], data["channel_gain_db"])
    cyclic, linear = (data[name]["spectral_efficiency"][level] for name in ("physical", "prefix"))
    if linear < (1 - _TAIL_NOTE) * cyclic:
        yield Note(
            f"{100 * data['prefix']['tail_share']:.3g}% of the channel's energy lies in taps "
            f"beyond the prefix of {config.system.cp} samples, and the rates assume that they wrap "
            "around within a block. With the interference that they let in, the physical rate at "
            f"{data['snr_db'][level]:g} dB is {linear:.3g} bit/s/Hz, not {cyclic:.3g}. "
            "Long echoes need a longer system.cp; delays between samples also ring into such taps.",
            "warning" if linear < (1 - _TAIL_WARNING) * cyclic else "note",
        )
    hardware = design.precoding.hardware
    highest = 1.0 if hardware is None else float(hardware.frequencies.max())
    for part in design.parts:
        if text := aliasing_of(part.stack, highest):
            yield Note(f"In {part.name.upper()}, {text}.", "warning")
    if active := [part.name for part in design.parts if not data[part.name]["passive"]]:
        gaps = " and ".join(f'{name}.gap="auto"' for name in active)
        peak = max(max(data[name]["hop_gains"]) for name in active)
        with_loss, best = (data[k]["spectral_efficiency"][level] for k in ("power", "best_digital"))
        yield Note(
            f"The sampled hops are not passive (largest singular value {peak:.2f}), "
            f"so the losses are optimistic. Set {gaps} for a passive gap, "
            'or hardware.propagation="angular".',
            "warning" if with_loss > _WORTH_QUOTING * best else "note",
        )
    if guards := len(data["guards"]):
        count = config.system.subcarriers
        yield Note(
            f"The channel is all zero on {guards} of the {count} subcarriers, which are taken as "
            f"guards and carry nothing. Rates are still divided by {count}."
        )
    if abs(data["channel_gain_db"]) > PATH_LOSS_DB:
        yield Note(
            f"The channel's mean gain is {data['channel_gain_db']:.0f} dB, and the SNR is radiated "
            "power over noise, before the channel. "
            "Set channel.normalize=true to take that gain out."
        )
