"""The gamma family, against quadrature and between its samplers."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesmens as bm
from bayesmens.inference.run import Run
from tests.support import assert_agree, assert_matches, short_run
from tests.surveys.cases import case
from tests.surveys.gamma_reference import (
    SHAPE,
    finite_total,
    sum_of_unbounded_means,
    unbounded_mean,
)

Y = np.array([0, 0, 0, 3, 11, 14, 26, 40, 75, 190.0])
LEVELS = (0.1, 0.5, 0.9)
INVENTORY = bm.Design(
    stratum="stratum",
    population_size="stratum_plots",
    auxiliary="canopy",
    auxiliary_mean="mean_canopy",
)


@pytest.mark.parametrize("sampler", ["gibbs", "nuts"])
def test_the_posterior_against_quadrature(sampler):
    # Given the shape, the zero share is beta and the rate is gamma; the shape is on a grid.
    rng, y, cv = np.random.default_rng(0), Y[Y > 0], np.linspace(0.2, 6, 3000)
    shape = cv**-2
    marginal = stats.gamma.logpdf(y[:, None], shape).sum(axis=0)
    marginal -= stats.gamma.logpdf(y.sum(), len(y) * shape)
    weights = np.exp(marginal - marginal.max()) * stats.t.pdf(cv, 10)
    shape = rng.choice(shape, 400_000, p=weights / weights.sum())
    others = rng.binomial(30, 1 - rng.beta(3 + 0.5, 7 + 1, len(shape)))
    total = Y.sum() + rng.gamma(others * shape) * y.sum() / rng.gamma(len(y) * shape)

    survey = bm.Survey("y", bm.Design(population_size=40), family="gamma")
    fit = survey.fit({"y": Y}, sampler=sampler, seed=1)
    for level in (0.025, 0.5, 0.975):
        assert_matches(fit.posterior["total"], np.quantile(total, level), level)
    assert fit.posterior["total"].min() >= Y.sum()
    with pytest.warns(bm.HeavyTailWarning):
        row = fit.summary().loc["mean"]
    assert row["estimate"] == row["median"] and np.isnan(row["sd"])


def test_samplers_agree_with_strata_an_auxiliary_and_a_prior():
    priors = {"mean[ridge]": bm.StudentT(4, 7, 1)}
    survey = bm.Survey("volume", INVENTORY, "regression", "gamma", priors=priors)
    table = bm.datasets.load("simulated_inventory").query("stratum != 'slope'")
    runs = (Run(sampler, 600, 2, seed=1, tune=300) for sampler in ("nuts", "gibbs"))
    nuts, gibbs = (survey.sample(run, table).posterior for run in runs)
    for name in ("total_by_stratum", "cv", "zero_share"):
        for h in range(2):
            assert_agree(nuts[name][..., h], gibbs[name][..., h], which=(0.1, 0.5, 0.9))


@pytest.mark.parametrize("estimator", ["ratio", "regression"])
def test_zeros_in_the_smallest_plots_do_not_bias_the_total(estimator):
    rng = np.random.default_rng(5)
    x = rng.gamma(2, 5, 3000)
    population = pd.DataFrame({"x": x, "y": rng.gamma(8, x / 8) * (x > rng.gamma(8, 0.7, 3000))})
    design = bm.Design(population_size=3000, auxiliary="x", auxiliary_total=x.sum())
    survey, sample = bm.Survey("y", design, estimator, "gamma"), population[:300]
    with short_run():
        fit = survey.fit(sample, sampler="gibbs", draws=400, chains=2, tune=50, seed=1)
    total, classical = fit.posterior["total"], fit.classical.summary().loc["total"]
    expected = finite_total(sample["y"], x[:300], estimator, 2700, x[300:].mean(), x.mean(), rng)
    assert_agree(total, expected, LEVELS)
    # Two different estimators: this bounds the model's bias, and not the sampler's error.
    assert abs(total.median() - classical["estimate"]) < classical["sd"]


def total_of(name):
    """A reference sample, and draws of its total."""
    survey, table = case(name, family="gamma")
    return table, survey.fit(table, sampler="gibbs", seed=1).posterior["total"]


def test_a_systematic_sample_is_taken_as_random():
    table, total = total_of("scheme_02_mean")
    rest, rng = table["population_size"][0] - len(table), np.random.default_rng(0)
    expected = finite_total(table["y"], np.ones(len(table)), "mean", rest, 1, 1, rng)
    assert_agree(total, expected, LEVELS)


def test_stratified_draws_with_unequal_probabilities():
    table, total = total_of("scheme_35_mean")
    strata, rng = table.groupby("stratum"), np.random.default_rng(0)
    each = [own["y"] / own["probability"] for _, own in strata]
    assert_agree(total, sum_of_unbounded_means(each, rng), LEVELS)


def test_clusters_drawn_with_unequal_probabilities():
    table, total = total_of("scheme_19_mean")
    estimates = table.groupby("cluster").mean().eval("cluster_size * y / probability")
    assert_agree(total, unbounded_mean(estimates, np.random.default_rng(0)), LEVELS)


@pytest.mark.parametrize("estimator", ["ratio", "regression"])
def test_two_phases(estimator):
    table, total = total_of(f"scheme_09_{estimator}")
    x, y, rng = table["x"], table["y"], np.random.default_rng(0)
    size = table["population_size"][0]
    scale = x.sem() * np.sqrt(1 - len(x) / size)
    x_total = size * (x.mean() + scale * rng.standard_t(len(x) - 1, SHAPE))
    rest = size - y.count()
    rest_x = (x_total - x[y.notna()].sum()) / rest
    assert_agree(total, finite_total(y, x, estimator, rest, rest_x, x.mean(), rng), LEVELS)


def test_the_plots_that_are_left_may_all_be_empty():
    survey = bm.Survey("y", bm.Design(population_size=12), family="gamma")
    total = survey.fit({"y": Y}, sampler="gibbs", seed=1).posterior["total"]
    both_empty = stats.betabinom.pmf(2, 2, 3 + 0.5, 7 + 1)
    assert_matches(total < Y.sum() + 1e-9, both_empty)


def test_a_stratum_of_zeros_borrows_the_size_of_a_stocked_plot():
    table = {"y": np.append(Y, np.zeros(12)), "s": ["forest"] * 10 + ["bog"] * 12}
    survey = bm.Survey("y", bm.Design(stratum="s", stratum_weight=1), family="gamma")
    with pytest.warns(bm.DataWarning, match="stratum bog.*borrows"):
        draws = survey.fit(table, sampler="gibbs", seed=1).posterior
    rng = np.random.default_rng(0)
    expected = rng.beta(0.5, 12 + 0.25, 400_000) * rng.lognormal(
        np.log(Y[Y > 0].mean()), 1, 400_000
    )
    for level in (0.5, 0.9):
        assert_matches(draws["mean_by_stratum"][..., 1], np.quantile(expected, level), level)
