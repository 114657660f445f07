"""A design as a piece of work that can be resumed."""

from __future__ import annotations

import json
from collections.abc import Iterable
from typing import Any

from fastsim._base import Complexes, Work
from fastsim._fit import Checkpointer, FirstMark, Monitor, claim
from fastsim.transmitter._choice import Config
from fastsim.transmitter._config.convention import CONVENTION_KEY
from fastsim.transmitter._config.keys import KEYS
from fastsim.transmitter._sims import FIT_KEYS


def _keys(section: str, names: str) -> list[str]:
    return [section + name for name in names.split()]


# The keys that 0.1.0 hashed, in its order, which leaves out file names. They must never change.
_STAGE = "layers hidden gap loss_db method effort iterations tolerance efficiency_weight"
FIRST_KEYS = (
    *_keys("", "preset seed bits effort dtype snr_db"),
    *_keys("system.", "ports streams subcarriers cp dc carrier_hz bandwidth_hz"),
    *_keys("channel.", "variable layout draw normalize paths"),
    *_keys("codebook.", "variable columns phase_unit amplitude_unit conjugate"),
    *_keys("hardware.", "pitch isolation_db conjugate"),
    *_keys("sim1.", f"{_STAGE} structure design_snr_db"),
    *_keys("sim2.", f"{_STAGE} schedule gain port_pitch"),
)
_FIRST_SIM2_KEYS = (
    *("system.ports", "system.subcarriers", "system.dc", "hardware.pitch", "hardware.conjugate"),
    "sim1.structure",
    *_keys("sim2.", "layers hidden gap loss_db schedule gain port_pitch"),
    *_keys("", "seed effort dtype"),
    *_keys("sim2.", "method effort iterations tolerance efficiency_weight"),
)
# What was read is compared instead, so a later release's question about a file can be answered.
HOW_TO_READ = (
    *("channel.variable", "channel.layout", "codebook.variable", "codebook.columns"),
    *("codebook.phase_unit", "codebook.amplitude_unit"),
    *("codebook.parameter", "codebook.frequency_hz", "codebook.allow_gain", "codebook.where"),
)


def in_earlier_convention(config: Config) -> Config:
    """For work that was begun in exp(-j omega t), which was every preset's default until 0.3.0."""
    return config if config.stated(CONVENTION_KEY) else config.updated({CONVENTION_KEY: False})


def as_begun(config: Config, store: Checkpointer | None, part: str) -> Config:
    """Work that was begun in exp(-j omega t) goes on in it, unless the config says otherwise."""
    mark = Monitor(f"{part} identity", store=store).load()
    # 0.1.0 stored only a hash, and its default was that convention.
    if mark is None or ("work" in mark and json.loads(str(mark["work"])).get(CONVENTION_KEY)):
        return config
    return in_earlier_convention(config)


def claim_design(monitor: Monitor, config: Config, **arrays: Any) -> None:
    """`arrays` are codebook, channel, warm_start and sim2: in that order, which 0.1.0 hashed."""
    if monitor.store is None:
        return
    # File names are left out, so that a run whose input files have moved can still resume.
    keys = [key for key in KEYS if not key.endswith(("file", "reuse", "warm_start"))]
    stranger = "a design with another config, channel or codebook"
    claim(monitor.part("SIM1"), stranger, *_work(config, keys, FIRST_KEYS, arrays))


def claim_sim2(monitor: Monitor, config: Config, states: Complexes) -> None:
    stranger = "a design with another config or codebook"
    arrays = {"codebook": states}
    claim(monitor.part("SIM2"), stranger, *_work(config, FIT_KEYS, _FIRST_SIM2_KEYS, arrays))


def identifying_values(config: Config) -> dict[str, Any]:
    """`config.to_dict()` without the keys that came after 0.1.0, while they have their defaults."""
    nested, plain = config.to_dict(), Config(config.preset)
    for key in set(KEYS) - set(FIRST_KEYS):
        *section, name = key.split(".")
        if config[key] == plain[key]:
            (nested.get(section[0], {}) if section else nested).pop(name, None)
    return {name: value for name, value in nested.items() if value != {}}


def _work(
    config: Config, keys: Iterable[str], first_keys: tuple[str, ...], arrays: dict[str, Any]
) -> tuple[Work, FirstMark]:
    values = {key: config[key] for key in (*first_keys, *keys) if key not in HOW_TO_READ}
    plain = Config(config.preset)
    work = Work(values | arrays, {key: plain[key] for key in values})
    parts = ([config[key] for key in first_keys], *arrays.values())
    return work, FirstMark(work.values.keys() & {*first_keys, *arrays}, parts)
