"""The gamma family, against quadrature and between its samplers."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesmens as bm
from bayesmens.inference.run import Run
from tests.support import assert_agree, assert_matches
from tests.surveys.cases import case

Y = np.array([0, 0, 0, 3, 11, 14, 26, 40, 75, 190.0])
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
    fit = bm.Survey("y", design, estimator, "gamma").sample(
        Run("gibbs", 200, 1, 1, 50), population[:300]
    )
    classical = fit.classical.summary().loc["total"]
    assert abs(fit.posterior["total"].median() - classical["estimate"]) < classical["sd"]


@pytest.mark.parametrize("name", ["02_mean", "35_mean", "09_ratio", "09_regression", "19_mean"])
def test_every_one_stage_design_has_a_gamma_model(name):
    survey, table = case(f"scheme_{name}", family="gamma")
    fit = survey.sample(Run("gibbs", 300, 1, 1, 50), table)
    classical = fit.classical.summary().loc["total"]
    assert abs(fit.posterior["total"].median() - classical["estimate"]) < classical["sd"]


def test_a_stratum_of_zeros_borrows_the_size_of_a_stocked_plot():
    table = {"y": np.append(Y, np.zeros(12)), "s": ["forest"] * 10 + ["bog"] * 12}
    survey = bm.Survey("y", bm.Design(stratum="s", stratum_weight=1), family="gamma")
    with pytest.warns(bm.DataWarning, match="stratum bog.*borrows"):
        draws = survey.fit(table, sampler="gibbs", seed=1).posterior
    rng = np.random.default_rng(0)
    expected = rng.beta(1, 12 + 0.25, 400_000) * rng.lognormal(np.log(Y[Y > 0].mean()), 1, 400_000)
    for level in (0.5, 0.9):
        assert_matches(draws["mean_by_stratum"][..., 1], np.quantile(expected, level), level)
