"""The readers' one rule: what is in a file is used, known to be harmless, or named to the user."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from fastsim._base import FilePath, ModelWarning, listed, one_line
from fastsim._readers.source import names_of


@dataclass
class Account:
    """Clauses about one reading, each once, in the order in which they came up."""

    notes: dict[str, None] = field(default_factory=dict)  # What was applied, or is harmless.
    doubts: dict[str, None] = field(default_factory=dict)  # What could change the values.

    def note(self, clause: str) -> None:
        self.notes[one_line(clause)] = None

    def doubt(self, clause: str) -> None:
        self.doubts[one_line(clause)] = None

    def add(self, other: "Account") -> None:
        self.notes |= other.notes
        self.doubts |= other.doubts

    def left_out(self, count: int, where: str) -> None:
        """Bytes that belong to nothing that the format knows."""
        if count > 0:
            self.doubt(f"{count:,} byte(s) {where} and are left out; save the file again")

    @property
    def remarks(self) -> str:
        """The notes, to end a line of reading."""
        return f"; {listed(self.notes)}" if self.notes else ""

    def warn(self, path: FilePath | Sequence[FilePath]) -> None:
        warn_of(self.doubts, path, stacklevel=4)


def warn_of(
    doubts: Iterable[str], path: FilePath | Sequence[FilePath], stacklevel: int = 3
) -> None:
    """To be called by a public function, at whose caller the warnings point."""
    for doubt in doubts:
        warnings.warn(one_line(f"{names_of(path)}: ") + doubt, ModelWarning, stacklevel=stacklevel)
