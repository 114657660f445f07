"""Small transmitters of every kind that is stored or exported differently."""

import functools

import numpy as np

from fastsim.transmitter import Config, design

SIZES = {
    "system": {"ports": 3, "streams": 2, "subcarriers": 5, "cp": 2},
    "sim1.layers": 3,
    "sim2.layers": 3,
    "effort": 0.05,
}
_ANGLES = np.array([0.1, 4.0, 0.9, 2.4, 1.7, 5.5, 3.2, 4.8])
LOSSY_STATES = (0.8 + 0.15 * np.cos(_ANGLES)) * np.exp(1j * _ANGLES)
KINDS = {
    "paper": ({"preset": "paper"}, None),
    "tiled": ({"preset": "tiled", "bits": 3, "channel.normalize": True}, None),
    "ramp": ({}, None),
    "continuous": ({"bits": "continuous", "sim1.hidden": [3, 2], "sim2.gap": 0.7}, None),
    "centre": ({"system.dc": "centre", "system.cp": 0, "hardware.conjugate": False}, None),
    "leaky walls": ({"hardware.isolation_db": 15}, None),
    "layer loss": ({"sim2.loss_db": [0, 1, 2]}, None),
    "lossy ramp": (
        {"sim1.loss_db": 0.5, "codebook.conjugate": True, "hardware.conjugate": True},
        LOSSY_STATES,
    ),
    "lossy slots": ({"preset": "tiled", "sim2.loss_db": 0.3}, LOSSY_STATES),
    "unit codebook": ({}, np.exp(1j * _ANGLES)),
}


@functools.cache
def tiny(kind):
    values, states = KINDS[kind]
    return design(Config(values=SIZES).updated(values), codebook=states)
