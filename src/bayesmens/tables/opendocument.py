"""The values in an OpenDocument spreadsheet."""

import io
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from xml.etree import ElementTree

from bayesmens.errors import DataError
from bayesmens.tables.cells import UNCALCULATED
from bayesmens.tables.grid import Origin, check_cells

_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_OFFICE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}"
_PARAGRAPH = "{urn:oasis:names:tc:opendocument:xmlns:text:1.0}p"
_ERROR = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}value-type"

type Values = Iterator[tuple[int, list[object]]]
# By row, counting from 1, and by column: what to read in place of the stored value.
type Faults = dict[int, dict[int, str]]


def ods_sheets(content: bytes, name: str) -> dict[str, Callable[[], Values]]:
    """By name, a function that gives a sheet's numbered rows."""
    from python_calamine import CalamineWorkbook

    faults = _survey(content, name)
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))

    def rows(title: str) -> Values:
        stored = book.get_sheet_by_name(title).to_python(skip_empty_area=False)
        own = faults.get(title, {})
        for number in range(1, max(len(stored), *own, 0) + 1):
            cells: list[object] = list(stored[number - 1]) if number <= len(stored) else []
            for column, text in own.get(number, {}).items():
                cells += [""] * (column + 1 - len(cells))
                cells[column] = text
            yield number, cells

    return {title: partial(rows, title) for title in book.sheet_names}


def _survey(content: bytes, name: str) -> dict[str, Faults]:
    """Find the failed formulas, which calamine reads as blanks, and check the size.

    A few bytes can repeat a cell a billion times, so this comes before anything is unpacked.
    """
    found: dict[str, Faults] = {}
    faults: Faults = {}
    number = last = width = earlier = 0
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if b"spreadsheet" not in archive.read("mimetype"):
            raise DataError(f"{name} is an OpenDocument file, but not a spreadsheet.")
        for _, element in ElementTree.iterparse(archive.open("content.xml")):
            if element.tag == f"{_TABLE}table-row":
                repeats = int(element.get(f"{_TABLE}number-rows-repeated", 1))
                filled, in_row = _survey_row(element)
                if filled:
                    last, width = number + repeats, max(width, filled)
                    check_cells(earlier + last * width, Origin(name))
                if in_row:
                    faults |= dict.fromkeys(range(number + 1, number + repeats + 1), in_row)
                number += repeats
                element.clear()
            elif element.tag == f"{_TABLE}table":
                found[element.get(f"{_TABLE}name", "")] = faults
                earlier += last * width
                faults = {}
                number = last = width = 0
    return found


def _survey_row(row: ElementTree.Element) -> tuple[int, dict[int, str]]:
    """The width up to the last filled cell, and the failed formulas by column."""
    column = filled = 0
    faults = {}
    for cell in row:
        has_value = f"{_OFFICE}value-type" in cell.attrib
        has_formula = f"{_TABLE}formula" in cell.attrib
        if cell.get(_ERROR) == "error":
            faults[column] = cell.findtext(_PARAGRAPH) or "#ERROR"
        elif has_formula and not has_value and cell.find(_PARAGRAPH) is None:
            faults[column] = UNCALCULATED
        column += int(cell.get(f"{_TABLE}number-columns-repeated", 1))
        if has_value or has_formula:
            filled = column
    return filled, faults
