"""The robust variance, and ratios and regressions that the plain model cannot serve."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import bayesmens as bm
from bayesmens.inference.run import Run
from tests.support import assert_matches
from tests.surveys.cases import CASES, case


def jackknife_error(statistic, table, by=None):
    groups = table.index if by is None else table[by]
    left_out = np.array([statistic(table[groups != one]) for one in np.unique(groups)])
    return np.sqrt((len(left_out) - 1) * left_out.var())


@pytest.mark.parametrize("name", ["scheme_05_ratio", "scheme_05_regression"])
def test_the_robust_variance_is_the_jackknifes_and_the_posterior_its_t(name):
    survey, table = case(name, variance="robust")
    size = table["population_size"][0]
    x_mean = table["x_total"][0] / size

    def mean(rows):
        if survey.estimator == "ratio":
            return rows["y"].sum() / rows["x"].sum() * x_mean
        return np.polyval(np.polyfit(rows["x"], rows["y"], 1), x_mean)

    fit = survey.fit(table, sampler="exact", seed=1)
    expected = [mean(table), jackknife_error(mean, table) * np.sqrt(1 - len(table) / size)]
    np.testing.assert_allclose(fit.classical.summary().loc["mean", ["estimate", "sd"]], expected)
    for level in (0.025, 0.975):
        assert_matches(fit.posterior["mean"], stats.t.ppf(level, len(table) - 1, *expected), level)
    assert "robust variance" in repr(fit.classical)


def test_a_robust_slope_and_a_robust_ratio_of_clusters():
    survey, table = case("scheme_05_regression", variance="robust")
    error = jackknife_error(lambda rows: np.polyfit(rows["x"], rows["y"], 1)[0], table)
    assert survey.classical(table).summary().loc["slope", "sd"] == pytest.approx(error)
    _, table = case("scheme_21_ratio")
    design = bm.Design(cluster="cluster", auxiliary="x")
    found = bm.Survey("y", design, "ratio", variance="robust").classical(table).summary()
    error = jackknife_error(lambda rows: rows["y"].sum() / rows["x"].sum(), table, "cluster")
    assert found.loc["ratio", "sd"] == pytest.approx(error, rel=1e-3)  # it is centred by size


@pytest.mark.parametrize("name", [name for name in CASES if "mean" not in name])
def test_the_robust_variance_moves_no_estimate(name):
    survey, table = case(name, variance="robust")
    fit = survey.sample(Run("gibbs", 300, 4, seed=1), table)
    total = fit.classical.summary().loc["total"]
    assert total["estimate"] == pytest.approx(CASES[name]["expected"]["total"])
    if not survey.is_hierarchical:
        assert_matches(fit.posterior["total"], total["estimate"])


@pytest.mark.parametrize("name", ["scheme_05_ratio", "scheme_41_ratio", "scheme_21_ratio"])
def test_a_ratio_fit_serves_y_above_zero_where_x_is_zero(name):
    survey, table = case(name)
    table.loc[table["y"].first_valid_index(), "x"] = 0
    fit = survey.fit(table, sampler="gibbs", seed=1)
    total, draws = fit.classical.summary().loc["total"], fit.posterior["total"]
    if name == "scheme_05_ratio":
        assert_matches(draws, total["upper"], 0.975)
    assert abs(draws.median() - total["estimate"]) < 0.5 * total["sd"]
    if not survey.is_hierarchical:
        with pytest.raises(bm.DataError, match="zero where 'y' is not.*gamma"):
            replace(survey, family="gamma").fit(table)


def test_a_regression_has_the_ratio_of_its_total_to_that_of_x():
    survey, table = case("scheme_05_regression")
    fit, expected = survey.fit(table, sampler="exact", seed=1), CASES["scheme_05_regression"]
    totals = np.array([expected["expected"][key] for key in ("total", "total_sd")])
    found = fit.classical.summary().loc["ratio", ["estimate", "sd"]]
    np.testing.assert_allclose(found, totals / table["x_total"][0])
    np.testing.assert_allclose(fit.posterior["ratio"] * table["x_total"][0], fit.posterior["total"])
