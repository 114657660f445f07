"""The presets' physical figures at the paper's sizes, and the time that a design takes."""

import numpy as np

from fastsim import InputError
from fastsim.transmitter import Config, design, design_sim2, metrics, random_channel, refit

from .common import QUICK, THREADS, grid

DESIGNS = {
    "ramp": Config("ramp"),
    "ramp-4x4": Config("ramp", {"sim1.hidden": [4, 4]}),
    "ramp-3-bits": Config("ramp", {"bits": 3}),
    "tiled": Config("tiled"),
    "tiled-wide": Config("tiled", {"sim1.hidden": [4, 4], "sim2.hidden": [12, 12]}),
    "paper": Config("paper"),
}


def channels(config: Config, count: int) -> list[np.ndarray]:
    return [random_channel(config.updated({"channel.draw": draw})) for draw in range(count)]


class Quality:
    """Means over draws of the built-in channel. Lower is better throughout, as asv expects."""

    param_names = ("design",)
    params = grid(DESIGNS)

    def setup_cache(self) -> dict[str, dict[str, float]]:
        return {name: self._measure(DESIGNS[name]) for name in self.params[0]}

    @staticmethod
    def _measure(config: Config) -> dict[str, float]:
        sim2, rows = design_sim2(config), []
        for channel in channels(config, 1 if QUICK else 4):
            transmitter = design(config, channel, sim2=sim2)
            ours, digital = (
                transmitter.evaluate(name, snr_db=30) for name in ("physical", "digital")
            )
            rows.append([ours.leakage, ours.spectral_efficiency[0], digital.spectral_efficiency[0]])
        leakage, rate, digital_rate = np.mean(rows, axis=0)
        return {"leakage": float(leakage), "ratio": float(digital_rate / rate), "nmse": sim2.nmse}

    def track_leakage(self, figures: dict[str, dict[str, float]], name: str) -> float:
        return figures[name]["leakage"]

    def track_digital_rate_over_ours(
        self, figures: dict[str, dict[str, float]], name: str
    ) -> float:
        return figures[name]["ratio"]

    def track_sim2_nmse(self, figures: dict[str, dict[str, float]], name: str) -> float:
        return figures[name]["nmse"]

    track_leakage.unit = "share"
    track_digital_rate_over_ours.unit = "ratio"
    track_sim2_nmse.unit = "NMSE"


class Ramp:
    """The default design, from nothing and from the last channel's."""

    param_names = ("threads",)
    params = grid(THREADS)
    number, repeat, rounds, warmup_time = 1, 3, 1, 0

    def setup(self, threads: int) -> None:
        old, other = channels(DESIGNS["ramp"], 2)
        self.transmitter = design("ramp", old)
        self.channel = 0.95 * old + 0.3 * other

    def time_design(self, threads: int) -> None:
        design("ramp", self.channel, threads=threads)

    def time_sim1_refit(self, threads: int) -> None:
        refit(self.transmitter, self.channel, threads=threads)


class Direct:
    """The direct design, from nothing and for a channel with a correlation of 0.99 to the last."""

    param_names = ("bits", "threads")
    params = grid([6, 3], THREADS)
    number, repeat, rounds, warmup_time = 1, 3, 1, 0

    def setup(self, bits: int, threads: int) -> None:
        self.config = direct(bits)
        old, other = channels(self.config, 2)
        self.channel = 0.99 * old + np.sqrt(1 - 0.99**2) * other
        # The first refit makes the plan that later ones use.
        self.transmitter = refit(design(self.config, old), old, threads=threads)

    def time_design(self, bits: int, threads: int) -> None:
        design(self.config, self.channel, threads=threads)

    def time_refit(self, bits: int, threads: int) -> None:
        refit(self.transmitter, self.channel, threads=threads)


class DirectQuality:
    """A mean over draws of the built-in channel, at 30 dB. Lower is better."""

    param_names = ("bits",)
    params = grid([6, 3])

    def setup(self, bits: int) -> None:
        self.config = direct(bits)

    def track_best_digital_over_rate_with_loss(self, bits: int) -> float:
        draws = channels(self.config, 1 if QUICK else 4)
        figures = [metrics(design(self.config, channel)) for channel in draws]
        best, ours = (
            sum(each[name]["spectral_efficiency"][0] for each in figures)
            for name in ("best_digital", "power")
        )
        return best / ours

    track_best_digital_over_rate_with_loss.unit = "ratio"


def direct(bits: int) -> Config:
    try:
        return Config("direct", {"bits": bits, "snr_db": [30], "effort": 0.1 if QUICK else 1})
    except InputError:  # a release without the preset, which asv then skips
        raise NotImplementedError from None
