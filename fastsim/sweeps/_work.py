"""What runs for a point, here or on a worker. It takes data, and opens no file."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import tomli_w

from fastsim import transmitter
from fastsim._base import Complexes
from fastsim._storage import checksum
from fastsim.transmitter import Config, Sim2, Transmitter, design, metrics


@dataclass(frozen=True, eq=False)
class Task:
    """The arguments of `design`."""

    config: Config
    channel: Complexes | None
    codebook: Complexes | None
    sim2: Sim2 | None
    warm_start: Transmitter | None

    def sim2_key(self) -> tuple[Any, ...]:
        """Tasks with equal keys have the very same SIM2."""
        config = self.config
        states = (
            config.bits
            if self.codebook is None
            else (config.codebook.conjugate, self.codebook.tobytes())
        )
        return states, *(config[key] for key in transmitter.FIT_KEYS)

    def sim2_config(self) -> Config:
        """SIM2's keys alone, so that one point's faulty SIM1 cannot spoil a fit that is shared."""
        keys = (*transmitter.FIT_KEYS, "bits" if self.codebook is None else "codebook.conjugate")
        smallest = {"system.streams": 1, "sim1.layers": 1}
        return Config(values=smallest | {key: self.config[key] for key in keys})

    def sim2_name(self) -> str:
        states = {} if self.codebook is None else {"states": self.codebook}
        text = tomli_w.dumps(transmitter.identifying_values(self.sim2_config()))
        return checksum({"config": np.array(text), **states})[:16]


def evaluate(task: Task) -> dict[str, Any]:
    return metrics(design(**vars(task)))
