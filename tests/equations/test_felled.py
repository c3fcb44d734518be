import numpy as np
import pandas as pd
import pytest

import bayesmens as bm
from bayesmens.equations import billet_volumes, dry_weights, section_volumes

BILLET = {"tree": 1, "base": 129, "middle": 99, "top": 89, "length": 570}
CONE = pd.DataFrame(
    {"tree": "a", "height": 20, "section_height": [0, 5, 15], "diameter": [40, 30, 10]}
)
TREES = {"tree": ["007", "7"], "dbh": [20, 30], "fresh_weight": [100, 400]}
DISCS = pd.DataFrame({"tree": ["7", "007", "7"], "disc_fresh": [2, 1, 8], "disc_dry": [1, 0.6, 3]})


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, 0.482062),
        ({"formula": "huber"}, 0.444565),
        ({"formula": "smalian"}, 570 * (129**2 + 89**2) / (8e6 * np.pi)),
        ({"quarter_girth": True}, 0.482062 * np.pi / 4),
    ],
)
def test_the_reports_billet(options, expected):
    result = billet_volumes(BILLET, measured="girth", units=bm.Units(height="cm"), **options)
    assert result["volume"].item() == pytest.approx(expected, abs=1e-6)


def test_newton_with_the_tip_is_exact_for_a_cone():
    result = section_volumes(CONE, formula="newton", tip=True)
    assert result["volume"].item() == pytest.approx(np.pi * 0.2**2 * 20 / 3)
    assert result["height"].item() == 20


def test_sections_out_of_order_are_refused():
    with pytest.raises(bm.DataError, match="out of order"):
        section_volumes(CONE.iloc[[0, 2, 1]])


def test_dry_weight_pools_each_trees_discs():
    assert list(dry_weights(TREES, DISCS)["dry_weight"]) == pytest.approx([60, 160])


@pytest.mark.parametrize(("dry", "message"), [(-1, "negative"), (3, "heavier dry than fresh")])
def test_impossible_discs_are_refused(dry, message):
    with pytest.raises(bm.DataError, match=message):
        dry_weights(TREES, DISCS.assign(disc_dry=[dry, 0.6, 3]))


def test_a_miscopied_height_is_outvoted_and_reported():
    with pytest.warns(bm.DataWarning, match="height of trees a differs"):
        assert section_volumes(CONE.assign(height=[21, 20, 20]))["height"].item() == 20
