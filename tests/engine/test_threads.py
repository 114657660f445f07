"""Thread counts, sharing, forking and interrupts."""

import multiprocessing
import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from stacks import gaussian, grid

import fastsim as fs
from fastsim._base import machine, platform

STACK = fs.Stack(grid(6, 5), [grid(6, 6)] * 3)


@pytest.mark.parametrize("batch", [(), (3,), (19,)])
def test_results_do_not_depend_on_the_thread_count(batch, instruction_set, dtype, rng):
    target, phases = gaussian(rng, *batch, 36, 30), rng.normal(size=(*batch, 108))

    def results(threads):
        plan = STACK.plan(target, dtype=dtype, threads=threads)
        return [*plan.value_and_grad(phases), plan.vjp(phases, target)]

    for threads in (2, 3, 7):
        assert all(map(np.array_equal, results(threads), results(1)))


def test_python_threads_may_share_a_plan(rng):
    plan, phases = STACK.plan(gaussian(rng, 36, 30), threads=2), rng.normal(size=(60, 108))
    with ThreadPoolExecutor(4) as pool:
        gradients = list(pool.map(lambda one: plan.value_and_grad(one)[1], phases))
    assert np.array_equal(gradients, [plan.value_and_grad(one)[1] for one in phases])


def test_the_gil_is_released_and_plans_run_side_by_side():
    # With no forced switches, the main thread can only run while the other is in the kernels.
    atoms = grid(32, 16)
    stack = fs.Stack(atoms, [atoms] * 8)
    slow, quick = (
        stack.plan(np.ones(stack.shape), threads=1),
        STACK.plan(np.ones((36, 30)), threads=1),
    )
    phases, events = np.zeros(stack.size), []

    def long_call():
        events.append("began")
        slow.value_and_grad(phases)
        events.append("ended")

    interval = sys.getswitchinterval()
    sys.setswitchinterval(100)
    try:
        thread = threading.Thread(target=long_call)
        thread.start()
        quick.value(np.zeros(108))
        events.append("other plan ran")
        thread.join()
    finally:
        sys.setswitchinterval(interval)
    assert events == ["began", "other plan ran", "ended"]


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_plan_works_in_a_child_forked_during_a_call(rng):
    plan, phases = STACK.plan(gaussian(rng, 40, 36, 30), threads=2), rng.normal(size=(40, 108))
    expected, stop = plan.value(phases), threading.Event()

    def keep_busy():
        while not stop.is_set():
            plan.value_and_grad(phases)

    def check_in_child():
        os._exit(0 if np.array_equal(plan.value(phases), expected) else 1)

    busy = threading.Thread(target=keep_busy)
    busy.start()
    try:
        for _ in range(5):
            child = multiprocessing.get_context("fork").Process(target=check_in_child, daemon=True)
            child.start()
            child.join(60)
            assert child.exitcode == 0
    finally:
        stop.set()
        busy.join()


def run_python(code):
    return subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True, timeout=120
    ).stdout


def test_workers_sleep_after_a_call():
    states = run_python("""
import os, pathlib, time, numpy as np, fastsim as fs
before = set(os.listdir("/proc/self/task"))
plane = fs.Plane.grid(6, 6)
fs.Stack(plane, [plane]).plan(np.ones((64, 36, 36)), threads=3).value(np.zeros(36))
time.sleep(0.5)
for task in set(os.listdir("/proc/self/task")) - before:
    print(pathlib.Path(f"/proc/self/task/{task}/stat").read_text().rpartition(")")[2].split()[0])
""")
    assert states.split() == ["S", "S"]


def test_importing_loads_nothing_heavy():
    loaded = run_python("import sys, fastsim; print(*sys.modules)").split()
    assert not {"scipy", "numba", "matplotlib", "torch", "h5py", "tqdm"} & set(loaded)


def test_denormals_survive_a_call():
    STACK.plan(np.ones((36, 30))).value(np.zeros(108))
    assert np.float64(1e-308) / 100 > 0


@pytest.mark.parametrize("threads", [1, 2])
def test_a_signal_stops_a_call_from_within(threads):
    atoms = grid(32, 16)
    stack = fs.Stack(grid(4, 4), [atoms] * 20)
    plan = stack.plan(np.ones(stack.shape), threads=threads)
    phases, loss = np.zeros((1500, stack.size)), np.full(1500, np.nan)
    native, _ = plan._for_batch(phases)

    def interrupt(*_):
        raise KeyboardInterrupt

    previous = signal.signal(signal.SIGALRM, interrupt)
    try:
        signal.setitimer(signal.ITIMER_REAL, 0.1)
        with pytest.raises(KeyboardInterrupt):
            native.loss(phases, loss, np.empty_like(phases))
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)
    assert np.isnan(loss[-1]), "the call ran to its end"
    assert np.isfinite(plan.value(phases[0]))


def test_the_default_follows_affinity_and_the_environment(monkeypatch):
    monkeypatch.delenv("FASTSIM_NUM_THREADS", raising=False)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {3})
    assert fs.default_threads() == 1
    monkeypatch.setenv("FASTSIM_NUM_THREADS", "5")
    assert (STACK.plan().threads, STACK.plan(threads=3).threads) == (5, 3)
    monkeypatch.setenv("FASTSIM_NUM_THREADS", "many")
    with pytest.raises(fs.InputError, match="FASTSIM_NUM_THREADS"):
        STACK.plan()


@pytest.mark.parametrize(
    ("files", "cores"),
    [
        ({"job/cpu.max": "250000 100000"}, 3),
        ({"job/cpu.max": "max 100000", "cpu.max": "100000 100000"}, 1),
        ({"cpu/cpu.cfs_quota_us": "200000", "cpu/cpu.cfs_period_us": "100000"}, 2),
        ({"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 64),
    ],
)
def test_the_default_follows_container_limits(files, cores, tmp_path, monkeypatch):
    for name, text in (files | {"own": "0::/job"}).items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.delenv("FASTSIM_NUM_THREADS", raising=False)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(64)))
    monkeypatch.setattr(platform, "_CGROUP_ROOT", tmp_path)
    monkeypatch.setattr(platform, "_OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(machine, "_cpu_quota", machine._cpu_quota.__wrapped__)
    assert fs.default_threads() == cores


def test_an_instruction_set_that_the_cpu_lacks_is_refused(monkeypatch):
    monkeypatch.setenv("FASTSIM_ISA", "vax")
    with pytest.raises(fs.InputError, match="portable"):
        STACK.plan()


SLOW_PLAN = """
import ctypes, signal, threading, time, numpy as np, fastsim as fs
atoms = fs.Plane.grid(32, 16)
stack = fs.Stack(fs.Plane.grid(4, 4), [atoms] * 20)
plan = stack.plan(np.ones((60, *stack.shape)), threads=1)
phases, loss = np.zeros((60, stack.size)), np.zeros(60)
"""


def test_a_c_caller_may_wait_for_a_plan_with_the_gil_held():
    printed = run_python(
        SLOW_PLAN
        + """
address = plan._native.address
pointer = ctypes.c_void_p.from_address(address + 32).value  # fastsim_plan.value_and_grad
keeps_gil = ctypes.PYFUNCTYPE(ctypes.c_int, *[ctypes.c_void_p] * 4)(pointer)
other = threading.Timer(0.02, keeps_gil, (address, phases.ctypes.data, loss.ctypes.data, None))
other.start()
expected, _ = plan.value_and_grad(phases)
other.join()
print(np.array_equal(loss, expected))
"""
    )
    assert printed.split() == ["True"]


def test_a_signal_handler_cannot_reenter_a_plan():
    printed = run_python(
        SLOW_PLAN
        + """
signal.signal(signal.SIGALRM, lambda *_: plan.value(phases))
signal.setitimer(signal.ITIMER_REAL, 0.02)
try:
    plan.value_and_grad(phases)
except fs.InputError as error:
    print(error)
"""
    )
    assert "signal handler" in printed


def test_a_capsule_keeps_its_plan_alive():
    native = STACK.plan()._native
    before = sys.getrefcount(native)
    capsule = native.capsule
    assert sys.getrefcount(native) == before + 1
    del capsule
    assert sys.getrefcount(native) == before
