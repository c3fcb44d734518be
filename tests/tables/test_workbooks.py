import unicodedata

import openpyxl
import pandas as pd
import pytest

import bayesmens as bm
from bayesmens.tables import decoding
from bayesmens.tables.table import Table
from tests.support import REFERENCE
from tests.tables.test_reading import CLEAN, CONTINENTAL, EXPECTED

ROWS = [list(EXPECTED), *EXPECTED.astype(object).where(EXPECTED.notna(), None).to_numpy().tolist()]


def workbook(path, formats=(), **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    for cell, value, shown_as in formats:
        sheet[cell], sheet[cell].number_format = value, shown_as
    book.save(path / "field.xlsx")
    return path / "field.xlsx"


def as_text(text):
    return [line.split(";") for line in text.splitlines()]


@pytest.mark.parametrize(
    "sheets",
    [
        {"data": ROWS},
        {"data": [["Felled trees"], [], *([None, *row] for row in ROWS)]},
        {"notes": [["Measured in May"], ["by two crews"]], "data": ROWS, "unused": []},
        {"data": as_text(CONTINENTAL.replace("1010", "1.010"))},
        {"data": as_text(unicodedata.normalize("NFD", CONTINENTAL))},
    ],
    ids=["plain", "title and margin", "notes", "thousands points", "separate accents"],
)
def test_a_workbook_is_the_same_table(tmp_path, sheets):
    pd.testing.assert_frame_equal(bm.read_table(workbook(tmp_path, **sheets)), EXPECTED)


def test_labels_are_read_as_shown_and_numbers_in_full(tmp_path):
    formats = [("A2", 7, "000"), ("A4", 1.1, "0.00"), ("C2", 8.3, "0")]
    pd.testing.assert_frame_equal(bm.read_table(workbook(tmp_path, formats, data=ROWS)), EXPECTED)


def test_an_old_workbook():
    pd.testing.assert_frame_equal(bm.read_table(REFERENCE / "files" / "trees.xls"), EXPECTED)


def test_text_named_like_a_workbook(tmp_path):
    (tmp_path / "trees.xls").write_text(CLEAN, encoding="utf-8")
    pd.testing.assert_frame_equal(bm.read_table(tmp_path / "trees.xls"), EXPECTED)


def test_a_sheet_is_chosen_by_name_and_never_guessed(tmp_path):
    path = workbook(tmp_path, Plots=[["plot", "area"], ["007", -1]], Trees=ROWS)
    with pytest.raises(bm.DataError, match="several sheets: Plots, Trees"):
        bm.read_table(path)
    with pytest.raises(bm.DataError, match="Did you mean 'Trees'"):
        bm.read_table(path, sheet="Tree")
    pd.testing.assert_frame_equal(bm.read_table(path, sheet="trees"), EXPECTED)
    with pytest.raises(bm.DataError, match=r"row 2 of field.xlsx \(sheet Plots\)"):
        Table(path, "plots").numbers("area", positive=True)


def test_a_damaged_or_swollen_workbook_is_refused(tmp_path, monkeypatch):
    path = workbook(tmp_path, data=ROWS)
    monkeypatch.setattr(decoding, "MOST_BYTES", path.stat().st_size)
    with pytest.raises(bm.DataError, match="too large.*unpacked"):
        bm.read_table(path)
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(bm.DataError, match="damaged"):
        bm.read_table(path)
