"""The multivariate normal model: its samplers against the classical t and each other."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import bayesmens as bm
from bayesmens.grades.normal import whiten
from bayesmens.grades.normal_graphs import normal_parameters, normal_target
from bayesmens.inference.log_density import LogDensity
from tests.support import assert_agree, assert_matches, log_jacobian

LOGS = bm.datasets.load("log_grades")
GRADES = ["fas", "select", "common_1", "common_2", "common_3"]
MODEL = bm.GradeYield(GRADES, ["dib"])
PRIORS = {"fas[dib]": bm.Normal(0.01, 0.002), "common_3[intercept]": bm.StudentT(4, 0.5, 0.05)}
SIGMA = {"sigma": bm.InverseGamma(3, 0.01)}


@pytest.mark.parametrize("sampler", ["exact", "gibbs", "nuts"])
def test_flat_priors_give_the_classical_t_for_any_prices(sampler):
    fit, rng = MODEL.fit(LOGS, sampler=sampler, seed=1), np.random.default_rng(0)
    for _ in range(3):
        value = fit.value(dict(zip(GRADES, rng.uniform(0, 200, 5), strict=True)))
        for term, row in value.compare()["classical"].iterrows():
            assert_matches(value.draws[term], row["estimate"])
            assert_matches(value.draws[term], row["lower"], 0.025)
            assert_matches(value.draws[term], row["upper"], 0.975)
    limit = fit.compare().loc["sigma[common_3]", ("classical", "upper")]
    assert_matches(fit.posterior["sigma"].sel(grade="common_3"), limit, 0.975)
    np.testing.assert_allclose(sum(fit.posterior[g] for g in GRADES) - [1, 0], 0, atol=1e-12)


def test_samplers_agree_under_priors_whichever_grade_is_last():
    model = replace(MODEL, priors=PRIORS | SIGMA)
    nuts = model.fit(LOGS, seed=1).posterior
    gibbs = replace(model, grades=GRADES[::-1]).fit(LOGS, sampler="gibbs", seed=1).posterior
    for grade in ("fas", "select", "common_3"):
        assert_agree(gibbs[grade][..., 1], nuts[grade][..., 1])
        assert_agree(gibbs["sigma"].sel(grade=grade), nuts["sigma"].sel(grade=grade))


@pytest.mark.parametrize("sampler", ["gibbs", "nuts"])
def test_two_grades_and_no_predictor_are_a_one_sample_t(sampler):
    fit = bm.GradeYield(["fas", "common_1"]).fit(LOGS, sampler=sampler, seed=1)
    share = LOGS["fas"] / (LOGS["fas"] + LOGS["common_1"])
    limit = stats.t.ppf(0.975, 7, share.mean(), share.sem())
    assert_matches(fit.posterior["fas"][..., 0], limit, 0.975)


def test_a_student_t_prior_on_one_share_against_quadrature():
    priors = {"fas[intercept]": bm.StudentT(2, 0.4, 0.03)}
    model = bm.GradeYield(["fas", "common_1"], priors=priors)
    draws = model.fit(LOGS, sampler="gibbs", draws=2000, seed=1).posterior["fas"][..., 0]
    share, grid = LOGS["fas"] / (LOGS["fas"] + LOGS["common_1"]), np.linspace(-1, 2, 30_001)
    density = stats.t.pdf(grid, 2, 0.4, 0.03) * stats.t.pdf(grid, 7, share.mean(), share.sem())
    for level in (0.1, 0.5, 0.9):
        assert_matches(draws, np.interp(level, density.cumsum() / density.sum(), grid), level)


def test_the_prior_on_sigma_is_each_grade_s_inverse_gamma_and_rescues_few_logs():
    fit = replace(MODEL, priors=SIGMA).fit(LOGS.head(4), sampler="exact", seed=1)
    for grade in ("fas", "common_3"):
        squares = fit.classical.residual_products.loc[grade, grade]
        median = stats.invgamma.median(3 + 2 / 2, scale=0.01 + squares / 2)
        assert_matches(fit.posterior["sigma"].sel(grade=grade) ** 2, median, 0.5)


@pytest.mark.parametrize("priors", [PRIORS, PRIORS | SIGMA])
def test_fast_graph_and_generative_model_differ_by_a_constant(priors):
    model = replace(MODEL, priors=priors)
    whitened = whiten(model.classical(LOGS), priors)
    target, logp = normal_target(whitened), model.to_pymc(LOGS).compile_logp(mode="FAST_COMPILE")
    density, names = LogDensity(target), [f"{g}[{t}]" for t in model.terms for g in GRADES[:-1]]
    is_proper = "sigma" in priors
    scale = np.linalg.cholesky(np.linalg.inv(0.02 * (5 * np.eye(4) - 1) / 4))

    def parameters(point):
        coefficients, covariance = normal_parameters(whitened, target, density.values(point))
        factor = np.linalg.cholesky(np.linalg.inv(covariance[:-1, :-1]))
        factor = np.linalg.solve(scale, factor) if is_proper else factor
        logs = np.log(np.diag(factor)) * (1 + is_proper)
        return np.concatenate([coefficients[:, :-1].ravel(), logs, factor[np.tril_indices(4, -1)]])

    def generative(point):
        coefficients, logs, triangle = np.split(parameters(point), [8, 12])
        diagonal = "bartlett_diagonal_log__" if is_proper else "bartlett_log_diagonal"
        values = dict(zip(names, coefficients, strict=True))
        return logp(values | {diagonal: logs, "bartlett_triangle": triangle})

    points = np.random.default_rng(0).normal(0, 0.5, (4, len(density.start)))
    gaps = [density.evaluate(p)[0] - log_jacobian(parameters, p) - generative(p) for p in points]
    assert np.ptp(gaps) < 1e-5


def test_pointwise_likelihood_is_the_multivariate_normal_s():
    tree = MODEL.fit(LOGS, sampler="exact", seed=1).datatree
    draw = tree["posterior"].to_dataset().isel(chain=1, draw=2)
    mean = [draw[grade].to_numpy() @ [1, 13] for grade in GRADES[:-1]]
    density = stats.multivariate_normal(mean, draw["covariance"].to_numpy()[:-1, :-1])
    expected = density.logpdf(np.array([10, 12, 30, 20]) / 80)
    assert tree["log_likelihood"]["shares"][1, 2, 0].item() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("logs", "message"),
    [
        (LOGS.mul(LOGS.index != 2, axis=0), "no lumber.*row 2"),
        (LOGS.assign(fas=-LOGS["fas"]), "'fas'.*negative"),
        (LOGS.assign(fas=0), "not positive definite: the share of fas has no scatter"),
        (LOGS.head(5), "not positive definite.*need 6 logs, not 5"),
        (LOGS.assign(fas=2 * LOGS["select"]), "not positive definite.*follow exactly"),
        (LOGS.assign(dib=12), "collinear"),
        (LOGS.head(2), "Too few logs"),
    ],
)
def test_bad_logs_are_refused(logs, message):
    with pytest.raises(bm.DataError, match=message):
        MODEL.fit(logs)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"grades": ["fas"]}, "two grades"),
        ({"predictors": ["fas"]}, "fas more than once"),
        ({"predictors": ["intercept"]}, "taken by the results"),
        ({"grades": [1, 2]}, "list of column names"),
        ({"family": "dirichlet"}, "compositional"),
        ({"priors": {"sigma": bm.HalfStudentT(3, 1)}}, "must be an InverseGamma"),
        ({"priors": {"fas[dbh]": bm.Normal(0, 1)}}, r"Did you mean 'fas\[dib\]'"),
        ({"priors": PRIORS}, "exact sampler.*nuts.*gibbs"),
        ({"family": "compositional"}, "exact sampler.*nuts.*gibbs"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(bm.DataError, match=message):
        replace(MODEL, **options).fit(LOGS, sampler="exact")
