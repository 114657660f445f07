import pickle
from types import SimpleNamespace

import numpy as np
import pytest
from files.tiny_designs import SIZES, tiny

import fastsim as fs
from fastsim._storage import checkpoint as checkpoint_module
from fastsim.files import Checkpoint
from fastsim.transmitter import Config, design, metrics


def interrupt_at(count):
    calls = iter(range(count, -1, -1))

    def callback(progress):
        if not next(calls):
            raise KeyboardInterrupt

    return callback


@pytest.mark.parametrize("method", ["auto", "qat"])
def test_a_fit_carries_on_from_where_it_was(tmp_path, method):
    plane = fs.Plane.grid(3, 2, pitch=0.5)
    stack, options = fs.Stack(plane, [plane] * 3), {"bits": 3, "iterations": 600, "tolerance": 0}

    def fit(**more):
        return fs.fit(stack, np.eye(6), method=method, **options, **more)

    all_steps, later_steps = [], []
    whole = fit(callback=all_steps.append)
    with pytest.raises(KeyboardInterrupt):
        fit(checkpoint=Checkpoint(tmp_path, seconds=0), callback=interrupt_at(2))
    resumed = fit(checkpoint=Checkpoint(tmp_path), callback=later_steps.append, threads=1)
    assert later_steps == all_steps[3:]
    assert np.array_equal(resumed.phases, whole.phases)
    assert np.array_equal(resumed.history, whole.history)
    with pytest.raises(fs.InputError, match="another stack, target or options"):
        fit(checkpoint=Checkpoint(tmp_path), seed=1)


@pytest.mark.parametrize("kind", [fs.SumRate, fs.MinRate])
def test_a_fit_of_rates_around_frozen_atoms_carries_on(tmp_path, kind, rng):
    stack = fs.Stack(fs.Plane.grid(2, 1), [fs.Plane.grid(3, 2)] * 2)
    goal = kind(rng.standard_normal((2, 6, 2)) @ [1, 1j], snr_db=20)
    options = {"bits": 2, "effort": 0.2, "start": np.zeros(12), "frozen": np.arange(12) < 3}
    with pytest.raises(KeyboardInterrupt):
        saving = Checkpoint(tmp_path, seconds=0)
        fs.fit(stack, goal, **options, checkpoint=saving, callback=interrupt_at(1))
    resumed = fs.fit(stack, goal, **options, checkpoint=saving)
    assert np.array_equal(resumed.history, fs.fit(stack, goal, **options).history)
    with pytest.raises(fs.InputError, match="frozen differs"):
        fs.fit(stack, goal, **options | {"frozen": np.arange(12) < 4}, checkpoint=saving)


def test_a_design_carries_on(tmp_path):
    config = Config(values=SIZES)
    with pytest.raises(KeyboardInterrupt):
        design(config, checkpoint=Checkpoint(tmp_path, seconds=0), callback=interrupt_at(1))
    assert list(tmp_path.glob("SIM*"))
    assert metrics(design(config, checkpoint=Checkpoint(tmp_path))) == metrics(tiny("ramp"))


@pytest.fixture
def clock(monkeypatch):
    """A clock that only the test and the writes move."""
    clock = SimpleNamespace(now=0.0, each_write=0.0, writes=0)

    def write(*args):
        clock.now += clock.each_write
        clock.writes += 1

    monkeypatch.delenv("FASTSIM_CHECKPOINT_SECONDS", raising=False)
    monkeypatch.setattr(checkpoint_module, "time", SimpleNamespace(monotonic=lambda: clock.now))
    monkeypatch.setattr(checkpoint_module, "write_sealed", write)
    return clock


@pytest.mark.parametrize(
    ("seconds", "variable", "each_write", "writes"),
    [(None, "", 0, 50), (None, "", 1, 3), (10, "1", 1, 10), (None, "25", 0, 4), (0, "", 1, 400)],
)
def test_saves_are_throttled(tmp_path, monkeypatch, clock, seconds, variable, each_write, writes):
    monkeypatch.setenv("FASTSIM_CHECKPOINT_SECONDS", variable)
    checkpoint, clock.each_write = Checkpoint(tmp_path, seconds=seconds), each_write
    for _ in range(400):
        clock.now += 0.25
        checkpoint.save("fit", {}, final=False)
    assert clock.writes == writes
    checkpoint.save("fit", {}, final=True)
    assert clock.writes == writes + 1


def test_states_come_back_as_they_were_under_any_name(tmp_path):
    state = {
        "format": np.array(""),
        "b": np.eye(3, dtype=bool).T,
        "c": np.empty(0),
        "d": np.array(3),
    }
    with Checkpoint(tmp_path / "new") as checkpoint:
        assert checkpoint.load("../a b") is None
        checkpoint.save("../a b", state, final=True)
        loaded = checkpoint.load("../a b")
    assert [path.name for path in tmp_path.iterdir()] == ["new"]
    assert loaded.keys() == state.keys()
    for name, array in state.items():
        np.testing.assert_array_equal(loaded[name], array, strict=True)
        assert loaded[name].flags.writeable
    with pytest.raises(fs.InputError, match="closed"):
        checkpoint.load("a")


def test_refusals(tmp_path, monkeypatch):
    with pytest.raises(fs.InputError, match="seconds"):
        Checkpoint(tmp_path, seconds=-1)
    checkpoint = Checkpoint(tmp_path)
    with pytest.raises(fs.InputError, match="one process"):
        pickle.dumps(checkpoint)
    checkpoint.save("a", {}, final=True)
    (tmp_path / "a.state.npz").rename(tmp_path / "b.state.npz")
    with pytest.raises(fs.InputError, match="another name"):
        Checkpoint(tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr("fastsim._storage.sealed.VERSION", 2)
        checkpoint.save("b", {}, final=True)
    with pytest.raises(fs.InputError, match="version 2 is newer"):
        Checkpoint(tmp_path)


@pytest.mark.skipif(len(fs.instruction_sets()) < 2, reason="this CPU runs one instruction set")
def test_another_instruction_set_is_remembered(tmp_path, monkeypatch):
    monkeypatch.setenv("FASTSIM_ISA", "portable")
    Checkpoint(tmp_path).save("a", {}, final=True)
    monkeypatch.setenv("FASTSIM_ISA", fs.instruction_sets()[0])
    for _ in range(2):  # The second time, no file of the first is left.
        with pytest.warns(UserWarning, match="portable is kept.*no longer bit for bit"):
            Checkpoint(tmp_path).save("a", {}, final=True)
