"""What a release left unfinished goes on from what it saved, and other work is still refused."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from promises import samples
from promises.samples import FIRST, every

import fastsim as fs
from fastsim import files
from fastsim._fit.recipes import auto
from fastsim._fit.resuming.rejoining import rejoined
from fastsim.transmitter import _design, design, random_channel

pytestmark = pytest.mark.filterwarnings("ignore:Work that was saved by")
MIXED = "no longer bit for bit"
FITS = [(release, name) for release, name in every("fits") if name in samples.FITS]


def result_of(release, name):
    """The phases, and the name and value of the fit's figure."""
    result = json.loads((release.folder / "fits/results.json").read_text())[name]
    return result.pop("phases"), *result.popitem()


def saved(path):
    arrays = np.load(path)
    return {name.removeprefix("state_"): arrays[name] for name in arrays}


def begins_with(history, earlier):
    return np.array_equal(history[: len(earlier)], earlier)


@pytest.mark.parametrize(("release", "name"), FITS, ids=str)
def test_a_finished_fit_is_kept(release, name, stored):
    with pytest.warns(UserWarning, match=f"fastsim {release} .*{MIXED}"):
        checkpoint = files.Checkpoint(stored(f"fits/{name}"))
    result = samples.fit(name, checkpoint=checkpoint, callback=pytest.fail)
    phases, figure, value = result_of(release, name)
    np.testing.assert_allclose(result.phases, phases, atol=1e-12)
    assert getattr(result, figure) == pytest.approx(value)


@pytest.mark.parametrize(("release", "cut"), every("cut-fits"), ids=str)
def test_an_unfinished_fit_goes_on(release, cut, stored):
    name, folder, steps = cut.partition("-")[0], stored(f"cut-fits/{cut}"), []
    before = saved(folder / "fit.state.npz")
    result = samples.fit(name, checkpoint=files.Checkpoint(folder), callback=steps.append)
    # A user's loss is saved in the fit's own unit, a power of two.
    unit = result.history[0] / before["history"][0] if name == "loss" else 1
    assert begins_with(result.history, unit * before["history"])
    samples.fit(name, callback=lambda afresh: steps.append(afresh) or True)
    assert steps[0].step > steps[-1].step
    _, figure, value = result_of(release, name)
    assert result.rate > 0.9 * value if figure == "rate" else getattr(result, figure) < 1.25 * value


def test_saved_phases_outlive_another_list_of_stages(stored, monkeypatch):
    monkeypatch.setattr(auto, "plan", lambda search, *_, **__: search.then_refine(1, 0))
    folder = stored("cut-fits/auto-6")
    phases = saved(folder / "fit.state.npz")["phases"]
    result = samples.fit("auto", checkpoint=files.Checkpoint(folder))
    assert (np.rint(phases / (np.pi / 4)) % 8 == result.codewords).all(axis=1).any()


@pytest.mark.parametrize(("restarts", "rows"), [(1, [1, 2]), (3, [1, 0, 1, 2, 3, 2])])
def test_each_target_keeps_its_best_restarts_when_their_number_changes(restarts, rows):
    old = {"phases": np.eye(4), "best_loss": np.array([2, 1, 3, 4]), "history": np.ones(250)}
    fresh, steps = {"phases": np.zeros((2 * restarts, 4))}, [100, 100, 100, 0, 10]
    new = rejoined(fresh, old | {"stop_reason": ""}, steps, targets=2)
    assert (new["phases"].argmax(axis=1).tolist(), new["stage"]) == (rows, 2)


@pytest.mark.parametrize(
    "change",
    [{"seed": 1}, {"bits": 2}, {"gain": "rows"}, {"effort": 2}, {"start": np.zeros(18)}],
    ids=str,
)
def test_another_fit_is_refused(change, stored):
    with pytest.raises(fs.InputError, match="another stack, target or options"):
        samples.fit("auto", checkpoint=files.Checkpoint(stored("cut-fits/auto-6")), **change)


def resume(cli, run, folder, *more):
    options = (*samples.RUNS[run], *more, "--no-report", "--quiet", "--resume", "--out", folder)
    return cli("run", "inputs/tiny.toml", *options)


@pytest.mark.sampled("ramp-in", "tiled-in-sim2", "direct-in")
@pytest.mark.parametrize(("release", "cut"), every("cut-runs"), ids=str)
def test_a_run_goes_on(release, cut, stored, cli):
    (run, part, saves), folder = samples.CUT_RUNS[cut], stored(f"cut-runs/{cut}")
    state = saved(folder / "checkpoint" / f"{part.replace(' ', '+')}.state.npz")
    status, out, errors = resume(cli, run, folder)
    has_origin = part != "SIM1 identity" or release != FIRST
    assert (status, errors, out.count(MIXED)) == (0, "", int(has_origin))

    new, old = (np.load(Path(each, "design.npz")) for each in (folder, f"runs/{run}"))
    if part in ("SIM1", "SIM2", "SIM2 0"):
        assert begins_with(new[f"{part[:4].lower()}_history"], state["history"])
    finished = {"SIM1": ["sim2"] if saves else ["sim1", "sim2"], "SIM2": [] if saves else ["sim2"]}
    for stack in [] if run.startswith("direct") else finished.get(part, []):
        np.testing.assert_allclose(new[f"{stack}_atoms"], old[f"{stack}_atoms"], atol=1e-12)


def test_a_later_key_may_differ_from_its_default_only_if_it_is_about_reading(stored, cli):
    folder = stored("cut-runs/tiled-in-sim2")
    angular = ("--set", "hardware.propagation=angular")
    assert "was rayleigh and is now angular" in resume(cli, "tiled", folder, *angular)[2]
    config = files.load_design("runs/tiled").config.updated({"hardware.propagation": "angular"})
    with (
        files.Checkpoint(folder / "checkpoint") as checkpoint,
        pytest.raises(fs.InputError, match=r"hardware\.propagation differs"),
    ):
        design(config, np.load("inputs/channel.npy")[1], checkpoint=checkpoint)
    assert resume(cli, "tiled", folder, "--set", "codebook.allow_gain=true")[0] == 0


def test_a_run_needs_only_its_folder_on_a_cpu_that_rounds_differently(stored, cli, monkeypatch):
    monkeypatch.setattr(_design, "random_channel", lambda c: random_channel(c) * (1 + 4e-16))
    assert cli("run", "--resume", "--quiet", "--out", stored("cut-runs/ramp-in-sim1"))[0] == 0


@pytest.mark.parametrize(
    ("release", "run"), [each for each in every("runs") if each[1] in samples.RUNS], ids=str
)
def test_a_finished_run_is_left_alone(run, stored, cli):
    status, out, _ = resume(cli, run, f"runs/{run}")
    assert (status, "already finished" in out) == (0, True)


def test_another_run_is_refused(stored, cli):
    folder = stored("cut-runs/tiled-in-sim2", "cut-runs/ramp-in-sim1")
    assert "seed was 0 and is now 1" in resume(cli, "tiled", folder, "--seed", 1)[2]
    config = files.load_config("inputs/tiny.toml", values={"sim1.design_snr_db": 20})
    with pytest.raises(fs.InputError, match="another config"):
        design(config, checkpoint=files.Checkpoint("cut-runs/ramp-in-sim1/checkpoint"))

    shutil.copytree("cut-runs/ramp-in-sim1/checkpoint", folder / "checkpoint", dirs_exist_ok=True)
    assert "another config" in resume(cli, "tiled", folder)[2]
    np.save("inputs/channel.npy", 2 * np.load("inputs/channel.npy"))
    assert "contents of channel.file" in resume(cli, "tiled", folder)[2]


def resume_sweep(cli, name, folder, *more):
    options = (*samples.SWEEPS[name], *more, "--quiet", "--resume", "--out", folder)
    return cli("sweep", "inputs/tiny.toml", *options)


def finished_work(folder):
    points = (path for path in folder.glob("points/*") if json.loads(path.read_text())["metrics"])
    return {path: path.read_bytes() for path in (*points, *folder.glob("sim2/*.npz"))}


@pytest.mark.sampled("0.1.0-walls-cut", "0.2.0-direct", "0.2.0-presets-cut")
@pytest.mark.parametrize("kind", ["sweeps", "cut-sweeps"])
@pytest.mark.parametrize(("release", "name"), every("sweeps"), ids=str)
def test_a_sweep_keeps_its_points_and_fits(kind, release, name, stored, cli):
    folder, whole = stored(f"{kind}/{name}"), release.folder / "sweeps" / name
    before = finished_work(folder)
    unfinished = {path.parent.name: saved(path) for path in folder.glob("sim2/*/SIM2.state.npz")}
    plots = () if (kind, name) == ("cut-sweeps", "sizes") else ("--no-plots",)
    status, out, errors = resume_sweep(cli, name, folder, *plots)
    assert (status, errors, out.count(MIXED)) == (int(name == "presets"), "", 1)

    after = finished_work(folder)
    assert before.items() <= after.items()
    assert {path.name for path in after} == {path.name for path in finished_work(whole)}
    for fit, state in unfinished.items():
        assert begins_with(np.load(folder / f"sim2/{fit}.npz")["sim2_history"], state["history"])
    old, new = (
        list(csv.DictReader((each / "results.csv").read_text().splitlines()))
        for each in (whole, folder)
    )
    for was, now in zip(old, new, strict=True):
        if folder / f"points/{int(was['point']):05d}.json" in before:
            assert was.items() <= now.items()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("sweep.hardware.isolation_db=[30,40]", "was [30.0, 'inf'] and is now [30.0, 40.0]"),
        ("seed=1", "seed was 0 and is now 1"),
        ("codebook.file=other.csv", "other contents"),
    ],
)
def test_another_sweep_is_refused(change, message, stored, cli):
    Path("other.csv").write_text(Path("inputs/atom.csv").read_text().replace("305", "306"))
    status, _, errors = resume_sweep(cli, "walls", stored("cut-sweeps/walls"), "--set", change)
    assert (status, message in errors) == (2, True), errors
