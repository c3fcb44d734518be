"""Bad input gets a clear error before any sampling."""

import numpy as np
import pandas as pd
import pytest

import bayesmens as bm
from tests.growth.cases import THINNING, VISIT, quick_fit

TABLES = {
    "No plot is seen twice": lambda plots: plots.groupby("plot").head(1),
    "two rows for one visit.*plot 2 at age 3.9.*rows 4, 144": lambda plots: pd.concat(
        [plots, plots[4:5]], ignore_index=True
    ),
    "Too few remeasurements": lambda plots: plots[:8],
    "No growth can be fitted": lambda plots: plots[["plot", "age"]],
    "has no removed_basal_area": lambda plots: plots.assign(removed_stems=10),
    "leaves nothing of the stems": lambda p: p.assign(removed_stems=5000, removed_basal_area=1),
    "Were the values copied": lambda p: p[["plot", "age"]].assign(dominant_height=10 + p["plot"]),
}
OPTIONS = {
    "Unknown equation in covariates": {"covariates": {"volume": ["stand"]}},
    "Plot 1 has more than one visit_number": {"group": "visit_number"},
    "no bounded": {"priors": {"basal_area[rate]": bm.Normal(1, 1, lower=0)}},
    "cannot fit that equation": {"priors": {"d93[sigma]": bm.HalfStudentT(3, 1)}},
    "has its own rate": {"covariates": ["rate"]},
}
PROJECTIONS = {
    "before the plot's first visit": ({"age": 2}, VISIT, {}),
    "no measured visit to plot B": ({"plot": ["A", "B"], "age": 7}, VISIT | {"plot": "A"}, {}),
    "no measured visit to plot 99": ({"plot": 99, "age": 7}, None, {}),
    "two rows for one visit": ({"age": 7}, VISIT | {"stems": [1200, 1100]}, {}),
    "projects basal_area from .*stems": ({"age": 7}, VISIT | {"stems": np.nan}, {}),
    "age that is wanted.*measured=": (VISIT, None, {}),
    "only about": (THINNING | {"removed_stems": 1200}, VISIT, {}),
    "Fit with group=": ({"age": 7}, VISIT, {"whole_stand": True}),
    "visit= goes with a cruise": ({"age": 7}, VISIT, {"visit": VISIT}),
}


@pytest.mark.parametrize("message", TABLES)
def test_a_table_is_refused(plots, message):
    with pytest.raises(bm.DataError, match=message):
        bm.GrowthModel().fit(TABLES[message](plots))


@pytest.mark.parametrize("message", OPTIONS)
def test_an_option_is_refused(plots, message):
    table = plots.assign(visit_number=plots.index % 4, rate=plots["stand"])
    with pytest.raises(bm.DataError, match=message):
        bm.GrowthModel(**OPTIONS[message]).fit(table)


@pytest.mark.parametrize("message", PROJECTIONS)
def test_a_projection_is_refused(fit, message):
    stands, measured, options = PROJECTIONS[message]
    with pytest.raises(bm.DataError, match=message):
        fit.predict(stands, measured, **options)


def test_a_visit_with_a_blank_is_named_and_bridged(plots):
    table = plots[["plot", "age", "dominant_height"]]
    with pytest.warns(bm.DataWarning, match="passes over visits with blanks: row 5"):
        blank = quick_fit(bm.GrowthModel(), table.assign(dominant_height=table.iloc[:, 2].drop(5)))
    assert len(blank.observed_data["dominant_height"]) == 107


def test_the_order_of_the_rows_does_not_matter(plots):
    shuffled = bm.GrowthModel().classical(plots.sample(frac=1, random_state=1))
    pd.testing.assert_frame_equal(shuffled.summary(), bm.GrowthModel().classical(plots).summary())


def test_a_volume_that_cannot_be_used_is_reported(plots):
    with pytest.warns(bm.DataWarning, match="Volume is not projected"):
        bm.GrowthModel().classical(plots.drop(columns="dominant_height"))
    with pytest.warns(bm.DataWarning, match="volume= is not used"):
        bm.GrowthModel(bm.equations.form_factor(0.45)).classical(plots)


def test_plots_numbered_alike_in_two_stands_are_not_joined_in_silence(plots, fit):
    visits = plots[:2].assign(stand=["north", "south"])
    with pytest.warns(bm.DataWarning, match=r"changes between.* row 1.*\['stand', 'plot'\]"):
        fit.predict({"plot": 1, "age": 7}, measured=visits)


@pytest.mark.parametrize(
    ("slip", "message"),
    [
        (lambda p: p.assign(age=p["age"] + 2000), "look like calendar years"),
        (lambda p: p.assign(removed_volume=50 * (p.index == 1)), "not stated, in row 1"),
        (lambda p: p.assign(stems=p["stems"].mask(p.index == 3, 9000)), "stems in row 3 .* far"),
    ],
)
def test_a_slip_is_named(plots, slip, message):
    with pytest.warns(bm.DataWarning, match=message):
        bm.GrowthModel().classical(slip(plots))


def test_too_many_effects_of_groups_are_refused(plots):
    with pytest.raises(bm.DataError, match="The groups have 108 effects"):
        bm.GrowthModel(group="owner").fit(plots.assign(owner=plots["plot"]), draws=5_000_000)
