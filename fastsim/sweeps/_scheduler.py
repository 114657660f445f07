"""Reaching a Dask scheduler, and checking that it and its workers can do our work."""

from __future__ import annotations

import asyncio
import contextlib
import pkgutil
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from fastsim._base import InputError, notify, one_line, quoted
from fastsim._version import __version__

LOST = "lost the Dask scheduler, or it cancelled the work; check it, then resume"
_CONNECT_SECONDS = 5
_ANSWER_SECONDS, _MOST_SILENCES = 10, 4
_RESTART_SECONDS = 5  # in which Dask may replace a worker that died
_REMINDER_SECONDS = 600

# Any Python can run this, whereas a function of ours would need fastsim to be unpickled.
_FASTSIM_VERSION = (pkgutil.resolve_name, "fastsim:__version__")


class ClusterError(Exception):
    """The fault of the cluster, and not of the task that met it."""


def lacks_fastsim(who: str, error: object) -> str:
    return one_line(f"{who} cannot import fastsim ({error}); install fastsim {__version__} on it")


def require_same_version(who: str, package: str, theirs: str, ours: str) -> None:
    if theirs != ours:
        raise ClusterError(
            f"{who} has {package} {theirs}, not {ours}; "
            "install the same version on the whole cluster"
        )


@contextlib.contextmanager
def connect(address: str) -> Iterator[Any]:
    import distributed

    fix = "give the address that `dask scheduler` prints, such as tcp://HOST:8786"
    if not address.strip():  # Dask would start a cluster of its own.
        raise InputError(f"the scheduler's address is empty; {fix}")
    try:
        with ThreadPoolExecutor(1) as aside:  # A notebook's thread has an event loop already.
            versions = aside.submit(asyncio.run, _greet(address)).result()
        # A client cannot even start with a scheduler that is much older.
        _require_same_dask("the scheduler", versions)
        # The differences that matter are refused, in one line.
        mismatch = distributed.versions.VersionMismatchWarning
        with warnings.catch_warnings(action="ignore", category=mismatch):
            client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except ClusterError as error:
        raise InputError(str(error)) from None
    except Exception as error:  # Each transport and parser has errors of its own.
        cause = one_line(error.__cause__ or error).rpartition(">: ")[2][:120] or "no answer"
        raise InputError(
            f"cannot reach a Dask scheduler at {quoted(address)} ({cause}); {fix}"
        ) from error
    try:
        yield client
    finally:
        with contextlib.suppress(OSError):
            client.close(timeout=_CONNECT_SECONDS)


async def _greet(address: str) -> dict[str, Any]:
    """The scheduler's versions. Dask's own timeout does not cover a peer that says nothing."""
    import distributed

    options = distributed.Security().get_connection_args("client")
    async with asyncio.timeout(_CONNECT_SECONDS + 1):
        line = await distributed.comm.connect(address, timeout=_CONNECT_SECONDS, **options)
    try:
        await line.write({"op": "versions"})
        return await asyncio.wait_for(line.read(), _ANSWER_SECONDS)
    finally:
        await line.close()


def _require_same_dask(who: str, versions: dict[str, Any]) -> None:
    from distributed.versions import get_versions

    ours = get_versions()["packages"]
    for name in ("dask", "distributed"):
        require_same_version(who, name, versions["packages"][name], ours[name])


def _require_same_fastsim(who: str, found: str | Exception) -> None:
    if isinstance(found, Exception):
        raise ClusterError(lacks_fastsim(who, found))
    require_same_version(who, "fastsim", found, __version__)


class Watch:
    """Checks the scheduler at once, and each worker when it is first seen."""

    def __init__(self, client: Any) -> None:
        self._client, self._checked = client, set[str]()
        _require_same_dask("the scheduler", self._ask(client.scheduler.versions))
        _require_same_fastsim("the scheduler", self._ask(self._fastsim_of_scheduler))
        self._next_reminder = time.monotonic() + _RESTART_SECONDS
        if not self.workers():
            notify("The scheduler has no workers yet; tasks will wait for them.")
            self._next_reminder += _REMINDER_SECONDS

    def workers(self, *, needed: bool = False) -> dict[str, int]:
        """The threads of each. If there are none, though they are `needed`, it says so."""
        workers = self._ask(lambda: self._client.scheduler.ncores())
        if new := list(workers.keys() - self._checked):
            self._check(new)
        if workers:
            self._next_reminder = time.monotonic() + _RESTART_SECONDS
        elif needed and time.monotonic() > self._next_reminder:
            notify(
                "No worker is left on the Dask cluster, and the tasks wait for one. "
                "Start one, or interrupt this and resume later."
            )
            self._next_reminder = time.monotonic() + _REMINDER_SECONDS
        return workers

    def _check(self, workers: list[str]) -> None:
        """A worker that is too busy to answer is left to the check in each task."""
        self._checked.update(workers)
        with contextlib.suppress(OSError):
            asked = {"msg": {"op": "versions"}, "workers": workers, "on_error": "ignore"}
            for name, found in self._call(self._client.scheduler.broadcast, **asked).items():
                _require_same_dask(f"the worker {name}", found)
            asked = {"workers": workers, "on_error": "return"}
            for name, found in self._call(self._client.run, *_FASTSIM_VERSION, **asked).items():
                if not isinstance(found, OSError):  # It has left.
                    _require_same_fastsim(f"the worker {name}", found)

    async def _fastsim_of_scheduler(self) -> Any:
        try:
            return await self._client.run_on_scheduler(*_FASTSIM_VERSION)
        except (ImportError, AttributeError) as error:
            return error

    def _ask(self, question: Callable[[], Any]) -> Any:
        for silences in range(_MOST_SILENCES):
            if silences == 1:
                notify(f"The Dask scheduler has not answered for {_ANSWER_SECONDS} s.")
            if self._client.status != "running":
                raise ClusterError(LOST)
            try:
                return self._call(question)
            except TimeoutError:
                continue
            except (OSError, RuntimeError, AttributeError) as error:  # as the client shuts down
                raise ClusterError(LOST) from error
        raise ClusterError(
            f"the Dask scheduler stopped answering {_MOST_SILENCES * _ANSWER_SECONDS} s ago; "
            "check it, then resume"
        )

    def _call(self, function: Callable[..., Any], *args: Any, **options: Any) -> Any:
        """On the client's event loop, where its methods can be given a time limit."""

        async def call() -> Any:
            return await asyncio.wait_for(function(*args, **options), _ANSWER_SECONDS)

        answer = asyncio.run_coroutine_threadsafe(call(), self._client.loop.asyncio_loop)
        return answer.result(_ANSWER_SECONDS + 1)
