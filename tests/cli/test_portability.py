"""What can be tried of Windows and macOS on Linux."""

import errno
import os
import re
import shutil
import signal
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest

import fastsim
from fastsim._base import WriteError, atomic_write, platform

POSIX_ONLY = re.compile(
    r"\b(fcntl|(import|from) resource|\w*fork|killpg|pass_fds|process_group|preexec_fn|sysconf"
    r"|start_new_session|SIG(PIPE|KILL|PROF|ALRM|HUP)|setitimer|f?chown|fchmod|sched_getaffinity"
    r"|set_blocking|pthread_\w+|cgroup|sys\.platform|os\.name)\b|/proc\b"
)
# With no guard of `__main__`, so a child that ran it again would add to starts.txt.
SCRIPT = """\
import os, sys
from fastsim._cli import main
from fastsim._report._painters import Order

def kill_at_the_design(event, details):
    if event == "os.rename" and str(details[1]).endswith("design.npz"):
        os.kill(os.getpid(), 9)

with open("starts.txt", "a") as file:
    print(hasattr(os, "fork"), file=file)
if "--resume" not in sys.argv:
    sys.addaudithook(kill_at_the_design)
Order.paint = None  # so it is the painters who draw
sys.exit(main(sys.argv[1:]) or main(["export", "a", "a.mat"]))
"""


def test_only_one_module_names_what_a_platform_lacks():
    package = Path(fastsim.__file__).parent
    found = {
        path.relative_to(package).as_posix(): match[0]
        for path in package.rglob("*.py")
        if (match := POSIX_ONLY.search(path.read_text(encoding="utf-8")))
    }
    assert list(found) == ["_base/platform.py"], found


def test_a_killed_run_resumes_reports_and_exports_without_posix(spawn, finished, run):
    Path("site").mkdir()
    shutil.copy(Path(__file__).with_name("without_posix.py"), "site/sitecustomize.py")
    Path("script.py").write_text(SCRIPT)
    with h5py.File("h.mat", "w") as file:  # as MATLAB's -v7.3, which a child process reads
        file["H"] = np.load("h.npy")
    env = {"PYTHONPATH": os.pathsep.join(["site", os.environ.get("PYTHONPATH", "")])}
    options = ("--channel", "h.mat", "--set", "channel.layout=fastsim", "--threads", 2)

    def start(*more):
        command = ("run", "tiny.toml", "--quiet", *options, "--out", "a", *more)
        return finished(spawn(*command, python=["script.py"], env=env))

    assert start().status == -signal.SIGKILL
    result = start("--resume")
    assert result.status == 0 and "Resuming a" in result.out, result
    assert Path("starts.txt").read_text().split() == ["False", "False"]
    assert len(list(Path("a/figures").iterdir())) == 14
    assert Path("a/report.html").exists() and Path("a.mat").exists()
    assert run(*options, "--out", "b").status == 0
    assert Path("a/metrics.json").read_bytes() == Path("b/metrics.json").read_bytes()


@pytest.mark.parametrize(("hidden", "status"), [("pass", -signal.SIGPROF), ("del s.setitimer", 1)])
def test_a_limited_process_ends_though_it_holds_the_gil(spawn, finished, hidden, status):
    limit = f"runpy.run_path({platform.__file__!r})['limit_own_process'](0.02, 2**28)"
    code = f"import runpy, signal as s; {hidden}; {limit}; sum(range(10**15))"
    assert finished(spawn(python=("-c", code))).status == status


def test_on_windows_a_write_waits_for_a_file_that_is_briefly_open(monkeypatch):
    def replace(source, target):
        if next(refusals, False):
            raise PermissionError(errno.EACCES, "Access is denied")
        source.rename(target)

    monkeypatch.setattr(platform, "_WINDOWS", True)
    monkeypatch.setattr(platform, "_REPLACE_PAUSES", (0, 0, 0))
    monkeypatch.setattr(Path, "replace", replace)
    refusals = iter([True] * 3)
    with atomic_write("a") as file:
        file.write(b"first")
    refusals = iter([True] * 4)
    with pytest.raises(WriteError, match="Access is denied"), atomic_write("a") as file:
        file.write(b"second")
    assert Path("a").read_bytes() == b"first"


def test_on_windows_a_closed_pipe_is_an_invalid_argument(monkeypatch):
    closed, bad_name = OSError(errno.EINVAL, ""), OSError(errno.EINVAL, "", "a?b")
    assert not platform.is_broken_pipe(closed)
    monkeypatch.setattr(platform, "_WINDOWS", True)
    assert platform.is_broken_pipe(closed) and not platform.is_broken_pipe(bad_name)


def test_numba_is_named_as_an_extra(spawn, finished):
    code = "import sys; sys.modules['numba'] = None; import fastsim.adapters.numba"
    assert re.search(r"MissingExtraError.*\[numba\]", finished(spawn(python=("-c", code))).err)


def test_a_run_is_withdrawn_though_its_open_lock_cannot_be_deleted(monkeypatch, run):
    def unlink(path, **options):
        if path == Path("a/.lock") and next(refusals, False):
            raise PermissionError(errno.EACCES, "The file is open")
        real(path, **options)

    real, refusals = Path.unlink, iter([True])
    monkeypatch.setattr(Path, "unlink", unlink)
    run("--set", "sim2.loss_db=100", "--set", "sim2.layers=40", "--out", "a").refuses("beyond")
    assert not Path("a").exists() and not list(refusals)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux bounds a process's memory")
def test_a_limit_past_the_hard_one_still_replaces_the_last(spawn, finished):
    code = f"""
import resource as r, runpy
limit = runpy.run_path({platform.__file__!r})["limit_own_process"]
r.setrlimit(r.RLIMIT_AS, (2**33, 2**33))
limit(60, 2**28), limit(60, 2**40)
print(r.getrlimit(r.RLIMIT_AS)[0])
"""
    assert finished(spawn(python=("-c", code))).out.split() == [str(2**33)]
