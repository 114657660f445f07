"""The sheets of an Excel workbook, as the text that the table reader takes."""

import csv
import io
import warnings
import zipfile
from typing import Any, BinaryIO

from fastsim._base import InputError, TooLargeError, listed, quoted
from fastsim._readers.cells import Table
from fastsim._readers.npy import NUMPY_METHODS, as_damage
from fastsim._readers.table import read_tables
from fastsim._readers.text import MAX_TABLE_BYTES

_MOST_INFLATED_BYTES = 4 * MAX_TABLE_BYTES
_MOST_CELLS = 2**22
_KEY = "codebook.variable"


def is_workbook(file: BinaryIO) -> bool:
    head = file.read(64)
    file.seek(0)
    if head.startswith(b"\xd0\xcf\x11\xe0") or b"mimetypeapplication/vnd.oasis" in head:
        raise InputError("this is an .xls, .ods or encrypted workbook; save it as .xlsx or CSV")
    if not head.startswith(b"PK\x03\x04"):
        return False
    with as_damage(), zipfile.ZipFile(file) as archive:
        members = archive.infolist()
    file.seek(0)
    if not any(info.filename.startswith("xl/") for info in members):
        return False
    is_bounded = all(info.compress_type in NUMPY_METHODS for info in members)
    if not is_bounded or sum(info.file_size for info in members) > _MOST_INFLATED_BYTES:
        raise TooLargeError(
            f"this workbook unpacks past the limit of {_MOST_INFLATED_BYTES:,} bytes; "
            "save the table by itself"
        )
    return True


def read_workbook(
    file: BinaryIO, sheets: str | None, roles: tuple[str, ...] | None
) -> dict[str, list[Table]]:
    """The tables of the named sheets, or of the only one that has a table."""
    texts = _sheets(file, sheets)
    found, refusals = {}, []
    for name, text in texts.items():
        try:
            found[name] = read_tables(text, roles, "\t")
        except InputError as error:
            if "no rows of numbers" not in str(error) or len(texts) == 1 or sheets:
                refusals.append(InputError(f"sheet {quoted(name)}: {error}"))
    if (len(found) == 1 or sheets) and not refusals:
        return found
    if sheets or (len(refusals) == 1 and not found):
        raise refusals[0]
    raise InputError(
        f"{'several sheets' if found or refusals else 'no sheet'} could be the codebook; "
        f"set {_KEY} to one, or to several with commas between them: {listed(map(quoted, texts))}"
    )


def _sheets(file: BinaryIO, wanted: str | None) -> dict[str, str]:
    import openpyxl

    with as_damage(), warnings.catch_warnings(action="ignore"):
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        if wanted is None:
            return {
                n: _text(sheet) for n, sheet in sheets.items() if sheet.sheet_state == "visible"
            }
        names = [wanted] if wanted in sheets else [name.strip() for name in str(wanted).split(",")]
        for name in names:
            if name not in sheets:
                known = listed(map(quoted, sheets))
                raise InputError(f"there is no sheet {quoted(name)}; set {_KEY} to one of: {known}")
        return {name: _text(sheets[name]) for name in names}


def _text(sheet: Any) -> str:
    sheet.reset_dimensions()  # Some programs state too few rows.
    rows, count = [], 0
    for row in sheet.iter_rows(values_only=True):
        count += len(row) + 1
        if count > _MOST_CELLS:
            raise TooLargeError(f"a sheet is past the limit of {_MOST_CELLS:,} cells")
        rows.append(["" if cell is None else " ".join(str(cell).split()) for cell in row])
    filled = {index for row in rows for index, cell in enumerate(row) if cell}
    columns = range(min(filled, default=0), max(filled, default=0) + 1)
    text = io.StringIO()
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(
        [row[index] if index < len(row) else "" for index in columns] if any(row) else []
        for row in rows
    )
    return text.getvalue()
