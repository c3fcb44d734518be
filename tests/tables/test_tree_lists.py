"""Tree lists as crews keep them, worked by hand."""

import math

import numpy as np
import pandas as pd
import pytest

import bayesmens as bm
from bayesmens.tables.table import Table
from bayesmens.tables.tree_lists import read_tree_list
from bayesmens.tables.tree_options import PlotShape

PLOTS = pd.DataFrame({"plot": [1, 2, 3], "area": 0.04})
TREES = pd.DataFrame({"plot": [1, 1, 1, 2], "dbh": [10.0, 20, 30, 40]})


def read(trees=TREES, plots=PLOTS, units="metric", baf=None, concentric=None, **options):
    tables = Table(plots, "plots"), Table(trees, "trees")
    listed = read_tree_list(*tables, units, PlotShape(baf, concentric), **options)
    listed.check_sizes(units, listed.heights())
    return listed


def numbered(count=12, **columns):
    dbh = np.linspace(11, 40, count)
    return pd.DataFrame({"plot": 1, "tree": range(count), "dbh": dbh} | columns)


def test_excluded_rows_are_not_checked():
    trees = TREES.assign(dbh=[10, "?!", -1, 40], code=["N", "F", "M", None], plot=[1, 9, 1, 2])
    assert read(trees, exclude={"code": ["F", "M"]}).rows.tolist() == [0, 3]
    for marks in ([True, False, False, False], ["TRUE", "FALSE", "", ""], [1.0, 0, np.nan, 0]):
        assert read(TREES.assign(dead=marks), exclude={"dead": True}).rows.tolist() == [1, 2, 3]
    with pytest.raises(bm.DataError, match="exclude= names the column 'status'"):
        read(exclude={"status": "dead"})


def test_counts_girths_zero_heights_and_broken_tops():
    trees = TREES.assign(count=[3, None, 0, 0.5], height=[0, 15, 20, 9], broken=["", "no", "", "x"])
    listed = read(trees.assign(dbh=[10, None, 30, 40], girth=[99, 20 * math.pi, None, None]))
    assert listed.expansion.tolist() == [75, 25, 12.5]
    assert listed.dbh == pytest.approx([10, 20, 40])
    np.testing.assert_array_equal(listed.heights(), [np.nan, 15, 9])
    assert listed.broken.tolist() == [False, False, True]
    assert read(TREES.rename(columns={"dbh": "girth"})).dbh == pytest.approx(TREES["dbh"] / math.pi)


@pytest.mark.parametrize("column", ["count", "girth", "broken"])
def test_a_column_that_holds_something_else_is_left_alone(column):
    with pytest.warns(bm.DataWarning, match=f"'{column}'.*is not read"):
        listed = read(TREES.assign(**{column: ["Otto", "2", "1", "1"]}))
    assert listed.expansion.tolist() == [25] * 4 and not listed.broken.any()


def test_a_count_of_the_plots_own_rows_is_not_a_tally():
    with pytest.warns(bm.DataWarning, match="only numbers the rows"):
        assert read(numbered().assign(count=12)).count.sum() == 12


def test_a_marker_row_is_alone_on_its_plot():
    for dbh in (np.nan, 0):
        assert len(read(pd.concat([TREES, pd.DataFrame({"plot": [3], "dbh": dbh})])).dbh) == 4
    with pytest.raises(bm.DataError, match="'dbh'.*blank in row 1.*exclude="):
        read(TREES.assign(dbh=[10, None, 30, 40]))
    with pytest.warns(bm.DataWarning, match="row 3.*taken as empty"):
        read(TREES.assign(dbh=[10, 20, 30, None], species="oak"))


def test_plot_areas_in_their_own_unit():
    units = bm.Units(plot_area="m²")
    assert read(plots=PLOTS.assign(area=400), units=units).expansion == pytest.approx(25)
    nested = read(plots=PLOTS[["plot"]], units=units, concentric={5: 100, 25: 500})
    assert nested.expansion == pytest.approx([100, 100, 20, 20])


def test_an_expansion_wins_over_the_prism_and_small_trees_are_left_out():
    with pytest.warns(bm.DataWarning, match="not what baf= implies in row 0"):
        listed = read(TREES.assign(expansion=[7, None, None, None]), baf=2)
    assert listed.expansion[:2] == pytest.approx([7, 2 / (math.pi * 0.1**2)])
    with pytest.warns(bm.DataWarning, match="least dbh of 15 are left out: row 0"):
        assert read(concentric={15: 0.01, 25: 0.04}).expansion.tolist() == [100, 25, 25]


def test_keys_of_two_columns_under_other_names():
    plots = pd.DataFrame({"unit": list("aab"), "no": [1, 2, 1], "area": 0.04})
    trees = TREES.assign(stand=list("abba"))
    key = {"plots": ["unit", "no"], "trees": ["stand", "plot"]}
    assert read(trees, plots, plot_key=key).plot.tolist() == [0, 2, 2, 1]


def test_visits_are_matched_by_year_where_trees_have_no_age():
    plots = PLOTS.assign(plot=[1, 1, 2], year=[2010, 2015, 2010])
    trees = TREES.assign(year=[2015, 2010, 2015, 2010])
    assert read(trees, plots, by_age=True).plot.tolist() == [1, 0, 1, 2]


def twice(first, second):
    return pd.concat([first, second], ignore_index=True)


ONE, GROWN = numbered(), numbered().assign(dbh=lambda trees: trees["dbh"] + 1)


@pytest.mark.parametrize(
    ("trees", "options", "message"),
    [
        (twice(ONE, ONE[3:4]), {}, "twice.*row 12"),
        (twice(ONE, GROWN[3:4]).assign(stem=1), {}, "twice.*row 12"),
        (twice(ONE, GROWN), {}, "twice.*rows 12, 13"),
        (twice(ONE, ONE).drop(columns="tree"), {}, "rows 12, 13.*whole list is repeated"),
        (twice(ONE.assign(year=2010), GROWN.assign(year=2015)), {}, "second visit.*rows 12"),
        (TREES.assign(date=["1/3/2020", "1/3/2020", "1/3/2021", ""]), {}, "second visit.*row 2"),
        (TREES.assign(stand=list("aaba")), {}, r"row 2.*plot_key=\['stand', 'plot'\]"),
        (TREES.assign(stand="a"), {"plots": PLOTS.assign(stand=list("abb"))}, "row 3.*plot_key"),
        (TREES.assign(x=["ok", "Dead", "", ""]), {}, r"row 1.*exclude=\{'x': \['Dead'\]\}"),
        (TREES.assign(status=list("LLDL")), {}, "dead or missing trees in row 2"),
        (TREES.assign(alive=[1, 1, 1, 0]), {}, "dead or missing trees in row 3"),
        (TREES.assign(s=list("nnfn")), {"exclude": {"s": "F"}}, "letter case in row 2"),
        (TREES, {"plots": PLOTS.assign(area=[0.04, 400, 0.04])}, "row 1.*another unit"),
        (TREES, {"concentric": {5: 200}}, "areas of 200 ha"),
        (TREES, {"concentric": {5: 0.1}}, "With concentric= it is not used"),
        (ONE, {"baf": 20}, "ft²/acre. That is 4.591 m²/ha"),
        (ONE.assign(dbh=9 + ONE["tree"]), {"baf": 2, "units": "imperial"}, "factor in m²/ha"),
    ],
)
def test_doubtful_rows_are_named_and_kept(trees, options, message):
    with pytest.warns(bm.DataWarning, match=message) as caught:
        assert len(read(trees, **options).dbh) == len(trees)
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("trees", "options"),
    [
        (twice(ONE, GROWN).sort_values("tree"), {}),
        (twice(ONE.assign(stem=1), ONE.assign(stem=2)), {}),
        (twice(ONE.assign(subplot=1), GROWN.assign(subplot=2)), {}),
        (TREES.assign(date=["12/04/2020", "12/04/2020", "13/04/2020", "2/9/2020"]), {}),
        (TREES.assign(notes=["dead top", "", "", ""], species=["missing", "", "", ""]), {}),
        (TREES.assign(status=["dead", "live", "", ""]), {"exclude": {"status": []}}),
        (ONE.assign(dbh=10 * ONE["tree"] + 120), {"baf": 20}),
    ],
    ids=["forks", "stems", "subplots", "two days", "notes", "snags kept", "old growth"],
)
def test_clean_lists_are_quiet(trees, options):
    assert len(read(trees, **options).dbh) == len(trees)


def test_a_cut_off_is_told_from_a_stand_with_no_small_trees():
    rng = np.random.default_rng(1)
    trees = pd.DataFrame({"plot": rng.integers(1, 4, 900), "dbh": rng.normal(20, 3, 900).round(1)})
    assert len(read(trees, min_dbh=0).dbh) == 900
    large = trees[trees["dbh"] >= 18]
    assert len(read(large, min_dbh=18).dbh) == len(large)
    with pytest.warns(bm.DataWarning, match="abruptly at a dbh of 18 cm"):
        read(large, min_dbh=0)
