"""The one place that asks which architecture a config describes."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from fastsim.transmitter._architecture import Architecture
    from fastsim.transmitter._config import Config


def architecture_for(config: Config) -> type[Architecture]:
    # Imported here, because the architectures build on the modules that ask.
    from fastsim.transmitter import _direct, _open, _ramp, _tiled

    if config.preset == "direct":
        return _direct.Direct
    if config.sim2.schedule == "ramp":
        return _ramp.Ramp
    return _open.Open if config.sim1.structure == "open" else _tiled.Tiled
