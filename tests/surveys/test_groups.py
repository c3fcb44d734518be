"""Domains, post-strata and ratios with an estimated denominator, against textbook formulas."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesmens as bm
from bayesmens.inference.run import Run
from tests.support import assert_matches
from tests.surveys.cases import case

SIZES = {"oak": 500, "pine": 400, "ash": 100}
POST = {"post_stratum": "kind", "post_stratum_size": SIZES}
FINITE = 1 - 60 / 1000


@pytest.fixture
def plots():
    """Simulated: 60 plots of 1,000."""
    rng = np.random.default_rng(0)
    kind = np.repeat(list(SIZES), [34, 20, 6])
    forest = rng.uniform(0.2, 1, 60)
    y = rng.normal(np.repeat([200, 300, 120], [34, 20, 6]), 30) * forest
    return pd.DataFrame({"kind": kind, "y": y, "forest": forest, "tract": np.arange(60) % 12})


def classical(survey, table):
    return survey.classical(table).summary()[["estimate", "sd"]]


def posterior(survey, table, sampler="exact"):
    return survey.sample(Run(sampler, 1000, 4, seed=1), table).posterior


def test_a_domains_mean_and_total_have_cochrans_variances(plots):
    found = classical(bm.Survey("y", bm.Design(population_size=1000), domain="kind"), plots)
    inside = plots["kind"] == "pine"
    own, spread_out = plots["y"][inside], plots["y"] * inside
    error = np.sqrt(FINITE * 60 / 59 * ((own - own.mean()) ** 2).sum()) / 20
    np.testing.assert_allclose(found.loc["mean[domain pine]"], [own.mean(), error])
    total = 1000 * np.array([spread_out.mean(), spread_out.sem() * FINITE**0.5])
    np.testing.assert_allclose(found.loc["total[domain pine]"], total)


def test_a_small_domains_mean_is_about_its_own_t(plots):
    draws = posterior(bm.Survey("y", domain="kind"), plots)["mean_by_domain"]
    own = plots["y"][plots["kind"] == "ash"]
    for level in (0.05, 0.5, 0.95):
        expected = stats.t.ppf(level, 5, own.mean(), own.sem())
        assert_matches(draws.sel(domain="domain ash"), expected, level)


@pytest.mark.parametrize(
    "name", ["02_mean", "19_mean", "33_mean", "41_regression", "49_mean", "57_ratio"]
)
def test_domain_totals_add_up_in_every_design(name):
    survey, table = case(f"scheme_{name}", domain="kind")
    fit = survey.sample(Run("gibbs", 50, 2, 1), table.assign(kind=np.arange(len(table)) % 2))
    draws, found = fit.posterior, fit.classical.summary()["estimate"]
    np.testing.assert_allclose(draws["total_by_domain"].sum("domain"), draws["total"])
    assert found.filter(like="total[domain").sum() == pytest.approx(found["total"])


def test_a_domain_of_one_plot_is_not_taken_as_certain(plots):
    plots.loc[0, "kind"] = "elm"
    with pytest.warns(bm.DataWarning, match="Domain elm rests on"):
        fit = bm.Survey("y", domain="kind").fit(plots, sampler="exact", seed=1)
    assert np.isnan(fit.classical.summary().loc["mean[domain elm]", "sd"])
    upper = stats.t.ppf(0.9, 4, plots["y"][0], plots["y"].std())
    assert_matches(fit.posterior["mean_by_domain"].sel(domain="domain elm"), upper, 0.9)


def test_a_domain_with_no_plots_and_a_plot_with_no_domain(plots):
    survey = bm.Survey("y", domain="kind")
    with pytest.warns(bm.DataWarning, match="No unit fell in domain elm"):
        survey.classical(plots.assign(kind=pd.Categorical(plots["kind"], [*SIZES, "elm"])))
    with pytest.raises(bm.DataError, match="'kind'.*needs a domain.*row 3"):
        survey.classical(plots.assign(kind=plots["kind"].mask(plots.index == 3)))


@pytest.mark.parametrize("known", [{}, {"population_size": 1000}])
def test_post_strata_have_the_variance_of_weighted_residuals(plots, known):
    found = classical(bm.Survey("y", bm.Design(**POST, **known)), plots)
    groups = plots.groupby("kind")["y"]
    weights = plots["kind"].map(SIZES) / groups.transform("size")
    error = 60 * (weights * (plots["y"] - groups.transform("mean"))).sem() * FINITE**0.5
    np.testing.assert_allclose(found.loc["total"], [weights @ plots["y"], error])
    assert found.loc["total[ash]", "estimate"] == pytest.approx(100 * groups.mean()["ash"])


@pytest.mark.parametrize("family", ["normal", "gamma"])
def test_the_posterior_takes_post_strata_as_strata(plots, family):
    designs = bm.Design(**POST), bm.Design(stratum="kind", population_size=SIZES)
    run = Run("gibbs", 30, 2, 1, tune=20)
    post, drawn = (bm.Survey("y", d, family=family).sample(run, plots).posterior for d in designs)
    np.testing.assert_allclose(post["total"], drawn["total"])


def test_post_strata_across_clusters(plots):
    fit = bm.Survey("y", bm.Design(cluster="tract", **POST)).fit(plots, sampler="gibbs", seed=1)
    groups = plots.groupby("kind")["y"]
    weights = plots["kind"].map(SIZES) / groups.transform("size")
    by_cluster = (weights * (plots["y"] - groups.transform("mean"))).groupby(plots["tract"]).sum()
    expected = [weights @ plots["y"], 12 * by_cluster.sem()]
    np.testing.assert_allclose(fit.classical.summary().loc["total", ["estimate", "sd"]], expected)
    assert_matches(fit.posterior["total"], expected[0])
    parts = fit.posterior["total_by_stratum"].sum("stratum")
    np.testing.assert_allclose(parts, fit.posterior["total"])


@pytest.mark.parametrize(
    ("design", "message"),
    [
        ({"post_stratum_size": SIZES | {"elm": 50}}, "post-stratum elm, which has no rows"),
        ({"post_stratum_size": {"oak": 5, "pine": 4}}, "no value for post-stratum ash"),
        ({"population_size": 1200}, "add up to 1000, against a population_size of 1200"),
        ({"post_stratum_size": SIZES | {"ash": 4}}, "ash has more units in the sample"),
    ],
)
def test_post_strata_must_match_the_sample(plots, design, message):
    with pytest.raises(bm.DataError, match=message):
        bm.Survey("y", bm.Design(**POST | design)).classical(plots)


def test_a_ratio_of_two_estimated_totals(plots):
    survey = bm.Survey("y", bm.Design(population_size=1000, auxiliary="forest"), "ratio")
    fit = survey.fit(plots, sampler="exact", seed=1)
    ratio = plots["y"].sum() / plots["forest"].sum()
    error = (plots["y"] - ratio * plots["forest"]).sem() * FINITE**0.5 / plots["forest"].mean()
    assert list(fit.summary().index) == list(fit.classical.summary().index) == ["ratio"]
    np.testing.assert_allclose(classical(survey, plots).loc["ratio"], [ratio, error])
    for level in (0.1, 0.9):
        assert_matches(fit.posterior["ratio"], stats.t.ppf(level, 59, ratio, error), level)
    assert fit.plots_needed(100 * 2 * error / ratio / 2)["needed"].item() in range(190, 210)
    narrow = replace(survey, priors={"ratio": bm.Normal(ratio + error, error / 100)})
    assert_matches(posterior(narrow, plots)["ratio"], ratio + FINITE * error, 0.5)


def test_a_stratum_with_no_forest_changes_nothing(plots):
    water = pd.DataFrame({"kind": "water", "y": np.zeros(5), "forest": 0.0})
    fits = [
        bm.Survey(
            "y", bm.Design(stratum="kind", stratum_weight=1, auxiliary="forest"), "ratio"
        ).fit(table, sampler="gibbs", seed=1)
        for table in (plots, pd.concat([plots, water], ignore_index=True))
    ]
    pd.testing.assert_frame_equal(*(fit.classical.summary() for fit in fits))
    sds = [fit.summary().loc["ratio", "sd"] for fit in fits]
    assert sds[1] == pytest.approx(sds[0], rel=0.02)


def test_a_domain_with_no_forest_has_no_ratio(plots):
    plots.loc[plots["kind"] == "ash", ["y", "forest"]] = 0.0
    survey = bm.Survey("y", bm.Design(auxiliary="forest"), "ratio", domain="kind")
    with pytest.warns(bm.DataWarning, match="zero throughout domain ash"):
        found = survey.fit(plots, sampler="exact", seed=1).compare()
    assert list(found.index) == ["ratio", "ratio[domain oak]", "ratio[domain pine]"]
    oak = plots[:34].sum(numeric_only=True)
    expected = oak["y"] / oak["forest"]
    assert found.loc["ratio[domain oak]", ("classical", "estimate")] == pytest.approx(expected)
