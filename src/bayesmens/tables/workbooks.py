"""The cells of an Excel or OpenDocument workbook, as text."""

import datetime
import io
import re
import unicodedata
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import pandas as pd

from bayesmens.errors import DataError, check_choice, listing
from bayesmens.tables.cells import UNCALCULATED, is_number, plain_name
from bayesmens.tables.grid import SAMPLE_ROWS, Origin, Row, as_grid, check_cells, in_blocks
from bayesmens.tables.opendocument import ods_sheets

_DIGITS_FORMAT = re.compile(r"(0+)(?:\.(0+))?")
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >]")
_AFTER_FORMULA = rb"(?:</(?:\w+:)?f>|<(?:\w+:)?f [^>]*/>)\s*"
_RESULT = re.compile(_AFTER_FORMULA + rb"<(?:\w+:)?v>(?!0<)[^<]")
_NO_RESULT = re.compile(_AFTER_FORMULA + rb"(?!\s|<(?:\w+:)?v>[^<])")
_TO_CALCULATE = re.compile(rb'fullCalcOnLoad="(?:1|true)"')
_OPENPYXL_WARNINGS = ("ignore", None, UserWarning, re.compile(r"openpyxl\."), 0)

# By name, a function that reads a sheet from its top.
type Sheets = dict[str, Callable[[], Iterator[Row]]]


class Sheet(NamedTuple):
    """``fractions`` has, by column, the rows of the true numbers whose text has a point."""

    grid: pd.DataFrame
    origin: Origin
    fractions: dict[int, list[int]]


class _Fraction(str):
    """The text of a true number, whose point is a decimal one whatever the text cells use."""


def read_sheet(content: bytes, kind: str, name: str, sheet: str | None, likely: str) -> Sheet:
    """The sheet named ``sheet``; else that named ``likely``, or the only one with data."""
    fractions: dict[int, list[int]] = defaultdict(list)

    def noted(rows: Iterator[Row], origin: Origin) -> Iterator[Row]:
        width = 0
        for count, (number, cells) in enumerate(rows, 1):
            width = max(width, len(cells))
            check_cells(count * width, origin)
            for column, cell in enumerate(cells):
                if isinstance(cell, _Fraction):
                    fractions[column].append(number)
            yield number, cells

    try:
        with _quiet_openpyxl():
            sheets = _READERS[kind](content, name)
            chosen = _chosen_sheet(sheets, name, sheet, likely)
            origin = Origin(name if len(sheets) == 1 else f"{name} (sheet {chosen})", "row")
            grid = as_grid(in_blocks(noted(sheets[chosen](), origin)), origin)
    except (DataError, MemoryError):
        raise
    except Exception as error:  # the readers report damage through many kinds of exception
        what = "an OpenDocument spreadsheet" if kind == "ods" else "an Excel workbook"
        raise DataError(
            f"{name} is damaged, locked by a password, or not {what}. Save it as .xlsx or CSV."
        ) from error
    return Sheet(grid, origin, dict(fractions))


@contextmanager
def _quiet_openpyxl() -> Iterator[None]:
    """Hide its warnings of styles and charts, which are not read.

    One filter is added and taken away. To save and restore them all is not safe in threads.
    """
    filters: Any = warnings.filters
    filters.insert(0, _OPENPYXL_WARNINGS)
    try:
        yield
    finally:
        with suppress(ValueError):  # the user's code has reset the filters meanwhile
            filters.remove(_OPENPYXL_WARNINGS)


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

    def opened(*, data_only: bool) -> Any:
        return openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=data_only)

    book = opened(data_only=True)
    stand_ins = _stand_ins(content)
    formulas = opened(data_only=False) if stand_ins else None

    def cells_of(sheet: Any) -> Any:
        sheet.reset_dimensions()  # some programs state them wrongly
        return sheet.iter_rows()

    def rows(title: str) -> Iterator[Row]:
        as_typed = cells_of(formulas[title]) if formulas else None
        for number, cells in enumerate(cells_of(book[title]), 1):
            texts = ["" if c.value is None else _text(c.value, c.number_format) for c in cells]
            for i, typed in enumerate(next(as_typed) if as_typed else ()):
                is_empty_text = cells[i].data_type == "str"
                if typed.data_type == "f" and cells[i].value in stand_ins and not is_empty_text:
                    texts[i] = UNCALCULATED
            while texts and not texts[-1]:
                texts.pop()
            if texts:
                yield number, texts

    return {sheet.title: partial(rows, sheet.title) for sheet in book.worksheets}


def _stand_ins(content: bytes) -> tuple[int | None, ...]:
    """What this workbook stores for a formula that was never calculated, if it may have any.

    Programs that cannot calculate store nothing, or store 0 and ask Excel to calculate on opening.
    """
    has_formulas = has_results = lacks_results = is_pending = False
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        for part in archive.namelist():
            if part.endswith("workbook.xml"):
                is_pending = bool(_TO_CALCULATE.search(archive.read(part)))
            elif "worksheets/" in part and _FORMULA.search(xml := archive.read(part)):
                has_formulas = True
                has_results |= bool(_RESULT.search(xml))
                lacks_results |= bool(_NO_RESULT.search(xml))
    if has_formulas and is_pending and not has_results:
        return (None, 0)
    return (None,) if lacks_results else ()


def _ods_sheets(content: bytes, name: str) -> Sheets:
    def rows(values: Callable[[], Iterator[tuple[int, list[object]]]]) -> Iterator[Row]:
        for number, cells in values():
            yield number, [_text(cell, None) for cell in cells]

    return {title: partial(rows, values) for title, values in ods_sheets(content, name).items()}


def _xls_sheets(content: bytes, name: str) -> Sheets:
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
            return _Fraction(shown) if "." in shown else shown
    text = repr(value).removesuffix(".0")
    return _Fraction(text) if "." in text else text


_READERS = {"xlsx": _xlsx_sheets, "xls": _xls_sheets, "ods": _ods_sheets}
