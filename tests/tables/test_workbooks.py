import re
import unicodedata
import warnings
import zipfile
from concurrent.futures import ThreadPoolExecutor

import openpyxl
import pandas as pd
import pytest

import bayesmens as bm
from bayesmens.tables import decoding
from bayesmens.tables.table import Table
from tests.support import REFERENCE
from tests.tables.test_reading import CLEAN, CONTINENTAL, EXPECTED
from tests.tables.writers import write_ods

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


def rewritten(path, pattern, replacement):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, re.sub(pattern, replacement, content))
    return path


def test_true_numbers_are_never_read_again(tmp_path):
    rows = [["area", "volume", "mixed"], ["1,250", 12.375, 1.125], ["1,125", 14.125, "2,5"]]
    expected = {"area": [1.25, 1.125], "volume": [12.375, 14.125], "mixed": [1.125, 2.5]}
    for options in ({"decimal": ","}, {}):
        assert bm.read_table(workbook(tmp_path, data=rows), **options).to_dict("list") == expected


def test_thousands_in_text_cells(tmp_path):
    rows = [["area", "stems"], ["0,04", "850"], ["0,04", "1.240"]]
    assert list(bm.read_table(workbook(tmp_path, data=rows))["stems"]) == [850, 1240]
    with pytest.raises(bm.DataError, match="'1.240' .*ambiguous"):
        bm.read_table(workbook(tmp_path, data=[["dbh", "stems"], [8.5, 850], [9.5, "1.240"]]))


@pytest.mark.parametrize("stored", [b"<v/>", b"<v>0</v>", None])
def test_a_formula_that_was_never_calculated_is_no_zero_and_no_blank(tmp_path, stored):
    rows = [["dbh", "volume"], [8, 240], [9, "=150*2"], [10, 0]]
    if stored:
        path = rewritten(workbook(tmp_path, data=rows), rb"</f><v ?(/>|></v>)", b"</f>" + stored)
    else:
        path = write_ods(tmp_path / "field.ods", rows)
    with pytest.warns(bm.DataWarning, match="never calculated, in row 3 "):
        table = Table(path, "trees")
    assert list(table.numbers("dbh")) == [8, 9, 10]
    with pytest.raises(bm.DataError, match="never calculated in row 3 "):
        table.numbers("volume", allow_blank=True)


def test_a_calculated_zero_is_a_zero(tmp_path):
    path = workbook(tmp_path, data=[["dbh", "volume"], [8, 240], [9, "=1-1"]])
    rewritten(rewritten(path, rb"</f><v ?(/>|></v>)", b"</f><v>0</v>"), rb'fullCalcOnLoad="1"', b"")
    assert list(bm.read_table(path)["volume"]) == [240, 0]


def test_reading_in_threads_is_quiet_and_leaves_the_filters_alone(tmp_path):
    path = rewritten(workbook(tmp_path, data=ROWS), rb"<cellStyles.*</cellStyles>", b"")
    with pytest.warns(UserWarning, match="no default style"):
        openpyxl.load_workbook(path)
    before = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        assert [len(table) for table in pool.map(bm.read_table, [path] * 8)] == [4] * 8
    assert warnings.filters == before


def test_advice_that_reaches_a_model_says_where_the_option_goes(tmp_path):
    path = workbook(tmp_path, May=ROWS, June=ROWS)
    with pytest.raises(bm.DataError, match=r"bm.read_table\(path, sheet=...\) in place of"):
        bm.TreeEquation("power").classical(path)
