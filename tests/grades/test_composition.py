"""The compositional model: its samplers, its density, and the shares that it predicts."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytensor
import pytest
from scipy import special, stats

import bayesmens as bm
from bayesmens.grades import composition
from bayesmens.grades.composition_axes import find_axes
from bayesmens.grades.composition_graphs import composition_target
from bayesmens.grades.data import read_logs
from bayesmens.inference.log_density import LogDensity
from tests.support import assert_agree, assert_matches, log_jacobian

PRICES = {"fas": 125, "select": 100, "common_1": 80, "common_2": 50, "common_3": 30}
GRADES = list(PRICES)
# The report's logs, and two that run out of lumber before the last grade.
EXTRA = pd.DataFrame([[9, 60, 0, 0, 0, 0, 17], [10, 30, 10, 20, 0, 0, 16]])
LOGS = bm.datasets.load("log_grades")
LOGS = pd.concat([LOGS, EXTRA.set_axis(LOGS.columns, axis=1)], ignore_index=True)
PRIORS = {"share[fas, dib]": bm.StudentT(5, 0.2, 0.1), "log_precision[select]": bm.Normal(3, 0.5)}
MODEL = bm.GradeYield(GRADES, ["dib"], family="compositional", priors=PRIORS)


@pytest.fixture(scope="module")
def fit():
    return MODEL.fit(LOGS, sampler="gibbs", seed=1)


def test_samplers_agree(fit):
    gibbs, nuts = (f.composition_parameters() for f in (fit, MODEL.fit(LOGS, seed=1)))
    for grade, parameter in np.ndindex(4, 7):
        assert_agree(*(draws[:, grade, parameter].reshape(4, -1) for draws in (gibbs, nuts)))


def test_a_part_s_posterior_matches_quadrature():
    fit = bm.GradeYield(["common_1", "common_2"], family="compositional").fit(
        LOGS.head(8), sampler="gibbs", seed=1
    )
    parts = (LOGS["common_1"] / (LOGS["common_1"] + LOGS["common_2"])).head(8).to_numpy()
    logit, log_precision = np.meshgrid(np.linspace(-2, 3, 300), np.linspace(-1, 7, 300))
    shapes = (special.expit(sign * logit) * np.exp(log_precision) for sign in (1, -1))
    weight = stats.beta.pdf(parts[:, None, None], *shapes).prod(axis=0)
    weight *= stats.norm.pdf(logit, 0, 1.5) * stats.norm.pdf(log_precision, 2.5, 1.25)
    assert_matches(fit.posterior["share"][..., 0, 0], np.average(logit, weights=weight))
    assert_matches(
        fit.posterior["log_precision"][..., 0], np.average(log_precision, weights=weight)
    )


def test_fast_graph_pointwise_likelihood_and_generative_model_differ_by_constants():
    design, shares = read_logs(MODEL, MODEL.table(LOGS))
    priors = composition.filled_priors(MODEL.priors, MODEL.grades, MODEL.predictors, design)
    centred = design - [0, LOGS["dib"].mean()]
    pooled, model = composition.summarise(centred, shares, priors), MODEL.to_pymc(LOGS)
    density = LogDensity(composition_target(pooled, find_axes(pooled, GRADES)))
    terms = model.logp([*model.free_RVs, *model.observed_RVs], sum=False)
    evaluate = pytensor.function(model.value_vars, terms, mode=pytensor.compile.Mode("py", None))

    def parameters(point):
        return density.values(point)["parameters"]

    gaps = []
    for point in np.random.default_rng(0).normal(size=(4, 28)):
        logps = [values.sum() for values in evaluate(*parameters(point))]
        gaps.append(density.evaluate(point)[0] - log_jacobian(parameters, point) - sum(logps))
        pointwise = composition.log_likelihood(parameters(point).reshape(1, 4, 7), centred, shares)
        assert pointwise.sum() == pytest.approx(sum(logps[28:]))
    assert np.ptp(gaps) < 1e-5


@pytest.mark.parametrize("target", ["new", "mean"])
def test_shares_are_shares_even_far_outside_the_data(fit, target):
    with pytest.warns(bm.DataWarning, match="outside the fitted range"):
        shares = fit.predict({"dib": [1, 12, 40, 4000]}, target, seed=1).draws.to_dataarray()
    assert shares.min() >= 0 and shares.max() <= 1
    np.testing.assert_allclose(shares.sum("variable"), 1)


def test_new_logs_have_zeros_and_average_to_the_mean(fit):
    new, mean = (fit.predict({"dib": [9, 17]}, t, seed=1).draws for t in ("new", "mean"))
    for grade in GRADES:
        assert_matches((new[grade] - mean[grade])[..., 1], 0)
    none, whole = (fit.posterior[name][:, :, 0] for name in ("none", "all"))
    odds = [np.exp(part.to_numpy() @ [1, 9 - LOGS["dib"].mean()]) for part in (none, whole)]
    assert_matches((new["fas"][..., 0] == 0) - odds[0] / (1 + sum(odds)), 0)
    assert (new["fas"][..., 0] == 0).mean() > (new["fas"][..., 1] == 0).mean() > 0


def test_a_share_that_is_mostly_zero_is_summarised_by_its_mean(fit):
    prediction = fit.predict({"dib": np.linspace(9, 11, 40)}, seed=1)
    means = prediction.summary().xs("select", level="quantity")["estimate"]
    np.testing.assert_allclose(means, prediction.draws["select"].mean(["chain", "draw"]))


def test_value_coefficients_are_the_line_through_the_expected_values(fit):
    value = fit.value(PRICES)
    expected = value.predict(LOGS, "mean").draws["value"].to_numpy().reshape(-1, len(LOGS))
    slope, intercept = np.polyfit(LOGS["dib"], expected.T, 1)
    np.testing.assert_allclose(value.draws["dib"].to_numpy().ravel(), slope, atol=1e-9)
    np.testing.assert_allclose(value.draws["intercept"].to_numpy().ravel(), intercept, atol=1e-9)


def test_a_saved_fit_predicts_without_its_data(fit, tmp_path):
    fit.save(tmp_path / "fit.nc", data=False)
    loaded = bm.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(*(f.predict(LOGS, seed=1).summary() for f in (fit, loaded)))
    assert fit.datatree["log_likelihood"]["shares"].shape == (4, 1000, 10)


def test_a_grade_that_never_occurs_is_predicted_to_be_rare():
    fit = replace(MODEL, priors={}).fit(LOGS.head(8).assign(fas=0), sampler="gibbs", seed=1)
    # Draws of the default priors on the log odds of none and of all, weighted by eight zeros.
    dib, rng = LOGS["dib"].head(8), np.random.default_rng(0)
    standard = (np.append(dib, 13) - dib.mean()) / dib.std()
    none, whole = (
        np.exp(rng.normal(centre, 2, (200_000, 1)) + rng.normal(0, 1.5, (200_000, 1)) * standard)
        for centre in (-2, -8)
    )
    chances = none / (1 + none + whole)
    expected = np.average(chances[:, -1], weights=chances[:, :-1].prod(axis=1))
    assert_matches(fit.predict({"dib": 13}, seed=1).draws["fas"][..., 0] == 0, expected)


def test_bad_requests_are_refused(fit):
    with pytest.raises(bm.DataError, match="Median shares"):
        fit.predict(LOGS, "median")
    with pytest.raises(bm.DataError, match="no scatter"):
        MODEL.fit(pd.concat([LOGS.head(1)] * 60).assign(dib=range(60)))
    with pytest.raises(bm.DataError, match="Unknown parameter"):
        replace(MODEL, priors={"fas[dib]": bm.Normal(0, 1)})
