import json
from pathlib import Path

import numpy as np
import pytest

from fastsim import InputError, TooLargeError
from fastsim._storage.configs import config_text
from fastsim.files import load_design
from fastsim.sweeps import _work, sweep
from fastsim.sweeps._request import make_request
from fastsim.transmitter import KEYS, Config, design, metrics


def values(*args, **options):
    return [tuple(point.values.values()) for point in make_request(*args, **options).points]


@pytest.mark.parametrize(
    "table",
    [
        "[sweep]\nsim1.hidden = [[2, 2], [3, 2]]\nseeds = 2",
        '[sweep]\n"sim1.hidden" = [[2, 2], [3, 2]]\nseeds = [0, 1]',
        "[sweep]\nseed = [0, 1]\n[sweep.sim1]\nhidden = [[2, 2], [3, 2]]",
    ],
)
def test_keys_may_be_dotted_quoted_or_nested(table):
    Path("s.toml").write_text(table)
    assert values("s.toml", None) == [((x, 2), seed, 0) for x in (2, 3) for seed in (0, 1)]


@pytest.mark.parametrize("key", KEYS)
def test_every_config_key_can_be_swept(key):
    value = 0 if key == "channel.draw" else Config()[key]
    given = "default" if value is None else value
    (point,) = make_request(None, {key: [given]}).points
    assert point.task.config[key] == value


def test_a_grid_may_hold_ranges_and_arrays():
    grid = {"bits": np.arange(2, 4), "draws": range(1, 3)}
    assert values("ramp", grid) == [(bits, 0, draw) for bits in (2, 3) for draw in (1, 2)]


def test_a_file_feeds_all_its_draws_unless_told_otherwise(write, draws):
    def used(table, **channel):
        request = make_request(write(table, channel={"file": "h.npy", **channel}), None)
        for point in request.points:
            assert np.array_equal(point.task.channel, draws[point.values["channel.draw"]])
        return [point.values["channel.draw"] for point in request.points]

    assert used({"bits": [2]}) == used(None) == [0, 1, 2, 3, 4]
    assert used({"draws": 2}) == [0, 1]
    assert used({"channel.draw": [4, 1]}) == [4, 1]
    assert used({"bits": [2]}, draw=3) == [3]


def test_swept_files_lie_beside_the_toml_and_have_their_own_sizes_and_draws(rng):
    Path("inner").mkdir()
    np.save("inner/a.npy", rng.standard_normal((2, 4, 2, 3)))
    np.save("inner/b.npy", rng.standard_normal((3, 4, 8, 9)))
    text = 'channel.layout = "fastsim"\n[sweep]\nchannel.file = ["a.npy", "b.npy"]'
    Path("inner/s.toml").write_text(text)
    points = make_request("inner/s.toml", None).points
    assert [point.task.config.system.streams for point in points] == [2, 2, 8, 8, 8]


def test_the_fixed_keys_need_not_be_possible_alone():
    (point,) = make_request({"system.streams": 8}, {"system.ports": [8]}).points
    assert point.task.config.system.streams == 8


def test_a_resolved_config_does_not_cancel_a_swept_preset():
    Path("config.toml").write_text(config_text(Config()))
    (point,) = make_request("config.toml", {"preset": ["paper"]}).points
    assert point.task.config.sim2.method == "qat"


def test_one_design_serves_every_swept_snr(tiny):
    result = sweep(tiny, {"snr_db": [0, 10, 20]})
    assert len(result.points) == 1
    assert [row["snr_db"] for row in result.rates()] == [0, 10, 20]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"sim1.layer": [3]}, "did you mean 'sim1.layers'"),
        ({"seedss": 3}, "did you mean 'seeds'"),
        ({"drawz": 3}, "did you mean 'draws'"),
        ({"preset": ["rammp"]}, "did you mean 'ramp'"),
        ({"bits": [2, 40]}, "bits must be from 1 to 16"),
        ({"bits": 3}, "must be a list"),
        ({"bits": []}, "is empty"),
        ({"bits": [2, 2]}, "lists 2 twice"),
        ({"bits": [{"a": 1}]}, "bits must be"),
        ({"sim1.hidden": [4, 4]}, "such as [[3, 3], [4, 4]]"),
        ({"seeds": 2, "seed": [5]}, "gives seed twice"),
        ({"seeds": 0}, "at least 1"),
        ({"seeds": True}, "whole number"),
        ({"draws": ["default"]}, "whole number"),
        ({"channel.file": ["h.npy", "absent.npy"]}, "absent.npy: no such file"),
        ({"channel.file": ["h.npy"], "draws": 6}, "no draw 5"),
        ({"system.streams": [7, 8]}, "no point of the sweep is possible: more streams"),
        ({"seeds": 10**18}, "past the limit"),
        ({"seeds": 1000, "draws": 1000}, "past the limit"),
        (None, "nothing to sweep"),
        ([1, 2], "must be a table"),
    ],
)
def test_mistakes_are_refused_before_anything_is_written(cli, write, table, message):
    status, _, errors = cli("sweep", write(table), "--out", "out")
    assert (status, len(errors.splitlines())) == (2, 1)
    assert message in errors
    assert not Path("out").exists()


@pytest.mark.parametrize(
    ("config", "options", "message"),
    [
        ({"efort": 1}, {}, "did you mean 'effort'"),
        ({"seeds": 3}, {}, r"under \[sweep\]"),
        (3, {}, "config must be"),
        ({"channel.file": "h.npy"}, {"channels": np.ones((4, 2, 3))}, "not both"),
        ({}, {"channels": np.ones(3)}, "channels must have shape"),
        ({}, {"codebook": [1, -1]}, "sweeping bits changes nothing"),
        ({}, {"resume": True}, "resume needs out="),
        ({}, {"threads": 0}, "threads must be"),
    ],
)
def test_bad_arguments_are_refused(config, options, message):
    with pytest.raises(InputError, match=message):
        sweep(config, {"bits": [2]}, **options)


def test_a_files_draws_count_towards_the_limit(monkeypatch, draws):
    monkeypatch.setattr("fastsim.sweeps._grid.MAX_POINTS", 9)
    with pytest.raises(TooLargeError):
        make_request(None, {"seeds": 2}, channels=draws)


def test_options_pin_a_swept_key_or_add_one(cli, write):
    options = ("--bits", 3, "--set", "sweep.seeds=2", "--no-plots", "--out", "out")
    assert cli("sweep", write({"bits": [1, 2, 4]}), *options)[0] == 0
    record = json.loads(Path("out/sweep.json").read_text())
    assert (record["config"]["bits"], record["sweep"]) == (3, {"seed": [0, 1]})


@pytest.mark.sampled("table0")
@pytest.mark.parametrize(
    ("table", "others", "fits"),
    [
        ({"preset": ["paper", "tiled", "ramp"], "draws": 2}, {"channel": {"file": "h.npy"}}, 3),
        ({"bits": [2, "continuous"], "sim1.hidden": [[2, 2], [3, 2]], "seeds": 2}, {}, 4),
        ({"system.streams": [1, 3], "system.cp": [0, 2], "hardware.isolation_db": [20.0]}, {}, 1),
        (
            {"codebook.conjugate": [False, True], "draws": 2},
            {"codebook": {"file": "states.npy"}},
            2,
        ),
    ],
)
def test_points_share_sim2_fits_and_equal_single_runs(cli, write, calls, table, others, fits):
    result = sweep(write(table, **others))
    assert len(calls["sim2"]) == fits
    single = write(None, "single.toml", **others)
    for point in result.points:
        settings = [f"--set={key}={json.dumps(value)}" for key, value in point.values.items()]
        settings = [text.replace("null", "continuous") for text in settings]
        assert cli("run", single, *settings, "--no-report", "--out", point.index)[0] == 0
        assert point.metrics == json.loads(Path(f"{point.index}/metrics.json").read_text())


def test_arrays_give_what_their_files_give(tiny, draws):
    files = {"channel.file": "h.npy", "codebook.file": "states.npy"}
    in_memory = sweep(tiny, {"draws": 2}, channels=draws, codebook=np.load("states.npy"))
    assert in_memory.rows() == sweep(tiny | files, {"draws": 2}).rows()


def test_a_saved_sim2_and_a_warm_start_are_used(cli, write, tiny, calls):
    assert cli("run", write(None), "--no-report", "--out", "first")[0] == 0
    config = Config(values=tiny).updated({"sim2.reuse": "first", "sim1.warm_start": "first"})
    (point,) = sweep(config, {"seed": [7]}).points
    first = load_design("first")
    assert point.metrics == metrics(design(point.config, sim2=first.sim2, warm_start=first))
    assert not calls["sim2"]


def test_failed_points_are_recorded_and_the_rest_go_on(cli, write, draws, monkeypatch):
    draws[1, 2, 0] = draws[1, 2, 1]
    np.save("h.npy", draws)

    def faulty(transmitter):
        if transmitter.config.channel.draw == 2:
            raise ZeroDivisionError("two\nlines")
        return metrics(transmitter)

    monkeypatch.setattr(_work, "metrics", faulty)
    config = write({"sim2.layers": [1, 3], "draws": 4}, channel={"file": "h.npy"})
    status, out, _ = cli("sweep", config, "--out", "out")
    assert status == 1
    assert "2 of 8 points finished, and 6 failed" in out
    rows = Path("out/results.csv").read_text().splitlines()[1:]
    expected = [
        *["at least 2"] * 4,
        '"ok"',
        "subcarrier 2",
        r"ZeroDivisionError: two\nlines",
        '"ok"',
    ]
    for row, text in zip(rows, expected, strict=True):
        assert text in row
        assert ('"failed"' in row) == (text != '"ok"')


def test_a_sim1_that_is_too_large_does_not_spoil_the_shared_fit(tiny):
    first, second = sweep(tiny, {"sim1.hidden": [[10**6, 10**6], [2, 2]]}).points
    assert "GiB" in first.error
    assert second.error is None


def test_a_failed_sim2_fit_fails_its_own_points(tiny):
    result = sweep(tiny, {"sim2.hidden": [[10**6, 10**6], "default"], "draws": 2})
    assert [point.index for point in result.failed] == [0, 1]


def test_a_sweep_whose_points_all_fail_still_reports(cli, write):
    status, out, _ = cli("sweep", write({"sim2.hidden": [[10**6, 10**6]]}), "--out", "out")
    assert status == 1
    assert "0 of 1 points finished" in out
    assert "GiB" in Path("out/results.csv").read_text()
