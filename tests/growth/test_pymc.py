"""The PyMC model has the fit's likelihood, and runs forwards as `predict` does."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import bayesmens as bm
from tests.contract.workflow import UNCOMPILED, assert_pymc_replicates
from tests.growth.cases import STATE, VISIT, at, quick_fit
from tests.support import assert_agree


def test_pymc_has_the_fits_likelihood_with_groups_and_rising_counts(plots):
    table = plots.assign(stems=plots["stems"] * np.where(plots.index % 8 == 1, 1.08, 1)).drop(
        [3, 6]
    )
    fit = quick_fit(bm.GrowthModel(group="stand"), table)
    generative, tree = fit.model.to_pymc(table), fit.datatree
    assert_pymc_replicates(fit, generative)
    options = {"progressbar": False, "compile_kwargs": UNCOMPILED["compile_kwargs"]}
    some = tree.isel(draw=slice(2), missing_dims="ignore")
    theirs = pm.compute_log_likelihood(
        some, model=generative, extend_inferencedata=False, **options
    )
    assert set(theirs) == {*STATE[::2], "mortality", "stems_rose", "stems_gain", "log_stand_volume"}
    for name, values in theirs.items():
        np.testing.assert_allclose(values, some["log_likelihood"][name], atol=1e-8)
    back = fit.model.from_draws
    with pytest.warns(bm.ConvergenceWarning):
        assert back(tree, table).posterior.equals(fit.posterior)


def forwards(fit, generative):
    names = [variable.name for variable in generative.deterministics if "stand." in variable.name]
    found = pm.sample_posterior_predictive(
        fit.datatree, generative, var_names=names, progressbar=False, **UNCOMPILED
    )
    return found["posterior_predictive"]


def test_pymc_projects_to_volume_as_predict_does(of_trees, plots, trees):
    visits = plots.loc[12:13, ["plot", "age", "area", "dominant_height"]]
    listed, stand = trees.merge(visits[["plot", "age"]]), {"plot": 4, "age": 8}
    generative = of_trees.model.to_pymc(
        plots.drop(columns="volume"), trees, stand=stand, measured=visits, measured_trees=listed
    )
    theirs, ours = (
        forwards(of_trees, generative),
        of_trees.predict(stand, visits, trees=listed, seed=1),
    )
    for name in ours.quantities:
        assert_agree(theirs[f"stand.{name}"][..., 0], at(ours, name), ["mean", 0.5])


def test_pymc_projects_a_thinned_plot_of_a_new_stand_as_predict_does(grouped, plots):
    stand = pd.DataFrame({"age": [5, 8], "removed_stems": [300, 0], "removed_basal_area": [4, 0]})
    theirs = forwards(grouped, grouped.model.to_pymc(plots, stand=stand, measured=VISIT))
    ours = grouped.predict(stand, VISIT, seed=1)
    for name in (*STATE, "volume"):
        assert_agree(theirs[f"stand.{name}"][..., 1], at(ours, name, 1), ["mean", 0.25, 0.75])
