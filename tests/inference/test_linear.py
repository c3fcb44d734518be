"""The linear block: its samplers against closed forms and each other."""

import numpy as np
import pytest
from scipy import stats

import bayesmens as bm
from bayesmens.inference.linear import (
    GroupEffects,
    Regression,
    VariancePower,
    least_squares,
    sample_regressions,
)
from bayesmens.inference.run import Run
from tests.support import assert_agree, assert_matches


def simulated(count=24, effects=0, power=False, **options):
    rng = np.random.default_rng(count)
    x, codes = rng.uniform(-1, 1, count), np.arange(count) % 6
    weights = rng.uniform(0.5, 2, count)
    y = 1 + 2 * x + 0.3 * rng.normal(size=count) / np.sqrt(weights)
    if effects:
        y += rng.normal(0, 0.4, 6)[codes]
        options["groups"] = GroupEffects(codes, 6, np.eye(2)[:, :effects], (None,) * effects)
    if power:
        options["power"] = VariancePower(x, bm.Normal(0, 1))
    design = np.column_stack([np.ones(count), x])
    return Regression(design=design, response=y, terms=("a", "b"), weights=weights, **options)


def sample(regression, sampler):
    (draws,), statistics = sample_regressions([regression], Run(sampler, 1500, 4, seed=1))
    if sampler == "nuts":
        assert not statistics["diverging"].any()
    return draws


def test_least_squares_equals_numpy_polyfit():
    regression = simulated()
    x, fit = regression.design[:, 1], regression.least_squares
    expected, covariance = np.polyfit(
        x, regression.response, 1, w=regression.weights**0.5, cov=True
    )
    np.testing.assert_allclose(fit.coefficients, expected[::-1])
    np.testing.assert_allclose(fit.standard_errors, np.sqrt(np.diag(covariance))[::-1])


@pytest.mark.parametrize("sampler", ["exact", "gibbs", "nuts"])
@pytest.mark.parametrize("count", [4, 24])
def test_flat_priors_give_the_t_and_chi_square_intervals(sampler, count):
    regression = simulated(count)
    fit, draws = regression.least_squares, sample(regression, sampler)
    for level in (0.025, 0.5, 0.975):
        slope = stats.t.ppf(level, fit.df, fit.coefficients[1], fit.standard_errors[1])
        assert_matches(draws.coefficients[..., 1], slope, level)
        assert_matches(draws.sigma, np.sqrt(fit.residual_ss / stats.chi2.isf(level, fit.df)), level)


@pytest.mark.parametrize("sampler", ["gibbs", "nuts"])
@pytest.mark.parametrize(
    "options",
    [
        {
            "priors": (bm.Normal(0.8, 0.1), bm.Normal(2.5, 0.1)),
            "sigma_prior": bm.HalfStudentT(4, 0.1),
        },
        {"priors": (None, bm.StudentT(4, 2.5, 0.1)), "sigma_prior": bm.InverseGamma(3, 1)},
        {"priors": (bm.Normal(0.5, 1e-10), None)},
    ],
)
def test_samplers_agree_with_exact_draws(sampler, options):
    regression = simulated(**options)
    exact, draws = sample(regression, "exact"), sample(regression, sampler)
    assert_agree(exact.sigma, draws.sigma)
    for term in range(2):
        assert_agree(exact.coefficients[..., term], draws.coefficients[..., term])


@pytest.mark.parametrize(("effects", "power"), [(1, False), (2, True)])
def test_gibbs_and_nuts_agree_with_groups_and_a_power(effects, power):
    regression = simulated(48, effects, power, priors=(None, bm.StudentT(4, 2.2, 0.2)))
    gibbs, nuts = sample(regression, "gibbs"), sample(regression, "nuts")
    for name in ("coefficients", "sigma", "group_sds", "effects", "power"):
        if getattr(gibbs, name) is not None:
            first, second = (getattr(d, name).reshape(4, 1500, -1) for d in (gibbs, nuts))
            for i in range(min(first.shape[2], 4)):
                assert_agree(first[..., i], second[..., i])


def test_collinear_terms_are_named():
    x = np.arange(6.0)
    with pytest.raises(bm.DataError, match="b, c are collinear"):
        least_squares(np.column_stack([x**2, x, 2 * x]), x**3, ("a", "b", "c"))


def test_exact_sampler_refuses_groups_and_names_the_others():
    with pytest.raises(bm.DataError, match="group effects.*nuts.*gibbs"):
        sample(simulated(effects=1), "exact")
