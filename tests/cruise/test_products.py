"""A taper equation's products and their value, in place of a volume equation."""

import numpy as np
import pandas as pd
import pytest

import bayesmens as bm
from bayesmens.inference.run import Run
from tests.cruise.test_posterior import STRATIFIED, drawn, fitted
from tests.support import assert_agree, assert_matches

PRODUCTS = [
    bm.Product("sawlog", top=18, lengths=[4], price=55),
    bm.Product("pulp", top=7, price=24),
]


@pytest.fixture(scope="module")
def taper():
    sections = bm.datasets.load("simulated_stem_sections")
    return bm.TaperEquation().sample(Run("gibbs", 250, 2, seed=1, tune=100), sections)


@pytest.fixture(scope="module")
def cut(taper):
    return taper.assortments(PRODUCTS, stump=0.3)


@pytest.fixture(scope="module")
def fit(cut):
    plots, trees = (bm.datasets.load(f"simulated_cruise_{name}") for name in ("plots", "trees"))
    trees["grade"] = np.resize(["A", "B"], len(trees))
    return fitted(bm.Cruise(cut, **STRATIFIED), plots, trees, "gibbs", 125)


def assert_hang_together(draws, suffix):
    sawlog, pulp, rest = (draws[name + suffix] for name in ("sawlog", "pulp", "remainder"))
    assert (sawlog >= 0).all() and (pulp >= 0).all() and (rest >= 0).all()
    np.testing.assert_allclose(sawlog + pulp + rest, draws["volume" + suffix])
    np.testing.assert_allclose(55 * sawlog + 24 * pulp, draws["value" + suffix], atol=1e-9)


def test_products_add_up_to_the_volume_and_the_value_in_every_draw(fit):
    assert_hang_together(fit.posterior, "_total")
    assert_hang_together(fit.plots.draws, "")
    for factors in (["dbh_class"], ["stratum", "species"], ["grade"]):
        parts = fit.by(*factors).draws
        assert_hang_together(parts, "_total")
        np.testing.assert_allclose(parts["value_total"].sum(factors), fit.posterior["value_total"])
    assert (fit.by("dbh_class").draws["sawlog_total"].sel(dbh_class="5-10") == 0).all()


@pytest.mark.filterwarnings("ignore:.*outside the fitted range")
def test_a_census_agrees_with_cutting_its_trees_one_by_one(taper, cut, measured):
    trees = measured[::4].assign(plot=1, area=1.0)
    fit = fitted(bm.Cruise(cut, tract_area=1), trees, None, draws=125)
    expected = taper.predict(trees, products=PRODUCTS, stump=0.3, seed=2).total().draws
    for name in ("volume", "sawlog", "pulp", "value"):
        assert_agree(fit.posterior[f"{name}_total"], expected[name], ("mean", "sd"))


def test_a_product_has_the_sampling_error_of_its_own_survey(cut, plots, measured):
    fit = fitted(bm.Cruise(cut, dbh_classes=200), plots, measured, draws=500)
    means = fit.plots.summary()["estimate"].unstack()
    for name in ("sawlog", "pulp", "value"):
        error = means[name].sem() * np.sqrt(29 / 27)  # the SD of a t
        budget = fit.error_budget(name)
        assert budget.loc["equation", "sd"] > 0 and budget.loc["heights", "sd"] < 1e-9
        rest = budget["variance"].drop("sampling").sum()
        assert_matches(fit.posterior[f"{name}_per_area"], np.sqrt(error**2 + rest), "sd")


def test_a_saved_cruise_keeps_its_products(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = bm.load(tmp_path / "fit.nc")
    for call in (
        lambda f: f.compare(),
        lambda f: f.error_budget("value"),
        lambda f: f.by("species").table(),
        lambda f: f.plots_needed(10, response="sawlog"),
    ):
        pd.testing.assert_frame_equal(call(loaded), call(fit))


def test_a_bare_taper_fit_gives_volume_in_the_cruises_units(taper, plots, measured):
    metric = bm.Cruise(taper).classical(plots, measured).summary()["estimate"]
    assert not metric.index.str.contains("remainder").any()
    trees = measured.assign(dbh=measured["dbh"] / 2.54, height=measured["height"] / 0.3048)
    acres = plots.assign(area=plots["area"] / 0.40468564)
    imperial = bm.Cruise(taper, units="imperial").classical(acres, trees).summary()["estimate"]
    in_metric = imperial["volume_per_area"] * 0.3048**3 / 0.40468564
    assert in_metric == pytest.approx(metric["volume_per_area"], rel=1e-6)


def test_the_generative_model_has_the_tapers_error(cut, plots, measured):
    cruise = bm.Cruise(cut)
    fit = fitted(cruise, plots, measured, draws=125)
    level = fit.classical.summary().loc["volume_per_area", "estimate"]
    given = {"plots.level": level, "log_plots.sigma": 0.0}
    volume = drawn(cruise.to_pymc(plots, measured), "volume_per_area", given)
    assert_matches(volume, fit.error_budget().loc["equation", "sd"], "sd")
