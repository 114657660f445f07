"""How a running fit reports its progress and saves its state."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

from numpy.typing import NDArray

State = dict[str, NDArray[Any]]
_PART = 1000  # steps that each part of a divided task counts for


@dataclass(frozen=True)
class Progress:
    """`step` of `total` planned steps of `task` are done, and `objective` is the latest value."""

    task: str
    step: int
    total: int
    objective: float


Callback = Callable[[Progress], bool | None]


class Checkpointer(Protocol):
    """Keeps named states across runs. `fastsim.files.Checkpoint` is one."""

    def load(self, name: str) -> State | None: ...

    def save(self, name: str, state: Mapping[str, NDArray[Any]], *, final: bool) -> None:
        """Write now or not at all, as the arrays change afterwards. Always write a final one."""


@dataclass(frozen=True)
class Monitor:
    """Where one task of a larger job reports and saves."""

    task: str = "fit"
    callback: Callback | None = None
    store: Checkpointer | None = None

    def part(self, task: str) -> Monitor:
        return dataclasses.replace(self, task=task)

    def divided(self, count: int) -> list[Monitor]:
        """Monitors that save under names of their own, but report as equal parts of this task."""
        done = [0] * count

        def report(index: int, progress: Progress) -> bool:
            done[index] = _PART * progress.step // progress.total
            return self.report(sum(done), count * _PART, progress.objective)

        return [
            Monitor(f"{self.task} {i}", functools.partial(report, i), self.store)
            for i in range(count)
        ]

    def load(self) -> State | None:
        return self.store.load(self.task) if self.store is not None else None

    def save(self, state: State, *, final: bool) -> None:
        if self.store is not None:
            self.store.save(self.task, state, final=final)

    def report(self, step: int, total: int, objective: float) -> bool:
        """True if the callback asks to stop."""
        return bool(self.callback and self.callback(Progress(self.task, step, total, objective)))


@contextlib.contextmanager
def progress_bars(shown: bool, callback: Callback | None = None) -> Iterator[Callback | None]:
    """A callback that draws one bar for each task on standard error, then calls `callback`."""
    if not shown:
        yield callback
        return
    from tqdm import tqdm

    layout = "{desc:<24} {percentage:3.0f}%|{bar:24}| {elapsed}<{remaining}{postfix}"
    bars: dict[str, Any] = {}

    def close() -> None:
        while bars:
            bars.popitem()[1].close()

    def draw(progress: Progress) -> bool | None:
        if progress.task not in bars:
            close()
            bars[progress.task] = tqdm(desc=progress.task, total=progress.total, bar_format=layout)
        bar = bars[progress.task]
        bar.set_postfix_str(f"objective {progress.objective:.3g}", refresh=False)
        bar.update(progress.step - bar.n)
        return callback(progress) if callback else None

    try:
        yield draw
    finally:
        close()
