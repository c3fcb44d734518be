"""Every kind of survey goes to PyMC and ArviZ, runs forwards, and comes back."""

import numpy as np
import pymc as pm
import pytest
from arviz_stats import compare
from scipy import stats

import bayesmens as bm
from bayesmens.inference.run import Run
from tests.contract.workflow import UNCOMPILED, assert_pymc_replicates
from tests.support import short_run
from tests.surveys.cases import case

pytestmark = pytest.mark.filterwarnings("ignore:Estimated shape parameter")

RUN = Run("gibbs", 40, 2, seed=1, tune=30)
SIGMA = {"sigma": bm.InverseGamma(10, 36)}
SHARES = {"conifer": 0.45, "broadleaf": 0.3, "mixed": 0.25}


def tracts(estimator, **design):
    design = bm.Design(cluster="tract", **design)
    survey = bm.Survey("volume_2020", design, estimator, domain="forest_type")
    table = bm.datasets.load("simulated_tracts")
    return survey, table.assign(pair=table["tract"] % 10)[table["tract"] <= 20]


PATHS = {
    "systematic strata": lambda: case("scheme_34_mean"),
    "clusters by probability": lambda: case("scheme_19_mean"),
    "two phases in unequal clusters": lambda: case("scheme_25_ratio"),
    "robust, two phases": lambda: case("scheme_41_regression", variance="robust"),
    "pooled": lambda: case("scheme_37_ratio", pool=True),
    "domains of a ratio": lambda: tracts("ratio", auxiliary="forest"),
    "post-strata": lambda: tracts(
        "ratio_to_size", post_stratum="forest_type", post_stratum_size=SHARES
    ),
    "two clusters in each stratum": lambda: tracts(
        "ratio_to_size", stratum="pair", stratum_weight=1
    ),
    "gamma strata": lambda: case("scheme_35_mean", family="gamma"),
}


@pytest.mark.parametrize("path", PATHS)
def test_pymc_gives_the_fits_own_results_from_its_draws(path):
    survey, table = PATHS[path]()
    fit, model = survey.sample(RUN, table), survey.to_pymc(table)
    assert_pymc_replicates(fit, model)
    free = fit.datatree["posterior"].to_dataset()[[v.name for v in model.free_RVs]]
    options = {"model": model, "progressbar": False, "compile_kwargs": {"mode": "FAST_COMPILE"}}
    theirs = pm.compute_deterministics(free.copy(), extend_dataset=True, **options)
    for name in set(fit.posterior) & set(theirs):
        np.testing.assert_allclose(theirs[name], fit.posterior[name], rtol=1e-8, err_msg=name)
    assert {"mean", "ratio"} & set(theirs)
    with short_run():
        back = survey.from_draws(theirs, table, seed=RUN.seed)
    for name, draws in fit.posterior.items():
        np.testing.assert_allclose(back.posterior[name], draws, rtol=1e-8, err_msg=name)


@pytest.mark.parametrize(
    ("name", "level"),
    [("02_mean", "mean"), ("09_regression", "mean"), ("18_mean", "mean"), ("25_ratio", "ratio")],
)
def test_with_proper_priors_a_survey_runs_forwards_to_its_total(name, level):
    priors = SIGMA | {level: bm.Normal(20 if level == "mean" else 0.6, 1e-3)}
    priors |= {"slope": bm.Normal(0, 1e-3)} if "regression" in name else {}
    survey, table = case(f"scheme_{name}", priors=priors)
    drawn = pm.sample_prior_predictive(100, survey.to_pymc(table), **UNCOMPILED)
    assert np.isfinite(drawn["prior"]["total"]).all()
    if level == "mean":
        means = drawn["prior_predictive"]["y"].mean("row").to_numpy().ravel()
        assert abs(means.mean() - 20) < 4 * stats.sem(means)


def test_the_likelihood_is_on_the_responses_own_scale():
    survey, table = case("scheme_03_mean")
    tree = survey.sample(RUN, table).datatree
    level, sigma = (tree["posterior"][name][0, 0].item() for name in ("level", "sigma"))
    scale = table["population_size"] * table["probability"]
    expected = stats.norm.logpdf(table["y"], level * scale, sigma * scale)
    np.testing.assert_allclose(tree["log_likelihood"]["y"][0, 0], expected)


def test_arviz_prefers_the_gamma_for_skewed_plots_and_zeros_warn():
    plots = {"y": np.random.default_rng(0).gamma(1.2, 50, 80)}
    run, families = Run("gibbs", 500, 2, seed=1, tune=50), ("normal", "gamma")
    trees = {f: bm.Survey("y", family=f).sample(run, plots).to_arviz(seed=1) for f in families}
    assert list(compare(trees).index) == ["gamma", "normal"]
    with pytest.warns(bm.DataWarning, match="zeros of y.*depends on the response's unit"):
        bm.Survey("y", family="gamma").sample(run, {"y": np.append(plots["y"], [0, 0])}).loo()
