"""Users' text, made safe for a message of one line."""

from collections.abc import Iterable

_MOST_LISTED = 12


def one_line(text: object) -> str:
    """Users' text with line breaks, escapes and undecodable bytes spelled out."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in str(text))


def quoted(text: str) -> str:
    return f"'{one_line(text if len(text) <= 60 else text[:57] + '...')}'"


def listed(items: Iterable[str]) -> str:
    texts = list(items)
    more = len(texts) - _MOST_LISTED
    return "; ".join(texts[:_MOST_LISTED]) + (f"; and {more} more" if more > 0 else "")
