"""Black cherry, against values computed independently by quadrature."""

import numpy as np
import pytest

import bayesmens as bm
from tests.support import assert_matches

SAMPLERS = ["exact", "gibbs", "nuts"]
PRIOR = bm.Normal(0.002, 0.00006)


def equation(prior=None):
    return bm.TreeEquation(
        "combined_variable", units="imperial", priors={"b1": prior} if prior else {}
    )


def assert_posterior(fit, b0, b1, sd, lower, upper):
    assert_matches(fit.posterior["b0"], b0)
    for which, expected in (("mean", b1), ("sd", sd), (0.025, lower), (0.975, upper)):
        assert_matches(fit.posterior["b1"], expected, which)


def test_wls_gs_and_ze_match_to_the_digits_given(cherry):
    wls = equation().classical(cherry).summary()
    assert wls.loc["b0", "estimate"] == pytest.approx(-0.029707, abs=5e-7)
    assert wls.loc["b1", "estimate"] == pytest.approx(0.002101957, abs=5e-10)
    assert wls.loc["b1", "sd"] == pytest.approx(6.49972e-5, abs=5e-11)
    assert wls.loc["sigma", "estimate"] == pytest.approx(0.000167262, abs=5e-10)
    for estimator, slope in (("ze", 0.00204691), ("gs", 0.00204510)):
        shrunk = equation(PRIOR).classical(cherry, estimator=estimator).summary()["estimate"]
        assert shrunk["b1"] == pytest.approx(slope, abs=5e-9)
        assert shrunk["b0"] == wls.loc["b0", "estimate"]


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_normal_prior(cherry, sampler):
    fit = equation(PRIOR).fit(cherry, sampler=sampler, seed=1)
    assert_posterior(fit, 0.45848, 0.00204599, 4.4938e-5, 0.00195671, 0.00213310)
    share = 6.49972e-5**2 / (6.49972e-5**2 + 0.00006**2)
    assert fit.prior_influence.loc["b1", "prior_share"] == pytest.approx(share, rel=1e-5)


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_hardwood_prior_conflicts_and_its_student_t_twin_gives_way(cherry, sampler):
    normal = bm.equations.published_prior("appalachian_hardwoods", units="imperial")
    with pytest.warns(bm.PriorConflictWarning, match="z = -4.0"):
        fit = equation(normal).fit(cherry, sampler=sampler, seed=1)
    assert_posterior(fit, -1.61331, 0.00228350, 6.5527e-5, 0.00216256, 0.00241962)
    twin = bm.equations.published_prior("appalachian_hardwoods", units="imperial", df=4)
    fit = equation(twin).fit(cherry, sampler=sampler, seed=1)
    assert_matches(fit.posterior["b0"], -0.45943)
    assert_matches(fit.posterior["b1"], 0.00215122)


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_limits_of_a_flat_and_of_a_narrow_prior(cherry, sampler):
    margin = 2.045230 * 6.49972e-5  # t with 29 df
    flat = equation().fit(cherry, sampler=sampler, seed=1).posterior["b1"]
    for which, value in (("mean", 0), (0.025, -margin), (0.975, margin)):
        assert_matches(flat, 0.002101957 + value, which)
    narrow = equation(bm.Normal(0.002, 1e-10)).fit(cherry, sampler=sampler, seed=1).posterior["b1"]
    assert_matches(narrow, 0.002)
    assert_matches(narrow, 1e-10, "sd")


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_the_seed_decides_the_draws(cherry, sampler):
    first, again, other = (equation().fit(cherry, sampler=sampler, seed=s) for s in (5, 5, 6))
    assert first.posterior.identical(again.posterior)
    assert not np.any(first.posterior["b1"] == other.posterior["b1"])


def test_published_priors_in_both_units():
    pine = bm.equations.published_prior("loblolly_pine", units="imperial")
    assert (pine.mean, pine.sd) == pytest.approx((0.00200333, 6.31401e-5), rel=2e-6)
    metric = bm.equations.published_prior("loblolly_pine")
    assert metric.mean / pine.mean == pytest.approx(0.0000288 / 0.002)
