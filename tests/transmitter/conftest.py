import numpy as np
import pytest

from fastsim.transmitter import Config, design, random_channel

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
    "paper, guards": ("paper", {}, None),
    "tiled, leaky, guards": ("tiled", {"hardware.isolation_db": 25}, MEASURED),
    "ramp, guards": ("ramp", {"system.subcarriers": 6, "system.dc": "centre"}, None),
    "direct": ("direct", {}, None),
    "direct, wide, coarse feeds": (
        "direct",
        {"system": {"subcarriers": 12, "bandwidth_hz": 2e9}, "feed.bits": 3, "bits": None},
        None,
    ),
    "direct, lossy codebook, guards": (
        "direct",
        {"system": {"subcarriers": 7, "dc": "centre"}, "feed.bits": 4, "sim1.loss_db": 0.5},
        MEASURED,
    ),
    "direct, reflecting": (
        "direct",
        {"hardware.return_loss_db": 15, "hardware.conjugate": False, "sim1.gap": [1, 1.5, 1, 2]},
        None,
    ),
}
GUARDS = [0, 3]


@pytest.fixture(scope="session")
def small():
    return lambda preset="ramp", values=None: Config(preset, SMALL).updated(values or {})


@pytest.fixture(scope="session", params=VARIANTS)
def transmitter(request, small):
    """Every architecture must pass the tests that take this."""
    preset, values, codebook = VARIANTS[request.param]
    config = small(preset, values)
    if preset == "direct":
        config = config.updated({"sim1.hidden": [7, 6]})
    channel = random_channel(config)
    if "guards" in request.param:
        channel[GUARDS] = 0
    return design(config, channel, codebook=codebook)


@pytest.fixture
def two_stacks(transmitter):
    if transmitter.sim2 is None:
        pytest.skip("it has no SIM2")
    return transmitter


@pytest.fixture(scope="session")
def direct(small):
    return design(small("direct", {"sim1.hidden": [7, 6], "effort": 0.3}))


@pytest.fixture(scope="session")
def ramp(small):
    return design(small())
