"""TOML configs, as any editor saves them."""

import re
import tomllib
from collections.abc import Iterator
from typing import Any

from fastsim._base import FilePath, InputError, quoted
from fastsim._readers.source import open_source
from fastsim._readers.text import UNDECODED, read_text

MAX_CONFIG_BYTES = 2**20

_PATH_FIX = "write a path with forward slashes, or in single quotes"
_HINTS = (
    (r"^\s*```", "remove the lines of backticks, which came with the copied text"),
    (r'"[^"]*\\', f"a backslash in double quotes starts an escape, so {_PATH_FIX}"),
    ("[\u2018\u2019\u201c-\u201e]", "replace the curly quotes with straight ones"),
    ("[\u00a0\u200b\u202f\u3000]", "replace the non-breaking or invisible space with a plain one"),
    ("[\u2013\u2212]", "replace the dash with a plain minus sign"),
    (UNDECODED.pattern, "save the file as UTF-8"),
    (r"=\s*[-+]?\d+,\d", "write decimals with a point, and lists in square brackets"),
    (r"=\s*(True|False|TRUE|FALSE)\b", "write true and false in lower case"),
    (r"=\s*[A-Za-z/~]", "put text in quotes"),
)


def read_toml(path: FilePath) -> dict[str, Any]:
    """Read a TOML file in UTF-8, UTF-16 or UTF-32, with any line ends.

    Text in a legacy code page is accepted in comments only, and a Windows path whose backslashes
    TOML would turn into tabs or line breaks is refused.
    """
    with open_source(path) as file:
        text = read_text(file, MAX_CONFIG_BYTES)
        try:
            table = tomllib.loads(text)
            for key, value in _strings(table, ""):
                _check_string(key, value)
        except InputError:
            raise
        except RecursionError:
            raise InputError("tables or lists are nested too deeply; flatten them") from None
        except ValueError as error:
            raise InputError(f"not valid TOML: {error}{_hint(text, str(error))}") from error
        return table


def _hint(text: str, message: str) -> str:
    place = re.search(r"at line (\d+)", message)
    line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
    fix = next((fix for pattern, fix in _HINTS if re.search(pattern, line[:500])), "mend that line")
    return f" in {quoted(line.strip())}; {fix}"


def _strings(value: object, key: str) -> Iterator[tuple[str, str]]:
    if isinstance(value, str):
        yield key, value
    elif isinstance(value, list):
        for item in value:
            yield from _strings(item, key)
    elif isinstance(value, dict):
        for name, item in value.items():
            inner = f"{key}.{name}" if key else name
            yield inner, name
            yield from _strings(item, inner)


def _check_string(key: str, value: str) -> None:
    if UNDECODED.search(value):
        raise InputError(
            f"{key} = {quoted(value)} is in a legacy code page, which the file does not name; "
            "save the file as UTF-8"
        )
    # "data\new.npy" is valid TOML, with a line break in it.
    is_path = re.search(r"^[A-Za-z]:[^ ]|\.[A-Za-z]{3,4}\Z", value) or re.search(
        r"(file|path|dir|folder|\bout)s?$", key
    )
    if is_path and re.search(r"[\b\t\n\f\r]", value):
        raise InputError(
            f"in {key} = {quoted(value)} a backslash became a control character; {_PATH_FIX}"
        )
