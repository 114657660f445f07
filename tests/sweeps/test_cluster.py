"""Against real `dask scheduler` and `dask worker` processes, all on the loopback interface."""

import contextlib
import json
import select
import signal
import socket
import subprocess
import sys
import threading
import warnings
from pathlib import Path

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from fastsim import InputError, MissingExtraError
from fastsim._base import Notice, one_blas_thread
from fastsim.sweeps import _cluster, _scheduler, cluster_executor, sweep

distributed = pytest.importorskip("distributed")
LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
SILENT = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
THREE_GROUPS = {"ports": 2, "streams": 1, "subcarriers": 40}


@pytest.fixture
def elsewhere(tmp_path):
    (tmp_path / "node").mkdir()
    return tmp_path / "node"


@pytest.fixture
def start_scheduler(spawn, elsewhere, wait_until):
    def start(**env):
        note = elsewhere / "scheduler.json"
        options = (*LOOPBACK, "--port", 0, "--scheduler-file", note)
        process = spawn("-m", "dask", "scheduler", *options, env=env, cwd=elsewhere, **SILENT)
        wait_until(lambda: note.exists() and note.read_text().rstrip().endswith("}"))
        return process, json.loads(note.read_text())["address"]

    return start


@pytest.fixture
def client(start_scheduler):
    with distributed.Client(start_scheduler()[1], set_as_default=False) as connected:
        yield connected


@pytest.fixture
def start_workers(client, spawn, elsewhere, desk, wait_until):
    """One worker for each number: the task in which it gets a SIGKILL, or 0 for never."""

    def start(*lives, threads=2, nanny=False, **env):
        watcher = Path(__file__).with_name("watched_worker.py")
        command = ("-m", "dask", "worker", client.scheduler.address, *LOOPBACK)
        options = ("--nthreads", threads, "--local-directory", elsewhere)
        options += ("--nanny" if nanny else "--no-nanny",)
        options += () if "PYTHONPATH" in env else ("--preload", watcher)
        env |= {"HIDDEN_FOLDER": str(desk), "FASTSIM_NUM_THREADS": "4", "OPENBLAS_NUM_THREADS": "2"}
        workers = [
            spawn(*command, *options, env=env | {"TASKS_TO_LIVE": str(n)}, cwd=elsewhere, **SILENT)
            for n in lives
        ]
        wait_until(
            lambda: len(client.nthreads()) >= len(lives) or any(each.poll() for each in workers)
        )
        assert all(each.poll() in (None, -signal.SIGKILL) for each in workers)
        return workers

    return start


@pytest.fixture
def tasks(elsewhere):
    """The names of what the workers ran, each of which had one kernel and one BLAS thread."""

    def read():
        lines = [line.split() for line in (elsewhere / "tasks.log").read_text().splitlines()]
        assert all(threads == ["1", "1"] for _, *threads in lines)
        return [name for name, *_ in lines]

    return read


@pytest.fixture
def held_port():
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield held, f"tcp://127.0.0.1:{held.getsockname()[1]}"


def test_a_sweep_that_loses_a_worker_equals_the_local_one(
    client, start_workers, write, cli, tables, tasks
):
    doomed, survivor = start_workers(3, 0)
    table = {"preset": ["tiled", "ramp"], "sim2.layers": [1, 3], "seeds": 2}
    config = write(table, channel={"file": "h.npy"}, codebook={"file": "states.npy"})
    options = ("--no-plots", "--scheduler", client.scheduler.address)
    status, out, _ = cli("sweep", config, "--out", "remote", *options)
    assert (doomed.poll(), survivor.poll()) == (-signal.SIGKILL, None)
    assert "30 of 32 points finished" in out
    assert tasks().count("metrics") >= 30

    assert cli("sweep", config, "--out", "local", "--no-plots")[0] == status == 1
    assert tables("remote") == tables("local")


@pytest.mark.exhaustive
def test_the_slot_groups_of_one_fit_are_spread(
    client, start_workers, write, cli, tasks, monkeypatch
):
    doomed, _ = start_workers(1, 0)
    single = write(None, "single.toml", preset="tiled", system=THREE_GROUPS)
    remote = ("--scheduler", client.scheduler.address)
    assert cli("run", single, "--no-report", "--out", "remote", *remote)[0] == 0
    assert doomed.poll() == -signal.SIGKILL
    assert cli("run", single, "--no-report", "--out", "local")[0] == 0
    assert Path("remote/design.npz").read_bytes() == Path("local/design.npz").read_bytes()
    before = len(tasks())
    assert before > 3  # three groups, and the one that died

    submitted, submit = [], _cluster.ClusterExecutor.submit
    monkeypatch.setattr(
        _cluster.ClusterExecutor, "submit", lambda *args: submitted.append(args) or submit(*args)
    )
    result = sweep(single, {"draws": 2}, scheduler=client)
    assert len(submitted) == 3 + 2
    assert result == sweep(single, {"draws": 2})
    assert tasks()[before:] == ["_fit_group"] * 3 + ["metrics"] * 2
    assert client.status == "running"


@pytest.mark.exhaustive
def test_a_point_that_kills_its_worker_fails_alone(client, start_workers, tiny, tasks):
    client.run_on_scheduler(lambda dask_scheduler: setattr(dask_scheduler, "allowed_failures", 0))
    (nanny,) = start_workers(0, threads=3, nanny=True, KILLING_BITS="3")
    config = tiny | {"sim1.effort": 0.1}
    try:
        with warnings.catch_warnings(action="ignore", category=Notice):  # of a slow restart
            result = sweep(config, {"bits": [2, 3, 4]}, scheduler=client)
    finally:
        nanny.terminate()
        nanny.wait()
    assert [point.values["bits"] for point in result.failed] == [3]
    assert "died" in result.failed[0].error
    # The killer ran three times, so the rest shows that it took a neighbour with it.
    assert tasks().count("metrics") > 3 + 2


@pytest.fixture
def faulty(elsewhere):
    """The environment of a Python that has one fault."""

    def make(fault):
        folder = elsewhere / fault
        folder.mkdir()
        (folder / "sitecustomize.py").write_text(f"import sys, types\n{FAULTS[fault][0]}")
        return {"PYTHONPATH": str(folder)}

    return make


FAULTS = {
    "no fastsim": ("sys.modules['fastsim'] = None", "cannot import fastsim"),
    "another fastsim": (
        "sys.modules['fastsim'] = types.SimpleNamespace(__version__='99')",
        "has fastsim 99, not",
    ),
    "another Dask": (
        "import distributed.versions as v; real = v.get_package_info; "
        "v.get_package_info = lambda names: real(names) | {'distributed': '1.0'}",
        "has distributed 1.0, not",
    ),
}


@pytest.mark.exhaustive
@pytest.mark.filterwarnings("ignore:Mismatched versions")
def test_an_unfit_worker_is_refused_before_any_task(client, start_workers, faulty, write, cli):
    for fault, (_, message) in FAULTS.items():
        (worker,) = start_workers(0, **faulty(fault))
        (address,) = client.nthreads()
        options = ("--out", "out", "--scheduler", client.scheduler.address)
        status, _, errors = cli("sweep", write({"bits": [2]}), *options)
        assert (status, len(errors.splitlines())) == (2, 1), errors
        assert f"the worker {address} {message}" in errors
        assert worker.poll() is None and not Path("out").exists()
        client.retire_workers([address])


@pytest.mark.exhaustive
def test_an_unfit_worker_that_comes_later_ends_the_wait(client, start_workers, faulty):
    with (
        pytest.raises(InputError, match="cannot import fastsim"),
        pytest.warns(UserWarning, match="no workers yet"),
        cluster_executor(client) as executor,
    ):
        future = executor.submit(abs, -1)
        start_workers(0, **faulty("no fastsim"))
        future.result(timeout=180)


@pytest.mark.exhaustive
@pytest.mark.parametrize("fault", ["no fastsim", "another Dask"])
def test_an_unfit_scheduler_is_one_line(start_scheduler, faulty, write, cli, fault):
    address = start_scheduler(**faulty(fault))[1]
    status, _, errors = cli("run", write(None), "--out", "out", "--scheduler", address)
    assert (status, len(errors.splitlines())) == (2, 1), errors
    assert f"the scheduler {FAULTS[fault][1]}" in errors


@pytest.mark.exhaustive
def test_the_last_workers_death_is_told_and_a_new_one_finishes(
    client, start_workers, tiny, monkeypatch
):
    told = []
    monkeypatch.setattr(_scheduler, "_RESTART_SECONDS", 0)
    monkeypatch.setattr(_scheduler, "notify", lambda line: told.append(line) or start_workers(0))
    start_workers(1)
    assert not sweep(tiny, {"bits": [2]}, scheduler=client).failed
    assert [line[:17] for line in told] == ["No worker is left"]


def test_a_scheduler_that_stops_answering_ends_the_wait(start_scheduler, monkeypatch):
    scheduler, address = start_scheduler()
    with (
        pytest.raises(InputError, match="stopped answering"),
        pytest.warns(UserWarning, match="has not answered|no workers yet") as told,
        cluster_executor(address) as executor,
    ):
        future = executor.submit(abs, -1)
        monkeypatch.setattr(_scheduler, "_ANSWER_SECONDS", 0.2)
        scheduler.send_signal(signal.SIGSTOP)
        future.result(timeout=180)
    assert "has not answered" in str(told[-1].message)


def relay(listener, port, cut):
    """Passes connections on to the scheduler. Once cut, it hangs up on all, but keeps its port."""
    peers = {}
    while not cut.is_set():
        for ready in select.select([listener, *peers], [], [], 0.05)[0]:
            if ready is listener:
                near, far = listener.accept()[0], socket.create_connection(("127.0.0.1", port))
                peers |= {near: far, far: near}
            elif ready in peers:
                with contextlib.suppress(OSError):
                    if data := ready.recv(2**16):
                        peers[ready].sendall(data)
                        continue
                peers.pop(peers.pop(ready)).close()
    for each in peers:
        each.close()


@pytest.mark.exhaustive
def test_a_lost_scheduler_is_one_line(client, held_port, spawn, write, wait_until):
    listener, address = held_port
    listener.listen()
    cut, port = threading.Event(), int(client.scheduler.address.rpartition(":")[2])
    thread = threading.Thread(target=relay, args=(listener, port, cut))
    thread.start()
    try:
        options = ("--out", "out", "--quiet", "--scheduler", address)
        child = spawn("-m", "fastsim", "sweep", write({"seeds": 2}), *options)
        wait_until(
            lambda: client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks))
        )
    finally:
        cut.set()
        thread.join()
    out, errors = child.communicate(timeout=180)
    assert "no workers yet" in out
    assert (child.returncode, len(errors.splitlines())) == (2, 1), errors
    assert "lost the Dask scheduler" in errors
    assert not sweep("sweep.toml", out="out", resume=True, plots=False).failed


@pytest.mark.parametrize(("command", "listens"), [("sweep", True), ("run", False)])
def test_an_unreachable_scheduler_is_one_line(held_port, spawn, write, command, listens):
    held, address = held_port
    if listens:  # and never answers
        held.listen()
    config = write({"bits": [2]} if command == "sweep" else None)
    child = spawn("-m", "fastsim", command, config, "--out", "out", "--scheduler", address)
    errors = child.communicate(timeout=180)[1]
    assert (child.returncode, len(errors.splitlines())) == (2, 1), errors
    assert f"cannot reach a Dask scheduler at '{address}'" in errors
    assert not Path("out").exists()


@pytest.mark.parametrize(("scheduler", "message"), [(" ", "is empty"), (8786, "an address or")])
def test_what_is_no_address_is_refused(scheduler, message, monkeypatch):
    monkeypatch.setattr(distributed.Client, "__init__", lambda *_, **__: pytest.fail("connected"))
    with pytest.raises(InputError, match=message), cluster_executor(scheduler):
        pass


def test_only_a_scheduler_needs_dask(tiny, held_port, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert not sweep(tiny, {"bits": [2]}).failed
    with pytest.raises(MissingExtraError, match=r"\.\[cluster\]"):
        sweep(tiny, {"bits": [2]}, scheduler=held_port[1])


def test_blas_stays_limited_until_the_last_task_ends():
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    first, second = one_blas_thread(), one_blas_thread()
    with threadpool_limits(2, "blas"):
        before = threads()
        first.__enter__()
        with second:
            first.__exit__(None, None, None)
            assert threads() == {1}
        assert threads() == before


def test_each_task_checks_its_workers_version_and_kernels():
    with pytest.raises(_cluster.ClusterError, match=r"a worker has fastsim .* not 99"):
        _cluster.fastsim_task("99", "", b"")
    with pytest.raises(_cluster.ClusterError, match="FASTSIM_ISA"):
        _cluster.fastsim_task(_cluster.__version__, "another build", b"")
