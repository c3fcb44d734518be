import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesmens as bm
from bayesmens.equations import Form, Term
from tests.support import assert_matches, assert_standard_normal, short_run

TREE = {"dbh": 15, "height": 78}


def in_metric(trees):
    return trees * [2.54, 0.3048, 0.3048**3]


@pytest.fixture(scope="module")
def pooled():
    rng = np.random.default_rng(0)
    site, dbh = np.repeat(np.arange(12), 15), rng.uniform(10, 50, 180)
    biomass = np.exp(
        -2 + 2.4 * np.log(dbh) + rng.normal(0, 0.3, 12)[site] + rng.normal(0, 0.1, 180)
    )
    model = bm.TreeEquation("power", response="biomass", group="site")
    return model.fit({"site": site, "dbh": dbh, "biomass": biomass}, sampler="gibbs", seed=1)


@pytest.mark.parametrize("form", ["power", "sqrt_linear"])
def test_new_trees_average_to_the_mean_which_exceeds_the_median(cherry, form):
    fit = bm.TreeEquation(form, units="imperial").fit(cherry, sampler="exact", seed=1)
    trees = pd.DataFrame([TREE] * 500)
    new, mean, median = (
        fit.predict(trees, target=t, seed=1).draws["volume"].mean("row")
        for t in ("new", "mean", "median")
    )
    assert_matches(new - mean, 0)
    assert (mean > median).all()


def test_each_draw_predicts_and_scores_with_its_own_variance_power(cherry):
    model = bm.TreeEquation("combined_variable", variance_power="sampled", units="imperial")
    fit = model.fit(cherry, sampler="gibbs", seed=1)
    posterior, size = fit.posterior, cherry["dbh"] ** 2 * cherry["height"]
    largest = size.idxmax()
    mean = posterior["b0"] + posterior["b1"] * size[largest]
    relative_size = size[largest] / stats.gmean(size)
    sd = posterior["sigma"] * relative_size ** (posterior["variance_power"] / 2)
    new = fit.predict(cherry.loc[[largest]], seed=1).draws["volume"][..., 0]
    assert_standard_normal((new - mean) / sd)
    np.testing.assert_allclose(
        fit.datatree["log_likelihood"]["volume"][..., largest],
        stats.norm.logpdf(cherry["volume"][largest], mean, sd),
    )


def test_equation_error_does_not_average_away(cherry_fit):
    one = cherry_fit.predict(TREE, target="mean").summary()["sd"].item()
    total = cherry_fit.predict(pd.DataFrame([TREE] * 100), target="mean").total(weights=2)
    assert total.summary().loc["volume", "sd"] == pytest.approx(200 * one)


def test_medians_are_not_totalled(cherry_fit):
    with pytest.raises(bm.DataError, match="Medians do not add up"):
        cherry_fit.predict(TREE, target="median").total()


def test_extrapolation_warns(cherry_fit):
    with pytest.warns(bm.DataWarning, match=r"outside the fitted range of dbh \(8.3 to 20.6\)"):
        cherry_fit.predict({"dbh": 30, "height": 80})


def test_six_trees_on_the_log_scale_give_a_stable_median(cherry):
    estimates = []
    for seed in range(3):
        fit = bm.TreeEquation("schumacher_hall", units="imperial").fit(
            cherry[::6], sampler="exact", seed=seed
        )
        with pytest.warns(bm.HeavyTailWarning):
            row = fit.predict(TREE, target="mean").summary().iloc[0]
        assert np.isnan(row["sd"]) and row["estimate"] == row["median"]
        estimates.append(row["estimate"])
    assert np.ptp(estimates) < 0.01 * estimates[0]


def test_an_unseen_group_is_one_draw_shared_by_its_trees(pooled):
    trees = pd.DataFrame({"site": ["new"] * 100 + ["other", 3], "dbh": 30})
    draws = np.log(pooled.predict(trees, target="median", seed=1).draws["biomass"].to_numpy())
    assert (draws[..., 0] == draws[..., 99]).all()
    posterior, log_dbh = pooled.posterior, np.log(30)
    centre = posterior["b0"] + posterior["b1"] * log_dbh
    sd = np.linalg.norm(posterior["group_sd"] * ([1, log_dbh] @ pooled.directions), axis=-1)
    assert_standard_normal((draws[..., 0] - centre) / sd)
    assert_standard_normal((draws[..., 0] - draws[..., 100]) / (np.sqrt(2) * sd))
    seen = posterior.sel(group="3")
    np.testing.assert_allclose(draws[..., 101], seen["b0_by_group"] + seen["b1_by_group"] * log_dbh)
    assert {"group_sd[b0]", "b1[3]"} < set(pooled.summary().index)


@pytest.mark.parametrize("form", ["combined_variable", "schumacher_hall", "sqrt_log_dbh_height"])
def test_an_earlier_fit_converts_to_priors_in_other_units(cherry, form):
    fit = bm.TreeEquation(form, units="imperial").fit(cherry, sampler="exact", seed=1)
    metric = bm.TreeEquation(form).classical(in_metric(cherry)).summary()
    for name, prior in fit.as_priors(list(metric.index[:-1]), units="metric").items():
        assert abs(prior.mean - metric.loc[name, "estimate"]) < 4 * prior.sd / np.sqrt(4000)


def test_a_users_form_with_an_offset_and_a_further_predictor(cherry):
    trees = in_metric(cherry).assign(density=np.linspace(0.4, 0.7, 31))
    size = Term({"density": 1, "dbh": 2, "height": 1}, log=True)
    model = bm.TreeEquation(Form([], transform="log", offset=size))
    ratio = np.log(trees.eval("volume / (density * dbh**2 * height)"))
    assert model.classical(trees).summary().loc["b0", "estimate"] == pytest.approx(ratio.mean())
    draws = model.fit(trees, sampler="exact", seed=1).predict(trees[:1], target="median").draws
    expected = np.exp(ratio.mean()) * trees.eval("density * dbh**2 * height")[0]
    assert_matches(draws["volume"][..., 0], expected, 0.5)


def test_prior_predictive_needs_proper_priors_and_then_has_their_moments():
    priors = {"b0": bm.Normal(1, 0.3), "b1": bm.Normal(0.1, 0.04)}
    with pytest.raises(bm.DataError, match="prior on sigma is improper"):
        bm.TreeEquation("linear", priors=priors).prior_predictive({"dbh": 10})
    model = bm.TreeEquation("linear", priors=priors | {"sigma": bm.InverseGamma(11, 2.4)})
    draws = model.prior_predictive({"dbh": 10}, seed=1).draws["volume"][..., 0]
    assert_matches(draws, 2)
    assert_matches(draws, np.sqrt(0.09 + 0.16 + 0.24), "sd")


def test_height_as_the_response(cherry):
    with short_run():
        fit = bm.TreeEquation("power", response="height", units="imperial").fit(
            cherry, sampler="exact", draws=50
        )
    with pytest.raises(bm.DataError, match="cannot be added"):
        fit.predict({"dbh": 12}).total()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t.drop(columns="height"), "no column 'height'"),
        (lambda t: t.assign(dbh=["ten", *t["dbh"][1:]]), "'dbh'.*text.*ten"),
        (lambda t: t.assign(dbh=t["dbh"].mask(t.index == 4, -3)), "'dbh'.*negative.*4"),
        (lambda t: t.assign(volume=t["volume"].mask(t.index == 2, 0)), "no logarithm.*2"),
        (lambda t: t[:3], "Too few trees"),
        (lambda t: t.assign(height=70), "b0, b2 are collinear"),
    ],
)
def test_bad_trees_are_refused(cherry, change, message):
    with pytest.raises(bm.DataError, match=message):
        bm.TreeEquation("schumacher_hall", units="imperial").fit(change(cherry))


def test_wrong_units_warn(cherry):
    with pytest.warns(bm.DataWarning, match="implausible"):
        bm.TreeEquation("combined_variable").classical(cherry)


def test_a_misspelt_prior_is_refused():
    with pytest.raises(bm.DataError, match="Did you mean 'sigma'"):
        bm.TreeEquation("power", priors={"sigm": bm.HalfStudentT(3, 1)})


@pytest.mark.parametrize("name", ["tree", "m3/tree"])
def test_any_response_name_reaches_arviz_and_pymc(cherry, cherry_fit, name):
    model = bm.TreeEquation("combined_variable", response=name, units="imperial")
    trees = cherry.rename(columns={"volume": name})
    assert model.fit(trees, sampler="exact", seed=1).loo().elpd == cherry_fit.loo().elpd
    assert len(model.to_pymc(trees).observed_RVs) == 1


def test_a_table_with_no_group_is_for_an_unseen_one(pooled):
    unseen, fitted = (pooled.table([30], at=at, seed=1).cells for at in (None, {"site": 0}))
    assert unseen["sd"].item() > 5 * fitted["sd"].item()


def test_a_misspelt_group_warns(pooled):
    with pytest.warns(bm.DataWarning, match="'03' for '3'"):
        pooled.predict({"site": "03", "dbh": 30})


def test_a_pooled_line_that_runs_through_zero_warns(cherry):
    model = bm.TreeEquation(
        "quadratic_combined",
        group="site",
        varying=["b1"],
        units="imperial",
        priors={"b0": bm.Normal(-20, 0.01)},
    )
    with pytest.warns(bm.PriorConflictWarning):
        fit = model.fit(cherry.assign(site=np.arange(31) % 3), sampler="gibbs", seed=1)
    with pytest.warns(bm.DataWarning) as caught:
        fit.predict({"site": 1, "dbh": 5, "height": 63})
    assert any("not positive" in str(warning.message) for warning in caught)


def test_weights_follow_the_tables_index(cherry, cherry_fit):
    for index in ([7, 3, 5], [1, 1, 0]):
        trees = cherry[:3].set_axis(index).assign(weight=[1, 0, 0])
        prediction = cherry_fit.predict(trees, seed=1)
        weights = trees["weight"][::-1] if index[0] == 7 else trees["weight"]
        np.testing.assert_allclose(
            prediction.total(weights).draws["volume"], prediction.draws["volume"][..., 0]
        )


def test_grams_declared_as_kilograms_warn():
    trees = (
        bm.datasets.load("kerala_biomass")
        .eval("dbh = 100 * dbh_m")
        .eval("biomass = 1e6 * dry_weight_t")
    )
    with pytest.warns(bm.DataWarning, match="implausible"):
        bm.TreeEquation("power", response="biomass").classical(trees)
