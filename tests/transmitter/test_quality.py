"""The quality that the docs promise, at the paper's sizes, on channels made by Sionna."""

import numpy as np
import pytest

from fastsim import files
from fastsim.transmitter import Config, design, design_sim2


@pytest.fixture(scope="module")
def draws(outside_data):
    """Two of the eight, with the worst-conditioned one. `python -m bench.quality` takes all."""
    return files.load_channels(outside_data / "sionna_cdl_c.npy", layout="sionna").draws[[0, 3]]


def designs(draws, preset, values=None, **options):
    config = Config(preset, values)
    sim2 = design_sim2(config, **options)
    return [design(config, channel, sim2=sim2, **options) for channel in draws]


def leakage(transmitters):
    return np.mean([one.evaluate().leakage for one in transmitters])


def rate_share(transmitters):
    physical, digital = (
        np.mean([one.evaluate(name, snr_db=30).spectral_efficiency for one in transmitters])
        for name in ("physical", "digital")
    )
    return physical / digital


@pytest.mark.exhaustive
def test_qat_fits_both_stacks_and_beats_pgd(draws):
    qat, pgd = (
        designs(draws, "paper", {"sim1.method": name, "sim2.method": name})
        for name in ("qat", "pgd")
    )
    for ours, baseline in zip(qat, pgd, strict=True):
        assert ours.sim1.nmse < min(0.03, baseline.sim1.nmse)
        assert ours.sim2.nmse < min(0.05, baseline.sim2.nmse)


@pytest.mark.exhaustive
def test_tiled(draws):
    transmitters = designs(draws, "tiled")
    assert transmitters[0].sim2.nmse <= 0.0129
    assert leakage(transmitters) <= 0.03


@pytest.mark.exhaustive
def test_tiled_and_widened(draws):
    assert (
        leakage(designs(draws, "tiled", {"sim1.hidden": [4, 4], "sim2.hidden": [12, 12]})) <= 0.0129
    )


@pytest.mark.sampled("None-0.0012-0.9")
@pytest.mark.parametrize(
    ("hidden", "most", "least"), [(None, 0.0012, 0.90), ([4, 4], 0.0006, 0.95)]
)
def test_ramp(draws, hidden, most, least):
    transmitters = designs(draws, "ramp", {"sim1.hidden": hidden})
    assert leakage(transmitters) <= most
    assert rate_share(transmitters) >= least
    assert max(one.evaluate().ici for one in transmitters) < 1e-20


@pytest.mark.exhaustive
def test_a_measured_atom(draws, outside_data):
    states = files.load_codebook(outside_data / "t_y_x.mat")
    (transmitter,) = designs(draws[:1], "ramp", codebook=states)
    assert np.isin(transmitter.sim1.atoms, states).all()
    assert np.isin(transmitter.sim2.atoms(), states).all()
    assert leakage([transmitter]) < 0.02


def test_awkward_sizes():
    config = Config("ramp", {"system": {"ports": 5, "streams": 3, "subcarriers": 12}})
    assert design(config).evaluate().leakage <= 0.02
