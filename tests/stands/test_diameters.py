import numpy as np
import pytest
from scipy import optimize, stats

import bayesmens as bm
from bayesmens.inference.log_density import LogDensity
from bayesmens.inference.priors import location_table
from bayesmens.stands import DiameterDistribution
from bayesmens.stands.diameters.classical import coordinates_for
from bayesmens.stands.diameters.data import read_intervals
from bayesmens.stands.diameters.graphs import weibull_target
from bayesmens.stands.diameters.priors import filled_priors
from tests.support import assert_matches, log_jacobian

TALLY = {"lower": [8, 12, 16, 20, 24], "upper": [12, 16, 20, 24, 28], "count": [14, 31, 33, 17, 5]}
MODEL = DiameterDistribution(min_dbh=8)


def simulated(c, count):
    return np.round(5 + 12 * np.random.default_rng(0).weibull(c, count), 1)


@pytest.fixture(scope="module")
def grid_means():
    """The posterior means by brute force, with SciPy's densities."""
    a, b, c = np.meshgrid(
        np.arange(0.1, 12, 0.2), np.arange(3, 24, 0.2), np.arange(0.8, 7, 0.1), indexing="ij"
    )
    weight = stats.t.logpdf(b, 3, scale=16.72) + stats.t.logpdf(c, 3, scale=5)
    dist = stats.weibull_min(c, a, b)
    with np.errstate(all="ignore"):
        for lower, upper, count in zip(*TALLY.values(), strict=True):
            weight += count * np.log((dist.sf(lower) - dist.sf(upper)) / dist.sf(8))
    weight = np.nan_to_num(np.exp(weight - np.nanmax(weight)))
    return {
        name: np.average(values, weights=weight)
        for name, values in zip("abc", (a, b, c), strict=True)
    }


@pytest.mark.parametrize("sampler", ["gibbs", "nuts"])
def test_truncated_tallies_give_the_posterior_of_a_grid(grid_means, sampler):
    fit = MODEL.fit(TALLY, sampler=sampler, seed=1)
    for name, mean in grid_means.items():
        assert_matches(fit.posterior[name], mean)
    np.testing.assert_allclose(fit.class_shares([8, 20, np.inf]).draws["share"].sum("dbh_class"), 1)


def test_d93_and_class_shares_are_of_the_stems_above_the_limit():
    fit = MODEL.fit(TALLY, sampler="gibbs", seed=1)
    dist = stats.weibull_min(*(fit.posterior[name] for name in "cab"))
    np.testing.assert_allclose(dist.sf(fit.posterior["d93"]) / dist.sf(8), 0.07)
    shares = fit.class_shares([12, 20]).draws["share"][..., 0]
    np.testing.assert_allclose(shares, (dist.sf(12) - dist.sf(20)) / dist.sf(8))


def test_maximum_likelihood_matches_scipy():
    dbh = simulated(2.5, 300)
    c, a, b = stats.weibull_min.fit(dbh, 2.5, loc=5, scale=12)
    estimates = DiameterDistribution(resolution=1e-3).classical({"dbh": dbh}).summary()["estimate"]
    assert list(estimates[:3]) == pytest.approx([a, b, c], rel=1e-3)


def test_a_shape_below_one_stays_bounded():
    dbh = simulated(0.7, 60)
    top = dbh.min() + 0.05

    def log_likelihood(a, b, c):
        edges = dbh[:, None] - 0.05, dbh[:, None] + 0.05
        lower, upper = (stats.weibull_min.sf(edge, c, a, b) for edge in edges)
        return np.log(lower - upper).sum(axis=0)

    axes = top - np.arange(0.005, 0.6, 0.01), np.arange(4, 32, 1.0), np.arange(0.35, 1.25, 0.03)
    a, b, c = (axis.ravel() for axis in np.meshgrid(*axes))
    weight = np.exp(log_likelihood(a, b, c))
    weight *= stats.t.pdf(b, 3, scale=dbh.mean()) * stats.t.pdf(c, 3, scale=5)
    fit = DiameterDistribution().fit({"dbh": dbh}, sampler="gibbs", chains=2, seed=1)
    for name, values in zip("abc", (a, b, c), strict=True):
        assert_matches(fit.posterior[name], np.average(values, weights=weight))
    best = optimize.minimize(
        lambda point: -log_likelihood(*point).item(),
        [top - 0.1, 12, 0.7],
        method="Nelder-Mead",
        bounds=[(0, top - 1e-6), (1, 50), (0.1, 5)],
    )
    np.testing.assert_allclose(fit.classical.summary()["estimate"][:3], best.x, rtol=1e-3)


def test_expansion_sets_the_shape_and_its_scale_is_irrelevant():
    doubled = MODEL.classical(TALLY | {"count": [28, 31, 33, 17, 5]}).summary()["estimate"]
    weighted = MODEL.classical(TALLY | {"expansion": [50, 25, 25, 25, 25]}).summary()["estimate"]
    np.testing.assert_allclose(weighted, doubled, atol=1e-3)


def test_recovery_uses_the_samples_own_totals():
    dbh = simulated(3, 100)
    expected = bm.recover_weibull(
        basal_area=np.sum(dbh**2) * np.pi / 40_000, stems=100, dmin=dbh.min(), d93=np.sort(dbh)[92]
    )
    result = DiameterDistribution().classical({"dbh": dbh}, estimator="recovery").summary()
    assert result.loc["c", "estimate"] == pytest.approx(expected.c)


def test_fast_graph_and_to_pymc_differ_by_a_constant():
    tally = read_intervals(MODEL, MODEL.table(TALLY))
    priors = location_table(filled_priors(MODEL.priors, tally))
    density = LogDensity(weibull_target(tally, priors, coordinates_for(tally, priors)))
    logp = MODEL.to_pymc(TALLY).compile_logp(jacobian=False, mode="FAST_COMPILE")

    def parameters(point):
        return density.values(point)["parameters"]

    def generative(a, b, c):
        return logp(
            {"a_interval__": np.log(a / (12 - a)), "b_log__": np.log(b), "c_log__": np.log(c)}
        )

    points = np.random.default_rng(0).normal(size=(4, 3))
    assert (
        np.ptp(
            [
                density.evaluate(p)[0] - log_jacobian(parameters, p) - generative(*parameters(p))
                for p in points
            ]
        )
        < 1e-5
    )


def test_bad_input_is_refused():
    with pytest.raises(bm.DataError, match="below min_dbh"):
        MODEL.fit({"dbh": [5, 10, 12, 14]})
    with pytest.raises(bm.DataError, match="nuts.*gibbs"):
        MODEL.fit(TALLY, sampler="exact")


def test_class_midpoints_are_recognised():
    with pytest.warns(bm.DataWarning, match="steps of 4"):
        result = MODEL.classical({"dbh": [10, 14, 18, 22, 26], "count": TALLY["count"]})
    np.testing.assert_allclose(result.summary(), MODEL.classical(TALLY).summary())


def test_each_tree_has_its_own_likelihood_and_is_simulated_in_its_class():
    fit = MODEL.fit(TALLY, sampler="gibbs", seed=1)
    tree = fit.to_arviz(seed=1)
    dist = stats.weibull_min(*(fit.posterior[name] for name in "cab"))
    second_class = (dist.sf(12) - dist.sf(16)) / dist.sf(8)
    np.testing.assert_allclose(tree["log_likelihood"]["trees"][..., 14], np.log(second_class))
    simulated = tree["posterior_predictive"]["trees"]
    assert simulated.shape == (4, 1000, 100)
    assert set(np.unique(simulated % 4)) == {2}
    assert_matches((simulated == 14).mean("tree"), second_class.mean())
    assert "prior" in tree.children
    assert bm.report.plot_prior_predictive(MODEL.prior_predictive(TALLY, seed=1)).axes


def test_a_crews_list_gives_the_fit_of_its_living_trees():
    dbh = simulated(3, 60)
    clean = DiameterDistribution().classical({"dbh": dbh}).summary()
    crew = {"dbh": [*dbh, np.nan, 55.0], "status": ["live"] * 60 + ["dead"] * 2}
    with pytest.raises(bm.DataError, match="exclude="):
        DiameterDistribution().classical(crew)
    model = DiameterDistribution(exclude={"status": "dead"})
    np.testing.assert_allclose(model.classical(crew).summary(), clean)
    assert model.fit(crew, sampler="gibbs", seed=1).observed_data.sizes["tree"] == 60
    girths = DiameterDistribution().classical({"girth": np.round(np.pi * dbh, 1)}).summary()
    np.testing.assert_allclose(girths["estimate"], clean["estimate"], rtol=0.01)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"status": ["live"] * 59 + ["dead"]}, "marks dead"),
        ({"dbh": [*simulated(3, 60)[:-1], 173.0]}, "far above the others"),
        ({"dbh": [*simulated(3, 30), *simulated(3, 30)]}, "repeated"),
        ({"year": [2015] * 30 + [2020] * 30}, "second visit"),
        ({"area": [0.01] * 30 + [0.05] * 30}, "unequal area"),
    ],
)
def test_slips_in_a_tree_list_draw_a_warning(change, words):
    with pytest.warns(bm.DataWarning, match=words):
        DiameterDistribution().classical({"dbh": simulated(3, 60)} | change)
