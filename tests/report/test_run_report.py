import re
import tracemalloc

import numpy as np
import pytest

from fastsim._base import number, percent
from fastsim._report import _matrices, _run_figures, _trials, write_run_report
from fastsim._report._page import decibels
from fastsim.transmitter import Config, design, metrics, random_channel, schedule_of

pytestmark = pytest.mark.filterwarnings("error")

FIGURES = ("rates_and_fits", "operators", "tolerances", "monte_carlo")
FIGURES += ("hardware", "power", "spectrum")
SIZES = {"ports": 3, "streams": 2, "subcarriers": 4, "cp": 1}
QUICK_DIRECT = {"sim1.layers": 3, "sim1.hidden": [6, 6], "sim1.iterations": 30}
TINY = Config(
    values={
        "system": SIZES,
        "sim1.layers": 3,
        "sim2.layers": 3,
        "effort": 0.05,
    }
)
ONES = {"system": {"ports": 1, "streams": 1, "subcarriers": 1}, "sim1.layers": 1, "sim2.layers": 1}
STATES = np.array([0.9, 0.7j, -0.8, -1j, 0.6 + 0.6j])


@pytest.fixture
def report(tmp_path, read_page):
    def write(transmitter, **options):
        numbers = metrics(transmitter)
        write_run_report(transmitter, numbers, tmp_path, **options)
        page = read_page(tmp_path)
        page.check_figures(FIGURES)
        assert not re.search(r"\b(nan|None|n/a)\b", page.text)
        return page, numbers

    return write


def test_the_page_shows_the_metrics_and_warns_of_the_gap(report):
    page, numbers = report(design(TINY.updated({"preset": "paper"})))
    links = [numbers[name] for name in ("physical", "nominal", "digital")]
    assert page.row("Leakage") == [percent(link["leakage"]) for link in links]
    assert page.row("of which ICI") == [percent(link["ici"]) for link in links]
    at_30 = numbers["snr_db"].index(30)
    assert page.row("Spectral efficiency at 30 dB") == [
        number(link["spectral_efficiency"][at_30]) for link in links
    ]
    best, power = numbers["best_digital"]["spectral_efficiency"][at_30], numbers["power"]
    assert page.row("as a share of best")[0] == percent(
        links[0]["spectral_efficiency"][at_30] / best
    )
    assert page.row("Rate with loss, as") == [percent(power["spectral_efficiency"][at_30] / best)]
    for row, key in (("Loss:", "loss_db"), ("Floor:", "floor_db"), ("Excess:", "excess_db")):
        assert page.row(row)[0].split() == decibels(power[key]).split()
    assert page.row("Atoms that switch") == ["0", str(numbers["sim2"]["switching_atoms"])]
    assert all(note in page.text for note in numbers["notes"])
    assert '<p class="warning">The physical figures are far worse' in page.source
    assert "Wall isolation" not in page.text


def test_users_text_stays_text(report):
    name, reading = r"C:\dir\<b>$a$ & é 信道{{ 7*7 }}.mat", "read '<script>x</script>' \udcff"
    config = TINY.updated({"channel.file": name, "channel.variable": "<i>H</i>"})
    page, _ = report(design(config, random_channel(config)), account=[reading])
    assert page.text.count(name) == 2
    assert "read '<script>x</script>' \\udcff" in page.text
    assert "channel.variable = <i>H</i>" in page.text
    assert not {"script", "i"} & set(page.tags)
    # It is a ramp design, too.
    assert page.row("of which ICI") == ["0%"] * 3
    assert page.row("Wall isolation")[0] == "10 to 60"
    assert 'class="warning"' not in page.source


@pytest.mark.parametrize(
    ("values", "states", "gain", "words"),
    [
        (
            ONES | {"preset": "tiled", "bits": "continuous", "snr_db": 7},
            None,
            1,
            "bit/s/Hz at 7 dB",
        ),
        (ONES | {"preset": "paper", "bits": 1, "sim1.iterations": 1}, None, 1, "1-bit phases"),
        ({"hardware.isolation_db": 20, "snr_db": [400, -400]}, STATES, 1, "a codebook of 5 states"),
        ({"preset": "tiled", "system.dc": "centre"}, None, 1e-7, "bit/s/Hz at 40 dB"),
    ],
    ids=["all ones", "one step", "codebook", "path loss"],
)
def test_odd_designs(report, values, states, gain, words):
    config = TINY.updated(values)
    page, _ = report(design(config, gain * random_channel(config), codebook=states))
    assert words in page.text


def test_direct_with_guards_and_a_codebook(report):
    config = Config("direct", values={"system": SIZES | {"subcarriers": 24}, **QUICK_DIRECT})
    channel = random_channel(config)
    channel[[0, 1, 12]] = 0
    account = ["Codebook: 5 states; read as columns", "Warning: in the codebook, a doubt."]
    transmitter = design(config, channel, codebook=STATES)
    page, _ = report(transmitter, account=account)
    _, crosses = _run_figures.monte_carlo(_trials.link_trial(transmitter, 30)).axes[0].lines
    assert len(crosses.get_xdata()) == 16
    assert "SIM2" not in page.text
    assert page.row("Return loss")[0] == "10 to 30"
    assert all(words in page.text for words in ("The 3 guards", "2 to 17 of 24", account[0]))
    assert f'<p class="warning">{account[1]}' in page.source


def test_a_level_without_figures_leaves_a_gap(tmp_path, read_page, monkeypatch):
    transmitter = design(Config("direct", values={"system": SIZES, **QUICK_DIRECT}))
    faults = _trials.fault_trials(transmitter, 30)
    # As where the reflections do not converge.
    faults["return_loss_db"].leakage[0] = faults["return_loss_db"].spectral_efficiency[0] = np.nan
    monkeypatch.setattr(_trials, "fault_trials", lambda *_: faults)
    write_run_report(transmitter, metrics(transmitter), tmp_path)
    page = read_page(tmp_path)
    page.check_figures(FIGURES)
    assert page.row("Return loss")[1].startswith("n/a to ")


@pytest.mark.parametrize("preset", ["paper", "ramp"])
def test_heatmaps_show_the_operators(preset):
    transmitter = design(TINY.updated({"preset": preset, "hardware.isolation_db": 20}))
    sim1, sim2 = transmitter.sim1, transmitter.sim2
    whole, blocks = (
        sim1.stack.response(sim1.atoms) * sim1.loading,
        np.kron(np.eye(4), np.ones((3, 2))),
    )
    target = np.tile(np.linalg.pinv(transmitter.channel).reshape(12, 2), 4) * blocks
    if preset == "ramp":
        target /= np.linalg.norm(target, axis=0) * np.sqrt(2)
        whole = (schedule_of(sim2).survey.transfer @ whole.reshape(4, 3, 8)).reshape(12, 8)
    expected = np.abs([target, whole * blocks, whole]) / np.abs(target).max()
    np.testing.assert_allclose(_matrices.precoder(transmitter), expected, atol=1e-10)

    shown, slot = _matrices.modulator(transmitter), np.abs(sim2.stack.response(sim2.atoms()[2]))
    np.testing.assert_allclose(shown.target, np.tile(np.eye(3), 4), atol=1e-12)
    np.testing.assert_allclose(shown.physical / shown.physical.max(), slot / slot.max(), atol=1e-10)


@pytest.fixture(scope="module")
def wide():
    sizes = {
        "system": {"ports": 4, "streams": 2, "subcarriers": 256},
        "sim1.iterations": 20,
        "sim2.iterations": 5,
    }
    return design(TINY.updated(sizes | {"effort": 0.01}))


def test_a_wide_transmitter_is_shown_by_its_corner(wide):
    metrics(wide)
    tracemalloc.start()
    precoder, modulator = _matrices.precoder(wide), _matrices.modulator(wide)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (precoder.physical.shape, modulator.physical.shape) == ((64, 32), (4, 64))
    assert _matrices.effective(wide, "physical").shape == (32, 32)
    assert peak < 16 * 1024 * 512  # all of P


def test_few_blocks_read_as_high_as_the_stated_bias(wide, monkeypatch):
    monkeypatch.setattr(_trials, "_SYMBOLS", 1)
    monkeypatch.setattr(_trials, "_BLOCKS", (8, 8))
    # Without noise the bias is at its largest, however good the design is.
    medians = _trials.link_trial(wide, 200).medians
    assert medians["bias"] > 0.6
    assert medians["difference"] == pytest.approx(medians["bias"], abs=0.45)  # 4 standard errors
