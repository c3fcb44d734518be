"""Subtotals stay above zero, add up, and say when they rest on few plots."""

import numpy as np
import pandas as pd
import pytest

import bayesmens as bm
from tests.cruise.test_posterior import fitted
from tests.support import assert_agree, assert_matches


@pytest.fixture(scope="module")
def stand():
    """Oaks on all of 40 plots, elms on three, and a yew on one. Every tree holds 1 m³."""
    oaks = np.repeat(np.arange(40), np.random.default_rng(0).poisson(12, 40) + 1)
    species = ["oak"] * len(oaks) + ["elm"] * 4 + ["yew"]
    trees = pd.DataFrame({"plot": [*oaks, 3, 3, 8, 21, 5], "species": species, "volume": 1.0})
    return pd.DataFrame({"plot": range(40), "area": 0.1}), trees.assign(dbh=32.0, height=26.0)


@pytest.fixture(scope="module")
def fit(stand):
    return fitted(bm.Cruise(), *stand, draws=2000)


def test_a_rare_species_stays_above_zero_and_keeps_its_mean_and_variance(fit):
    assert fit.classical.summary().loc["volume_per_area[yew]", "lower"] < 0
    draws = fit.by("species").draws["volume_per_area"]
    assert (draws > 0).all()
    # One tree on 4 ha. The counts of elms, 2, 1 and 1, have a sum of squares of 5.6.
    assert_matches(draws.sel(species="yew"), 0.25)
    assert_matches(draws.sel(species="elm"), 1.0)
    assert_matches(draws.sel(species="elm"), 10 * np.sqrt(5.6 / 37 / 40), "sd")


def test_the_total_is_still_that_of_the_survey(fit, stand):
    plots = {"y": 10 * np.bincount(stand[1]["plot"])}
    survey = bm.Survey("y").fit(plots, sampler="exact", draws=2000, seed=2)
    which = ("mean", "sd", 0.025, 0.975)
    assert_agree(fit.posterior["volume_per_area"], survey.posterior["mean"], which)


def test_groups_on_few_plots_are_marked(fit):
    for whole in (fit, fit.without_data()):
        parts = whole.by("species")
        assert parts.support["plots"].to_dict() == {"oak": 40, "elm": 3, "yew": 1}
        assert parts.few_plots == ["elm", "yew"]
    assert list(parts.summary()) == list(fit.summary())
    assert parts.table().loc["volume_per_area[elm]", ["plots", "few"]].tolist() == [3, "*"]
    assert "fewer than 10 plots" in " ".join(repr(parts).split())
    assert "few plots" in repr(fit) and "elm (3), yew (1)" in repr(fit)


def test_a_group_on_every_plot_of_a_small_cruise_is_not_marked(stand):
    fit = fitted(bm.Cruise(), stand[0][:6], stand[1].query("plot < 6"), draws=10)
    assert fit.by("species").few_plots == ["elm", "yew"] and fit.by().few_plots == []


def test_a_census_marks_nothing(stand):
    fit = fitted(bm.Cruise(tract_area=4), *stand, draws=10)
    assert fit.by("species").few_plots == [] and "few plots" not in repr(fit)
    np.testing.assert_allclose(fit.by("species").draws["volume_total"].sel(species="elm"), 4)


def test_two_unlike_plots_give_nothing_below_zero(stand):
    trees = stand[1].query("plot == 3 or species == 'yew'")
    fit = fitted(bm.Cruise(), stand[0].iloc[[3, 5]], trees, draws=200)
    parts = fit.by("species", "dbh_class").draws["stems_per_area"]
    assert (parts >= 0).all()
    np.testing.assert_allclose(parts.sum(["species", "dbh_class"]), fit.posterior["stems_per_area"])


@pytest.mark.filterwarnings("ignore:The response is patchy")
def test_strata_that_are_raised_to_zero_leave_the_total_as_it_was():
    rng = np.random.default_rng(0)
    stems = np.ravel([[0, count] for count in rng.integers(1, 30, 12)])
    plots = pd.DataFrame({"plot": range(24), "area": 1.0, "pair": np.arange(24) // 2, "y": stems})
    trees = {"plot": np.repeat(range(24), stems), "dbh": 30.0, "volume": 1.0}
    design = bm.Design(stratum="pair", stratum_weight=1)
    fit = fitted(bm.Cruise(design=design), plots, trees)
    survey = bm.Survey("y", design).fit(plots, sampler="exact", seed=2).posterior
    assert (survey["mean_by_stratum"] < 0).mean() > 0.1
    assert (fit.posterior["volume_per_area_by_stratum"] >= 0).all()
    assert_agree(fit.posterior["volume_per_area"], survey["mean"], (0.025, 0.5, 0.975))
