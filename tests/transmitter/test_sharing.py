"""SIM2's groups of slots run side by side."""

import threading

import numpy as np
import pytest

import fastsim as fs
from fastsim._fit import Monitor
from fastsim._fit.search import parallel, stages
from fastsim.files import Checkpoint
from fastsim.transmitter import Config, design_sim2

GROUPS = {"system.subcarriers": 40, "sim2.layers": 3, "sim2.hidden": [6, 6], "effort": 0.02}


class Enough(Exception):
    pass


def test_64_cores_would_be_busy_at_256_subcarriers(monkeypatch):
    together, busy = threading.Barrier(16, timeout=60), []

    def count_threads(self, *_):
        busy.append(self.solver.busy_threads)
        together.wait()
        raise Enough

    monkeypatch.setattr(stages.Search, "run", count_threads)
    values = {"system": {"ports": 8, "subcarriers": 256}, "sim2": {"gain": "rows", "layers": 3}}
    with pytest.raises(Enough):
        design_sim2(Config("tiled", values), threads=64)
    assert sum(busy) == 64


@pytest.mark.parametrize(("fits", "at_once", "threads"), [(16, 16, 64), (5, 2, 2), (7, 3, 10)])
def test_every_wave_has_all_the_threads(fits, at_once, threads):
    shares = parallel.thread_shares(fits, at_once, threads)
    assert len(shares) == fits and min(shares) >= 1
    assert {sum(shares[first : first + at_once]) for first in range(0, fits, at_once)} == {threads}


def test_progress_reaches_the_calling_thread_in_order_and_a_cut_fit_resumes(small, tmp_path):
    config, seen = small("tiled", GROUPS), []

    def watch(progress):
        assert threading.current_thread() is threading.main_thread()
        if progress.task == "SIM2":
            seen.append(progress.step / progress.total)

    def cut(progress):
        if progress.task == "SIM2" and progress.step > 0.7 * progress.total:
            raise Enough

    before = threading.active_count()
    with pytest.raises(Enough), Checkpoint(tmp_path, seconds=0) as store:
        design_sim2(config, threads=2, callback=cut, checkpoint=store)
    assert threading.active_count() == before
    with Checkpoint(tmp_path) as store:
        resumed = design_sim2(config, threads=3, callback=watch, checkpoint=store)
    assert seen == sorted(seen) and seen[-1] == 1
    assert np.array_equal(resumed.atoms(), design_sim2(config, threads=1).atoms())


def test_one_failure_stops_the_others_within_their_kernels(monkeypatch):
    monkeypatch.setenv("FASTSIM_NUM_THREADS", "2")
    monkeypatch.setattr(stages, "_DESCENT_STAGE", 10**6)
    stack = fs.Stack(fs.Plane.grid(4, 4), [fs.Plane.grid(32, 32)] * 4, 2)
    running, ends = threading.Event(), []

    def fit(key, monitor):
        if key:
            running.wait(60)
            raise Enough
        running.set()
        try:  # one call of the kernels, which would take an hour
            fs.fit(stack, np.eye(*stack.shape), bits=2, method="qat", iterations=10**6)
        except BaseException as error:
            ends.append(type(error).__name__)
            raise

    with pytest.raises(Enough):
        parallel.side_by_side(fit, {0: Monitor(), 1: Monitor()}, 1)
    assert ends == ["CancelledError"]
