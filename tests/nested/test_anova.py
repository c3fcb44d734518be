"""The nested ANOVA, against the filbert report and against dense matrix algebra."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesmens as bm

LEVELS = ["block", "tree", "primary"]
MODEL = bm.NestedSurvey("clusters", LEVELS)


@pytest.fixture(scope="module")
def ragged():
    """Unbalanced at every level, and with positive components."""
    limbs = bm.datasets.load("simulated_orchard_limbs").sample(frac=0.7, random_state=1)
    rng = np.random.default_rng(1)
    for depth in (1, 2, 3):
        codes = limbs.groupby(LEVELS[:depth]).ngroup()
        limbs["clusters"] += rng.normal(0, 200 / depth, codes.max() + 1)[codes]
    return limbs


def same_unit(table):
    """For the whole table, each level and the rows: which pairs of rows share a unit."""
    codes = [table.groupby(LEVELS[:depth]).ngroup().to_numpy() for depth in (1, 2, 3)]
    codes = [np.zeros(len(table)), *codes, np.arange(len(table))]
    return [(c[:, None] == c).astype(float) for c in codes]


def test_filbert_trees_give_the_printed_sums_of_squares():
    model = bm.NestedSurvey("revised_clusters", levels=["block"])
    result = model.classical(bm.datasets.load("filbert_trees"))
    np.testing.assert_allclose(result.anova["sum_of_squares"], [17_829_393, 4_962_781], atol=1)
    assert result.anova.loc["block", "f"] == pytest.approx(8.62, abs=0.005)
    assert result.anova.loc["block", "p_value"] == pytest.approx(stats.f.sf(8.6223, 5, 12), 1e-3)
    assert not result.negative

    summary, error = result.summary(), np.sqrt(17_829_393 / 5 / 18)
    assert summary.loc["mean", "sd"] == pytest.approx(error)
    half_width = summary.loc["mean", "upper"] - summary.loc["mean", "estimate"]
    assert half_width == pytest.approx(stats.t.ppf(0.975, 5) * error)
    limits = summary.loc["variance[residual]", ["lower", "upper"]]
    np.testing.assert_allclose(limits, 4_962_781 / stats.chi2.isf([0.025, 0.975], 12), rtol=1e-6)


def test_table_14_from_its_sums_of_squares():
    squares = [49_374_889, 19_001_474, 20_487_739, 31_409_929]
    result = bm.nested.variance_components(squares, [6, 3, 2, [1, 1] + [2] * 34], levels=LEVELS)
    np.testing.assert_allclose(result.components, [710_335, 115_467, 110_256, 923_821], atol=1)
    assert list(result.anova["df"]) == [5, 12, 18, 34]
    np.testing.assert_allclose(result.anova["f"].iloc[:3], [6.236, 1.391, 1.232], atol=5e-4)


def test_unbalanced_sums_and_coefficients_equal_those_of_projection_matrices(ragged):
    shared, y, result = same_unit(ragged), ragged["clusters"].to_numpy(), MODEL.classical(ragged)
    projections = np.diff([s / s.sum(axis=1) for s in shared], axis=0)
    expected = [[np.trace(p @ s) / np.trace(p) for s in shared[1:]] for p in projections]
    np.testing.assert_allclose(result.coefficients, expected, atol=1e-10)
    np.testing.assert_allclose(result.anova["sum_of_squares"], y @ projections @ y)
    covariance = np.tensordot(result.components, shared[1:], axes=1)
    mean = result.summary().loc["mean"]
    np.testing.assert_allclose(mean[["estimate", "sd"]], [y.mean(), covariance.mean() ** 0.5])


def test_predictions_are_the_best_linear_unbiased_ones(ragged):
    result, shared = MODEL.classical(ragged), same_unit(ragged)
    covariance = np.tensordot(result.components, shared[1:], axes=1)
    with_tree = np.tensordot(result.components.iloc[:2], shared[1:3], axes=1)[0]
    ones = np.ones((len(ragged), 1))
    kriging = np.block([[covariance, ones], [ones.T, np.zeros((1, 1))]])
    weights = np.linalg.solve(kriging, np.append(with_tree, 1))
    error = with_tree[0] - weights @ np.append(with_tree, 1)
    row = result.predict(ragged[["block", "tree"]].head(1), "mean").summary().iloc[0]
    assert row["estimate"] == pytest.approx(weights[:-1] @ ragged["clusters"])
    assert row["sd"] == pytest.approx(error**0.5)


def test_labels_reused_under_other_parents_are_other_units(ragged):
    unique = ragged.assign(
        tree=ragged.groupby(LEVELS[:2]).ngroup(), primary=ragged.groupby(LEVELS).ngroup()
    )
    assert ragged["primary"].nunique() == 2 < unique["primary"].nunique()
    pd.testing.assert_frame_equal(MODEL.classical(ragged).anova, MODEL.classical(unique).anova)


def test_a_negative_component_is_kept_and_announced():
    table = {"plot": [1, 1, 2, 2, 3, 3], "y": [1, 9, 2, 8, 4, 6]}
    with pytest.warns(bm.DataWarning, match=r"variance\[plot\] is negative"):
        result = bm.NestedSurvey("y", ["plot"]).classical(table)
    assert result.negative == ("plot",)
    assert result.summary().loc["variance[plot]", "estimate"] == pytest.approx(-52 / 3 / 2)
    assert "negative" in repr(result)


@pytest.mark.parametrize(
    ("squares", "sizes", "message"),
    [
        ([1, 2], [3], "2 and 1"),
        ([1, -2], [3, 2], "at least 0"),
        ([1, 2], [3, [2, 2]], "1 or 3 numbers"),
        ([1, 2], [3, 1], "one row"),
        ([1, 2], [3, 2.5], "whole number"),
    ],
)
def test_bad_printed_tables_are_refused(squares, sizes, message):
    with pytest.raises(bm.DataError, match=message):
        bm.nested.variance_components(squares, sizes)
