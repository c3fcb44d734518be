"""The hierarchical model: its samplers against quadrature and each other, and its predictions."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesmens as bm
from bayesmens.inference.log_density import LogDensity
from bayesmens.inference.priors import location_table, scale_table
from bayesmens.nested.data import filled_sd_priors, read_nesting
from bayesmens.nested.graphs import nested_target
from tests.support import (
    assert_agree,
    assert_matches,
    assert_standard_normal,
    log_jacobian,
    short_run,
)

TREES = bm.datasets.load("filbert_trees")
FILBERTS = bm.NestedSurvey("revised_clusters", levels=["block"])
LIMBS = bm.datasets.load("simulated_orchard_limbs").sample(frac=0.7, random_state=1)
PRIORS = {
    "mean": bm.StudentT(4, 30, 3),
    "variance[tree]": bm.InverseGamma(3, 100),
    "variance[residual]": bm.HalfStudentT(5, 20),
}
DEEP = bm.NestedSurvey("clusters", ["block", "tree", "primary"], priors=PRIORS)


@pytest.fixture(scope="module")
def fit():
    return FILBERTS.fit(TREES, sampler="gibbs", seed=1)


@pytest.fixture(scope="module")
def quadrature():
    """The filbert posterior on a grid of the two SDs, from the balanced ANOVA's likelihood."""
    tau, sigma = np.meshgrid(np.linspace(1, 3e4, 4000), np.geomspace(200, 5000, 300))
    between = 3 * tau**2 + sigma**2
    density = np.exp(-17_829_393 / (2 * between) - 4_962_781 / (2 * sigma**2))
    density *= between**-2.5 * sigma**-12.0 * stats.t.pdf(tau / TREES["revised_clusters"].std(), 3)
    return tau, sigma, density / density.sum()


@pytest.mark.parametrize("sampler", ["gibbs", "nuts"])
def test_filbert_blocks_match_quadrature_without_divergences(sampler, quadrature):
    tau, sigma, weight = quadrature
    fit = FILBERTS.fit(TREES, sampler=sampler, seed=2)
    assert not fit.sample_stats["diverging" if sampler == "nuts" else "box_misses"].any()
    assert list(fit.summary().index) == ["mean", "variance[block]", "variance[residual]"]
    sds, mean = fit.posterior["variance"].to_numpy() ** 0.5, fit.posterior["mean"]
    assert_matches(sds[..., 0], (weight * tau).sum())
    assert_matches(sds[..., 1], (weight * sigma).sum())
    assert_matches(mean, TREES["revised_clusters"].mean())
    assert_matches(mean, (weight * (3 * tau**2 + sigma**2) / 18).sum() ** 0.5, "sd")


def test_block_means_are_shrunk_as_quadrature_says(fit, quadrature):
    tau, sigma, weight = quadrature
    own = (weight * tau**2 / (tau**2 + sigma**2 / 3)).sum()
    means = TREES.groupby("block")["revised_clusters"].mean()
    expected = means.mean() + own * (means[325] - means.mean())
    assert_matches(fit.means().draws["mean"].sel(unit="325"), expected)
    predicted = fit.predict({"block": [325]}, "mean", seed=1).draws["revised_clusters"]
    assert_matches(predicted[..., 0], expected)


def test_given_the_variances_a_block_s_mean_is_the_conjugate_normal(fit):
    between, within = np.moveaxis(fit.posterior["variance"].to_numpy(), -1, 0)
    own = TREES.query("block == 325")["revised_clusters"]
    precision = 1 / between + len(own) / within
    centre = (fit.posterior["mean"] / between + own.sum() / within) / precision
    predicted = fit.predict({"block": [325]}, target="mean", seed=1).draws["revised_clusters"]
    for draws in (fit.means().draws["mean"].sel(unit="325"), predicted[..., 0]):
        assert_standard_normal((draws - centre) * np.sqrt(precision))


def test_rows_that_name_one_new_unit_share_it(fit):
    new = {"block": ["a", "b"] * 20}  # more rows than a block of predictions holds
    means = fit.predict(new, "mean", seed=1).draws["revised_clusters"].to_numpy()
    np.testing.assert_array_equal(means[..., 0], means[..., 38])
    trees = fit.predict(new, seed=1).draws["revised_clusters"].to_numpy()
    between, within = np.moveaxis(fit.posterior["variance"].to_numpy(), -1, 0)
    assert_matches((means[..., 0] - means[..., 1]) / np.sqrt(2 * between), 1, "sd")
    assert_matches((trees[..., 0] - trees[..., 38]) / np.sqrt(2 * within), 1, "sd")


def test_samplers_agree_on_unbalanced_data_with_every_kind_of_prior():
    gibbs, nuts = (DEEP.fit(LIMBS, sampler=s, seed=1).posterior for s in ("gibbs", "nuts"))
    assert_agree(gibbs["mean"], nuts["mean"])
    for i in range(4):
        assert_agree(gibbs["variance"][..., i], nuts["variance"][..., i])


def test_fast_graph_and_generative_model_differ_by_a_constant():
    limbs = LIMBS.query("block < 3").head(9)
    nesting = read_nesting(DEEP, DEEP.table(limbs))
    with pytest.warns(bm.DataWarning, match="negative"):
        anova = DEEP.classical(limbs)
    priors = location_table([PRIORS["mean"]])[0], scale_table(filled_sd_priors(DEEP, nesting))
    density, model = LogDensity(nested_target(nesting, anova, *priors)), DEEP.to_pymc(limbs)
    logp = model.compile_logp(mode="FAST_COMPILE")
    names = ["mean", "sd[block]_log__", "sd[tree]_squared_log__", "sd[primary]_log__"]
    edges = np.cumsum(nesting.sizes[:-1])

    def parameters(point):
        values = density.values(point)
        logs = np.log(np.append(values["sds"], values["sigma"])) * [1, 2, 1, 1]
        return np.append(values["mean"], logs)

    def generative(point):
        fixed = dict(zip([*names, "sd[residual]_log__"], parameters(point), strict=True))

        def given(z):
            parts = zip(DEEP.levels, np.split(z, edges[:-1]), strict=True)
            return logp(fixed | {f"z[{level}]": part for level, part in parts})

        return integrate_quadratic(given, edges[-1])

    points = density.start + np.random.default_rng(0).normal(0, 0.4, (3, 5))
    gaps = [density.evaluate(p)[0] - log_jacobian(parameters, p) - generative(p) for p in points]
    assert np.ptp(gaps) < 1e-5


def integrate_quadratic(function, size):
    """ln ∫ exp(function), up to a constant, which differences give exactly for a quadratic."""
    unit, at_zero = np.eye(size), function(np.zeros(size))
    up = np.array([function(z) for z in unit])
    curvature = up[:, None] + up - at_zero - [[function(a + b) for a in unit] for b in unit]
    slope = up - at_zero + np.diag(curvature) / 2
    peak = slope @ np.linalg.solve(curvature, slope)
    return at_zero + (peak - np.linalg.slogdet(curvature)[1]) / 2


def test_posterior_component_is_positive_where_the_anova_s_is_negative():
    table = {"plot": np.repeat(range(8), 2), "y": np.tile([1, 9, 2, 8.5], 4)}
    fit = bm.NestedSurvey("y", ["plot"]).fit(table, sampler="gibbs", seed=1)
    assert fit.compare().loc["variance[plot]", ("classical", "estimate")] < 0
    assert fit.posterior["variance"].min() > 0


def test_two_blocks_give_a_variance_with_no_sd():
    fit = FILBERTS.fit(TREES.head(6), sampler="gibbs", seed=1)
    with pytest.warns(bm.HeavyTailWarning, match=r"variance\[block\]"):
        assert np.isnan(fit.summary().loc["variance[block]", "sd"])


def test_a_saved_fit_predicts_and_allocates_without_its_data(fit, tmp_path):
    fit.save(tmp_path / "fit.nc", data=False)
    loaded, new = bm.load(tmp_path / "fit.nc"), {"block": [325, 1]}
    assert loaded.model == FILBERTS
    pd.testing.assert_frame_equal(loaded.compare(), fit.compare())
    pd.testing.assert_frame_equal(*(f.predict(new, seed=1).compare() for f in (fit, loaded)))
    assert bm.allocate(loaded, [150, 18]).integer == bm.allocate(fit, [150, 18]).integer
    assert "observed_data" in fit.datatree and "observed_data" not in loaded.datatree


def test_columns_can_be_renamed(fit):
    model = bm.NestedSurvey("y", ["orchard"], columns={"y": "revised_clusters", "orchard": "block"})
    renamed = model.fit(TREES, sampler="gibbs", seed=1)
    np.testing.assert_array_equal(renamed.summary(), fit.summary())
    assert renamed.datatree["observed_data"]["y"].sum() == TREES["revised_clusters"].sum()


def test_a_huge_mean_loses_no_precision(fit):
    shifted = TREES.assign(revised_clusters=TREES["revised_clusters"] + 1e11)
    with short_run():
        moved = FILBERTS.fit(shifted, sampler="gibbs", seed=1)
    assert_agree(moved.posterior["variance"][..., 1], fit.posterior["variance"][..., 1])


def test_gibbs_does_not_import_pymc(fit):
    script = (
        "import sys, bayesmens as bm; trees = bm.datasets.load('filbert_trees');"
        "bm.NestedSurvey('revised_clusters', ['block']).fit(trees, sampler='gibbs').means();"
        "bm.GradeYield(['fas', 'common_1']).fit(bm.datasets.load('log_grades'), sampler='exact');"
        "assert 'pymc' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize(
    ("levels", "table", "message"),
    [
        (["block", "tree"], TREES, "Every tree has one row"),
        (["tree", "block"], pd.concat([TREES, TREES]), "Every tree has one block"),
        (["block"], TREES.head(3), "only one block"),
        (["block"], TREES.assign(revised_clusters=TREES["block"] / 7), "same on every row"),
        (["block"], TREES.assign(block=TREES["block"].where(TREES.index != 4)), "blank in row 4"),
        (["orchard"], TREES, "no column 'orchard'"),
        ([], TREES, "must list column names"),
        (["block", "block"], TREES, "twice"),
        (["residual"], TREES, "cannot be called"),
    ],
)
def test_bad_input_is_refused(levels, table, message):
    with pytest.raises(bm.DataError, match=message):
        bm.NestedSurvey("revised_clusters", levels).fit(table)


def test_bad_requests_are_refused(fit):
    with pytest.raises(bm.DataError, match="nuts.*gibbs"):
        FILBERTS.fit(TREES, sampler="exact")
    with pytest.raises(bm.DataError, match=r"variance\[block\]"):
        bm.NestedSurvey("y", ["block"], priors={"variance[blok]": bm.HalfStudentT(3, 1)})
    with pytest.raises(bm.DataError, match="no column 'block'"):
        fit.predict({"tree": [1]})
