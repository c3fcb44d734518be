import numpy as np
import pandas as pd
import pytest

import bayesmens as bm
from bayesmens.tables.labels import as_label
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


def test_spellings_of_one_label_agree_between_tables_and_with_keys(table):
    written = table("stratum,x\n1,1\n1.0,1\n1.00,1\nold  pine,1\nold\xa0pine,1\n")
    assert list(written.labels("stratum")) == ["1", "1", "1", "old pine", "old pine"]
    assert [as_label(key) for key in (1, 1.0, "1.0", " old\xa0 pine")] == [*"111", "old pine"]
    assert list(table("plot,x\n1.0,1\n1.1,1\n1.10,1\n").labels("plot")) == ["1", "1.1", "1.10"]
    with pytest.warns(bm.DataWarning, match="'1' and '1.0', which are taken as one"):
        table("plot,x\n1,1\n1.0,1\n1.1,1\n").labels("plot")


def test_strata_spelled_in_two_ways_give_the_right_total(tmp_path):
    labels = np.repeat(["1", "1.0", "new  pine", "new\xa0pine"], 2)
    units = {"stratum": labels, "size": [100] * 4 + [50] * 4, "y": [10, 12, 11, 13, 30, 34, 31, 33]}
    pd.DataFrame(units).to_csv(tmp_path / "a.csv", index=False)
    survey = bm.Survey("y", bm.Design(stratum="stratum", population_size="size"))
    total = survey.classical(tmp_path / "a.csv").summary().loc["total", "estimate"]
    assert total == pytest.approx(100 * 11.5 + 50 * 32)


def test_true_and_false_are_one_and_zero_but_never_a_size(table):
    sources = [
        table(f"y,x\n{yes},1\n{no},1\n,1\n") for yes, no in [("TRUE", "FALSE"), ("WAHR", "FALSCH")]
    ]
    sources += [
        Table({"y": pd.array([True, False, None], kind)}, "units") for kind in ("boolean", object)
    ]
    for source in sources:
        np.testing.assert_array_equal(source.numbers("y", allow_blank=True), [1, 0, np.nan])
    with pytest.raises(bm.DataError, match="text where a number"):
        Table({"dbh": [True, True]}, "trees").numbers("dbh", positive=True)
    result = bm.Survey("y", bm.Design()).classical({"y": [True, False, True, True]})
    assert result.summary().loc["mean", "estimate"] == 0.75


def test_a_subset_checks_its_own_rows_and_keeps_their_lines(table):
    trees = table("status,dbh\ndead,gone\nlive,8\nlive,999\n")
    live = trees.subset(trees.labels("status") == "live")
    assert (trees.parses("dbh"), live.parses("dbh"), live.is_numeric("dbh")) == (False, True, True)
    with pytest.warns(
        bm.DataWarning, match=r"is huge in line 4 of field.csv \(found '999'\). Check"
    ):
        live.warn_of(live.numbers("dbh") > 500, "dbh", "is huge", "Check it.")
    np.testing.assert_array_equal(trees.checked()["dbh"], [np.nan, 8, 999])
    assert list(trees.checked()["status"]) == ["dead", "live", "live"]


def test_an_ambiguous_mark_among_words_is_refused_when_the_numbers_are_read(table):
    plots = table("plot,stems\nA,850\nB,1.240\nC,felled\n").subset([0, 1])
    with pytest.raises(bm.DataError, match="'1.240' .*line 3 .*ambiguous"):
        plots.numbers("stems")


def test_a_label_on_the_first_row_of_its_block_is_named(table):
    with pytest.raises(bm.DataError, match="lines 3, 5 .*fill it down"):
        table("stratum,y\nA,1\n,5\nB,3\n,8\n").labels("stratum")
