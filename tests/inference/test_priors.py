"""Priors: their checks, densities and draws; conflict with the data; and a fit as a prior."""

import re
from dataclasses import replace

import numpy as np
import pymc as pm
import pytest
from scipy import integrate, stats

import bayesmens as bm
from bayesmens.inference.influence import prior_influence, warn_of_conflict
from bayesmens.inference.priors import draw_prior, draw_priors, log_prior_density, marginal_prior
from bayesmens.inference.updating import as_priors
from tests.inference.regressions import JOINT, posterior, simulated
from tests.support import assert_matches

CHERRY = bm.datasets.load("black_cherry")
ONE_ROW = [
    bm.Normal(1, 2, lower=0),
    bm.StudentT(3, 1, 2, lower=4, upper=9),
    bm.LogNormal(0.3, 0.8),
    bm.HalfStudentT(3, 2),
    bm.InverseGamma(3, 2),
]


@pytest.mark.parametrize("prior", ONE_ROW, ids=str)
def test_a_density_has_unit_mass_and_fits_its_draws(prior):
    def mass(upper):
        lower = getattr(prior, "lower", 0)
        return integrate.quad(
            lambda x: np.exp(log_prior_density(prior, np.array(x))), lower, upper
        )[0]

    assert mass(getattr(prior, "upper", None) or np.inf) == pytest.approx(1)
    drawn = draw_prior("b", prior, np.random.default_rng(0), (4, 1000))
    value = np.quantile(draw_prior("b", prior, np.random.default_rng(1), 100), 0.3)
    assert_matches(drawn, value, float(mass(value)))


def test_a_joint_prior_has_scipys_density_and_keeps_its_correlation():
    drawn = draw_priors({("a", "c"): JOINT}, ["c", "a"], np.random.default_rng(0), (4, 1000))
    assert_matches((drawn[0] - 0.3) * (drawn[1] - 1), 0.45)
    point = np.array([0.2, 0.5])
    expected = stats.multivariate_normal.logpdf(point, JOINT.mean, JOINT.covariance)
    assert log_prior_density(JOINT, point) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: bm.Normal(0, 1, lower=2, upper=1), "lower must be below upper"),
        (lambda: bm.LogNormal(-1, 1), "median of LogNormal"),
        (lambda: bm.MvNormal([0, 0], [[1, 2], [2, 1]]), "positive definite"),
        (lambda: bm.MvNormal([0, 0], [[1, 0.2], [0.3, 1]]), "symmetric"),
        (lambda: bm.MvNormal([0, 0, 0], np.eye(2)), "must have 3 rows"),
    ],
)
def test_an_impossible_prior_is_refused(make, message):
    with pytest.raises(bm.DataError, match=message):
        make()


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"b0": JOINT}, "keyed by a tuple"),
        ({("b0", "b1"): bm.Normal(0, 1)}, "must be an MvNormal"),
        ({("b0", "b1"): JOINT, "b1": bm.Normal(0, 1)}, "more than one prior on b1"),
        ({("b0", "sigma"): JOINT}, "sigma is a scale"),
        ({"sigma": bm.Normal(1, 1)}, "or a LogNormal"),
        ({"b1": (2, 0.1)}, r"prior on b1 must be a prior such as .* not \(2, 0.1\)"),
        ({"b1": pm.Normal.dist(2, 1)}, "another library's distribution.*to_pymc"),
        ({"b1": stats.norm(2, 1)}, "another library's distribution"),
        ([bm.Normal(0, 1)], "priors must be a dict"),
    ],
)
def test_a_misplaced_prior_is_told_what_is_wrong(priors, message):
    with pytest.raises(bm.DataError, match=message):
        bm.TreeEquation("power", priors=priors)


def test_a_default_half_t_is_not_called_improper():
    priors = {"b0": bm.Normal(0, 1), "b1": bm.Normal(2, 1), "sigma": bm.HalfStudentT(3, 1)}
    model = bm.TreeEquation("power", group="plot", priors=priors, units="imperial")
    with pytest.raises(bm.DataError, match="is a half-t that takes its scale") as refusal:
        model.prior_predictive(CHERRY[["dbh"]].assign(plot=np.arange(31) % 3))
    assert "improper" not in str(refusal.value)


def weighed(priors, count=40):
    influence = prior_influence(posterior(simulated(count, priors=priors), "gibbs").evidence())
    warn_of_conflict(influence, lambda row: marginal_prior(priors, row))
    return influence


@pytest.mark.parametrize(
    ("priors", "count", "message"),
    [
        ({"b": bm.Normal(1, 1, upper=1.5)}, 40, "beyond a bound"),
        ({"b": bm.Normal(5, 0.01, lower=0)}, 8, "StudentT prior would give way"),
        ({"b": bm.LogNormal(0.002, 0.5)}, 40, "centred on 0.002"),
        ({"sigma": bm.LogNormal(0.01, 0.3)}, 8, "prior on sigma"),
        ({"sigma": bm.LogNormal(30, 0.3)}, 40, "prior on sigma"),
        # Each mean is within one SD, but together they deny the correlation.
        ({("a", "b"): bm.MvNormal([1.5, 2.5], [[1, -0.999], [-0.999, 1]])}, 40, "prior on a, b"),
    ],
)
def test_the_data_contradict_each_kind_of_prior(priors, count, message):
    with pytest.warns(bm.PriorConflictWarning, match=re.escape(message)) as caught:
        weighed(priors, count)
    assert len(caught) == 1


def test_sound_priors_draw_no_warning():
    priors = {("a", "c"): JOINT, "b": bm.LogNormal(2, 0.3), "sigma": bm.LogNormal(0.3, 0.3)}
    assert weighed(priors)["p_value"].dropna().index.tolist() == ["a, c", "b", "sigma"]


@pytest.mark.parametrize("count", [2, 40])
def test_a_joint_priors_p_value_is_that_of_the_mahalanobis_distance(count):
    joint = bm.MvNormal([0.5, 2.5, 0], [[0.2, 0.05, 0], [0.05, 0.1, 0], [0, 0, 0.3]])
    regression = simulated(count)
    design, gap = regression.design, regression.response - regression.design @ joint.mean
    errors = np.diag(0.3**2 / regression.weights)
    if count > 3:
        fit = regression.least_squares
        design, errors = np.eye(3), 0.3**2 * fit.unscaled_covariance
        gap = fit.coefficients - joint.mean
    distance = gap @ np.linalg.solve(design @ joint.covariance @ design.T + errors, gap)
    found = weighed({("a", "b", "c"): joint, "sigma": bm.LogNormal(0.3, 1e-4)}, count)
    assert found.loc["a, b, c", "p_value"] == pytest.approx(stats.chi2.sf(distance, len(gap)), 1e-3)


def test_updating_through_a_joint_prior_agrees_with_fitting_all_the_rows():
    whole = simulated(208)

    def rows(at):
        parts = {name: getattr(whole, name)[at] for name in ("design", "response", "weights")}
        return replace(whole, **parts)

    earlier = {
        k: v.to_numpy() for k, v in posterior(rows(slice(200)), "exact", 25000).variables().items()
    }
    priors = as_priors({k: earlier[k] for k in "abc"}, {"sigma": earlier["sigma"]}, joint=True)
    draws, fit = (
        posterior(rows(slice(200, None)).with_priors(priors), "nuts").draws,
        whole.least_squares,
    )
    middle = whole.design.mean(axis=0)  # where ignoring the correlations would do most harm
    for weights in (*np.eye(3), middle):
        error = fit.sigma * np.sqrt(fit.leverage(weights) * fit.df / (fit.df - 2))
        assert_matches(draws.coefficients @ weights, fit.coefficients @ weights)
        assert_matches(draws.coefficients @ weights, error, "sd")


def test_a_fit_gives_its_coefficients_as_priors():
    model = bm.nested.Undercount("on_tree_clusters", "stripped_clusters")
    fit = model.fit(bm.datasets.load("filbert_limbs"), sampler="exact", seed=1)
    estimate, sd = fit.summary().loc["ratio", ["estimate", "sd"]]
    prior = fit.as_priors(df=4)["ratio"]
    assert (prior.df, prior.mean, prior.scale) == pytest.approx((4, estimate, sd))
    one_limb = bm.datasets.load("filbert_limbs").head(1)
    later = replace(model, priors=fit.as_priors(joint=True)).fit(one_limb, sampler="exact", seed=1)
    assert later.summary().loc["ratio", "sd"] == pytest.approx(sd, rel=0.1)
    with pytest.raises(bm.DataError, match="not both"):
        fit.as_priors(joint=True, df=4)


def test_every_kind_of_prior_is_plotted():
    joint = bm.MvNormal([-6.6, 2], [[1, -0.05], [-0.05, 0.01]])
    priors = {("b0", "b1"): joint, "b2": bm.Normal(1, 1, lower=1), "sigma": bm.LogNormal(0.1, 1)}
    model = bm.TreeEquation("schumacher_hall", units="imperial", priors=priors)
    panels = bm.report.plot_priors(model.fit(CHERRY, sampler="gibbs", seed=1)).axes
    assert len(panels) == 4
    grid, height = panels[2].lines[0].get_data()
    np.testing.assert_allclose(height, stats.halfnorm.pdf(grid, 1))
