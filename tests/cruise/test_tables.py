"""Plots, trees and units, worked by hand; and the tables that are refused."""

import math

import numpy as np
import pandas as pd
import pytest

import bayesmens as bm

PLOTS = pd.DataFrame({"plot": ["a", "b", "c", "d"], "area": 0.1})
TREES = pd.DataFrame(
    {
        "plot": ["a", "a", "b", "c"],
        "species": ["oak", "ash", "oak", "oak"],
        "dbh": [10.0, 30, 20, 40],
        "height": [10.0, 20, 15, 25],
    }
)
VOLUMES = np.array([0.04, 0.72, 0.24, 1.6])


def estimates(equation, plots=PLOTS, trees=TREES, **options):
    return bm.Cruise(equation, **options).classical(plots, trees).summary()["estimate"]


def test_an_empty_plot_counts_as_zero_and_an_unmeasured_one_does_not(exact_equation):
    report = bm.Cruise(exact_equation).classical(PLOTS, TREES)
    ash = report.by("species", "dbh_class").summary().loc["volume_per_area[ash, 30-35]"]
    assert ash[["estimate", "sd"]].tolist() == pytest.approx([7.2 / 4, 7.2 / 4])
    assert report.summary().loc["volume_per_area", "estimate"] == pytest.approx(26 / 4)
    assert "volume_total" not in report.summary().index
    skipped = PLOTS.assign(measured=[True, True, True, False], area=[0.1, 0.1, 0.1, np.nan])
    result = estimates(exact_equation, skipped)
    assert result[["volume_per_area", "volume_per_area[ash]"]].tolist() == pytest.approx(
        [26 / 3, 7.2 / 3]
    )


def test_a_tract_with_no_trees_at_all(exact_equation):
    fit = bm.Cruise(exact_equation, tract_area=9).fit(PLOTS, TREES[:0], seed=1)
    assert (fit.summary() == 0).all(axis=None) and (fit.classical.summary() == 0).all(axis=None)


@pytest.mark.parametrize(
    ("options", "columns", "expansion"),
    [
        ({"baf": 2}, {}, 2 / (math.pi / 40_000 * TREES["dbh"] ** 2)),
        ({"concentric": {20: 0.1, 7.5: 0.02}}, {}, [50, 10, 10, 10]),
        ({}, {"expansion": [50, np.nan, 5, np.nan]}, [50, 10, 5, 10]),
    ],
)
def test_prism_and_concentric_plots(exact_equation, options, columns, expansion):
    trees = TREES.assign(**columns)
    result = estimates(exact_equation, trees=trees, tract_area=50, **options)
    assert result["stems_per_area"] == pytest.approx(np.sum(expansion) / 4)
    assert result["volume_total"] == pytest.approx(50 * VOLUMES @ expansion / 4)
    if "baf" in options:
        assert result["basal_area_per_area"] == pytest.approx(2 * 4 / 4)


@pytest.mark.parametrize(
    "options",
    [
        {"tract_area": {"x": 30, "y": 10}, "design": bm.Design(stratum="s")},
        {"tract_area": 40, "design": bm.Design(stratum="s", stratum_weight={"x": 3, "y": 1})},
        {"design": bm.Design(stratum="s", population_size={"x": 300, "y": 100})},
    ],
)
def test_the_ways_to_give_strata_their_areas_agree(exact_equation, options):
    report = bm.Cruise(exact_equation, **options).classical(PLOTS.assign(s=list("xxyy")), TREES)
    variance = 30**2 * 2.6**2 * (1 - 2 / 300) + 10**2 * 8**2 * (1 - 2 / 100)
    row = report.summary().loc["volume_total", ["estimate", "sd"]]
    assert row.tolist() == pytest.approx([30 * 5 + 10 * 8, variance**0.5])


def test_a_metric_equation_serves_an_imperial_cruise(exact_equation):
    acre, foot = 0.40468564224, 0.3048
    trees = TREES.assign(dbh=TREES["dbh"] / 2.54, height=TREES["height"] / foot)
    plots = PLOTS.assign(area=0.1 / acre)
    imperial = estimates(exact_equation, plots, trees, tract_area=50 / acre, units="imperial")
    metric = estimates(exact_equation, tract_area=50)
    assert imperial["volume_total"] * foot**3 == pytest.approx(metric["volume_total"])
    assert imperial["basal_area_total"] * foot**2 == pytest.approx(metric["basal_area_total"])


def test_biomass_carbon_and_an_equation_with_no_height(felled):
    weighed = felled.assign(biomass=500 * felled["volume"])
    equation = bm.TreeEquation("power", response="biomass").fit(weighed, sampler="exact", seed=1)
    trees = felled[["dbh"]].assign(plot=list("abcd" * 8)[:30])
    kilograms = estimates(equation, trees=trees)["biomass_per_area"]
    cruise = bm.Cruise(equation, carbon_fraction=0.47, units=bm.Units(biomass="t"))
    fit = cruise.fit(PLOTS, trees, seed=1)
    assert fit.classical.summary().loc["carbon_per_area", "estimate"] == pytest.approx(
        0.47 * kilograms / 1000
    )
    draws = fit.posterior
    np.testing.assert_allclose(draws["carbon_per_area"], 0.47 * draws["biomass_per_area"])


def test_class_limits_gain_open_ends_and_a_species_may_share_a_stratums_name(exact_equation):
    design = bm.Design(stratum="s", stratum_weight=1)
    cruise = bm.Cruise(exact_equation, design=design, dbh_classes=[15, 25, 35])
    report = cruise.classical(PLOTS.assign(s=["oak", "oak", "mixed", "mixed"]), TREES)
    stems = report.by("dbh_class").summary()["estimate"].filter(like="stems")
    assert stems.to_dict() == pytest.approx(
        {f"stems_per_area[{label}]": 2.5 for label in ("0-15", "15-25", "25-35", "35+")}
    )
    rows = report.summary()["estimate"]
    assert rows[["stems_per_area[oak]", "stems_per_area[species oak]"]].tolist() == [15, 7.5]


@pytest.mark.parametrize(
    ("plots", "trees", "options", "message"),
    [
        ({}, {"dbh": [10, np.nan, 20, 40]}, {}, "'dbh'.*blank in row 1"),
        ({}, {"dbh": [10, 30, 0, 40]}, {}, "'dbh'.*zero.*row 2"),
        ({"plot": list("abcc")}, {}, {}, "duplicate.*rows 2, 3"),
        ({"area": [0.1, 0, 0.1, 0.1]}, {}, {}, "'area'.*zero.*row 1"),
        ({"area": [0.1, 0.1, 0.1, np.nan]}, {}, {}, "'area'.*blank.*row 3"),
        ({}, {"plot": list("aabz")}, {}, "not in the plots table in row 3"),
        ({"measured": ["no", "yes", "yes", "yes"]}, {}, {}, "not measured in rows 0, 1"),
        ({"measured": ["yes", "yes", "yes", "later"]}, {}, {}, "yes or no in row 3"),
        ({}, {"height": [10, 20, np.nan, np.nan]}, {}, "height model needs at least"),
        ({"area": 810}, {}, {"tract_area": 45}, "one unit"),
        ({}, {}, {"baf": 2, "concentric": {5: 0.1}}, "either"),
        ({}, {}, {"carbon_fraction": 0.5}, "biomass equation"),
        ({}, {}, {"design": bm.Design(auxiliary="area")}, "no auxiliary"),
        (
            {"s": list("xxyy")},
            {},
            {"design": bm.Design(stratum="s"), "tract_area": 9},
            "need areas",
        ),
        ({}, {}, {"dbh_classes": [20, 10]}, "must increase"),
    ],
)
def test_bad_input_is_refused(exact_equation, plots, trees, options, message):
    with pytest.raises(bm.DataError, match=message):
        bm.Cruise(exact_equation, **options).fit(PLOTS.assign(**plots), TREES.assign(**trees))


def test_an_unfitted_equation_is_refused():
    with pytest.raises(bm.DataError, match="fitted equation.*TreeEquation"):
        bm.Cruise(bm.TreeEquation("power"))


@pytest.mark.parametrize(
    ("plots", "trees", "message"),
    [
        ({"area": 810}, {}, "another unit"),
        ({}, {"dbh": [10, 30, 20, 90]}, "outside the equation's dbh range"),
    ],
)
def test_doubtful_input_warns(exact_equation, plots, trees, message):
    with pytest.warns(bm.DataWarning, match=message):
        estimates(exact_equation, PLOTS.assign(**plots), TREES.assign(**trees))
