import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from fastsim import _plotting
from fastsim.sweeps import _plots, _work, sweep
from fastsim.sweeps._statistics import mean_and_margin

RATE = "physical.spectral_efficiency"


def read(path):
    with Path(path).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture
def figures(monkeypatch):
    """The figures by name, which are not drawn."""
    kept = {}
    monkeypatch.setattr(_plotting, "save", lambda figure, _, name: kept.update({name: figure}))
    return kept


def test_the_tables_hold_the_points_exactly(tiny):
    grid = {"bits": [2, "continuous"], "draws": 3}
    result = sweep(tiny | {"snr_db": [0, 25, 40]}, grid, out="out", plots=False)
    for row, point in zip(read("out/results.csv"), result.points, strict=True):
        assert row["bits"] == str(point.config.bits or "continuous")
        assert float(row["sim2.nmse"]) == point.metrics["sim2"]["nmse"]
        assert float(row["snr_db"]) == 25
        assert float(row[RATE]) == point.metrics["physical"]["spectral_efficiency"][1]
    rates = np.array([point.metrics["physical"]["spectral_efficiency"] for point in result.points])
    assert [float(row[RATE]) for row in read("out/rates.csv")] == rates.ravel().tolist()

    wanted = {"bits": "continuous", "metric": RATE, "snr_db": "40.0", "points": "3"}
    (row,) = (row for row in read("out/summary.csv") if wanted.items() <= row.items())
    interval = stats.ttest_1samp(rates[3:, 2], 0).confidence_interval(0.95)
    assert (float(row["low"]), float(row["high"])) == pytest.approx(interval)


def test_one_sample_has_no_interval():
    assert mean_and_margin([3.0], [(0, 0)]) == (3.0, None)


@pytest.mark.parametrize("spreads", [(1, 0, 0.1), (0, 1, 0.1), (1, 1, 1)])
def test_intervals_cover_the_mean_though_points_share_seeds_and_draws(spreads, rng):
    samples = [(seed, draw) for seed in range(4) for draw in range(6)]
    trials, covered = 600, 0
    for _ in range(trials):
        parts = map(rng.normal, (0, 0, 0), spreads, [(4, 1), (1, 6), (4, 6)])
        mean, margin = mean_and_margin(sum(parts).ravel().tolist(), samples)
        covered += abs(mean) <= margin
    assert 0.92 < covered / trials < 0.99


@pytest.mark.exhaustive
def test_users_text_stays_text(tiny):
    names = ["=1+1.npy", '@a,"b";$\\x$ é.npy', " -2\n.npy", "_$^$.npy"]
    for name in names:
        shutil.copy("h.npy", name)
    sweep(tiny, {"channel.file": names, "draws": 1}, out="out")
    for table in ("results", "rates", "summary"):
        cells = list(dict.fromkeys(row["channel.file"] for row in read(f"out/{table}.csv")))
        assert cells == ["'=1+1.npy", "'" + names[1], "' -2\\n.npy", names[3]]
    for plot in ("rate_vs_snr", "vs_channel_file"):
        assert Path(f"out/{plot}.png").read_bytes().startswith(b"\x89PNG")
        assert Path(f"out/{plot}.pdf").read_bytes().startswith(b"%PDF")


def test_a_plots_line_and_band_are_the_summarys(tiny, figures):
    result = sweep(tiny | {"snr_db": 30}, {"bits": [6, 4], "draws": 5}, out="out")
    rows = [row for row in result.summary() if row["metric"] == RATE][::-1]
    axes = figures["vs_bits"].axes[0]
    assert axes.lines[0].get_xydata().tolist() == [[row["bits"], row["mean"]] for row in rows]
    corners = {tuple(corner) for corner in axes.collections[-1].get_paths()[0].vertices}
    assert corners == {(row["bits"], row[edge]) for row in rows for edge in ("low", "high")}


def test_many_curves_go_on_several_pages(cli, write, figures, monkeypatch):
    monkeypatch.setattr(_plots, "_CURVES_A_PAGE", 2)
    monkeypatch.setattr(_plots, "_MOST_PAGES", 2)
    table = {"hardware.isolation_db": [10, 40, np.inf], "channel.normalize": [False, True]}
    status, out, _ = cli("sweep", write(table), "--out", "out")
    assert status == 0
    assert "rate_vs_snr shows 4 of 6 curves" in out
    pages = ("vs_channel_normalize", "vs_channel_normalize_2")
    assert [len(figures[name].axes[0].lines) for name in pages] == [1, 2]


def test_the_json_is_strict(tiny, monkeypatch):
    real = _work.metrics
    monkeypatch.setattr(_work, "metrics", lambda made: real(made) | {"insertion_loss_db": np.inf})
    options = {"out": "out", "plots": False, "resume": True}
    for config, grid in [
        (tiny | {"hardware.isolation_db": np.inf}, {"bits": [2]}),
        (tiny, {"hardware.isolation_db": [30, np.inf]}),
    ]:
        shutil.rmtree("out", ignore_errors=True)
        assert sweep(config, grid, **options) == sweep(config, grid, **options)
        for path in Path("out").rglob("*.json"):
            json.loads(path.read_text(), parse_constant=pytest.fail)


def test_close_values_get_labels_of_their_own(tiny, figures):
    names = [f"{start}-a-long-name-that-ends-like-the-other-one.npy" for start in "ab"]
    for name in names:
        shutil.copy("h.npy", name)
    grid = {"system.carrier_hz": [28e9, 28.04e9], "channel.file": names, "draws": 1}
    sweep(tiny, grid, out="out")
    assert len({text.get_text() for text in figures["rate_vs_snr"].legends[0].get_texts()}) == 4
    ticks = figures["vs_system_carrier_hz"].axes[0].get_xticklabels()
    assert [text.get_text() for text in ticks] == ["2.8·10¹⁰", "2.804·10¹⁰"]


def test_set_sweeps_a_list_of_files(cli, write):
    shutil.copy("h.npy", "2024.npy")
    grid = ("--set", 'sweep.channel.file=["h.npy","2024.npy"]', "--set", "sweep.draws=1")
    assert cli("sweep", write(None), *grid, "--no-plots", "--out", "out")[0] == 0
    assert [row["channel.file"] for row in read("out/results.csv")] == ["h.npy", "2024.npy"]


def test_the_summary_says_once_what_its_figures_hide(cli, write):
    status, out, _ = cli("sweep", write({"draws": 2}), "--no-plots", "--out", "sound")
    assert status == 0 and "Warning" not in out
    table = {"sim1.gap": [1, 0.3], "draws": 2}
    config = write(table, preset="direct", channel={"file": "h.npy"})
    out = " ".join(cli("sweep", config, "--no-plots", "--out", "out")[1].split())
    assert out.count("Warning") == 2 and out.count("beyond the prefix") == 1
    assert "Warning, at point 2 and 1 more: The sampled hops are not passive" in out
