"""A cruise's posterior: its limits, its sums and its error budget."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import bayesmens as bm
from bayesmens.inference.run import Run
from tests.support import assert_agree, assert_matches, assert_standard_normal

STRATIFIED = {"design": bm.Design(stratum="stratum"), "tract_area": "stratum_area"}


def fitted(cruise, plots, trees, sampler="exact", draws=1000):
    return cruise.sample(Run(sampler, draws, 4, seed=1), plots, trees)


def plot_totals(plots, trees):
    volume = (4e-5 * trees["dbh"] ** 2 * trees["height"]).groupby(trees["plot"]).sum()
    return plots.assign(y=plots["plot"].map(volume).fillna(0), size=plots["stratum_area"] / 0.04)


def drawn(model, name, given):
    """Draws of a generative model's variable, with some others fixed, as two chains."""
    variable = pm.do(model, given)[name]
    return pm.draw(variable, 2000, random_seed=1, mode="FAST_COMPILE").reshape(2, -1)


@pytest.fixture(scope="module")
def fit(equation):
    tables = (bm.datasets.load(f"simulated_cruise_{name}") for name in ("plots", "trees"))
    return bm.Cruise(equation, **STRATIFIED).fit(*tables, sampler="gibbs", seed=1)


@pytest.mark.parametrize("design", [{}, {"stratum": "stratum"}, {"systematic": True}])
def test_with_no_other_error_it_is_the_survey_of_the_plot_totals(
    exact_equation, plots, measured, design
):
    plots = plots.assign(stratum_area=plots["stratum_area"] / 20 if "stratum" in design else 6)
    cruise = bm.Cruise(exact_equation, design=bm.Design(**design), tract_area="stratum_area")
    survey = bm.Survey("y", bm.Design(population_size="size", **design))
    fit = fitted(cruise, plots, measured, draws=4000)
    other = survey.fit(plot_totals(plots, measured), sampler="exact", draws=4000, seed=2)
    which = ("mean", "sd", 0.025, 0.975)
    assert_agree(fit.posterior["volume_total"], other.posterior["total"], which)
    expected = other.classical.summary().loc["total"]
    np.testing.assert_allclose(fit.classical.summary().loc["volume_total"], expected, rtol=1e-7)
    assert fit.error_budget().loc["sampling", "share"] == pytest.approx(1)


def test_a_stratum_with_one_plot_borrows_as_a_survey_does(exact_equation, plots, measured):
    plots.loc[0, ["stratum", "stratum_area"]] = "lonely", 10
    cruise = bm.Cruise(exact_equation, **STRATIFIED)
    survey = bm.Survey("y", bm.Design(stratum="stratum", population_size="size"))
    with pytest.raises(bm.DataError, match="stratum lonely"):
        cruise.classical(plots, measured)
    with pytest.warns(bm.DataWarning, match="stratum lonely.*borrows"):
        ours = fitted(cruise, plots, measured).posterior["volume_total_by_stratum"]
    with pytest.warns(bm.DataWarning, match="stratum lonely.*borrows"):
        theirs = survey.fit(plot_totals(plots, measured), sampler="exact", seed=2).posterior
    assert_agree(ours[..., 0], theirs["total_by_stratum"][..., 0], (0.25, 0.5, 0.975))


def test_with_ever_more_plots_the_interval_shrinks_to_the_equations_error(equation, felled):
    limit = equation.predict(felled, target="mean").total(1 / 30).summary().loc["volume", "sd"]
    draws = []
    for count in (30, 300, 30_000):
        trees = felled.iloc[np.arange(count) % 30].assign(plot=np.arange(count))
        plots = pd.DataFrame({"plot": np.arange(count), "area": 1.0})
        fit = fitted(bm.Cruise(equation), plots, trees, draws=200)
        draws.append(fit.posterior["volume_per_area"])
    assert draws[0].std() > draws[1].std() > draws[2].std()
    assert_matches(draws[2], limit, "sd")


def test_a_census_leaves_the_error_of_predicting_each_tree(equation, felled):
    trees = felled.drop(columns="volume").assign(plot=np.arange(30) % 3)
    plots = pd.DataFrame({"plot": range(3), "area": 0.1})
    fit = fitted(bm.Cruise(equation, tract_area=0.3), plots, trees)
    expected = equation.predict(trees, seed=2).total().draws["volume"]
    assert_agree(fit.posterior["volume_total"], expected, ("mean", "sd"))
    assert fit.summary().loc["stems_total"].tolist() == pytest.approx([30, 0, 30, 30, 30])
    assert fit.error_budget().loc["residual", "share"] > 0.3


@pytest.mark.parametrize(
    "factors", [("stratum",), ("species",), ("dbh_class",), ("dbh_class", "stratum", "species")]
)
def test_subtotals_add_up_draw_by_draw(fit, factors):
    parts = fit.by(*factors).draws
    for name in ("stems_total", "basal_area_total", "volume_total"):
        np.testing.assert_allclose(parts[name].sum(factors), fit.posterior[name])
        assert (parts[name] >= 0).all()
    conventional = fit.classical.by(*factors).summary()["estimate"]
    assert conventional.index.equals(fit.by(*factors).summary().index)
    whole = fit.classical.summary().loc["volume_total", "estimate"]
    assert conventional.filter(like="volume_total").sum() == pytest.approx(whole)
    stems = fit.classical.by(*factors).summary().filter(like="stems_per_area", axis=0)
    means = parts["stems_per_area"].mean(("chain", "draw")).to_numpy().ravel()
    assert (np.abs(means - stems["estimate"]) <= 0.1 * stems["sd"]).all()


def test_a_species_has_the_posterior_of_its_own_survey(exact_equation, plots, measured):
    fit = fitted(bm.Cruise(exact_equation, tract_area=120), plots, measured)
    birches = plot_totals(plots, measured.query("species == 'birch' and 25 <= dbh < 30"))
    assert (birches["y"] == 0).any()
    other = bm.Survey("y", bm.Design(population_size=3000)).fit(birches, sampler="exact", seed=2)
    ours = fit.by("species", "dbh_class").draws["volume_total"].sel(species="birch")
    assert_agree(ours.sel(dbh_class="25-30"), other.posterior["total"], ("mean", "sd"))


def test_the_budget_accounts_for_the_posterior_variance(fit):
    budget = fit.error_budget()
    assert list(budget.index) == ["sampling", "equation", "heights", "residual"]
    assert budget["share"].sum() == pytest.approx(1) and (budget["share"] > 0).all()
    assert_matches(fit.posterior["volume_per_area"], budget["variance"].sum() ** 0.5, "sd")
    assert fit.sd_with() == pytest.approx(budget["variance"].sum() ** 0.5)
    floor = budget.loc[["equation", "residual"], "variance"].sum() ** 0.5
    assert fit.sd_with(plots=100, heights=10) == pytest.approx(floor)
    assert budget.loc["sampling", "sd_if_doubled"] == fit.sd_with(plots=2) < fit.sd_with()


def test_fewer_heights_and_fewer_felled_trees_raise_their_parts(fit, felled, plots, trees):
    fewer = trees.assign(height=trees["height"].where(trees["plot"].isin(plots["plot"][::3])))
    small = bm.TreeEquation("schumacher_hall").fit(felled[::2], sampler="exact", seed=1)
    other = fitted(replace(fit.model, volume=small), plots, fewer, "gibbs", 250).error_budget()
    ratios = other["variance"] / fit.error_budget()["variance"]
    assert ratios["heights"] > 3 and ratios["equation"] > 1


def test_nuts_and_gibbs_agree(fit, plots, trees):
    nuts = fit.model.fit(plots, trees, seed=2)
    for name in ("volume_total", "height[slope]", "height[plot_sd]"):
        assert_agree(nuts.posterior[name], fit.posterior[name])
    assert nuts.sample_stats["diverging"].shape == (4, 1000)


def test_a_plots_measured_heights_inform_its_others(exact_equation):
    rng = np.random.default_rng(0)
    plot, dbh = np.repeat(np.arange(12), 30), rng.uniform(12, 40, 360)
    height = 3 * dbh**0.6 * np.exp(rng.normal(0, 0.25, 12)[plot] + rng.normal(0, 0.03, 360))
    truth = np.bincount(plot, 4e-5 * dbh**2 * height)
    trees = {"plot": plot, "dbh": dbh, "height": np.where(np.arange(360) % 5, np.nan, height)}
    plots = {"plot": np.arange(12), "area": np.full(12, 0.1)}
    cruise = bm.Cruise(exact_equation, design=bm.Design(stratum="plot", population_size=1))
    fit = fitted(cruise, plots, trees, "gibbs", 250)
    for result in (fit.by("stratum"), fit.classical.by("stratum")):
        estimates = result.summary().filter(like="volume_total", axis=0)["estimate"]
        np.testing.assert_allclose(estimates, truth, rtol=0.05)
    draws = fit.by("stratum").draws["volume_total"]
    errors = (draws.mean(("chain", "draw")) - truth) / draws.std(("chain", "draw"))
    assert 0.2 < np.mean(errors**2) < 3.3  # the 99.8% range of χ² / 12


def test_a_missing_height_has_the_error_of_its_plot_and_its_own(exact_equation):
    rng = np.random.default_rng(0)
    plot, dbh = np.repeat(np.arange(12), 2), np.tile([16.0, 25.0], 12)
    height = 3 * dbh**0.6 * np.exp(rng.normal(0, 0.2, 12)[plot] + rng.normal(0, 0.1, 24))
    # Plot 0 has two measured heights, and plot 12 has none. At the geometric mean dbh, s is 0.
    trees = {"plot": [*plot, 0, 12], "dbh": [*dbh, 20, 20], "height": [*height, np.nan, np.nan]}
    plots = {"plot": np.arange(13), "area": np.full(13, 0.1)}
    cruise = bm.Cruise(exact_equation, design=bm.Design(stratum="plot", population_size=1))
    fit = cruise.fit(plots, trees, sampler="gibbs", seed=1)
    totals = fit.by("stratum").draws["volume_total"] / 4e-5
    names = ("intercept", "slope", "sigma", "plot_sd")
    intercept, slope, sigma, plot_sd = (fit.posterior[f"height[{name}]"] for name in names)

    unseen = np.log(totals.sel(stratum="12") / 20**2)
    assert_standard_normal((unseen - intercept) / np.hypot(sigma, plot_sd))

    seen = np.log((totals.sel(stratum="0") - dbh[:2] ** 2 @ height[:2]) / 20**2)
    size = 2 * (1 - np.sqrt(20 / dbh[:2]))
    residual = np.log(height[:2]).mean() - intercept - slope * size.mean()
    effect_variance = 1 / (1 / plot_sd**2 + 2 / sigma**2)
    effect = effect_variance * 2 * residual / sigma**2
    assert_standard_normal((seen - intercept - effect) / np.sqrt(sigma**2 + effect_variance))


def test_an_unseen_groups_error_does_not_average_away(felled, plots, measured):
    sites = felled.assign(site=np.arange(30) % 5)
    sites["volume"] *= 1 + 0.15 * (sites["site"] - 2)
    model = bm.TreeEquation("schumacher_hall", group="site", varying=["b0"])
    cruise = bm.Cruise(model.sample(Run("gibbs", 500, 2, seed=1), sites))
    seen, unseen = (
        fitted(cruise, plots.assign(site=site), measured, draws=250).error_budget()["sd"]
        for site in (2, "new")
    )
    assert unseen["equation"] > 3 * seen["equation"]


def test_a_saved_equation_and_a_saved_cruise(fit, plots, trees, tmp_path):
    fit.model.volume.save(tmp_path / "equation.nc", data=False)
    report = bm.Cruise(tmp_path / "equation.nc", **STRATIFIED).classical(plots, trees)
    pd.testing.assert_frame_equal(report.summary(), fit.classical.summary())
    fit.save(tmp_path / "cruise.nc", data=False)
    loaded = bm.load(tmp_path / "cruise.nc")
    assert not loaded.data and not loaded.model.volume.data
    for call in (
        lambda f: f.compare(),
        lambda f: f.error_budget(),
        lambda f: f.by("species", "dbh_class").summary(),
        lambda f: f.classical.by("dbh_class").summary(),
    ):
        pd.testing.assert_frame_equal(call(loaded), call(fit))


@pytest.mark.filterwarnings("ignore:.*outside the fitted range")
def test_the_generative_model_has_the_equations_error(equation, plots, measured):
    cruise = bm.Cruise(equation, **STRATIFIED)
    report, given = cruise.classical(plots, measured).summary()["estimate"], {}
    for stratum in ("young", "old"):
        given[f"plots.level[{stratum}]"] = report[f"volume_per_area[{stratum}]"]
        given[f"plots.sigma[{stratum}]"] = 0.0
    total = drawn(cruise.to_pymc(plots, measured), "volume_total", given)
    expansion = plots["stratum_area"] / plots.groupby("stratum")["area"].transform("sum")
    stems = measured["plot"].map(expansion.set_axis(plots["plot"]))
    expected = equation.predict(measured, target="mean").total(stems).draws["volume"]
    assert_agree(total, expected, ("mean", "sd"))


def test_the_generative_model_of_a_census_has_each_trees_scatter(equation, felled):
    trees = felled.drop(columns="volume").assign(plot=np.arange(30) % 3)
    model = bm.Cruise(equation, tract_area=0.3).to_pymc({"plot": range(3), "area": 0.1}, trees)
    total = drawn(model, "volume_total", {"plots.level": 0.0, "log_plots.sigma": 0.0})
    assert_agree(total, equation.predict(trees, seed=2).total().draws["volume"], ("mean", "sd"))


@pytest.mark.parametrize(("sigma", "plot_sd"), [(0.2, 0.001), (0.001, 0.2)])
def test_the_generative_model_has_the_heights_error(exact_equation, plots, trees, sigma, plot_sd):
    with_heights = trees["plot"].isin(plots["plot"][::2])
    trees = trees.drop(columns="species").assign(height=trees["height"].where(with_heights))
    cruise = bm.Cruise(exact_equation)
    model = cruise.to_pymc(plots, trees)
    assert {v.name for v in model.observed_RVs} == {"log_height", "plot_volume"}
    given = {
        "plots.level": cruise.classical(plots, trees).summary().loc["volume_per_area", "estimate"],
        "log_plots.sigma": 0.0,
        "height[intercept]": np.log(20),
        "height[slope]": 0.0,
        "height[curvature]": 0.0,
        "log_height[sigma]": np.log(sigma),
        "height[plot_sd]": plot_sd,
        "height[plot_slope_sd]": 0.0,
    }
    # The missing heights are then log-normal about 20 m, and correlated within a plot.
    missing = trees["height"].isna()
    mean_height = trees["height"].fillna(20 * np.exp((sigma**2 + plot_sd**2) / 2))
    means = 4e-5 * trees["dbh"] ** 2 * mean_height / plots["area"].sum()
    plot = trees.loc[missing, "plot"].to_numpy()
    log_covariance = sigma**2 * np.eye(len(plot)) + plot_sd**2 * (plot[:, None] == plot)
    sd = np.sqrt(means[missing] @ np.expm1(log_covariance) @ means[missing])
    assert_standard_normal((drawn(model, "volume_per_area", given) - means.sum()) / sd)


def test_the_generative_model_of_exact_trees_is_the_survey(exact_equation, plots, measured):
    model = bm.Cruise(exact_equation).to_pymc(plots, measured)
    fixed = pm.do(model, {"plots.level": 150.0, "log_plots.sigma": 0.0})
    assert pm.draw(fixed["volume_per_area"], mode="FAST_COMPILE") == pytest.approx(150)
    observed = model.rvs_to_values[model["plot_volume"]].data
    np.testing.assert_allclose(observed, plot_totals(plots, measured)["y"] / 0.04)


def test_memory_does_not_grow_with_trees_times_draws(equation, plots, measured):
    many = pd.concat([measured] * 20)
    tracemalloc.start()
    fitted(bm.Cruise(equation), plots, many, draws=500)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.1 * len(many) * 2000 * 8
