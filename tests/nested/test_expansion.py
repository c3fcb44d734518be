"""Direct expansion, by hand and over every possible sample."""

from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest

import bayesmens as bm

LIMBS = pd.DataFrame(
    {
        "block": "A",
        "tree": [1, 1, 1, 2],
        "primary": [1, 1, 2, 1],
        "trees": 40,
        "primaries": [6, 6, 6, 3],
        "terminals": [5, 5, 4, 2],
        "trunk": [7, None, None, 0],
        "path": [3, 3, 1, 2],
        "nuts": [10, 20, 30, 8],
    }
)
AVAILABLE = {"tree": "primaries", "primary": "terminals"}


def expand(limbs=LIMBS, available=AVAILABLE, **options):
    paths = {"tree": "trunk", "primary": "path"}
    levels = ["block", "tree", "primary"]
    return bm.nested.expand(limbs, "nuts", levels, available=available, paths=paths, **options)


def test_trees_blocks_and_rows_by_hand():
    first = 7 + 6 / 2 * ((3 + 5 / 2 * 30) + (1 + 4 * 30))
    second = 3 * (2 + 2 * 8)
    assert expand().to_dict("list") == {
        "block": ["A", "A"],
        "tree": ["1", "2"],
        "nuts": [first, second],
    }
    block = expand(available=AVAILABLE | {"block": "trees"})
    assert block["nuts"].tolist() == [40 / 2 * (first + second)]
    assert expand(per_row=True)["nuts"].tolist() == [325, 625, 733, second]


def test_expansion_is_unbiased_over_all_samples():
    terminals, paths, rows = [[4, 9, 1], [7, 2], [5, 0, 3, 8]], [2, 0, 5], []
    for block, primaries in enumerate(combinations(range(3), 2)):
        for tree, picks in enumerate(product(*(combinations(terminals[p], 2) for p in primaries))):
            for p, pick in zip(primaries, picks, strict=True):
                rows += [(block, tree, p, 1, 3, len(terminals[p]), 6, paths[p], n) for n in pick]
    estimates = expand(pd.DataFrame(rows, columns=LIMBS.columns))
    true = 6 + sum(paths) + sum(map(sum, terminals))
    assert estimates.groupby("block")["nuts"].mean().mean() == pytest.approx(true)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"terminals": [1, 1, 4, 2]}, "less than were sampled in the primary in rows 0, 1"),
        ({"primaries": [6, 5, 6, 3]}, "changes within a tree in row 1"),
        ({"trunk": [7, 7, 7, np.nan]}, "blank for a whole tree in row 3"),
        ({"nuts": [1, -1, 1, 1]}, "negative in row 1"),
    ],
)
def test_bad_rows_are_named(change, message):
    with pytest.raises(bm.DataError, match=message):
        expand(LIMBS.assign(**change))


def test_a_stage_cannot_be_skipped():
    with pytest.raises(bm.DataError, match="every level from 'primary'"):
        expand(available={"tree": "primaries"})
