"""Markdown tables for the benchmarks' output."""

from collections.abc import Iterable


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
