"""An equation's PyMC model, on simulated trees."""

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from arviz_stats import loo

import bayesmens as bm
from bayesmens.equations import Form, Term
from tests.contract.workflow import UNCOMPILED, assert_pymc_replicates
from tests.support import short_run

SHORT = {"sampler": "gibbs", "draws": 60, "chains": 2, "tune": 30, "seed": 1}
WITH_OFFSET = Form([{"dbh": 1}], transform="log", offset=Term({"dbh": 2, "height": 1}, log=True))
MODELS = {
    "everything": bm.TreeEquation(
        WITH_OFFSET,
        group="stand/plot",
        covariates=["soil", "dose"],
        family="student_t",
        variance_power="sampled",
    ),
    "one factor": bm.TreeEquation("sqrt_dbh_height", group="stand", variance_power=0.5),
}


@pytest.fixture(scope="module")
def trees(felled):
    row = felled.index
    soil = np.where(row % 3, "clay", "sand/loam")
    return felled.assign(stand=row // 10, plot=row // 5 % 2, soil=soil, dose=row % 7)


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_pymc_tells_the_fits_story_and_its_draws_come_back(model, trees):
    with short_run():
        fit = model.fit(trees, **SHORT)
    generative = model.to_pymc(trees)
    assert_pymc_replicates(fit, generative)
    free = fit.datatree["posterior"].to_dataset()[[v.name for v in generative.free_RVs]]
    whole = pm.compute_deterministics(
        free,
        model=generative,
        extend_dataset=True,
        progressbar=False,
        compile_kwargs=UNCOMPILED["compile_kwargs"],
    )
    expected = fit.predict(trees, target="mean").total().draws["volume"]
    np.testing.assert_allclose(whole["volume_total"], expected)
    with short_run():
        back = model.from_draws(whole, trees)
    xr.testing.assert_allclose(back.posterior, fit.posterior)


def test_new_trees_through_set_data_and_loo_on_one_scale(felled):
    model = bm.TreeEquation("schumacher_hall")
    with short_run():
        fit = model.fit(felled, sampler="exact", draws=200, chains=2, seed=1)
    generative = model.to_pymc(felled)
    theirs = xr.DataTree.from_dict({"posterior": fit.datatree["posterior"].to_dataset()})
    options = {"progressbar": False, "compile_kwargs": UNCOMPILED["compile_kwargs"]}
    pm.compute_log_likelihood(theirs, model=generative, **options)
    jacobian = -np.log(fit.observed_data["volume"])
    assert loo(theirs, log_jacobian=jacobian, reff=1).elpd == pytest.approx(
        loo(fit.datatree, reff=1).elpd
    )

    new = {"dbh": [20.0, 30.0], "height": [18.0, 23.0]}
    with generative:
        pm.set_data(new, coords={"tree": [0, 1]})
        drawn = pm.sample_posterior_predictive(
            fit.datatree, var_names=["volume_mean", "log_volume"], predictions=True, **options
        )["predictions"]
    np.testing.assert_allclose(
        drawn["volume_mean"], fit.predict(new, target="mean").draws["volume"]
    )
    assert drawn["log_volume"].shape == (2, 200, 2)
