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


def in_two_plots(table):
    return pd.concat([table.assign(plot=1), table.assign(plot=2)], ignore_index=True)


def test_trees_numbered_alike_in_two_plots_stay_apart():
    billets = in_two_plots(pd.DataFrame([BILLET | {"length": 5.7}] * 2))
    result = billet_volumes(billets, measured="girth")
    assert result["plot"].tolist() == ["1", "2"]
    assert result["volume"].tolist() == pytest.approx([2 * 0.482062] * 2, abs=1e-5)
    assert len(section_volumes(in_two_plots(CONE))) == 2
    discs = in_two_plots(DISCS).assign(disc_dry=[1, 0.6, 3, 1.5, 0.3, 3.5])
    weights = dry_weights(in_two_plots(pd.DataFrame(TREES)), discs)["dry_weight"]
    assert weights.tolist() == pytest.approx([60, 160, 30, 200])
    with pytest.raises(bm.DataError, match="no column 'plot'"):
        dry_weights(in_two_plots(pd.DataFrame(TREES)), DISCS)


def test_a_plot_that_tells_no_trees_apart_is_left_alone():
    result = section_volumes(CONE.assign(plot=["north", None, None]))
    assert result.equals(section_volumes(CONE))


def test_numbers_that_come_round_again_with_no_plot_warn():
    billets = in_two_plots(pd.DataFrame([BILLET | {"length": 5.7}] * 4).assign(tree=[1, 1, 2, 2]))
    with pytest.warns(bm.DataWarning, match="earlier trees in rows 4, 5, 6, 7.*'plot'"):
        billet_volumes(billets.drop(columns="plot"), measured="girth")


def test_a_forks_stems_are_apart_if_each_has_its_dbh_or_its_own_heights():
    billets = pd.DataFrame([BILLET | {"length": 5.7}] * 2).assign(stem=[1, 2])
    assert len(billet_volumes(billets, measured="girth")) == 1
    assert len(billet_volumes(billets.assign(dbh=[38, 40]), measured="girth")) == 2
    assert len(section_volumes(in_two_plots(CONE).rename(columns={"plot": "stem"}))) == 2


@pytest.mark.parametrize(
    ("column", "factors", "words"),
    [
        ("diameter", [10, 1, 1, 1, 1], "taper of its stem in row 0 "),
        ("diameter", [1, 10, 1, 1, 1], "taper of its stem in row 1 "),
        ("diameter", [1, 1, 10, 1, 1], "taper of its stem in row 2 "),
        ("diameter", [1, 1, 1, 1, 10], "taper of its stem in row 4 "),
        ("diameter", [0.1, 1, 1, 1, 1], "taper of its stem in row 0 "),
        ("diameter", [1, 1, 0.1, 1, 1], "taper of its stem in row 2 "),
        ("section_height", 100, "more than the tree's height can be"),
    ],
)
def test_an_impossible_section_is_named_and_kept(column, factors, words):
    stem = pd.DataFrame(
        {"tree": 1, "section_height": [0.1, 1.3, 4, 8, 12], "diameter": [30, 25, 21, 16, 9]}
    )
    section_volumes(stem)
    stem[column] *= factors
    with pytest.warns(bm.DataWarning, match=words):
        volume = section_volumes(stem)["volume"].item()
    areas = np.pi * (stem["diameter"] / 200) ** 2
    assert volume == pytest.approx(np.trapezoid(areas, stem["section_height"]))


@pytest.mark.parametrize(
    "change", [{"middle": 990}, {"base": 1290}, {"top": 890}, {"middle": 9.9}, {"length": 570}]
)
def test_an_impossible_billet_is_named(change):
    with pytest.warns(bm.DataWarning, match=f"Column '{next(iter(change))}' .* in row 0"):
        billet_volumes(BILLET | {"length": 5.7} | change, measured="girth")
