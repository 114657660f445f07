"""Runs that are really killed, or really cannot write, and are then resumed."""

import json
import resource
import shutil
import signal
import time
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest

from fastsim import InputError, TooLargeError, files

KILLER = (str(Path(__file__).with_name("kill_at_writes.py")),)
ALWAYS = {"FASTSIM_CHECKPOINT_SECONDS": "0"}
QUICK = ("run", "tiny.toml", "--channel", "h.npy", "--no-report", "--quiet")
ENDLESS = (*QUICK, "--preset=paper", "--set=sim2.iterations=3000000", "--set=sim2.tolerance=0")


def results(folder):
    names = ("design.npz", "metrics.json", "config.toml")
    return [Path(folder, name).read_bytes() for name in names]


def wait_for_a_checkpoint(child, folder):
    while not any(Path(folder, "checkpoint").glob("SIM*.npz")):
        assert child.poll() is None, child.communicate()
        time.sleep(0.005)


@pytest.mark.sampled("ramp")
@pytest.mark.parametrize(("preset", "growth"), [("paper", 1), ("tiled", 1.6), ("ramp", 1.6)])
def test_a_kill_at_any_change_to_the_disk_ends_in_one_design(spawn, finished, cli, preset, growth):
    args = (*QUICK, "--preset", preset, "--set=sim1.iterations=120", "--set=sim2.iterations=120")
    killer = finished(spawn(growth, *args, "--threads", 2, python=KILLER, env=ALWAYS))
    assert killer.status == 0, killer.err
    whole = Path(f"out-{killer.out.split()[-1]}")
    folders = [Path("out-0"), *sorted(set(Path().glob("out-*")) - {whole})]
    assert not folders[0].exists()
    assert any(folder.exists() and not (folder / "run.json").exists() for folder in folders)
    assert any(list(folder.glob("checkpoint/SIM*.npz")) for folder in folders)
    for number, folder in enumerate(folders):
        alone = number % 2 and (folder / "run.json").exists()
        resumed = cli(*(("run",) if alone else args), "--resume", "--threads", 1, "--out", folder)
        assert resumed.status == 0, (folder, resumed.err)
        assert results(folder) == results(whole), folder
        assert {path.name for path in folder.iterdir()} - {".lock"} == {
            "config.toml",
            "design.npz",
            "metrics.json",
            "run.json",
        }


@pytest.mark.exhaustive
def test_a_kill_during_the_report_loses_nothing(spawn, finished, cli):
    code = """if True:
        import os, sys
        from fastsim._cli import main
        sys.addaudithook(lambda event, details: event in ("open", "os.rename")
            and "out" in str(details) and ".pdf" in str(details) and os.kill(os.getpid(), 9))
        main(["run", "tiny.toml", "--out", "out"])
    """
    assert finished(spawn(python=("-c", code))).status == -signal.SIGKILL
    assert not Path("out/report.html").exists()
    saved = results("out")
    assert cli("run", "--resume", "--out", "out").status == 0
    assert results("out") == saved
    assert Path("out/report.html").exists()
    assert not list(Path("out").rglob("*.part"))


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_a_fit_with_a_line_on_resuming(spawn, finished, number):
    child = spawn(*ENDLESS, "--out", "my run", env=ALWAYS)
    wait_for_a_checkpoint(child, "my run")
    child.send_signal(number)
    result = finished(child)
    assert (result.status, len(result.err.splitlines())) == (128 + number, 1), result.err
    assert "--resume --out 'my run'" in result.err
    files.Checkpoint("my run/checkpoint").close()  # All that was saved still opens.


def test_a_signal_ends_a_run_even_where_the_interrupt_is_swallowed(spawn, finished):
    code = """if True:
        import signal, time
        from fastsim._cli import main, run
        def stubborn(transmitter):
            try:
                signal.raise_signal(signal.SIGTERM)
            except KeyboardInterrupt:
                time.sleep(1000)
        run.metrics = stubborn
        main(["run", "tiny.toml", "--quiet", "--out", "out"])
    """
    result = finished(spawn(python=("-c", code)))
    assert result.status == 143
    assert "--resume" in result.err


def test_a_second_process_is_refused_until_the_first_is_killed(spawn, cli):
    child = spawn(*ENDLESS, "--out", "out", env=ALWAYS)
    wait_for_a_checkpoint(child, "out")
    cli(*ENDLESS, "--out", "out").refuses("in use")
    cli("run", "--resume", "--out", "out").refuses("in use")
    with pytest.raises(ValueError, match="in use"):
        files.Checkpoint("out/checkpoint")
    child.kill()
    child.wait()
    cli(*ENDLESS, "--out", "out").refuses("not empty")


def limited_to(size):
    return lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))


@pytest.mark.sampled("checkpoint")
@pytest.mark.parametrize("failing", ["run.json", "checkpoint", "design.npz"])
def test_a_write_that_fails_is_one_line_and_can_be_resumed(spawn, finished, cli, failing):
    assert cli(*QUICK, "--out", "whole").status == 0
    size = {"run.json": 100, "checkpoint": 2000}.get(
        failing, Path("whole/design.npz").stat().st_size - 1
    )
    env = {"FASTSIM_CHECKPOINT_SECONDS": "inf", "PYTHONDONTWRITEBYTECODE": "1"}
    child = spawn(*QUICK, "--out", "out", preexec_fn=limited_to(size), env=env)
    finished(child).refuses("cannot write", failing, "File too large")
    assert not list(Path("out").rglob("*.part"))
    assert cli(*QUICK, "--resume", "--out", "out").status == 0
    assert results("out") == results("whole")


@pytest.mark.exhaustive
def test_a_failed_export_leaves_the_old_file_whole(spawn, finished, cli):
    assert cli(*QUICK, "--out", "out").status == 0
    for name in ("a.npz", "a.mat", "a.csv"):
        Path(name).write_text("old")
        child = spawn("export", "out", name, "--force", preexec_fn=limited_to(500))
        finished(child).refuses("cannot write", name)
        assert Path(name).read_text() == "old"


@pytest.mark.parametrize(("error", "cluster"), [(TooLargeError, None), (InputError, object())])
def test_saved_work_outlives_a_lack_of_memory_or_a_lost_cluster(cli, monkeypatch, error, cluster):
    def fail(*args):
        raise error("it went wrong")

    with monkeypatch.context() as patch:
        patch.setattr("fastsim.transmitter._two_stacks.tiled.Tiled.fit_sim1", fail)
        patch.setattr("fastsim._cli.sweep.scheduler_executor", lambda _: nullcontext(cluster))
        cli(*QUICK, "--out", "out").refuses("it went wrong")
    assert list(Path("out/checkpoint").glob("SIM2*"))
    assert cli("run", "--resume", "--out", "out").status == 0


def test_a_finished_run_is_left_alone_and_a_missing_one_is_started(cli, tmp_path, snapshot):
    assert "from the beginning" in cli(*QUICK, "--resume", "--out", "out").out
    before = snapshot(tmp_path / "out")
    for args in (QUICK, ("run",)):
        result = cli(*args, "--resume", "--out", "out")
        assert result.status == 0
        assert "already finished" in result.out
    cli(*QUICK, "--seed", 1, "--resume", "--out", "out").refuses("seed was 0 and is now 1")
    assert snapshot(tmp_path / "out") == before
    Path("out/design.npz").write_bytes(Path("out/design.npz").read_bytes()[:-50])
    cli("run", "--resume", "--out", "out").refuses("design.npz", "damaged")


@pytest.fixture
def resume(cli, monkeypatch):
    """Leaves `out` with both fits in its checkpoint and no design, and gives the way to resume."""

    def interrupt(*args):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(files, "save_design", interrupt)
        assert cli(*QUICK, "--out", "out").status == 130
    return lambda *args: cli(*(args or ("run",)), "--resume", "--out", "out")


def test_resuming_takes_the_saved_fits_and_repeats_none(resume, monkeypatch):
    monkeypatch.setattr(files.Checkpoint, "save", lambda *args, **options: pytest.fail("refitted"))
    assert resume().status == 0


def test_a_changed_config_is_refused_by_its_key(resume, tmp_path, snapshot):
    before = snapshot(tmp_path / "out")
    resume(*QUICK, "--set", "sim1.hidden=[2,2]").refuses("sim1.hidden was unset and is now [2, 2]")
    resume(*QUICK, "--bits", "continuous").refuses("bits was 6 and is now continuous")
    resume("run", "tiny.toml").refuses("channel.file")
    assert snapshot(tmp_path / "out") == before
    config = Path("out/config.toml")
    config.write_text(config.read_text().replace("seed = 0", "seed = 9"))
    resume().refuses("seed")
    resume(*QUICK).refuses("seed")


def test_an_input_may_move_but_not_change(resume):
    shutil.copy("h.npy", "moved.npy")
    np.save("h.npy", 2 * np.load("h.npy"))
    resume().refuses("contents of channel.file")
    assert resume(*QUICK, "--channel", "moved.npy").status == 0
    assert "moved.npy" in Path("out/config.toml").read_text()


def test_an_input_may_differ_in_its_last_bits_as_on_another_cpu(resume, monkeypatch):
    np.save("h.npy", np.load("h.npy") * (1 + 2e-16))
    monkeypatch.setattr(files.Checkpoint, "save", lambda *args, **options: pytest.fail("refitted"))
    assert resume().status == 0


def test_a_damaged_checkpoint_is_refused_and_the_advice_works(resume, cli):
    state = Path("out/checkpoint/SIM1.state.npz")
    state.write_bytes(state.read_bytes()[:-100])
    resume().refuses("SIM1.state.npz", "damaged", "delete")
    state.unlink()
    assert resume().status == cli(*QUICK, "--out", "whole").status == 0
    assert results("out") == results("whole")


def test_a_newer_or_damaged_record_is_refused(resume):
    record = Path("out/run.json")
    fields = json.loads(record.read_text())
    record.write_text(json.dumps(fields | {"version": 2}))
    resume().refuses("version 2 is newer")
    for damage in (
        "{",
        "[]",
        json.dumps(fields | {"config": 3}),
        json.dumps(fields | {"inputs": 3}),
    ):
        record.write_text(damage)
        resume().refuses("run.json", "damaged")


@pytest.mark.parametrize(
    ("name", "other", "cause"),
    [("__version__", "99.0", "99.0"), ("active_instruction_sets", lambda: "neon", "neon")],
)
def test_other_arithmetic_keeps_the_fits_and_says_so(resume, cli, monkeypatch, name, other, cause):
    assert "bit for bit" not in cli(*QUICK, "--out", "whole").out
    monkeypatch.setattr(f"fastsim._storage.origins.{name}", other)
    result = resume()
    (line,) = (line for line in result.out.splitlines() if "no longer bit for bit" in line)
    assert (result.status, result.err, cause in line) == (0, "", True)
    assert results("out") == results("whole")
