"""The numbers behind the figures of the hardware, the power and the waveform."""

import numpy as np
import pytest

from fastsim._report import _hardware_figures, _planes, _waveform
from fastsim.transmitter import Config, design, metrics

SMALL = {
    "system": {"ports": 3, "streams": 2, "subcarriers": 8, "cp": 2},
    "sim1.layers": 3,
    "effort": 0.05,
}


@pytest.fixture(scope="module", params=["direct", "ramp", "paper"])
def transmitter(request):
    own = {"sim1.hidden": [6, 6]} if request.param == "direct" else {"sim2.layers": 3}
    return design(Config(request.param, values=SMALL | own))


def test_the_planes_run_from_the_fed_power_to_the_radiated(transmitter):
    radiated = []
    for slot in range(8):
        planes = [p for each in _planes.lit_planes(transmitter, slot).values() for p in each]
        radiated.append(planes[-1].intensity.sum())
    assert len(planes) == (4 if transmitter.sim2 is None else 7)
    assert (planes[0].title, planes[-1].title) == ("Feeds", "Ports")
    assert planes[0].intensity.sum() == pytest.approx(1)
    assert all(len(p.positions) == len(p.phases) == len(p.intensity) for p in planes)
    loss_db = metrics(transmitter)["power"]["loss_db"]
    assert -10 * np.log10(np.mean(radiated)) == pytest.approx(loss_db, abs=0.05)


@pytest.mark.parametrize("dc", ["first", "centre"])
def test_the_waveform_is_that_of_samples_held_on_a_finer_grid(transmitter, dc):
    config = transmitter.config.updated({"system.dc": dc, "effort": 0.01})
    transmitter = design(config)
    shown = _waveform.waveform(transmitter, "physical")

    levels = np.random.default_rng(5).choice([-3, -1, 1, 3], (3000, 8, 2, 2))
    samples = transmitter.transmit(levels @ [1, 1j])
    held = np.repeat(samples.reshape(-1, 3), 16, axis=0)
    power = np.sum(np.abs(np.fft.fft(held, axis=0)) ** 2, axis=1)
    offsets = np.fft.fftfreq(len(held), 1 / 16) * 8 + (4 if dc == "centre" else 0)
    outside = (offsets < -0.5) | (offsets >= 7.5)
    assert shown.image_share == pytest.approx(power[outside].sum() / power.sum(), abs=0.02)

    ratios = np.max(np.abs(samples) ** 2, axis=1) / np.mean(np.abs(samples) ** 2, axis=(0, 1))
    assert np.mean(10 * np.log10(ratios) > shown.rare_papr_db) == pytest.approx(0.01, abs=0.005)


def test_an_atom_is_drawn_where_it_stands():
    positions = np.array([[0, 0], [0.5, 0], [0, 0.5], [0.5, 0.5]])
    plane = _planes.LitPlane("Feeds", positions, 0.5, np.zeros(4), np.array([0, 1.0, 0, 0]))
    field = _hardware_figures.hardware({"Stack": [plane]}).axes[0].images[1].get_array()
    red, _, blue = np.moveaxis(field[..., :3].astype(int), -1, 0)
    rows, columns = np.nonzero(red - blue > 50)
    assert rows.min() >= field.shape[0] / 2 - 1  # the lower right quarter
    assert columns.min() >= field.shape[1] / 2 - 1
