import decimal

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import bayesmens as bm
from bayesmens.tables import decoding, grid
from bayesmens.tables.table import Table
from tests.tables.test_reading import EXPECTED
from tests.tables.test_workbooks import ROWS
from tests.tables.writers import write_ods


def test_opendocument_and_parquet_are_the_same_table(tmp_path):
    EXPECTED.set_index("plot").to_parquet(tmp_path / "a.parquet")
    for path in (tmp_path / "a.parquet", write_ods(tmp_path / "a.ods", [["Trees"], [], *ROWS])):
        pd.testing.assert_frame_equal(bm.read_table(path), EXPECTED)
    with pytest.raises(bm.DataError, match="blank in row 6 of a.ods"):
        Table(tmp_path / "a.ods", "trees").numbers("height")
    table = bm.read_table(tmp_path / "a.parquet", missing={"height": 70}, labels=["dbh"])
    assert (table["height"].isna().sum(), table["dbh"][0]) == (2, "8.3")


def test_small_files_that_unpack_beyond_the_limits_are_refused(tmp_path, monkeypatch):
    path = write_ods(tmp_path / "a.ods", [[1] * 60], 'table:number-rows-repeated="1000000"')
    with pytest.raises(bm.DataError, match="limit is 50,000,000 cells"):
        bm.read_table(path)
    pd.DataFrame({"note": ["x" * 1000] * 1000}).to_parquet(tmp_path / "a.parquet")
    monkeypatch.setattr(decoding, "MOST_BYTES", 100_000)
    with pytest.raises(bm.DataError, match="too large.*unpacked"):
        bm.read_table(tmp_path / "a.parquet")


def test_too_many_cells_are_refused_before_they_are_parsed(read, monkeypatch):
    monkeypatch.setattr(grid, "MOST_CELLS", 1000)
    monkeypatch.setattr(grid, "BLOCK_ROWS", None)  # so that parsing would fail
    for row in ("1,2\n", "1 2\n", "1\n"):
        with pytest.raises(bm.DataError, match="limit is 1,000 cells"):
            read(row.replace("1", "a").replace("2", "b") + row * 1001)


@pytest.mark.parametrize(
    ("name", "method", "said"),
    [
        ("a.zip", "to_csv", "archive .zip"),
        ("a.gz", "to_csv", "gzip"),
        ("a.bz2", "to_csv", "bzip2"),
        ("a.xz", "to_csv", "xz"),
        ("a.json", "to_json", "JSON"),
        ("a.xls", "to_html", "HTML"),
        ("a.feather", "to_feather", "Feather"),
        ("a.pkl", "to_pickle", "pickle"),
    ],
)
def test_a_format_that_is_not_read_is_named(tmp_path, name, method, said):
    getattr(EXPECTED, method)(tmp_path / name)
    with pytest.raises(bm.DataError, match=f"{said}.*is not read"):
        bm.read_table(tmp_path / name)


def test_frames_of_polars_and_arrow():
    columns = {"plot": ["007", "9", "9"], "y": [decimal.Decimal("1.10"), decimal.Decimal(2), None]}
    frame = pl.DataFrame(columns)
    for source in (frame, frame.cast({"plot": pl.Categorical}), pa.table(columns)):
        table = Table(source, "plots")
        assert list(table.labels("plot")) == ["007", "9", "9"]
        assert list(table.numbers("y", allow_blank=True)[:2]) == [1.1, 2]
    with pytest.raises(bm.DataError, match="collect"):
        Table(frame.lazy(), "plots")
    with pytest.raises(bm.DataError, match="not Series"):
        Table(frame["plot"], "plots")
