"""Decode text as editors and spreadsheets save it."""

import codecs
import re
from typing import BinaryIO

from fastsim._base import InputError, TooLargeError
from fastsim._readers.source import damaged, file_size

MAX_TABLE_BYTES = 30 * 2**20

# Stands for bytes of a legacy code page, which a file does not name and we do not guess.
UNDECODED = re.compile("[\udc80-\udcff]")

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # Before UTF-16, whose mark it starts with.
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(file: BinaryIO, most_bytes: int) -> str:
    """The text with "\\n" line ends and no byte-order mark; see also UNDECODED."""
    size = file_size(file)
    if size > most_bytes:
        raise TooLargeError(
            f"{size:,} bytes is past the limit of {most_bytes:,} for this kind of text file; "
            "check that it is the right file"
        )
    data = file.read(most_bytes)
    encoding = _encoding(data)
    try:
        text = data.decode(encoding, "surrogateescape" if encoding == "utf-8" else "strict")
    except UnicodeDecodeError as error:
        raise damaged(f"{encoding}: {error.reason}") from error
    if "\0" in text:
        raise InputError("this is not a text file, or it is damaged; save it as plain text")
    text = re.sub(r"\r{0,2}\n|\r", "\n", text)
    # Joined files keep a mark at each join, and DOS tools end a file with Ctrl-Z.
    return re.sub("^\ufeff+", "", text, flags=re.MULTILINE).rstrip("\x1a")


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero byte beside every ASCII character.
    even, odd = data[0::2].count(0), data[1::2].count(0)
    if abs(odd - even) > len(data) // 8:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"
