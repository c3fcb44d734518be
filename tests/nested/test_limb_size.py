"""Wigton's recommended procedure: adjust each tree for its limbs' sizes, then double-sample."""

from itertools import product

import numpy as np
import pandas as pd
import pytest

import bayesmens as bm

TREES = pd.DataFrame(
    {"block": [1, 1, 1, 2, 2], "tree": [1, 2, 3, 1, 2], "area": [40, 60, 50, 30, 50]}
)
# One primary on each counted tree. Within blocks Sxx = 18 + 2 and Sxy = 180 + 40, so b = 11.
LIMBS = pd.DataFrame(
    {
        "block": [2, 1, 1, 2],
        "tree": [2, 1, 2, 1],
        "primaries": [5, 4, 5, 3],
        "size": [11, 8, 14, 9],
        "nuts": [140, 90, 150, 100],
    }
)


def totals(trees=TREES, limbs=LIMBS, **options):
    sizes = {"size": "size", "total_size": "area"} | options
    return bm.nested.tree_totals(
        trees, limbs, "nuts", ["block", "tree"], available={"tree": "primaries"}, **sizes
    )


def test_the_adjustment_is_as_worked_by_hand():
    found = totals()
    assert found.attrs["slope"] == pytest.approx(11)
    np.testing.assert_allclose(found["direct_nuts"], [360, 750, np.nan, 300, 700])
    gaps = np.array([40 - 4 * 8, 60 - 5 * 14, np.nan, 30 - 3 * 9, 50 - 5 * 11])
    np.testing.assert_allclose(found["nuts"], found["direct_nuts"] + 11 * gaps)
    np.testing.assert_allclose(totals(size=None, total_size=None)["nuts"], found["direct_nuts"])


def test_where_crop_is_a_line_in_size_every_sample_gives_the_true_total():
    sizes = {1: [4.0, 9.0, 17.0], 2: [5.0, 6.0, 20.0]}
    trees = {"tree": [1, 2], "area": [30, 31]}
    for drawn in product(*sizes.values()):
        # Two of each primary's four terminals, and a path, which add up to 20 + 12 · size.
        limbs = pd.DataFrame({"tree": [1, 1, 2, 2], "size": np.repeat(drawn, 2)})
        limbs = limbs.assign(nuts=3 * limbs["size"] + [1, -1, 2, -2], primary=1, path=20)
        found = bm.nested.tree_totals(
            trees,
            limbs.assign(primaries=3, terminals=4, trunk=7),
            "nuts",
            ["tree", "primary"],
            available={"tree": "primaries", "primary": "terminals"},
            paths={"tree": "trunk", "primary": "path"},
            size="size",
            total_size="area",
        )
        np.testing.assert_allclose(found["nuts"], [7 + 60 + 12 * 30, 7 + 60 + 12 * 31])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"trees": TREES[1:]}, "names a tree that the trees table lacks"),
        ({"trees": TREES.assign(tree=1)}, "names one tree twice"),
        ({"trees": TREES.assign(area=10)}, "is less than the sum of size"),
        ({"limbs": LIMBS.assign(size=5)}, "limbs of different sizes"),
        ({"total_size": None}, "both size and total_size"),
    ],
)
def test_tables_that_do_not_fit_together_are_refused(options, message):
    with pytest.raises(bm.DataError, match=message):
        totals(**options)
