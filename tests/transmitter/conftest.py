import numpy as np
import pytest

from fastsim.transmitter import Config, design

SMALL = {
    "system": {"ports": 3, "streams": 2, "subcarriers": 4, "cp": 2},
    "sim1.layers": 4,
    "sim2.layers": 5,
    "effort": 0.1,
}
ANGLES = np.linspace(0, 2 * np.pi, 37, endpoint=False)
MEASURED = (0.85 + 0.1 * np.cos(ANGLES)) * np.exp(1j * ANGLES)

VARIANTS = {
    "paper": ("paper", {}, None),
    "paper, codebook": ("paper", {"sim1.hidden": [5, 4]}, MEASURED),
    "tiled": ("tiled", {"sim2.hidden": [5, 5]}, None),
    "tiled, leaky": ("tiled", {"hardware.isolation_db": 25, "bits": None}, None),
    "ramp": ("ramp", {}, None),
    "ramp, odd and centred": (
        "ramp",
        {"system.subcarriers": 5, "system.dc": "centre", "bits": 4},
        None,
    ),
    "ramp, leaky": ("ramp", {"hardware.isolation_db": 25, "sim1.hidden": [3, 3]}, None),
    "ramp, lossy codebook": (
        "ramp",
        {"sim1.loss_db": 1, "sim2.loss_db": [0, 1, 2, 0, 0]},
        MEASURED,
    ),
}


@pytest.fixture(scope="session")
def small():
    return lambda preset="ramp", values=None: Config(preset, SMALL).updated(values or {})


@pytest.fixture(scope="session", params=VARIANTS)
def transmitter(request, small):
    preset, values, codebook = VARIANTS[request.param]
    return design(small(preset, values), codebook=codebook)


@pytest.fixture(scope="session")
def ramp(small):
    return design(small())
