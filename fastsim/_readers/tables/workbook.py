"""The sheets of an Excel workbook, as the text that the table reader takes."""

import csv
import io
import re
import warnings
import zipfile
from typing import IO, Any, BinaryIO
from xml.etree.ElementTree import iterparse

from fastsim._base import InputError, TooLargeError, listed, quoted
from fastsim._readers.arrays.npy import NUMPY_METHODS, as_damage
from fastsim._readers.tables.blocks import read_tables
from fastsim._readers.tables.cells import UNSAVED, Table, is_number
from fastsim._readers.tables.headers import names_data
from fastsim._readers.text import MAX_TABLE_BYTES

_MOST_INFLATED_BYTES = 4 * MAX_TABLE_BYTES
_MOST_CELLS = 2**22
_MOST_MERGES_A_ROW = 4  # In a sheet of the most cells.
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
    from openpyxl.reader.excel import ExcelReader

    with as_damage(), warnings.catch_warnings(action="ignore"):
        reader = ExcelReader(file, read_only=True, data_only=True, keep_links=False)
        reader.read()
        sheets = {sheet.title: sheet for sheet in reader.wb.worksheets}
        if wanted is None:
            names = [name for name, sheet in sheets.items() if sheet.sheet_state == "visible"]
        else:
            names = [wanted] if wanted in sheets else [n.strip() for n in str(wanted).split(",")]
        for name in names:
            if name not in sheets:
                known = listed(map(quoted, sheets))
                raise InputError(f"there is no sheet {quoted(name)}; set {_KEY} to one of: {known}")
        parts = {sheet.name: relation.target for sheet, relation in reader.parser.find_sheets()}
        book = reader.archive.read(reader.parser.workbook_part_name)
        is_stale = re.search(rb'fullCalcOnLoad="(?:1|true)"', book) is not None
        texts = {}
        for name in names:
            rows = _rows(sheets[name])
            with reader.archive.open(parts[name]) as part:
                unsaved, merged = _formulas_and_merges(part, is_stale)
            _mark_unsaved(rows, unsaved)
            _fill_merged(rows, merged)
            texts[name] = _text(rows)
        return texts


def _rows(sheet: Any) -> list[list[str]]:
    sheet.reset_dimensions()  # Some programs state too few rows.
    rows, count = [], 0
    for row in sheet.iter_rows(values_only=True):
        count += len(row) + 1
        _require_few_cells(count)
        rows.append(["" if cell is None else " ".join(str(cell).split()) for cell in row])
    return rows


def _require_few_cells(count: int) -> None:
    if count > _MOST_CELLS:
        raise TooLargeError(f"a sheet is past the limit of {_MOST_CELLS:,} cells")


def _formulas_and_merges(
    part: IO[bytes], is_stale: bool
) -> tuple[list[tuple[int, int]], list[tuple[int, ...]]]:
    """The rows and columns of formulas without a value, and the bounds of merged cells, from 1.

    openpyxl gives neither unless it holds the whole workbook, with an object for each merged cell.
    """
    from openpyxl.utils import coordinate_to_tuple, range_boundaries

    formulas: dict[tuple[int, int], str | None] = {}
    merged, row = [], 0
    for _, element in iterparse(part):
        tag = element.tag.rpartition("}")[2]
        if tag == "mergeCell":
            merged.append(range_boundaries(element.get("ref")))
        elif tag == "row":
            row, column = int(float(element.get("r", row + 1))), 0
            for cell in element:
                column = coordinate_to_tuple(cell.get("r"))[1] if cell.get("r") else column + 1
                if cell.find("{*}f") is not None:
                    is_text = cell.get("t") == "str"  # Whose value may be empty.
                    formulas[row, column] = cell.findtext("{*}v") or ("" if is_text else None)
            element.clear()
    # XlsxWriter saves 0 for every formula, and asks the next program to work them out.
    is_blank = is_stale and set(formulas.values()) == {"0"}
    return [place for place, value in formulas.items() if is_blank or value is None], merged


def _mark_unsaved(rows: list[list[str]], places: list[tuple[int, int]]) -> None:
    """Those down to the header, such as a title's date, are left empty."""
    header = next((n for n, row in enumerate(rows, 1) if places and any(map(names_data, row))), 0)
    for row, column in places:
        rows[row - 1][column - 1] = UNSAVED if row > header else ""


def _fill_merged(rows: list[list[str]], merged: list[tuple[int, ...]]) -> None:
    """A merged cell holds for all its rows, and a number for its columns too; a title does not."""
    count = 0
    for left, top, right, bottom in merged:
        value = "".join(rows[top - 1][left - 1 : left]) if top <= len(rows) else ""
        for row in rows[top - 1 : bottom] if value else ():
            count += max(right, len(row))
            _require_few_cells(count // _MOST_MERGES_A_ROW)
            if any(row[: left - 1]) or any(row[right:]):
                last = right if is_number(value) else left
                row += [""] * (last - len(row))
                row[left - 1 : last] = [value] * (last - left + 1)


def _text(rows: list[list[str]]) -> str:
    filled = {i for row in rows for i, cell in enumerate(row) if cell and cell != UNSAVED}
    columns = range(min(filled, default=0), max(filled, default=0) + 1)
    text = io.StringIO()
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(
        [row[index] if index < len(row) else "" for index in columns] if any(row) else []
        for row in rows
    )
    return text.getvalue()
