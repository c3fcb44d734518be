"""The pooling tests and the ratio rule, against the filbert report and plain least squares."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest

import bayesmens as bm

SUMS = bm.datasets.load("filbert_block_sums")
TRUNK, PRIMARY = SUMS.head(6), SUMS.tail(6)
OVERALL = (16_631.222, 161_407.42, 22_792_174)


def simulated(slopes, intercepts):
    block, rng = np.repeat(range(3), [8, 12, 10]), np.random.default_rng(0)
    x = rng.uniform(5, 15, 30)
    y = np.take(intercepts, block) + np.take(slopes, block) * x + rng.normal(size=30)
    return pd.DataFrame({"block": block, "x": x, "y": y})


def test_filbert_trunks_give_table_1():
    result = bm.nested.pooling_tests_from_sums(TRUNK, OVERALL)
    errors = [1_885_459, 4_277_438, 21_225_701, 22_792_174]
    np.testing.assert_allclose(result.tests["error_ss"], errors, atol=2)
    assert list(result.tests["error_df"]) == [6, 11, 16, 17]
    np.testing.assert_allclose(result.tests["f"].iloc[:2], [1.52, 8.72], atol=0.005)
    assert result.correlation == pytest.approx(0.3716, abs=5e-5)
    assert result.chosen == "separate intercepts"


def test_filbert_primaries_give_the_corrected_correlations():
    result = bm.nested.pooling_tests_from_sums(PRIMARY)
    assert result.correlation == pytest.approx(0.5564, abs=5e-5)
    assert result.chosen is None
    four = bm.nested.pooling_tests_from_sums(PRIMARY.query("block not in (271, 328)"))
    assert four.correlation == pytest.approx(0.7398, abs=5e-5)


def test_raw_data_give_the_residuals_of_the_four_regressions():
    table = simulated([1, 2, 3], [0, 5, 1])
    table.loc[len(table)] = (3, 9.0, 4.0)  # a block of one tree has no slope of its own
    blocks, x = pd.get_dummies(table["block"]).to_numpy(float), table[["x"]].to_numpy()
    designs = [[blocks, blocks * x], [blocks, x], [x**0, x], [x**0]]
    result = bm.nested.pooling_tests(table, "y", "x", "block")
    for columns, row in zip(designs, result.tests.itertuples(), strict=True):
        coefficients, _, rank, _ = np.linalg.lstsq(np.hstack(columns), table["y"])
        residuals = table["y"] - np.hstack(columns) @ coefficients
        assert (row.error_ss, row.error_df) == (pytest.approx(residuals @ residuals), 31 - rank)
    pooled = np.linalg.lstsq(np.hstack(designs[1]), table["y"])[0]
    np.testing.assert_allclose([*result.intercepts, result.slope], pooled)


@pytest.mark.parametrize(
    ("slopes", "intercepts", "model", "estimator"),
    [
        ([1, 2, 3], [40, 40, 40], "separate slopes", "regression"),
        ([2, 2, 2], [0, 30, 60], "separate intercepts", "regression"),
        ([2, 2, 2], [1, 1, 1], "one line", "ratio"),
        ([0, 0, 0], [9, 9, 9], "no line", "expansion"),
    ],
)
def test_the_true_model_is_chosen(slopes, intercepts, model, estimator):
    result = bm.nested.pooling_tests(simulated(slopes, intercepts), "y", "x", "block", alpha=0.001)
    assert (result.chosen, result.ratio_or_regression(sampled=2).estimator) == (model, estimator)


def test_filbert_primaries_just_pass_the_correlation_bound():
    choice = bm.nested.ratio_or_regression(correlation=0.586, cv_size=0.608, cv_response=0.521)
    assert choice.least_correlation == pytest.approx(0.583, abs=1e-3)
    assert choice.estimator == "ratio"


def test_at_the_intercept_bound_a_ratio_and_an_expansion_vary_alike():
    sizes = np.array([3.0, 4, 6, 7, 11, 12, 20])
    bound = bm.nested.ratio_or_regression(
        correlation=1, cv_size=1, cv_response=1, slope=2, intercepts=[0], sizes=sizes, sampled=3
    ).largest_intercept
    x = np.array([np.mean(sample) for sample in combinations(sizes, 3)])
    y = bound + 2 * x
    assert np.var(y / x * sizes.mean()) == pytest.approx(np.var(y))


@pytest.mark.parametrize(
    ("sums", "overall", "message"),
    [
        (TRUNK.assign(sxy=1e6), None, "correlation beyond 1"),
        (TRUNK.head(1), None, "two blocks"),
        (TRUNK, OVERALL[::-1], "cannot belong"),
        (TRUNK, (1, 2), "three numbers"),
    ],
)
def test_impossible_sums_are_refused(sums, overall, message):
    with pytest.raises(bm.DataError, match=message):
        bm.nested.pooling_tests_from_sums(sums, overall)
