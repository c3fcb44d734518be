"""Double sampling, against a regression with a dummy for each block."""

import numpy as np
import pandas as pd
import pytest

import bayesmens as bm
from tests.support import assert_agree, assert_matches

TREES = bm.datasets.load("simulated_orchard_trees")
NAMES = ("clusters", "limb_area", "block")
MODEL = bm.nested.DoubleSampling(*NAMES)


@pytest.fixture(scope="module")
def fit():
    return MODEL.fit(TREES, sampler="gibbs", seed=1)


def test_classical_block_means_are_those_of_least_squares():
    counted, sizes = TREES.dropna(), TREES.groupby("block")["limb_area"]
    design = np.column_stack([pd.get_dummies(counted["block"]), counted["limb_area"]]).astype(float)
    coefficients, (residual,), _, _ = np.linalg.lstsq(design, counted["clusters"].astype(float))
    at = np.column_stack([np.eye(12), sizes.mean()])
    variance = np.diag(at @ np.linalg.inv(design.T @ design) @ at.T) * residual / (36 - 13)
    variance += coefficients[-1] ** 2 * sizes.var().mean() / 12

    summary = MODEL.classical(TREES).summary()
    blocks = summary.loc[[f"mean[{block}]" for block in range(1, 13)]]
    np.testing.assert_allclose(blocks["estimate"], at @ coefficients)
    np.testing.assert_allclose(blocks["sd"], variance**0.5)
    assert summary.loc["slope", "estimate"] == pytest.approx(coefficients[-1])
    assert summary.loc["mean", "estimate"] == pytest.approx((at @ coefficients).mean())


def test_with_no_pooling_of_blocks_the_posterior_is_centred_on_the_classical_means():
    huge = bm.InverseGamma(1000, 1e12)
    priors = {"variance[block]": huge, "covariate.variance[block]": huge}
    fit = bm.nested.DoubleSampling(*NAMES, priors=priors).fit(TREES, sampler="gibbs", seed=1)
    classical = fit.classical.summary()["estimate"]
    assert_matches(fit.posterior["slope"], classical["slope"])
    for block in ("1", "7"):
        assert_matches(fit.posterior["block_mean"].sel(block=block), classical[f"mean[{block}]"])


def test_samplers_agree(fit):
    nuts = MODEL.fit(TREES, seed=1).posterior
    assert_agree(fit.posterior["mean"], nuts["mean"])
    for name in ("block_mean", "variance", "covariate.variance"):
        assert_agree(fit.posterior[name][..., 0], nuts[name][..., 0])


def test_generative_model_gives_block_means_from_both_effects():
    model = MODEL.to_pymc(TREES)
    assert [variable.name for variable in model.observed_RVs] == ["response", "covariate"]
    values = {"mean": 1000, "slope": 10, "block_sd": 50, "block_sd_z": np.ones(12)}
    values |= {"covariate.mean": 70, "covariate.block_sd": 4, "covariate.block_sd_z": np.ones(12)}
    means = model["block_mean"].eval(
        {model[name]: np.asarray(value, float) for name, value in values.items()},
        mode="FAST_COMPILE",
    )
    np.testing.assert_allclose(means, 1050 + 10 * (74 - TREES.groupby("block")["limb_area"].mean()))


def test_a_fit_survives_saving(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(bm.load(tmp_path / "fit.nc").compare(), fit.compare())


@pytest.mark.parametrize(
    ("trees", "message"),
    [
        (TREES.assign(clusters=TREES["clusters"].where(TREES["block"] > 1)), "whole block"),
        (TREES.head(12), "only one block"),
        (TREES.assign(limb_area=TREES["block"] / 7), "must differ"),
    ],
)
def test_bad_tables_are_refused(trees, message):
    with pytest.raises(bm.DataError, match=message):
        MODEL.fit(trees)
