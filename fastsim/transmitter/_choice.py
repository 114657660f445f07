"""Which architecture a config describes, and the config that this architecture has completed."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any

from fastsim._stack import on_trial
from fastsim.transmitter._config.keys import BaseConfig, check_stages, flatten
from fastsim.transmitter._config.values import Gap
from fastsim.transmitter._direct.design import Direct
from fastsim.transmitter._interface.architecture import Architecture
from fastsim.transmitter._two_stacks.open import Open
from fastsim.transmitter._two_stacks.ramp import Ramp
from fastsim.transmitter._two_stacks.tiled import Tiled


def architecture_for(config: BaseConfig) -> type[Architecture]:
    if config.preset == "direct":
        return Direct
    if config.sim2.schedule == "ramp":
        return Ramp
    return Open if config.sim1.structure == "open" else Tiled


class Config(BaseConfig):
    """A preset, and the values that differ from it. Immutable; read it as `config.sim1.layers`.

    `values` may be nested, as TOML gives them, or use dotted keys. docs/command-line.md lists them.
    """

    def __init__(self, preset: str | None = None, values: Mapping[str, Any] | None = None) -> None:
        super().__init__(preset, values)
        architecture_for(self).check(self)
        check_stages(self)
        own = vars(self)
        # The stated values keep "auto", so that a copy with another size finds its own gap.
        for name in ("sim1", "sim2"):
            if own[name].gap == "auto":
                own[name] = dataclasses.replace(own[name], **_auto_gaps(self, name))
            if isinstance(gaps := own[name].gap, tuple) and len(set(gaps)) == 1:
                own[name] = dataclasses.replace(own[name], gap=gaps[0])

    def updated(self, values: Mapping[str, Any]) -> Config:
        """A copy with these keys changed."""
        return Config(values={"preset": self.preset, **self._stated, **dict(flatten(values))})


# A sweep makes a config for every seed and draw, and finding a passive gap can take a second.
_AUTO_GAPS: dict[tuple[Any, ...], dict[str, Gap]] = {}


def _auto_gaps(config: Config, name: str) -> dict[str, Gap]:
    sections = (config.system, config.hardware, config.sim1, config.sim2)
    key = (name, config.preset, config.bits, *sections)
    if (gaps := _AUTO_GAPS.get(key)) is None:
        if len(_AUTO_GAPS) > 1000:
            _AUTO_GAPS.clear()
        with on_trial():
            gaps = _AUTO_GAPS[key] = architecture_for(config).auto_gaps(config, name)
    return gaps
