"""The yield model's chain in PyMC, against its own predictions."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import bayesmens as bm
from tests.contract.workflow import UNCOMPILED, assert_pymc_replicates
from tests.support import assert_agree, short_run

NAMES = ("stems", "dominant_height", "basal_area", "d93", "dmin", "a", "b", "c", "volume")


def forwards(fit, generative, names):
    """Uncompiled, for each structure would take longer to compile than to run."""
    tree = pm.sample_posterior_predictive(
        fit.datatree,
        generative,
        var_names=[f"stand.{name}" for name in names],
        progressbar=False,
        **UNCOMPILED,
    )
    return {name: tree["posterior_predictive"][f"stand.{name}"].to_numpy() for name in names}


@pytest.fixture(scope="module")
def small_fit(study):
    with short_run():
        return bm.YieldModel().fit(*study, sampler="gibbs", draws=400, chains=2, tune=50, seed=1)


def test_yield_through_pymc_agrees_with_predict(small_fit, study, stands):
    stands = stands.assign(site_index_sd=[1.0, 0], stems=[np.nan, 1400])
    theirs = forwards(small_fit, small_fit.model.to_pymc(*study, stand=stands), NAMES)
    ours = small_fit.predict(stands, seed=1).draws
    for name in NAMES:
        assert_agree(ours[name][..., 0], theirs[name][..., 0])
    assert_agree(ours["volume"][..., 1], theirs["volume"][..., 1])
    assert (theirs["stems"][..., 1] == 1400).all()


@pytest.mark.parametrize(("column", "value"), [("planted", 2300.0), ("stems", 700.0)])
def test_an_intervention_moves_all_that_follows(small_fit, study, stands, column, value):
    generative = small_fit.model.to_pymc(*study, stand=stands[:1])
    changed = pm.do(generative, {f"stand.{column}": np.array([value])})
    ours = small_fit.predict(stands[:1].assign(**{column: value}), seed=1).draws["basal_area"]
    assert_agree(ours[..., 0], forwards(small_fit, changed, ["basal_area"])["basal_area"][..., 0])


def test_groups_covariates_and_student_t_go_through_pymc(study):
    rng = np.random.default_rng(0)
    plots = study[0].assign(stand=np.arange(120) % 12, soil=rng.choice(["clay", "sand"], 120))
    effects = rng.normal(0, 0.2, 12)[plots["stand"]] + 0.3 * (plots["soil"] == "sand")
    plots["stems"] = 0.7 * plots.pop("planted")
    plots["basal_area"] = (
        1.4 * plots["dominant_height"] * np.exp(effects + rng.normal(0, 0.05, 120))
    )
    model = bm.YieldModel(group="stand", covariates=["soil"], family="student_t")
    with short_run():
        fit = model.fit(plots, sampler="gibbs", draws=500, chains=2, seed=1)
    stands = pd.DataFrame({"stand": [3, "new", "new", None], "soil": ["sand"] + ["clay"] * 3})
    stands = stands.assign(age=20, dominant_height=15, stems=1000)
    theirs = forwards(fit, model.to_pymc(plots, stand=stands), ["basal_area"])["basal_area"]
    ours = fit.predict(stands, seed=1).draws["basal_area"].to_numpy()
    for weights in ([1, 0, 0, 0], [0, 1, -1, 0], [0, 1, 0, -1]):
        assert_agree(ours @ weights, theirs @ weights)
    assert_pymc_replicates(fit, model.to_pymc(plots))


def test_draws_of_a_model_with_stands_come_back(small_fit, study):
    draws = small_fit.datatree["posterior"].to_dataset()
    with short_run():
        fit = small_fit.model.from_draws(
            draws.assign({"stand.volume": draws["d93[sigma]"]}), *study
        )
    pd.testing.assert_frame_equal(fit.summary(), small_fit.summary())
