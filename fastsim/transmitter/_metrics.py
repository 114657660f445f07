"""A transmitter's figures as plain data, with notes on what they hide."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from fastsim._fit import energy
from fastsim.transmitter._channel import mean_gain
from fastsim.transmitter._design import require_transmitter
from fastsim.transmitter._geometry import Geometry
from fastsim.transmitter._transmitter import ACCOUNTINGS, Transmitter


def metrics(transmitter: Transmitter) -> dict[str, Any]:
    """The contents of metrics.json; docs/command-line.md lists the keys."""
    require_transmitter(transmitter)
    config, sim1, sim2 = transmitter.config, transmitter.sim1, transmitter.sim2
    data: dict[str, Any] = {"preset": config.preset, "snr_db": list(config.snr_db)}
    for name, stage in (("sim1", sim1), ("sim2", sim2)):
        gains = stage.stack.hop_gains()
        data[name] = {
            "nmse": stage.nmse,
            "insertion_loss_db": stage.insertion_loss_db,
            "hop_gains": gains.tolist(),
            "passive": bool(gains.max() <= 1.005),
            "atoms": stage.stack.size,
            "iterations": len(stage.history),
        }
    data["sim1"]["off_block_share"] = sim1.off_block_share
    data["sim2"]["switching_atoms"] = sim2.switching_atoms
    for accounting in ACCOUNTINGS:
        figures = transmitter.evaluate(accounting)
        data[accounting] = {
            "leakage": figures.leakage,
            "mui": figures.mui,
            "ici": figures.ici,
            "spectral_efficiency": figures.spectral_efficiency.tolist(),
        }
    passed = transmitter._budget("physical").radiated / max(float(energy(sim1.loading)), 1e-300)
    data["insertion_loss_db"] = -10 * math.log10(max(passed, 1e-300))
    data["channel_gain_db"] = 10 * math.log10(mean_gain(transmitter.channel))
    data["notes"] = _notes(transmitter, data)
    return data


def _notes(transmitter: Transmitter, data: dict[str, Any]) -> list[str]:
    config, notes = transmitter.config, []
    physical, nominal = data["physical"]["leakage"], data["nominal"]["leakage"]
    if physical > 1.5 * nominal and physical > 1e-3:
        notes.append(
            f"The physical figures are far worse than the nominal ones: {physical:.1%} leakage "
            f"against {nominal:.1%}. {_cause_of_gap(transmitter)}"
        )
    if config.sim1.structure == "tiled" and config.hardware.isolation_db == math.inf:
        notes.append(
            "The walls between tiles are assumed perfect. Set hardware.isolation_db to test that."
        )
    if Geometry(config).widens_tiles():
        notes.append(
            "SIM1's tiles are wider than the tiles of SIM2's input plane. "
            "Their outputs are assumed to be guided there without loss."
        )
    peak = max(*data["sim1"]["hop_gains"], *data["sim2"]["hop_gains"])
    if not (data["sim1"]["passive"] and data["sim2"]["passive"]):
        notes.append(
            f"The sampled hops are not passive (largest singular value {peak:.2f}), "
            "so the insertion losses are optimistic."
        )
    codebook = transmitter._codebook
    if not codebook.uniform and np.abs(codebook.states).max() > 1.005:
        notes.append("The codebook has states with a modulus above 1, so it is not passive.")
    if config.sim2.schedule == "ramp" and data["sim2"]["nmse"] > 0.05:
        notes.append(
            "SIM2's NMSE is high, but under the ramp schedule the still layers' error stays "
            "within each subcarrier, where SIM1 undoes it. The link figures are what counts."
        )
    if abs(data["channel_gain_db"]) > 10:
        notes.append(
            f"The channel's mean gain is {data['channel_gain_db']:.0f} dB, and the SNR is radiated "
            "power over noise, before the channel. "
            "Set channel.normalize=true to take that gain out."
        )
    return notes


def _cause_of_gap(transmitter: Transmitter) -> str:
    config, causes = transmitter.config, []
    share = transmitter.sim1.off_block_share
    if config.sim1.structure == "open":
        causes.append(
            "The paper's objective never sees the off-block entries of SIM1, which hold "
            f"{share:.0%} of its energy and land on other subcarriers."
        )
    elif config.hardware.isolation_db < math.inf:
        causes.append(f"The walls let {share:.2%} of SIM1's energy through to other tiles.")
    if config.sim2.gain == "rows":
        causes.append("No hardware applies the modulus of beta.")
    if config.sim1.structure == "open" or config.sim2.gain == "rows":
        causes.append("The presets tiled and ramp avoid this.")
    return " ".join(causes)
