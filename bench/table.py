"""Tables that the benchmarks read and print."""

import argparse
import csv
from collections.abc import Iterable, Sequence
from pathlib import Path


def picked_rows(
    parser: argparse.ArgumentParser, path: Path, columns: Sequence[str], picked: list[int] | None
) -> dict[int, dict[str, float]]:
    """Rows of a CSV file by their number, counted from 1. A mistake ends the command."""
    try:
        with path.open(newline="", encoding="utf-8-sig") as file:
            reader = csv.DictReader(file, restval="")
            rows = [{name: float(cells[name]) for name in columns} for cells in reader]
    except KeyError as error:
        parser.error(f"{path} has no column {error}")
    except (OSError, ValueError, csv.Error) as error:
        parser.error(f"cannot read {path}: {error}")
    numbers = picked or range(1, len(rows) + 1)
    if not numbers or not all(1 <= number <= len(rows) for number in numbers):
        parser.error(f"{path} has {len(rows)} rows, counted from 1")
    return {number: rows[number - 1] for number in numbers}


def markdown_table(records: Iterable[dict[str, str]]) -> str:
    """Padded, so that it reads as well in a terminal. Figures are aligned to the right."""
    body = list(records)
    columns = []
    for name in body[0]:
        cells = [row[name] for row in body]
        width = max(map(len, [name, *cells]))
        left = name in ("case", "design", "precision", "over")
        rule = "-" * width if left else "-" * (width - 1) + ":"
        columns.append([(c.ljust if left else c.rjust)(width) for c in (name, rule, *cells)])
    return "\n".join(f"| {' | '.join(row)} |" for row in zip(*columns, strict=True))
