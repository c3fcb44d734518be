import numpy as np
import pandas as pd
import pytest

import bayesmens as bm
from bayesmens.tables.table import Table


@pytest.fixture
def table(tmp_path):
    def table(text, **options):
        (tmp_path / "field.csv").write_text(text, encoding="utf-8")
        return Table(tmp_path / "field.csv", "trees", **options)

    return table


def test_messages_name_the_lines_of_a_file_and_the_rows_of_a_frame(table):
    trees = table('Title\n\nnote;DBH\n"two\nlines";8,3\n\nx;about 9\ny;7,5\n')
    with pytest.raises(bm.DataError, match=r"text .* in line 7 of field.csv \(found 'about 9'\)"):
        trees.numbers("dbh")
    frame = Table(pd.DataFrame({"dbh": [1, -2, -3]}, index=list("abc")), "trees")
    with pytest.raises(bm.DataError, match="negative in rows b, c"):
        frame.numbers("dbh", positive=True)


def test_a_file_keeps_its_labels_whatever_the_column_is_called(table):
    trees = table("Parcela,dbh\n1.20,8\n1.3,9\n", columns={"plot": "parcela"})
    assert list(trees.labels("plot")) == ["1.20", "1.3"]


def test_whole_numbers_are_one_label_however_they_were_stored(table):
    sources = [table("plot,x\n7.0,1\n8.0,1\n"), table("plot,x\n7,1\n8,1\n")]
    sources += [Table({"plot": cells}, "trees") for cells in ([7, 8], [7.0, 8.0], ["7", " 8"])]
    assert all(list(source.labels("plot")) == ["7", "8"] for source in sources)


def test_na_is_a_label_among_names_and_a_blank_among_numbers(table):
    trees = table("species,stratum,site\nNA,1,NA\nPS,NA,NA\n")
    assert list(trees.labels("species")) == ["NA", "PS"]
    assert list(trees.labels("site")) == ["NA", "NA"]
    with pytest.raises(bm.DataError, match="'stratum' .* blank in line 3"):
        trees.labels("stratum")


def test_labels_that_differ_only_in_case_draw_a_warning(table):
    with pytest.warns(bm.DataWarning, match="'Pine' and 'pine'"):
        table("species,dbh\nPine,8\npine,9\n").labels("species")


def test_text_in_a_frame_is_a_number_only_where_that_is_certain():
    values = Table({"dbh": [" 8.5", "n/a", None, 3]}, "trees").numbers("dbh", allow_blank=True)
    np.testing.assert_array_equal(values, [8.5, np.nan, np.nan, 3])
    with pytest.raises(bm.DataError, match="text .* row 0"):
        Table({"dbh": ["1,234", "2"]}, "trees").numbers("dbh")


def test_a_missing_or_doubled_column_is_named(table):
    with pytest.raises(bm.DataError, match="field.csv.*no column 'height'. Did you mean 'Heigth'"):
        table("dbh,Heigth\n8,9\n").numbers("height")
    with pytest.raises(bm.DataError, match="2 columns named 'dbh'"):
        table("dbh,dbh\n8,9\n").numbers("dbh")
