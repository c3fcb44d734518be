"""The best linear combination, and its generative counterpart."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesmens as bm
from tests.support import assert_matches

ESTIMATES, COVARIANCE = [1195, 1299], [[868311, 858652], [858652, 1022379]]


def test_filbert_combination():
    result = bm.combine(ESTIMATES, COVARIANCE)
    np.testing.assert_allclose(result.weights, [0.944, 0.056], atol=5e-4)
    assert result.estimate == pytest.approx(1200.8, abs=0.05)
    assert result.variance == pytest.approx(867_773, abs=1)
    assert result.summary().loc["mean", "upper"] == pytest.approx(1200.8 + 1.96 * 931.54, abs=0.1)


def test_independent_estimates_are_weighted_by_precision_at_any_scale():
    np.testing.assert_allclose(bm.combine([1, 2], [1e-20, 3e-20]).weights, [0.75, 0.25])


def test_labelled_input_is_matched_by_label():
    covariance = pd.DataFrame(COVARIANCE, ["a", "b"], ["a", "b"])
    result = bm.combine(pd.Series(ESTIMATES[::-1], ["b", "a"]), covariance)
    assert result.estimate == pytest.approx(1200.8, abs=0.05)


@pytest.mark.parametrize("prior", [None, bm.Normal(3000, 500), bm.StudentT(3, 3000, 500)])
def test_draws_follow_the_generative_model(prior):
    result, grid = bm.combine(ESTIMATES, COVARIANCE), np.linspace(-5000, 7000, 241)
    logp = result.to_pymc(prior).compile_logp(mode="FAST_COMPILE")
    weights = np.exp([logp({"mean": mean}) for mean in grid])
    posterior = stats.rv_discrete(values=(grid, weights / weights.sum()))
    draws = result.posterior(prior, seed=1).draws["mean"]
    assert_matches(draws, posterior.mean())
    assert_matches(draws, posterior.std(), "sd")


@pytest.mark.parametrize(
    ("covariance", "message"),
    [
        ([[1, 2], [2, 1]], "not positive definite"),
        ([[1, 1], [1, 1]], "not positive definite"),
        ([1, 0], "not positive definite"),
        ([[2, 1], [0, 2]], "not symmetric"),
        ([[1, np.nan], [np.nan, 1]], "blank"),
        (np.eye(3), "shapes"),
        ([[1, 0], [1]], "equal length"),
    ],
)
def test_bad_covariances_are_refused(covariance, message):
    with pytest.raises(bm.DataError, match=message):
        bm.combine(ESTIMATES, covariance)
