"""Slips in simulated trees are named by row, and real extremes are not."""

import numpy as np
import pandas as pd
import pytest

import bayesmens as bm
from bayesmens.tables.sizes import warn_of_impossible_sizes
from bayesmens.tables.table import Table


def stand():
    dbh = np.linspace(12, 50, 40)
    height = 1.3 + 28 * (1 - np.exp(-0.05 * dbh))
    volume = 4e-5 * dbh**2 * height
    return pd.DataFrame({"dbh": dbh, "height": height, "volume": volume, "biomass": 500 * volume})


def named(trees, units="metric", **options):
    sizes = {name: trees[name] for name in trees}
    found = warn_of_impossible_sizes(Table(trees, "trees"), units, **sizes, **options)
    return np.flatnonzero(found).tolist()


@pytest.mark.parametrize(
    ("column", "factor", "others", "words"),
    [
        ("height", 50, ["dbh"], "height is too great"),
        ("height", 4, ["dbh"], "height is too great"),
        ("height", 0.1, ["dbh"], "height is too small"),
        ("dbh", 10, ["height"], "dbh is far above"),
        ("dbh", 10, [], "dbh is far above"),
        ("dbh", 0.1, ["height"], "height is too great"),
        ("volume", 10, ["dbh", "height"], "more than a cylinder"),
        ("volume", 1000, ["dbh"], "more than a cylinder"),
        ("volume", 0.001, ["dbh", "height"], "far less than a cylinder"),
        ("biomass", 1000, ["dbh", "height"], "can weigh"),
    ],
)
def test_a_slip_is_named_once(column, factor, others, words):
    trees = stand()[[column, *others]]
    trees.loc[15, column] *= factor
    with pytest.warns(bm.DataWarning, match=f"row 15 of the trees table.*{words}") as caught:
        assert named(trees) == [15]
    assert len(caught) == 1


@pytest.mark.parametrize(
    "tree",
    [(770, 83.8, 1487, 1.1e6), (484, 115.9, 530, 2e5), (180, 38, 35, 2e4), (0.5, 1.5, 2e-4, 0.2)],
    ids=["sequoia", "redwood", "veteran oak", "sapling"],
)
def test_real_extremes_are_quiet_among_ordinary_trees(tree):
    trees = stand()
    trees.loc[40] = tree
    assert named(trees) == []


def test_a_broken_tree_may_be_short_and_units_are_heeded():
    trees = stand()[["dbh", "height"]]
    trees.loc[39, "height"] = 2
    assert named(trees, broken=trees.index == 39) == []
    assert named(stand()[["dbh", "height"]] * [10, 10], bm.Units(dbh="mm", height="dm")) == []


def test_wrong_units_are_said_once_and_name_no_row():
    with pytest.warns(bm.DataWarning, match="median tree") as caught:
        assert named(stand() * [10, 1, 1, 1]) == []
    assert len(caught) == 1
