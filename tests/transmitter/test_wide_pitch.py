import warnings

import pytest

import fastsim as fs
from fastsim.transmitter import Config, design, metrics

pytestmark = pytest.mark.filterwarnings("error::fastsim.ModelWarning")

SMALL = {"system.subcarriers": 4, "system.ports": 4, "system.streams": 2, "effort": 0.002}
PRESETS = ["direct", "ramp", "tiled", "paper"]


@pytest.mark.parametrize("preset", PRESETS)
def test_a_wide_pitch_is_warned_of_until_the_advice_is_taken(preset):
    config = Config(preset, SMALL | {"hardware.pitch": 2.0, "sim1.gap": 1.0, "sim2.gap": 1.0})
    with pytest.warns(fs.ModelWarning, match='hops alias.*propagation="angular"') as caught:
        made = design(config)
    assert {each.filename for each in caught} == {__file__}
    with warnings.catch_warnings(action="ignore"):
        notes = metrics(made)["notes"]
    assert any("SIM1, this stack's hops alias" in note for note in notes)
    notes = metrics(design(config.updated({"hardware.propagation": "angular"})))["notes"]
    assert not any("alias" in note for note in notes)


@pytest.mark.parametrize("preset", PRESETS)
def test_half_a_wavelength_draws_no_warning_across_a_wide_band(preset):
    design(Config(preset, SMALL | {"system.bandwidth_hz": 2e9})).evaluate()


@pytest.mark.parametrize("preset", PRESETS)
def test_the_gaps_that_a_search_rejects_draw_no_warning(preset):
    config = Config(preset, SMALL | {"hardware.pitch": 0.9, "sim1.gap": "auto"})
    assert config.sim1.gap != "auto"
