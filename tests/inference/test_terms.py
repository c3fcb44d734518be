"""Grouping factors and covariates."""

import numpy as np
import pandas as pd
import pytest

import bayesmens as bm
from bayesmens.inference.covariates import Covariate, covariate_values
from bayesmens.inference.grouping import checked_group, group_factors
from bayesmens.tables.table import Table

PLOTS = Table(
    {"stand": ["a", "a", "b"], "plot": [1, 2, 1], "soil": ["sand", "clay", "loam"], "n": [0, 5, 9]},
    "plots",
)


def test_nested_factors_tell_plots_of_one_number_apart():
    stand, plot, soil = group_factors(["stand/plot", "soil"], PLOTS)
    assert [stand.name, plot.name, soil.name] == ["stand", "plot", "soil"]
    assert list(plot.labels(PLOTS)) == ["a/1", "a/2", "b/1"]


def test_a_column_with_a_slash_in_its_name_is_not_nested():
    (factor,) = group_factors("site/year", Table({"site/year": ["x", "y"]}, "trees"))
    assert factor.columns == ("site/year",)


@pytest.mark.parametrize("group", [3, [], ["a", "a"], ["a", None], {"a"}])
def test_a_bad_group_is_refused(group):
    with pytest.raises(bm.DataError, match="group"):
        checked_group(group)


def test_labels_become_indicators_and_numbers_stay():
    values = covariate_values([Covariate.of(PLOTS, name) for name in ("soil", "n")], PLOTS)
    assert list(values) == ["soil=loam", "soil=sand", "n"]
    np.testing.assert_array_equal(list(values.values()), [[0, 0, 1], [1, 0, 0], [0, 5, 9]])


def test_numbers_marked_as_categories_are_labels():
    table = Table(pd.DataFrame({"clone": pd.Categorical([7, 9, 7])}), "plots")
    assert Covariate.of(table, "clone").terms == ("clone=9",)


def test_an_unseen_label_is_refused():
    with pytest.raises(bm.DataError, match="'Clay' in row 0.*Did you mean 'clay'"):
        Covariate.of(PLOTS, "soil").values(Table({"soil": "Clay"}, "stands"))


def test_one_mistyped_cell_of_a_file_does_not_turn_numbers_into_labels(tmp_path):
    (tmp_path / "p.csv").write_text("plot,dose\n1,10\n2,2O\n3,30\n4,40\n")
    table = Table(tmp_path / "p.csv", "plots")
    with pytest.raises(bm.DataError, match="text where a number is needed in line 3"):
        Covariate.of(table, "dose").values(table)


def test_target_accept_sets_the_step_size():
    model, trees = bm.TreeEquation("power", units="imperial"), bm.datasets.load("black_cherry")
    usual, careful = (model.fit(trees, seed=1, target_accept=rate) for rate in (None, 0.999))
    assert careful.sample_stats["step_size"].mean() < 0.6 * usual.sample_stats["step_size"].mean()
    with pytest.warns(bm.DataWarning, match="is for NUTS"):
        model.fit(trees, sampler="exact", seed=1, target_accept=0.95)
