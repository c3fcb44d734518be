"""The cells of an Excel workbook, as text."""

import datetime
import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from typing import Any

import pandas as pd

from bayesmens.errors import DataError, check_choice, listing
from bayesmens.tables.cells import is_number, plain_name
from bayesmens.tables.decoding import check_size
from bayesmens.tables.grid import SAMPLE_ROWS, Origin, Row, as_grid, in_blocks

_ZIP, _OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_DIGITS_FORMAT = re.compile(r"(0+)(?:\.(0+))?")

# By name, a function that reads a sheet from its top.
type Sheets = dict[str, Callable[[], Iterator[Row]]]


def is_workbook(content: bytes) -> bool:
    """Judge by the contents: programs write text under the name .xls, and the reverse."""
    return content.startswith((_ZIP, _OLE))


def read_sheet(
    content: bytes, name: str, sheet: str | None, likely: str
) -> tuple[pd.DataFrame, Origin]:
    """The grid of ``sheet``; else of the sheet named ``likely``, or of the only one with data."""
    try:
        with warnings.catch_warnings(action="ignore"):  # of styles and charts, which are not read
            sheets = _xlsx_sheets(content, name) if content[:4] == _ZIP else _xls_sheets(content)
            chosen = _chosen_sheet(sheets, name, sheet, likely)
            origin = Origin(name if len(sheets) == 1 else f"{name} (sheet {chosen})", "row")
            return as_grid(in_blocks(sheets[chosen]()), origin), origin
    except (DataError, MemoryError):
        raise
    except Exception as error:  # the two readers report damage through many kinds of exception
        raise DataError(
            f"{name} is damaged, locked by a password, or not an Excel workbook. "
            "Save it as .xlsx or CSV."
        ) from error


def _chosen_sheet(sheets: Sheets, name: str, sheet: str | None, likely: str) -> str:
    wanted = [title for title in sheets if plain_name(title) == plain_name(str(sheet or likely))]
    if sheet is not None and not wanted:
        check_choice(f"sheet of {name}:", sheet, sheets)
    if wanted:
        return sheet if sheet in sheets else wanted[0]
    starts = {
        title: [cells for _, cells in islice(rows(), SAMPLE_ROWS) if any(cells)]
        for title, rows in sheets.items()
    }
    with_data = [
        title
        for title, rows in starts.items()
        if sum(any(map(is_number, cells)) for cells in rows) >= max(len(rows) / 2, 1)
    ] or [title for title, rows in starts.items() if rows]
    if len(with_data) > 1:
        raise DataError(
            f"{name} has tables on several sheets: {listing(with_data)}. "
            f"Name one, as in sheet={with_data[0]!r}."
        )
    return (with_data or list(sheets))[0]


def _xlsx_sheets(content: bytes, name: str) -> Sheets:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_size(name, sum(part.file_size for part in archive.infolist()), " unpacked")
    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)

    def rows(sheet: Any) -> Iterator[Row]:
        sheet.reset_dimensions()  # some programs state them wrongly
        for number, cells in enumerate(sheet.iter_rows(), 1):
            last = max((i for i, cell in enumerate(cells) if cell.value is not None), default=-1)
            if last >= 0:
                yield number, [_text(c.value, c.number_format) for c in cells[: last + 1]]

    return {sheet.title: partial(rows, sheet) for sheet in book.worksheets}


def _xls_sheets(content: bytes) -> Sheets:
    import xlrd

    book = xlrd.open_workbook(file_contents=content, formatting_info=True, logfile=io.StringIO())

    def text(cell: Any) -> str:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return _text(xlrd.xldate_as_datetime(cell.value, book.datemode), None)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return str(bool(cell.value))
        shown_as = book.format_map.get(book.xf_list[cell.xf_index].format_key)
        return _text(cell.value, shown_as and shown_as.format_str)

    def rows(sheet: Any) -> Iterator[Row]:
        for number, cells in enumerate(sheet.get_rows(), 1):
            yield number, [text(cell) for cell in cells]

    return {sheet.name: partial(rows, sheet) for sheet in book.sheets()}


def _text(value: object, number_format: str | None) -> str:
    """A cell as it is shown, 007 or 1.10, where that loses nothing; otherwise in full."""
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, bool) or not isinstance(value, int | float):
        return "" if value is None else unicodedata.normalize("NFC", str(value))
    if digits := _DIGITS_FORMAT.fullmatch(number_format or ""):
        shown = f"{value:0{len(digits[0])}.{len(digits[2] or '')}f}"
        if float(shown) == value:
            return shown
    return repr(value).removesuffix(".0")
