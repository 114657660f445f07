"""The readers' one rule: what is in a file is used, known to be harmless, or named to the user."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from warnings import warn

from fastsim._base import FilePath, ModelWarning, listed, one_line
from fastsim._readers.source import names_of


@dataclass
class Diagnostics:
    """Clauses about one reading, each once, in the order in which they came up."""

    notes: dict[str, None] = field(default_factory=dict)  # What was applied, or is harmless.
    warnings: dict[str, None] = field(default_factory=dict)  # What could change the values.

    def note(self, clause: str) -> None:
        self.notes[one_line(clause)] = None

    def warn(self, clause: str) -> None:
        self.warnings[one_line(clause)] = None

    def left_out(self, count: int, where: str) -> None:
        """Bytes that belong to nothing that the format knows."""
        if count > 0:
            self.warn(f"{count:,} byte(s) {where} and are left out; save the file again")

    @property
    def remarks(self) -> str:
        """The notes, to end a line of reading."""
        return f"; {listed(self.notes)}" if self.notes else ""

    def emit(self, path: FilePath | Sequence[FilePath]) -> None:
        warn_of(self.warnings, path, stacklevel=4)


def warn_of(
    warnings: Iterable[str], path: FilePath | Sequence[FilePath], stacklevel: int = 3
) -> None:
    """To be called by a public function, at whose caller the warnings point."""
    for warning in warnings:
        warn(one_line(f"{names_of(path)}: ") + warning, ModelWarning, stacklevel=stacklevel)
