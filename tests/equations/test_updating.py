"""Priors in place of trees, on simulated data."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesmens as bm
from tests.support import assert_matches

EXACT = {"sampler": "exact", "seed": 1}


def test_a_joint_prior_and_eight_more_trees_agree_with_all_of_them():
    rng = np.random.default_rng(0)
    dbh = rng.uniform(8, 55, 208)
    trees = pd.DataFrame({"dbh": dbh, "volume": 2e-4 * dbh**2.4 * rng.lognormal(0, 0.15, 208)})
    model = bm.TreeEquation("power")
    priors = model.fit(trees[:200], draws=50_000, **EXACT).as_priors(joint=True)
    updated = bm.TreeEquation("power", priors=priors).fit(trees[200:], **EXACT)
    draws = updated.predict({"dbh": 25}, target="median").draws["volume"][..., 0]
    limits = model.classical(trees).predict({"dbh": 25}, target="median").summary(0.8).iloc[0]
    assert_matches(draws, limits["lower"], 0.1)
    assert_matches(draws, limits["upper"], 0.9)


def test_a_joint_prior_converts_to_other_units(cherry, cherry_fit):
    metric = bm.TreeEquation("combined_variable").fit(cherry * [2.54, 0.3048, 0.3048**3], **EXACT)
    converted, direct = (
        cherry_fit.as_priors(joint=True, units="metric"),
        metric.as_priors(joint=True),
    )
    assert converted["sigma"].median == pytest.approx(direct["sigma"].median)
    np.testing.assert_allclose(converted["b0", "b1"].covariance, direct["b0", "b1"].covariance)


@pytest.mark.parametrize(("count", "sampler"), [(1, "exact"), (2, "gibbs")])
def test_proper_priors_fit_as_few_trees_as_there_are(felled, count, sampler, tmp_path):
    trees = felled[:count]
    priors = {"b0": bm.Normal(-8.5, 0.3), "b1": bm.Normal(2.4, 0.1)}
    x, y = np.column_stack([np.ones(count), np.log(trees["dbh"])]), np.log(trees["volume"])
    centre, spread = np.array([-8.5, 2.4]), np.diag([0.3**2, 0.1**2])
    weights, slopes, gaps = [], [], y.to_numpy() - x @ centre
    for variance in np.linspace(0.001, 0.5, 2000):  # the coefficients integrate out
        whole = x @ spread @ x.T + variance * np.eye(count)
        scaled = np.linalg.solve(whole, gaps)
        density = np.exp(-0.1 / variance - gaps @ scaled / 2) / np.sqrt(np.linalg.det(whole))
        weights.append(density * variance**-6)
        slopes.append((centre + spread @ x.T @ scaled)[1])
    model = bm.TreeEquation("power", priors=priors | {"sigma": bm.InverseGamma(5, 0.1)})
    model.fit(trees, sampler=sampler, seed=1).save(tmp_path / "fit.nc")
    fit = bm.load(tmp_path / "fit.nc")
    assert_matches(fit.posterior["b1"], np.average(slopes, weights=weights))
    assert fit.compare()["classical"].isna().all(axis=None)
    assert np.isfinite(fit.predict(trees, seed=1).summary()).all(axis=None)
    with pytest.raises(bm.DataError, match="Too few trees"):
        bm.TreeEquation("power").fit(trees)


def test_the_report_draws_a_joint_prior_on_two_trees(felled, tmp_path):
    priors = bm.TreeEquation("power").fit(felled[2:], **EXACT).as_priors(joint=True)
    fit = bm.TreeEquation("power", priors=priors).fit(felled[:2], **EXACT)
    bm.report.write_report(fit, tmp_path / "fit.html")
    assert "b0, b1" in (tmp_path / "fit.html").read_text(encoding="utf-8")
    *_, of_sigma = bm.report.plot_priors(fit).axes
    grid, density = of_sigma.lines[0].get_data()
    expected = stats.lognorm.pdf(grid, priors["sigma"].log_sd, scale=priors["sigma"].median)
    np.testing.assert_allclose(density, expected)


def test_a_bound_holds(cherry):
    priors = {"b0": bm.Normal(0, 2, lower=0)}
    model = bm.TreeEquation("combined_variable", units="imperial", priors=priors)
    assert model.fit(cherry, sampler="gibbs", tune=100, seed=1).posterior["b0"].min() >= 0
    with pytest.raises(bm.DataError, match="nor bounds"):
        model.classical(cherry, estimator="gs")
