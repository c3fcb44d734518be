import arviz as az
import numpy as np
import pytest
import xarray as xr
from scipy import stats

import bayesmens as bm
from bayesmens.inference.classical import Classical, Estimate, estimate_table
from bayesmens.inference.diagnostics import convergence_problems, diagnose
from bayesmens.inference.quantities import quantity
from bayesmens.inference.summary import summarize


def dataset(**variables):
    return xr.Dataset({name: quantity(values) for name, values in variables.items()})


def test_summary_equals_numpy():
    draws = np.random.default_rng(0).gamma(2, size=(4, 1000))
    expected = [draws.mean(), draws.std(ddof=1), *np.quantile(draws, [0.1, 0.5, 0.9])]
    np.testing.assert_allclose(summarize(dataset(x=draws), 0.8).loc["x"], expected)


def test_a_cauchy_gets_its_median_and_a_t_with_six_df_its_mean():
    rng = np.random.default_rng(0)
    with pytest.warns(bm.HeavyTailWarning, match="tails of wild are"):
        table = summarize(
            dataset(wild=rng.standard_cauchy((4, 1000)), tame=rng.standard_t(6, (4, 1000)))
        )
    assert table.loc["wild", "estimate"] == table.loc["wild", "median"]
    assert list(table["sd"].isna()) == [True, False]


def test_classical_intervals_equal_scipy():
    rows = {"mean": Estimate(3, 2, 5), "sigma": Estimate(2, 0.6, 5, "sd")}
    limits = Classical(estimates=estimate_table(rows)).summary(0.9)[["lower", "upper"]]
    np.testing.assert_allclose(limits.loc["mean"], stats.t.interval(0.9, 5, 3, 2))
    np.testing.assert_allclose(
        limits.loc["sigma"], 2 * np.sqrt(5 / stats.chi2.ppf([0.95, 0.05], 5))
    )


def test_diagnostics_equal_arviz_and_the_datatree_is_accepted_as_it_is():
    model = bm.TreeEquation("power", units="imperial")
    fit = model.fit(bm.datasets.load("black_cherry"), sampler="gibbs", seed=1)
    every = az.summary(fit.datatree, round_to="none")  # with PyMC's own variable, log_sigma
    theirs = every.loc[["b0", "b1", "sigma"], ["r_hat", "ess_bulk", "mcse_mean"]]
    np.testing.assert_allclose(fit.diagnostics()[["r_hat", "ess_bulk", "mcse"]], theirs, rtol=1e-6)
    worst = max(bm.raftery_lewis(c, q).total for c in fit.posterior["b1"] for q in (0.025, 0.975))
    assert fit.diagnostics().loc["b1", "rl_total"] == worst


def test_each_fault_is_named_and_constants_are_exempt():
    walk = np.random.default_rng(0).normal(size=(4, 1000)).cumsum(axis=1)
    draws = dataset(walk=walk, fixed=np.ones((4, 1000)))
    problems = " ".join(
        convergence_problems(diagnose(draws), draws, dataset(diverging=np.eye(4, 1000)))
    )
    assert all(fault in problems for fault in ("R-hat", "ESS", "Raftery–Lewis", "4 divergences"))
    assert "fixed" not in problems


def test_a_short_run_warns_by_itself():
    with pytest.warns(bm.ConvergenceWarning, match="ESS is below 400"):
        bm.TreeEquation("power", units="imperial").fit(
            bm.datasets.load("black_cherry"), sampler="exact", draws=20
        )
