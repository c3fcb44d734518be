"""The undercount ratio, and its error in a corrected estimate."""

import numpy as np
import pandas as pd
import pytest

import bayesmens as bm
from tests.support import assert_matches

LIMBS, TREES = bm.datasets.load("filbert_limbs"), bm.datasets.load("filbert_trees")
COLUMNS = ("on_tree_clusters", "stripped_clusters")
MODEL, SURVEY = bm.nested.Undercount(*COLUMNS), bm.NestedSurvey("expanded_clusters", ["block"])


@pytest.mark.parametrize("levels", [(), ["block", "tree"]])
def test_filbert_ratio_is_that_of_the_sums(levels):
    model = bm.nested.Undercount(*COLUMNS, levels=levels)
    ratio = model.classical(LIMBS).summary().loc["ratio"]
    units = LIMBS.groupby(levels or LIMBS.index)[list(COLUMNS)].sum()
    x, y = units.to_numpy().T
    error = np.sqrt(((y - 1803 / 1561 * x) ** 2 / x).sum() / (len(x) - 1) / 1561)
    np.testing.assert_allclose(ratio[["estimate", "sd"]], [1803 / 1561, error])
    assert_matches(model.fit(LIMBS, sampler="exact", seed=1).posterior["ratio"], 1803 / 1561)


def test_classical_correction_adds_the_relative_errors():
    ratio, survey = MODEL.classical(LIMBS), SURVEY.classical(TREES)
    corrected = ratio.correct(survey).summary()
    both = pd.concat([ratio.summary().loc[["ratio"]], survey.summary().loc[["mean"]]])
    assert list(corrected.index) == ["mean"]
    assert corrected.loc["mean", "estimate"] == pytest.approx(both["estimate"].prod())
    relative = np.hypot(*(both["sd"] / both["estimate"]))
    assert corrected.loc["mean", "sd"] == pytest.approx(both["estimate"].prod() * relative)


def test_posterior_correction_carries_both_errors_even_under_one_seed(tmp_path):
    MODEL.fit(LIMBS, sampler="exact", seed=1).save(tmp_path / "fit.nc", data=False)
    ratio = bm.load(tmp_path / "fit.nc")
    mean = bm.combine([1000], [20**2]).posterior(draws=3000, seed=1)
    corrected, r = ratio.correct(mean).draws["mean"], ratio.posterior["ratio"].to_numpy()
    assert_matches(corrected, 1000 * r.mean())
    assert_matches(corrected, np.sqrt(1000**2 * r.var() + 20**2 * (r**2).mean()), "sd")
    survey = SURVEY.fit(TREES, sampler="gibbs", seed=1)
    assert list(ratio.correct(survey).summary().index) == ["mean"]
    assert "mean[325]" in ratio.correct(survey.means()).summary().index


def test_a_zero_count_is_refused_unless_it_is_summed_with_others():
    limbs = LIMBS.assign(on_tree_clusters=LIMBS["on_tree_clusters"].where(LIMBS.index != 0, 0))
    with pytest.raises(bm.DataError, match="levels=.*row 0"):
        MODEL.classical(limbs)
    summed = bm.nested.Undercount(*COLUMNS, levels=["block", "tree"]).classical(limbs)
    assert summed.summary().loc["ratio", "estimate"] == pytest.approx(1803 / 1555)


def test_generative_model_observes_the_stripped_counts():
    model = MODEL.to_pymc(LIMBS)
    assert model.rvs_to_values[model["stripped"]].data.sum() == 1803


def test_kinds_of_result_do_not_mix():
    with pytest.raises(bm.DataError, match="classical"):
        MODEL.fit(LIMBS, sampler="exact", seed=1).correct(SURVEY.classical(TREES))
    with pytest.raises(bm.DataError, match="no mean or total"):
        MODEL.classical(LIMBS).correct(MODEL.classical(LIMBS))
