"""The report's tolerance analysis and Monte Carlo link, sized to the transmitter."""

from dataclasses import dataclass

import numpy as np

from fastsim._base import Reals
from fastsim.transmitter import (
    LEVELS,
    LinkSimulation,
    Tolerance,
    Transmitter,
    architecture_of,
    in_use,
    simulate,
    tolerances,
)

_FEW_LEVELS_ABOVE = 512  # streams times subcarriers
_TRIALS, _ONE_TRIAL_ABOVE = 3, 128
_SYMBOLS, _BLOCKS = 2**16, (32, 1000)


def fault_trials(transmitter: Transmitter, snr_db: float) -> dict[str, Tolerance]:
    count, streams, _ = transmitter.channel.shape
    levels = {
        name: LEVELS[name][1::2] if count * streams > _FEW_LEVELS_ABOVE else LEVELS[name]
        for name in architecture_of(transmitter).faults
    }
    trials = 1 if count * streams > _ONE_TRIAL_ABOVE else _TRIALS
    return tolerances(
        transmitter, levels=levels, snr_db=snr_db, trials=trials, seed=transmitter.config.seed
    )


@dataclass(frozen=True)
class LinkTrial:
    """Each stream's SINR in dB. `bias_db` is how much too high so few blocks should read it."""

    simulation: LinkSimulation
    blocks: int
    predicted_db: Reals
    measured_db: Reals
    bias_db: Reals

    @property
    def medians(self) -> dict[str, float]:
        return {
            "predicted": float(np.median(self.predicted_db)),
            "measured": float(np.median(self.measured_db)),
            "difference": float(np.median(self.measured_db - self.predicted_db)),
            "bias": float(np.median(self.bias_db)),
        }


def link_trial(transmitter: Transmitter, snr_db: float) -> LinkTrial:
    count, streams, _ = transmitter.channel.shape
    blocks = int(np.clip(_SYMBOLS // (count * streams), *_BLOCKS))
    simulation = simulate(transmitter, snr_db=snr_db, blocks=blocks, seed=transmitter.config.seed)
    used = in_use(transmitter.channel)
    sinr, noiseless = np.maximum(transmitter.evaluate(snr_db=[snr_db, 400]).sinr[:, used], 1e-300)
    # An equaliser tap that is measured from B blocks takes 1/B of the interference for signal.
    taken = 1 / (blocks * noiseless)
    # Medians lie below means: by half of that, and by 1/(3B) for a mean of B squared errors.
    bias = (1 + taken / 2) / ((1 - taken * sinr) * (1 - 1 / (3 * blocks)))
    predicted, measured, bias = (
        10 * np.log10(v.ravel()) for v in (sinr, simulation.sinr[used], bias)
    )
    return LinkTrial(simulation, blocks, predicted, measured, bias)
