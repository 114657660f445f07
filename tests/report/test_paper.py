import json
import re
from pathlib import Path

import numpy as np
import pytest

from fastsim import files
from fastsim._cli import main
from fastsim._study.claims import judge
from fastsim._study.experiments import (
    CLAIM_SNR_DB,
    FIXED,
    RESOLUTIONS,
    Fit,
    LinkDraws,
    Study,
    run_study,
)
from fastsim.transmitter import Config, design, metrics, random_channel

pytestmark = pytest.mark.filterwarnings("error")

TINY = {
    "system.ports": 3,
    "system.streams": 2,
    "system.subcarriers": 4,
    "sim1.layers": 3,
    "sim2.layers": 3,
    "effort": 0.05,
}
SETS = [f"--set={key}={value}" for key, value in TINY.items()]
FIGURES = (
    "sim1_convergence",
    "sim2_convergence",
    "sim1_heatmaps",
    "sim2_heatmaps",
    "effective_operator_3d",
    "effective_operator_off_diagonal",
    "spectral_efficiency",
)
DRAWS = np.random.default_rng(5).standard_normal((5, 4, 2, 3, 2)) @ [1, 1j]
LAYOUT = "--set=channel.layout=draw,subcarrier,user,port"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The output for draws 2 to 4 of a file."""
    place = tmp_path_factory.mktemp("paper")
    np.save(place / "é <b>.npy", DRAWS)
    options = [f"--channel={place / 'é <b>.npy'}", LAYOUT, "--set=channel.draw=2", "--bits=5"]
    assert main(["paper", *SETS, *options, "--quiet", f"--out={place / 'out'}"]) == 0
    return place / "out"


@pytest.fixture
def numbers(folder):
    return json.loads((folder / "metrics.json").read_text())


def test_the_page_has_every_figure_and_verdict(folder, numbers, read_page):
    page = read_page(folder)
    page.check_figures(FIGURES)
    assert "é <b>.npy" in page.text
    for claim in numbers["paper"]["claims"].values():
        cells = dict(zip(("nominal", "physical"), page.row(claim["statement"]), strict=True))
        for accounting, finding in claim["findings"].items():
            assert (
                cells[accounting]
                == ("Agrees" if finding["agrees"] else "Disagrees") + finding["text"]
            )


def test_the_saved_config_and_design_are_the_first_draws(folder, numbers):
    del numbers["paper"]
    assert numbers == metrics(files.load_design(folder))
    again = design(files.load_config(folder / "config.toml"), DRAWS[2])
    np.testing.assert_array_equal(again.sim1.atoms, files.load_design(folder).sim1.atoms)


def test_curves_are_means_over_separate_designs(folder, numbers):
    config = files.load_config(folder / "config.toml")
    qat = [design(config, channel) for channel in DRAWS[2:]]
    pgd = [
        design(config.updated({"sim1.method": "pgd", "sim2.method": "pgd"}), channel)
        for channel in DRAWS[2:]
    ]
    assert numbers["paper"]["draws"] == 3
    for accounting in ("nominal", "physical"):
        for name, links in {
            "digital": [each.evaluate("digital") for each in qat],
            "ideal_sim1": [each.evaluate(accounting, ideal="sim1") for each in qat],
            "ideal_sim2": [each.evaluate(accounting, ideal="sim2") for each in qat],
            "qat": [each.evaluate(accounting) for each in qat],
            "pgd": [each.evaluate(accounting) for each in pgd],
        }.items():
            mean = np.mean([link.spectral_efficiency for link in links], axis=0)
            np.testing.assert_allclose(
                numbers["paper"][accounting][name]["spectral_efficiency"], mean
            )


def test_the_manual_lists_every_key_and_figure(numbers):
    manual = (Path(__file__).parents[2] / "docs" / "paper.md").read_text(encoding="utf-8")
    words = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", manual))))
    assert {*numbers["paper"], *numbers["paper"]["claims"], *FIGURES} <= words


def test_convergence_runs_its_length_at_each_resolution():
    config = Config(values=FIXED | TINY)
    channel = random_channel(config)
    study = run_study(config, [channel], codebook=np.array([1, 0.8j, -0.9, -1j]))
    for stack, fits in study.convergence.items():
        assert tuple(fits) == RESOLUTIONS
        assert {(len(fit.history), fit.warm_up) for fit in fits.values()} == {(100, 25)}
        assert fits[6].nmse == getattr(design(config, channel), stack).nmse


def test_the_smallest_transmitter(tmp_path, read_page, capsys):
    keys = (
        "system.ports",
        "system.streams",
        "system.subcarriers",
        "sim1.layers",
        "sim2.layers",
        "snr_db",
    )
    sets = [f"--set={key}=1" for key in (*keys, "sim1.iterations", "sim2.iterations")]
    assert main(["paper", *sets, "--bits=continuous", "--quiet", f"--out={tmp_path}"]) == 0
    assert "on hardware these phases would fail" in capsys.readouterr().out
    page = read_page(tmp_path)
    page.check_figures(FIGURES)
    assert "on 8 channel draws" in page.text


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--draws=0"], "--draws"),
        (["--threads=0"], "threads"),
        (["--set=sim2.method=auto"], "sim2.method"),
        (["--set=preset=ramp"], "preset"),
        (["--channel=h.npy", LAYOUT, "--draws=6"], "only 5"),
        (["--channel=h.npy", LAYOUT, "--set=channel.draw=5"], "no draw"),
        (["--channel=h.npy", LAYOUT], "in draw 3, the channel is rank-deficient at subcarrier 1"),
        (["--out=."], "not empty"),
        (["--out=h.npy"], "is a file"),
    ],
)
def test_mistakes_are_refused_before_anything_is_written(
    options, words, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    draws = DRAWS.copy()
    draws[3, 1, 0] = draws[3, 1, 1]
    np.save("h.npy", draws)
    assert main(["paper", *SETS, *options]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert words in line
    assert "--resume" not in line
    assert [path.name for path in tmp_path.iterdir()] == ["h.npy"]


def link(share, leakage=0.0129):
    """Two draws at this share of a digital rate of 10."""
    rates = np.full((2, len(CLAIM_SNR_DB)), 10.0) * share
    return LinkDraws(np.full(2, leakage), np.full(2, leakage), np.zeros(2), rates, rates)


def as_published(off_block=0.09, nmse=(0.5, 0.2, 0.1, 0.05, 0.04, 0.01), **changes):
    """A study that bears out every claim, but for the changes."""
    # Past 15 dB, the cascade need not track digital.
    cascade = link([0.91] * 6 + [0.5])
    links = {
        "digital": link(1),
        "ideal_sim1": link(0.6),
        "ideal_sim2": link(0.8),
        "qat": cascade,
        "pgd": link(0.4),
    } | changes
    fits = {bits: Fit(np.ones(4), value) for bits, value in zip(RESOLUTIONS, nmse, strict=True)}
    return Study(
        None,
        {"sim1": fits, "sim2": fits},
        {"nominal": links, "physical": links},
        {},
        np.full(2, off_block),
    )


@pytest.mark.parametrize(
    ("changes", "refuted"),
    [
        ({}, None),
        ({"qat": link(0.95, leakage=0.02)}, "leakage"),
        ({"qat": link([1, 1, 1, 1, 1, 0.89, 1])}, "tracks_digital"),
        ({"ideal_sim1": link(0.81)}, "sim2_loses_more"),
        ({"pgd": link(0.46)}, "qat_beats_pgd"),
        ({"off_block": 0.11}, "weak_off_block"),
        ({"nmse": (0.5, 0.2, 0.1, 0.1, 0.051, 0.01)}, "resolution"),
        ({"nmse": (0.5, 0.07, 0.05, 0.05, 0.04, 0.01)}, "resolution"),
    ],
)
def test_each_verdict_follows_its_numbers(changes, refuted):
    for name, claim in judge(as_published(**changes)).items():
        assert {finding.agrees for finding in claim.findings.values()} == {name != refuted}
