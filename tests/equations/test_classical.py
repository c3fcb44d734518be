"""Least squares, rankings and tables, against the Kerala report and closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesmens as bm
from tests.support import REFERENCE, assert_matches

KERALA = {
    "response": "biomass",
    "units": bm.Units(dbh="m", biomass="t"),
    "columns": {"dbh": "dbh_m", "height": "height_m", "biomass": "dry_weight_t"},
}
NUMBERED = {13: "exponential", 14: "power", 15: "sqrt_linear", 16: "quadratic"}


@pytest.fixture(scope="module")
def kerala():
    return bm.datasets.load("kerala_biomass")


@pytest.mark.parametrize("number", NUMBERED)
def test_printed_kerala_fits(kerala, number):
    printed = pd.read_csv(REFERENCE / "kerala_biomass_fits.csv").query("equation == @number")
    printed = dict(zip(printed["statistic"], printed["value"], strict=True))
    if number == 13:
        printed["furnival"] = 0.0833  # misprinted as 0.1125
    result = bm.TreeEquation(NUMBERED[number], **KERALA).classical(kerala)
    summary, anova = result.summary(), result.anova
    found = dict(summary["estimate"]) | {f"se{name[1:]}": sd for name, sd in summary["sd"].items()}
    found |= {
        "ssr": anova["sum_of_squares"].iloc[0],
        "sse": anova["sum_of_squares"].iloc[1],
        "f": anova["f"].iloc[0],
        "adj_r2": result.adjusted_r2,
        "furnival": result.furnival,
    }
    for name, value in printed.items():
        tolerance = ((1e-4, 0.2), (4e-3, 0.4))[number == 16][name == "f"]
        assert found[name] == pytest.approx(value, abs=tolerance), name


def test_kerala_ranking_and_table(kerala):
    ranking = bm.equations.rank_forms(kerala, list(NUMBERED.values()), seed=1, **KERALA)
    by_furnival = list(ranking.table.sort_values("furnival_rank").index)
    assert by_furnival == ["power", "exponential", "sqrt_linear", "quadratic"]
    table = ranking.fits["power"].classical.table([0.5, 0.6, 0.7], target="median")
    assert list(table.cells["estimate"].round(3))[:2] == [0.998, 1.584]
    assert list(table.cells["outside"]) == [False, False, True]
    assert table.formatted().iloc[2, 0].endswith("*")


def test_loo_equals_the_closed_form_on_the_response_scale(cherry):
    fit = bm.TreeEquation("power", units="imperial").fit(
        cherry, sampler="exact", draws=5000, seed=1
    )
    x, y, expected = np.log(cherry["dbh"].to_numpy()), np.log(cherry["volume"].to_numpy()), []
    for i in range(31):
        line, covariance = np.polyfit(np.delete(x, i), np.delete(y, i), 1, cov="unscaled")
        variance = np.sum(np.delete(y - np.polyval(line, x), i) ** 2) / 28
        scale = np.sqrt(variance * (1 + np.array([x[i], 1]) @ covariance @ [x[i], 1]))
        expected.append(stats.t.logpdf(y[i], 28, np.polyval(line, x[i]), scale) - y[i])
    inverse = np.exp(-fit.datatree["log_likelihood"]["volume"].to_numpy()).reshape(-1, 31)
    errors = inverse.std(axis=0) / inverse.mean(axis=0) / np.sqrt(len(inverse))
    assert np.all(np.abs(fit.loo().elpd_i - expected) < 4 * errors)


def test_default_ranking_says_which_forms_a_zero_rules_out(cherry):
    trees = cherry[["dbh", "volume"]].assign(volume=cherry["volume"].mask(cherry.index == 0, 0))
    with pytest.warns(bm.DataWarning, match="exponential, power, sqrt_linear"):
        ranking = bm.equations.rank_forms(trees, units="imperial", seed=1)
    assert set(ranking.fits) == {"linear", "quadratic"}


@pytest.mark.parametrize("sampler", ["exact", "gibbs", "nuts"])
@pytest.mark.parametrize("form", bm.equations.FORMS)
def test_every_form_gives_the_least_squares_prediction_interval(cherry, form, sampler):
    fit = bm.TreeEquation(form, units="imperial").fit(cherry, sampler=sampler, seed=1)
    tree = {"dbh": 15, "height": 78}
    limits = fit.classical.predict(tree).summary(0.8).iloc[0]
    draws = fit.predict(tree, seed=1).draws["volume"][..., 0]
    assert_matches(draws, limits["lower"], 0.1)
    assert_matches(draws, limits["upper"], 0.9)


def test_weighted_furnival_index(cherry):
    size = cherry["dbh"] ** 2 * cherry["height"]
    result = bm.TreeEquation("combined_variable", units="imperial").classical(cherry)
    assert result.furnival == pytest.approx(0.000167262 * stats.gmean(size), rel=1e-5)


def test_table_marks_a_short_thick_tree(cherry_fit):
    outside = cherry_fit.table([10, 20], [65, 85], seed=1).cells["outside"]
    assert outside[20, 65] and not outside[10, 65] and not outside[20, 85]


def test_variance_power_is_recovered_three_ways():
    rng = np.random.default_rng(0)
    dbh = rng.uniform(10, 50, 300)
    height = 5 + 0.5 * dbh + rng.normal(0, 1, 300)
    size = dbh**2 * height
    simulated = {
        "dbh": dbh,
        "height": height,
        "volume": 0.01 + 4e-5 * size + 3e-5 * size**0.75 * rng.normal(size=300),
    }
    priors = {"variance_power": bm.Normal(2, 1)}
    model = bm.TreeEquation("combined_variable", variance_power="sampled", priors=priors)
    fit = model.fit(simulated, sampler="gibbs", draws=700, tune=50, seed=1)
    for result in (model.power_by_grouping(simulated), fit.classical, fit):
        row = result.summary().loc["variance_power"]
        assert abs(row["estimate"] - 1.5) < 4 * row["sd"] < 0.8

    def restricted_log_likelihood(power):
        weights = (size / stats.gmean(size)) ** -power
        design = np.column_stack([np.ones(300), size]) * np.sqrt(weights)[:, None]
        (squares,) = np.linalg.lstsq(design, simulated["volume"] * np.sqrt(weights))[1]
        return -(np.linalg.slogdet(design.T @ design)[1] + 298 * np.log(squares)) / 2

    grid = np.linspace(1, 2, 1001)
    logs = np.array([restricted_log_likelihood(power) for power in grid])
    estimate = fit.classical.summary().loc["variance_power", "estimate"]
    assert estimate == pytest.approx(grid[logs.argmax()], abs=0.001)
    weight = np.exp(logs - logs.max()) * stats.norm.pdf(grid, 2, 1)
    mean, sd = np.average(grid, weights=weight), np.cov(grid, aweights=weight, ddof=0) ** 0.5
    assert_matches(fit.posterior["variance_power"], mean)
    assert_matches(fit.posterior["variance_power"], sd, "sd")


def test_subsampling_shows_a_good_prior_saving_trees(cherry):
    model = bm.TreeEquation(
        "combined_variable", units="imperial", priors={"b1": bm.Normal(0.0021, 3e-5)}
    )
    result = bm.equations.subsampling_experiment(model, cherry, sizes=[5, 20], splits=12, seed=1)
    relative = result.table["relative_mse"]
    assert relative[5, "posterior"] < relative[20, "posterior"] < 1 == relative[5, "wls"]
    between = result.table["total_error_percent"][:, "wls"].mean()
    assert result.trees_needed(between)["wls"] == 20
    assert result.trees_needed(0.001).isna().all()
