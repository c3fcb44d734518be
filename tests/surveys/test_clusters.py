"""Unequal clusters: the ratio-to-size estimator, and a mean that depends on size."""

import warnings

import numpy as np
import pandas as pd
import pytest

import bayesmens as bm
from bayesmens.inference.run import Run
from tests.support import assert_matches

# R's svymean(~y, svydesign(~cluster)) gives 255, with a standard error of 34.925.
RAGGED = pd.DataFrame(
    {
        "cluster": [1, 1, 1, 1, 2, 2, 2, 2, 3, 4, 5, 5, 5, 5, 6],
        "y": [300, 310, 290, 305, 280, 320, 300, 310, 50, 60, 330, 290, 300, 310, 70.0],
    }
).assign(size=lambda units: units.groupby("cluster")["y"].transform("size"))


@pytest.mark.parametrize(
    ("design", "estimator", "correction"),
    [
        ({}, "ratio_to_size", 1),
        ({"cluster_size": "size"}, "mean", 1),
        ({"cluster_count": 24}, "ratio_to_size", 0.75),
        ({"cluster_size": "size", "cluster_count": 24}, "mean", 0.75),
    ],
)
def test_ratio_to_size_matches_r(design, estimator, correction):
    survey = bm.Survey("y", bm.Design(cluster="cluster", **design), estimator)
    result = survey.classical(RAGGED)
    assert list(result.summary().index) == ["mean"]
    expected = [255, 34.925 * correction**0.5]
    np.testing.assert_allclose(
        result.summary().loc["mean", ["estimate", "sd"]], expected, rtol=2e-5
    )
    assert "ratio-to-size" in repr(result) and "ratio-to-size" in repr(survey)


def test_subsampled_clusters_have_cochrans_variance():
    table = RAGGED.assign(size=RAGGED["size"] * np.where(RAGGED["size"] > 1, 3, 1))
    design = bm.Design(cluster="cluster", cluster_size="size", cluster_count=20, population_size=99)
    found = bm.Survey("y", design, "ratio_to_size").classical(table).summary()
    own = table.groupby("cluster").agg(
        mean=("y", "mean"), var=("y", "var"), taken=("y", "size"), total=("size", "first")
    )
    sizes = own["total"] / own["total"].mean()
    mean = np.average(own["mean"], weights=sizes)
    between = (sizes * (own["mean"] - mean)).var() * (1 / 6 - 1 / 20)
    within = (sizes**2 * own["var"] * (1 / own["taken"] - 1 / own["total"])).sum() / (6 * 20)
    expected = np.array([mean, np.sqrt(between + within)])
    np.testing.assert_allclose(found[["estimate", "sd"]], [expected, 99 * expected])


def test_unequal_clusters_that_are_weighed_equally_warn():
    with pytest.warns(bm.DataWarning, match="1 to 4 rows.*weighed equally.*ratio_to_size"):
        result = bm.Survey("y", bm.Design(cluster="cluster")).classical(RAGGED)
    assert result.summary().loc["mean", "estimate"] == pytest.approx(181.875)


def test_a_mean_outside_the_data_warns():
    design = bm.Design(cluster="cluster", cluster_size="size", cluster_count=40, population_size=60)
    with pytest.warns(bm.DataWarning, match="425, is outside its values.*ratio_to_size"):
        bm.Survey("y", design).classical(RAGGED)


def test_a_sample_that_missed_the_large_clusters_warns():
    design = bm.Design(cluster="cluster", cluster_size="size", cluster_count=20, population_size=99)
    with pytest.warns(bm.DataWarning, match="largest were missed"):
        bm.Survey("y", design).sample(Run("gibbs", 20, 1, seed=1), RAGGED)


def warnings_of(sizes, means, **design):
    """Of a fit to four simulated units from each cluster."""
    table = pd.DataFrame({"size": sizes, "y": means}).rename_axis("cluster").reset_index()
    table = table.loc[table.index.repeat(4)].reset_index(drop=True)
    table["y"] += np.random.default_rng(0).normal(0, 0.5, len(table))
    survey = bm.Survey("y", bm.Design(cluster="cluster", cluster_size="size", **design))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        survey.sample(Run("gibbs", 20, 1, seed=1), table)
    return [str(warning.message) for warning in caught]


@pytest.mark.parametrize("count", [8, 30])
def test_a_skewed_response_that_rises_with_size_warns(count):
    (message,) = warnings_of(10 + np.arange(count), np.geomspace(1, 100, count))
    assert "larger clusters are richer" in message and "probability" in message


@pytest.mark.parametrize(
    ("sizes", "means", "design"),
    [
        pytest.param(range(10, 22), np.linspace(1, 100, 12), {}, id="not skewed"),
        pytest.param(range(10, 22), 500 + np.geomspace(1, 100, 12), {}, id="a slight tail"),
        pytest.param(range(10, 22), np.geomspace(100, 1, 12), {}, id="the small are rich"),
        pytest.param([4] * 4 + [5] * 4 + [6] * 4, np.geomspace(1, 100, 12), {}, id="full tracts"),
        pytest.param(range(10, 22), np.geomspace(1, 100, 12), {"cluster_count": 12}, id="all"),
        pytest.param(
            [5] * 11 + [40],
            np.linspace(1, 100, 12),
            {"cluster_count": 22, "population_size": 295},
            id="the others are larger, but within the sample's range",
        ),
    ],
)
def test_other_unequal_clusters_are_quiet(sizes, means, design):
    assert warnings_of(sizes, means, **design) == []


def richer_when_larger():
    """Four simulated units from each of twelve clusters, whose means are a line in their size."""
    sizes = np.repeat([5, 6, 8, 9, 10, 12, 15, 18, 22, 30, 40, 55], 4)
    y = np.random.default_rng(0).normal(20 + sizes, 0.5)
    return pd.DataFrame({"cluster": sizes, "size": sizes, "y": y})


def test_the_posterior_centres_on_the_ratio_to_size_estimate():
    table = richer_when_larger()
    survey = bm.Survey("y", bm.Design(cluster="cluster", cluster_size="size"))
    draws = survey.fit(table, sampler="gibbs", seed=1).posterior
    assert_matches(draws["mean"], np.average(table["y"], weights=table["size"]), 0.5)
    assert_matches(draws["size_slope"], np.polyfit(table["size"], table["y"], 1)[0])


def test_the_size_of_the_last_cluster_is_known():
    table = richer_when_larger()
    sizes = table["size"].unique()
    design = bm.Design(
        cluster="cluster", cluster_size="size", cluster_count=13, population_size=sizes.sum() + 25
    )
    total = bm.Survey("y", design).fit(table, sampler="gibbs", seed=1).posterior["total"]
    line = np.polyfit(table["size"], table["y"], 1)
    everyone = np.append(sizes, 25)
    # The sampled clusters' own departures from the line add a little, which the SD dwarfs.
    assert abs(total.mean() - everyone @ np.polyval(line, everyone)) < 0.2 * total.std()
    assert total.std() < 0.005 * total.mean()


def test_strata_of_two_unequal_clusters_share_their_variances():
    table = bm.datasets.load("simulated_tracts").assign(pair=lambda t: t["tract"] % 20)
    design = bm.Design(cluster="tract", stratum="pair", stratum_weight=1)
    fit = bm.Survey("volume_2020", design, "ratio_to_size").fit(table, sampler="gibbs", seed=1)
    classical = fit.classical.summary().loc["mean"]
    assert_matches(fit.posterior["mean"], classical["estimate"])
    assert 0.9 < fit.posterior["mean"].std() / classical["sd"] < 1.4
