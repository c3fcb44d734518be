"""What is particular to some fits on their way to ArviZ, and to predictions made elsewhere."""

from pathlib import Path

import arviz as az
import numpy as np
import pytest
import xarray as xr

import bayesmens as bm
from bayesmens.inference.run import Run
from tests.surveys.cases import case

RELEASED = Path(__file__).parent / "fixtures" / "format_1"
RUN = Run("gibbs", 60, 2, seed=1, tune=30)

pytestmark = pytest.mark.filterwarnings("ignore:Estimated shape parameter")  # the runs are short


def released(name):
    return bm.load(RELEASED / f"{name}.nc")


@pytest.mark.parametrize(
    "name",
    [
        "diameters",
        "double_sampling",
        "equation",
        "grades",
        "grades_compositional",
        "nested",
        "undercount",
        "yield",
    ],
)
def test_a_released_fit_has_every_free_variable(name):
    fit = released(name)
    free = {variable.name for variable in fit.model.to_pymc(**fit.data).free_RVs}
    assert free <= set(fit.datatree["posterior"].data_vars)


@pytest.mark.parametrize(("name", "column"), [("survey", "volume"), ("cruise", "dbh")])
def test_a_released_fit_that_lacks_some_says_to_refit(name, column):
    fit = released(name)
    with pytest.warns(bm.DataWarning, match="from the prior.*Refit"):
        tree = fit.datatree
    table = fit.data[fit.model.table_names[-1]]
    np.testing.assert_array_equal(tree["observed_data"][column], table[column])
    with pytest.raises(bm.DataError, match="Refit"):
        fit.to_arviz()


@pytest.mark.parametrize(
    ("name", "variables"),
    [
        ("survey", {"log_sigma[ridge]", "sigma[ridge]", "total"}),
        ("cruise", {"log_plots.sigma[old]", "plots.total", "plots.total_by_stratum"}),
    ],
)
def test_the_pymc_models_of_strata_keep_their_released_names(name, variables):
    fit = released(name)
    assert variables <= set(fit.model.to_pymc(**fit.data).named_vars)


def test_a_two_phase_datatree_has_every_row_and_arviz_the_measured_ones():
    survey, table = case("scheme_25_ratio")
    fit = survey.sample(RUN, table)
    np.testing.assert_array_equal(fit.datatree["observed_data"]["y"], table["y"])
    np.testing.assert_array_equal(fit.to_arviz(1)["observed_data"]["y"], table["y"].dropna())


def test_heights_are_left_out_by_plot_in_a_datatree_and_by_tree_for_arviz():
    fit = released("yield")
    assert fit.datatree["log_likelihood"]["height"].sizes["height_plot"] == len(fit.data["plots"])
    measured = fit.data["trees"]["height"].count()
    assert fit.to_arviz(1)["log_likelihood"]["height"].sizes["height_row"] == measured


def test_a_logs_grades_are_left_out_together():
    fit = released("grades")
    tree = fit.to_arviz(1)
    lumber = fit.data["logs"][list(fit.model.grades)]
    shares = lumber["select"] / lumber.sum(axis=1)
    np.testing.assert_allclose(tree["observed_data"]["select"], shares)
    np.testing.assert_allclose(sum(tree["posterior_predictive"].data_vars.values()), 1)
    assert az.loo(tree, var_name="select").elpd == pytest.approx(fit.loo().elpd, rel=0.01)


def test_a_grouped_equation_is_plotted_against_its_prior_by_any_row():
    priors = {"b0": bm.Normal(-2, 1), "b1": bm.Normal(2, 1), "sigma": bm.LogNormal(0.1, 1)}
    model = bm.TreeEquation("power", group="site", units="imperial", priors=priors)
    fit = model.sample(RUN, bm.datasets.load("black_cherry").assign(site=np.arange(31) % 4))
    tree, names = fit.to_arviz(1), ["b0_by_group", "group_sd[b0]"]
    assert set(tree["prior"].data_vars) == set(tree["posterior"].data_vars)
    assert list(az.plot_prior_posterior(tree, var_names=names, backend="none").data) == names


def test_any_draws_are_summarised_totalled_and_plotted():
    values = np.random.default_rng(1).normal([-10, 30], 1, (2, 500, 2))
    draws = xr.DataArray(values, {"stand": ["a", "b"]}, ("chain", "draw", "stand"), "net_value")
    prediction = bm.Prediction.from_draws(draws, weights=[2, 1])
    assert "seed" not in repr(prediction)
    row = prediction.summary().loc[("b", "net_value")]
    assert row["median"] == pytest.approx(np.median(values[..., 1]))
    np.testing.assert_allclose(prediction.total().draws["net_value"], values @ [2, 1])
    (axes,) = bm.report.plot_histograms(prediction, "b").axes
    assert axes.get_xlabel() == "net value"
    assert axes.patches[0].get_x() == pytest.approx(row["lower"])
