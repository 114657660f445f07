"""A sweep's CSV files."""

import csv
import io
from pathlib import Path
from typing import Any

from fastsim._base import atomic_write, one_line
from fastsim.sweeps._result import SweepResult


def write_tables(result: SweepResult, folder: Path) -> None:
    tables = {"results": result.rows, "rates": result.rates, "summary": result.summary}
    for name, make in tables.items():
        if not (rows := make()):
            continue
        text = io.StringIO()
        writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
        writer.writerow(rows[0])
        writer.writerows(map(_cell, row.values()) for row in rows)
        with atomic_write(folder / f"{name}.csv") as file:
            file.write(text.getvalue().encode())


def _cell(value: Any) -> Any:
    """Text stays on one line, and an apostrophe keeps a spreadsheet from running it."""
    if not isinstance(value, str):
        return value
    text = one_line(value)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
