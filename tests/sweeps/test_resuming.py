import errno
import json
import os
import signal
from pathlib import Path

import numpy as np
import pytest

from fastsim import InputError
from fastsim._storage.folders import claim_folder
from fastsim.sweeps import _work, sweep

TABLE = {"bits": [2, 3], "draws": 3}
# The command, which signals itself just before its Nth file would take its name.
KILLED = """
import os, sys
from fastsim._cli import main
left, number = map(int, sys.argv[1:3])
def count(event, args):
    global left
    if event == "os.rename" and "out" in str(args[1]).split(os.sep)[-4:]:
        left -= 1
        if not left:
            os.kill(os.getpid(), number)
sys.addaudithook(count)
sys.exit(main(sys.argv[3:]))
"""


def snapshot(folder="out"):
    files = (path for path in Path(folder).rglob("*") if path.is_file() and path.name != ".lock")
    return {path: path.read_bytes() for path in files}


@pytest.fixture
def config(write):
    return write(TABLE, channel={"file": "h.npy"})


@pytest.fixture
def finished(config):
    return sweep(config, out="out", plots=False)


@pytest.mark.sampled("5-9")
@pytest.mark.parametrize(
    ("writes", "number"),
    [*((n, signal.SIGKILL) for n in (1, 2, 3, 5, 9, 12)), (5, signal.SIGINT), (6, signal.SIGTERM)],
)
def test_a_killed_sweep_resumes_to_the_same_tables(config, spawn, calls, tables, writes, number):
    child = spawn("-c", KILLED, writes, int(number), "sweep", config, "--out", "out", "--no-plots")
    errors = child.communicate(timeout=180)[1]
    assert child.returncode == (-number if number == signal.SIGKILL else 128 + number), errors
    points, fits = (len(list(Path("out").glob(each))) for each in ("points/*.json", "sim2/*.npz"))

    sweep(config, out="out", resume=True, plots=False)
    assert (len(calls["points"]), len(calls["sim2"])) == (6 - points, 2 - fits)
    sweep(config, out="whole", plots=False)
    assert tables("out") == tables("whole")
    assert not list(Path("out").rglob("*.part"))


def test_a_missing_point_reuses_the_saved_sim2(config, finished, calls):
    Path("out/points/00004.json").unlink()
    assert sweep(config, out="out", resume=True, plots=False) == finished
    assert (calls["points"], calls["sim2"]) == ([finished.points[4].config], [])


def test_a_failed_point_is_tried_again(config, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(_work, "metrics", None)
        assert len(sweep(config, out="out", plots=False).failed) == 6
    assert not sweep(config, out="out", resume=True, plots=False).failed


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (["--set", "sweep.bits=[2,4]"], "sweep.bits was [2, 3] and is now [2, 4]"),
        (["--set", "sweep.seeds=2"], "sweep.seed was unset"),
        (["--set", "effort=0.1"], "effort was 0.05 and is now 0.1"),
        (["--channel", "other.npy"], "other contents"),
    ],
)
def test_a_changed_sweep_is_refused(cli, config, finished, draws, change, message):
    np.save("other.npy", draws[::-1])
    before = snapshot()
    status, _, errors = cli("sweep", config, "--out", "out", "--resume", *change)
    assert status == 2
    assert message in errors
    assert snapshot() == before


def test_keys_in_another_order_would_renumber_the_points(tiny):
    sweep(tiny, {"bits": [2], "sim1.layers": [2]}, out="out", plots=False)
    with pytest.raises(InputError, match="another order"):
        sweep(tiny, {"sim1.layers": [2], "bits": [2]}, out="out", resume=True)


@pytest.mark.parametrize(
    ("name", "other"), [("__version__", "99"), ("active_instruction_sets", lambda: "neon")]
)
def test_a_sweep_that_mixes_origins_keeps_its_points_and_says_so(
    cli, config, finished, calls, monkeypatch, name, other
):
    command = ("sweep", config, "--out", "out", "--resume", "--no-plots")
    assert "bit for bit" not in cli(*command)[1]
    Path("out/points/00004.json").unlink()
    with monkeypatch.context() as patch:
        patch.setattr(f"fastsim._storage.origins.{name}", other)
        status, out, errors = cli(*command)
    assert (status, out.count("no longer bit for bit"), errors) == (0, 1, "")
    assert (len(calls["points"]), calls["sim2"]) == (1, [])
    with pytest.warns(UserWarning, match=r"saved by fastsim (99|.* neon)"):
        sweep(config, out="out", resume=True, plots=False)
    origins = [
        json.loads(path.read_text())["origin"] for path in sorted(Path().glob("out/points/*"))
    ]
    assert origins[4] != origins[3] == origins[5]


def test_a_default_may_be_spelled_out_unless_a_preset_sets_it(tiny):
    options = {"grid": {"preset": ["tiled"]}, "out": "out", "plots": False, "resume": True}
    first = sweep(tiny, **options)
    assert sweep(tiny | {"hardware": {"isolation_db": np.inf}}, **options) == first
    with pytest.raises(InputError, match=r"sim2\.schedule was unset and is now ramp"):
        sweep(tiny | {"sim2.schedule": "ramp"}, **options)


def test_an_input_file_may_move_and_differ_in_its_last_bits(cli, config, finished, draws):
    Path("h.npy").unlink()
    np.save("moved.npy", draws * (1 + 2e-16))
    options = ("--out", "out", "--resume", "--no-plots", "--channel", "moved.npy")
    options += ("--set", "channel.layout=fastsim")
    status, out, _ = cli("sweep", config, *options)
    assert status == 0
    assert "6 of 6 points are finished" in out


@pytest.mark.parametrize("pattern", ["sweep.json", "points/00001.json", "sim2/*.npz"])
@pytest.mark.parametrize("damage", [lambda data: data[:100], lambda data: data.replace(b"3", b"4")])
def test_a_damaged_file_is_refused(config, finished, pattern, damage):
    Path("out/points/00000.json").unlink()
    for path in Path("out").glob(pattern):
        path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(InputError, match="damaged"):
        sweep(config, out="out", resume=True)


def test_an_existing_folder_is_never_overwritten(config, finished, desk):
    before = snapshot(desk)
    for folder, resume, message in [
        ("out", False, "already exists"),
        (desk, True, "not a sweep's"),
    ]:
        with pytest.raises(InputError, match=message):
            sweep(config, out=folder, resume=resume)
    assert snapshot(desk) == before


def test_a_folder_in_use_is_refused(config):
    with claim_folder("out", resume=False), pytest.raises(InputError, match="in use"):
        sweep(config, out="out", resume=True)


@pytest.mark.exhaustive
@pytest.mark.parametrize("room", [1, 4])
def test_a_full_disk_stops_the_sweep_and_loses_nothing(config, monkeypatch, room):
    replace, left = Path.replace, iter(range(room))

    def filling(path, target):
        if next(left, None) is None:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return replace(path, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", filling)
        with pytest.raises(InputError, match="No space left"):
            sweep(config, out="out")
    assert sweep(config, out="out", resume=True, plots=False) == sweep(config)
