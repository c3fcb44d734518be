"""Several factors, Student-t errors and general priors: against algebra, PyMC and each other."""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytest
from pymc.model.transform.conditioning import remove_value_transforms
from scipy import stats

import bayesmens as bm
from bayesmens.inference.linear import Regression, RegressionPosterior, sample_system
from bayesmens.inference.linear.generative import add_regression
from bayesmens.inference.linear.mixed import Absorber
from bayesmens.inference.linear.sparse.bounds import cut_normal
from bayesmens.inference.linear.sparse.nuts import SparseDensity
from bayesmens.inference.run import Run
from tests.inference.regressions import (
    JOINT,
    STRUCTURES,
    Factor,
    effect_columns,
    posterior,
    simulated,
)
from tests.support import assert_agree, assert_matches

SAMPLERS = ["gibbs", "nuts"]


def known(value):
    return bm.LogNormal(value, 1e-5)


def mean_only(values, **options):
    return Regression(
        design=np.ones((len(values), 1)), response=np.array(values), terms=("mean",), **options
    )


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_known_scales_give_the_normal_of_the_mixed_model_equations(sampler):
    sds = np.array([0.5, 0.2, 0.3, 0.6])
    priors = {f"sd{k + 1}": known(sd) for k, sd in enumerate(sds)}
    priors |= {"sigma": known(0.3), ("a", "c"): JOINT}
    regression = simulated(factors=[Factor(5, 2, True), Factor(12), Factor(4)], priors=priors)
    effects, owners = effect_columns(regression)
    columns = np.hstack([regression.design, effects])
    prior = np.diag(np.append(np.zeros(3), sds[owners] ** -2))
    prior[np.ix_([0, 2], [0, 2])] = np.linalg.inv(JOINT.covariance)
    weighted = columns.T * regression.weights / 0.3**2
    covariance = np.linalg.inv(weighted @ columns + prior)
    mean = covariance @ (weighted @ regression.response + prior[:, [0, 2]] @ JOINT.mean)

    part = posterior(regression, sampler)
    own = [effects.reshape(4, 1000, -1) for effects in part.draws.factor_effects]
    drawn = np.dstack([part.draws.coefficients, *own])
    for k in (0, 1, 2, 3, 4, 15, len(mean) - 1):
        assert_matches(drawn[..., k], mean[k])
        assert_matches(drawn[..., k], np.sqrt(covariance[k, k]), "sd")
    # A row's mean is far better known than its parts, which tests their correlations.
    assert_matches(part.row_means()[..., 0], np.sqrt(columns[0] @ covariance @ columns[0]), "sd")


@pytest.mark.parametrize("sampler", SAMPLERS)
@pytest.mark.parametrize(("lower", "upper"), [(1.9, None), (None, -20.0), (2.5, 2.51)])
def test_a_bounded_mean_is_a_truncated_normal(sampler, lower, upper):
    prior = bm.Normal(0, 1, lower=lower, upper=upper)
    regression = mean_only([1.0, 2, 6], priors=(prior,), sigma_prior=known(1))
    bounds = (np.array([lower or -np.inf, upper or np.inf]) - 9 / 4) / 0.5
    drawn = posterior(regression, sampler).draws.coefficients[..., 0]
    for level in (0.05, 0.5, 0.95):
        assert_matches(drawn, stats.truncnorm.ppf(level, *bounds, 9 / 4, 0.5), level)


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_student_t_errors_and_a_log_normal_mean_match_quadrature(sampler):
    values = np.array([0.3, 0.9, 1.1, 1.6, -0.4, 0.7, 9.0])
    regression = mean_only(values, priors=(bm.LogNormal(0.5, 1),), error_df=4.0)
    means, sigmas = np.meshgrid(np.geomspace(1e-3, 20, 300), np.geomspace(0.03, 50, 300))
    mass = stats.t.pdf(values, 4, means[..., None], sigmas[..., None]).prod(axis=-1)
    mass *= stats.norm.pdf(np.log(means), np.log(0.5))
    draws = posterior(regression, sampler).draws
    for drawn, grid in ((draws.coefficients[..., 0], means), (draws.sigma, sigmas)):
        centre = np.average(np.log(grid), weights=mass)
        assert_matches(np.log(drawn), centre)
        spread = np.sqrt(np.average((np.log(grid) - centre) ** 2, weights=mass))
        assert_matches(np.log(drawn), spread, "sd")


@pytest.mark.parametrize("name", STRUCTURES)
def test_gibbs_and_nuts_agree(name):
    gibbs, nuts = (posterior(STRUCTURES[name], sampler) for sampler in SAMPLERS)
    for row, drawn in gibbs.variables().items():
        assert_agree(drawn, nuts.variables()[row], (0.2, 0.8))
    for first, second in zip(gibbs.draws.factor_effects, nuts.draws.factor_effects, strict=True):
        assert_agree(first[:, :, 0, -1], second[:, :, 0, -1], (0.2, 0.8))


def test_exact_draws_serve_a_joint_prior_with_fewer_rows_than_terms():
    exact, gibbs = (posterior(STRUCTURES["two rows, a joint prior"], s) for s in ("exact", "gibbs"))
    for row, drawn in exact.variables().items():
        assert_agree(drawn, gibbs.variables()[row])


@pytest.mark.parametrize("name", STRUCTURES)
def test_the_gradient_matches_finite_differences(name):
    density = SparseDensity(STRUCTURES[name])
    point = density.start + np.random.default_rng(0).uniform(-1, 1, len(density.start))
    steps = 1e-5 * np.eye(len(point))
    slopes = [
        (density.evaluate(point + s)[0] - density.evaluate(point - s)[0]) / 2e-5 for s in steps
    ]
    np.testing.assert_allclose(density.evaluate(point)[1], slopes, atol=1e-6)


@pytest.mark.parametrize(
    "name", ["crossed, with slopes", "every kind of prior", "two rows, a joint prior"]
)
def test_the_density_and_the_pymc_model_differ_by_a_constant(name):
    regression = STRUCTURES[name]
    with pm.Model() as model:
        add_regression(regression, "y", row_dim="row")
    model = remove_value_transforms(model)
    logp, names = model.compile_logp(mode="FAST_COMPILE"), [rv.name for rv in model.free_RVs]
    density, rng = SparseDensity(regression), np.random.default_rng(0)
    size, scales = (
        sum(map(np.size, model.initial_point().values())),
        1 + len(regression.group_priors),
    )
    gaps = []
    for _ in range(3):
        point = rng.uniform(-0.8, 0.8, size)  # long enough to hold every unknown
        point[:scales] += 1
        points = point + 1e-5 * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])
        free = RegressionPosterior(regression, density.draws(points[None], rng)).free_variables()
        values = np.column_stack([free[name][0] for name in names])
        jacobian = np.linalg.slogdet((values[1 : size + 1] - values[size + 1 :]) / 2e-5)[1]
        theirs = logp({name: free[name][0, 0].to_numpy() for name in names})
        gaps.append(density.evaluate(point)[0] - jacobian - theirs)
    assert np.ptp(gaps) < 1e-5


@pytest.mark.parametrize("bounds", [(-1, 2), (40, np.inf), (-np.inf, -300), (5, 5.001)])
def test_the_cut_normal_has_scipys_quantiles(bounds):
    for score in (-3.0, 0.2, 4.0):
        expected = stats.truncnorm.ppf(stats.norm.cdf(score), *bounds)
        assert cut_normal(score, *bounds)[0] == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_student_t_errors_are_not_caught_by_a_slip_in_a_predictor(sampler):
    clean = simulated(40, df=4.0)
    design = clean.design.copy()
    design[design[:, 1].argmax(), 1] *= 100
    slipped = replace(clean, design=design)
    assert abs(slipped.least_squares.coefficients[1]) < 0.1  # the other mode
    slopes = [posterior(one, sampler).draws.coefficients[..., 1] for one in (clean, slipped)]
    assert np.abs(slopes[1].mean(axis=1) - slopes[0].mean()).max() < slopes[0].std()


def test_regressions_that_share_a_run_keep_their_own_posteriors():
    samples = {str(k): 10.0**k * np.array([1, 2, 4, 5, 7, 8.0]) for k in range(-2, 16)}
    system = sample_system({k: mean_only(v) for k, v in samples.items()}, Run("nuts", 500, 4, 1))
    for name in ("-2", "6", "15"):
        expected = stats.t.ppf(0.9, 5, samples[name].mean(), stats.sem(samples[name]))
        assert_matches(system.parts[name].draws.coefficients[..., 0], expected, 0.9)


@pytest.mark.parametrize("groups", [6, 120], ids=["dense", "sparse"])
def test_absorbing_effects_is_generalised_least_squares(groups):
    factors = [Factor(3, 2, True), Factor(groups, 2), Factor(groups // 2)]
    regression, ratios = simulated(3 * groups, factors), np.array([0.5, 2, 1, 0.1, 3])
    effects, owners = effect_columns(regression)
    scaled = regression.weighted(effects) * ratios[owners]
    inverse = np.linalg.inv(np.eye(3 * groups) + scaled @ scaled.T)
    absorber = Absorber(regression, regression.weights, ratios)
    left, design = absorber.residuals(regression.design), regression.weighted(regression.design)
    np.testing.assert_allclose(left.T @ left, design.T @ inverse @ design)
    np.testing.assert_allclose(absorber.row_leverages(), 1 - np.diag(inverse))


def test_nested_factors_add_no_entry_to_the_cholesky_factor():
    sizes = [
        len(SparseDensity(simulated(12 * n, [Factor(n), Factor(4 * n)])).tables.rows)
        for n in (10, 20, 30)
    ]
    assert sizes[2] - sizes[1] == sizes[1] - sizes[0] == 10 * (5 + 4 * 6)


@pytest.mark.parametrize(
    ("regression", "message"),
    [
        (simulated(2), "2 cannot fit 3 coefficients"),
        (simulated(1, priors={"a": bm.Normal(0, 1)}), "cannot fit b, c. Too few rows"),
        (simulated(2, priors={"a": bm.Normal(0, 1)}), "Put a prior on sigma"),
        (simulated(12, [Factor(12)]), "Too few rows in each group"),
        (simulated(12, [Factor(6), Factor(6, 1, True)]), "effects fit the rows exactly"),
        (mean_only([0.0] * 17 + [1, 2, 4], error_df=4.0), "17 of the 20 rows fit exactly"),
    ],
)
def test_an_improper_posterior_is_refused_with_its_remedy(regression, message):
    with pytest.raises(bm.DataError, match=message):
        posterior(regression, "gibbs")
