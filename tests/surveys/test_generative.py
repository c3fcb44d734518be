"""`to_pymc` is the model that the samplers run."""

import numpy as np
import pytest
from scipy import special

import bayesmens as bm
from bayesmens.inference.log_density import LogDensity
from bayesmens.surveys.gamma_nuts import gamma_target
from bayesmens.surveys.responses import response_models
from bayesmens.surveys.units import read_units
from tests.support import log_jacobian
from tests.surveys.cases import CASES, case


def evaluated(model, variable, point):
    (graph,) = model.replace_rvs_by_values([variable])
    options = {"inputs": model.value_vars, "on_unused_input": "ignore", "mode": "FAST_COMPILE"}
    return model.compile_fn(graph, **options)(point)


@pytest.mark.parametrize("family", ["normal", "gamma"])
@pytest.mark.parametrize("name", CASES)
def test_every_scheme_has_a_generative_model(name, family):
    design = CASES[name]["design"]
    if family == "gamma" and "cluster" in design and "probability" not in design:
        with pytest.raises(bm.DataError, match="no gamma model"):
            case(name, family=family)
        return
    survey, table = case(name, family=family)
    model = survey.to_pymc(table)
    responses = [v for v in model.observed_RVs if v.name.startswith("y")]
    expected = table["y"].count()
    if "cluster" in design and "probability" in design:
        expected = len(table.drop_duplicates(table.columns.intersection(["stratum", "cluster"])))
    assert (
        sum(len(model.coords[model.named_vars_to_dims[v.name][0]]) for v in responses) == expected
    )
    assert {"mean", "total"} <= set(model.named_vars)


def test_the_total_is_the_observed_sum_plus_the_predicted_rest():
    survey, table = case("scheme_05_ratio")
    model = survey.to_pymc(table)
    point = {"level": 0.6, "log_sigma": np.log(2.0), "unobserved_z_0": 1.5}
    rest = 2554.8 - table["x"].sum()
    expected = table["y"].sum() + 0.6 * rest + 2 * 1.5 * rest**0.5
    assert evaluated(model, model["total"], point) == pytest.approx(expected)


def test_a_trend_integrates_out_to_the_regression_that_is_sampled():
    survey, table = case("scheme_02_mean")
    model = survey.to_pymc(table)
    logp = model.compile_logp(model.observed_RVs, mode="FAST_COMPILE")
    (part,) = models_of(survey, table)["y"].parts
    sampled, gaps = part.for_sampling(), []
    for level, sigma in [(12, 4.0), (10, 2.0), (13, 7.0)]:
        point = {"level": level, "log_sigma": np.log(sigma), "unobserved_z_0": 0.0}
        # The density is normal in the orthonormal trend, so differences give its peak.
        low, middle, high = (
            np.array([logp(point | {"trend": step * row}) for row in np.eye(4)])
            for step in (-1, 0, 1)
        )
        peak = middle[0] + (((high - low) / 2) ** 2 / (2 * (2 * middle - high - low))).sum()
        residual = sampled.response - sampled.design[:, 0] * level
        fast = -len(residual) * np.log(sigma) - residual @ residual / (2 * sigma**2)
        gaps.append(peak + 4 * np.log(sigma) - fast)
    assert np.ptp(gaps) < 1e-8


@pytest.mark.parametrize("priors", [{}, {"mean": bm.Normal(7, 2)}])
def test_gamma_graph_and_generative_model_differ_by_a_constant(priors):
    table = bm.datasets.load("simulated_inventory").query("stratum == 'ridge'")
    design = bm.Design(auxiliary="canopy", auxiliary_mean="mean_canopy")
    survey = bm.Survey("volume", design, "regression", "gamma", priors=priors)
    (stratum,) = models_of(survey, table)["volume"].strata
    density = LogDensity(gamma_target([stratum]))
    model = survey.to_pymc(table)
    logp = model.compile_logp(mode="FAST_COMPILE")
    level = "level_interval__" if priors else "log_level"
    names = [level, "cv_log__", "zero_share_logodds__", "zero_tilt", "rise_interval__"]

    def parameters(point):
        values = density.values(whole(point))
        logs = np.log([values["level"] * stratum.unit, values["cv"]])
        return np.ravel(
            [*logs, values["zero_logit"], values["tilt"], special.logit(values["rise"])]
        )

    def whole(point):
        return np.append(point, density.start[5:])  # one stratum shares nothing

    points = density.start[:5] + np.random.default_rng(0).normal(0, 0.5, (5, 5))
    gaps = [
        density.evaluate(whole(point))[0]
        - log_jacobian(parameters, point)
        - logp(dict(zip(names, parameters(point), strict=True)))
        for point in points
    ]
    assert np.ptp(gaps) < 1e-6


def models_of(survey, units):
    responses = response_models(survey, read_units(survey, survey.table(units)))
    return {response.name: response.core for response in responses}
