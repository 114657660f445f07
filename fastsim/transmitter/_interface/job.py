"""What the fits of both stacks share."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fastsim._base import InputError, checks
from fastsim._fit import MAX_EFFORT, Codebook, Monitor, Settings
from fastsim.transmitter._config.keys import BaseConfig, Stage


def make_codebook(config: BaseConfig, states: ArrayLike | None) -> Codebook:
    """Given states take the place of `bits`."""
    if states is None:
        if config.codebook.file is not None:
            raise InputError(
                "the config names codebook.file; load it with fastsim.files and pass codebook="
            )
        return Codebook(config.bits)
    values = checks.complex_array("codebook", states)
    return Codebook(states=values.conj() if config.codebook.conjugate else values)


@dataclass(frozen=True)
class Job:
    config: BaseConfig
    codebook: Codebook
    monitor: Monitor
    effort: float = 1.0  # of this job alone, on top of the config's

    def settings(self, stage: Stage, *purpose: int, effort: float = 1.0) -> Settings:
        """`purpose` gives each fit of a run a random stream of its own."""
        seed = np.random.SeedSequence([self.config.seed, *purpose]).generate_state(1, np.uint64)[0]
        return Settings(
            method=stage.method,
            seed=int(seed),
            effort=min(self.effort * self.config.effort * stage.effort, MAX_EFFORT)
            * (effort if stage.method == "auto" else 1),
            iterations=stage.iterations,
            tolerance=stage.tolerance,
            efficiency_weight=stage.efficiency_weight,
            single=self.config.dtype == "complex64",
        )
