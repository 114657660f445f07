"""The time convention of a design's hops. The channel and the IDFT are in exp(+j omega t)."""

from __future__ import annotations

import warnings

from fastsim._base import ModelWarning
from fastsim.transmitter._config.keys import BaseConfig

CONVENTION_KEY = "hardware.conjugate"


def time_convention(config: BaseConfig) -> str:
    return "exp(+j omega t)" if config.hardware.conjugate else "exp(-j omega t)"


def mismatch(config: BaseConfig) -> str | None:
    """What follows where the hops disagree with the channel."""
    if config.hardware.conjugate:
        return None
    # Setting the one key alone would pass for a confirmation of the other.
    suited = ", and leave codebook.conjugate out for atoms from CST, HFSS or Touchstone files"
    return (
        "The hops are in the paper's time convention, exp(-j omega t), but the channel and the "
        "IDFT are in exp(+j omega t). The figures hold on paper only: on hardware these phases "
        f"would fail, negated or not. For a design to build, set {CONVENTION_KEY}=true"
        f"{suited * config.codebook.conjugate}."
    )


def warn_of_mismatch(config: BaseConfig) -> None:
    """For whatever hands a design to hardware, or to another simulator."""
    if text := mismatch(config):
        warnings.warn(text, ModelWarning, stacklevel=3)


def warn_of_conjugated_states(config: BaseConfig) -> None:
    """Until 0.3.0 this key, on its own, suited a solver's atoms to the default hops."""
    by_default = config.hardware.conjugate and not config.stated(CONVENTION_KEY)
    if config.codebook.conjugate and by_default:
        warnings.warn(
            "codebook.conjugate=true conjugates the states, but since 0.3.0 the hops are in "
            "exp(+j omega t) by default, so this design is wrong for atoms from CST, HFSS or "
            "Touchstone files. For those, leave codebook.conjugate out. If the states are in "
            f"exp(-j omega t), confirm it by setting {CONVENTION_KEY}=true too.",
            ModelWarning,
            stacklevel=4,
        )
