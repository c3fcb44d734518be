"""`to_pymc` is the model that the samplers run."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

import bayesmens as bm
from bayesmens.surveys import gamma_density
from bayesmens.surveys.gamma_nuts import density_inputs
from bayesmens.surveys.responses import response_models
from bayesmens.surveys.sharing import nuts as shared_nuts
from bayesmens.surveys.sharing.strata import RotatedStrata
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


def assert_is_the_density_of(model, log_density, tables, start, named):
    """The gradient is right, and the density is the PyMC model's but for a constant.

    ``named`` turns the density's parameters into the model's, on their unconstrained scales.
    """
    first = named(log_density(start, *tables)[2])
    variables = [v for v in (*model.basic_RVs, *model.potentials) if "unobserved" not in v.name]
    logp, gaps = model.compile_logp(variables, sum=False, mode="FAST_COMPILE"), []
    others = {value.name: 0.0 for value in model.value_vars if value.name not in first}
    assert all("unobserved" in name for name in others)

    def parameters(point):
        return np.array(list(named(log_density(point, *tables)[2]).values()))

    for point in start + np.random.default_rng(0).normal(0, 0.3, (4, len(start))):
        density, gradient, values = log_density(point, *tables)
        steps = 1e-6 * np.eye(len(point))
        ends = [[log_density(point + s * step, *tables)[0] for step in steps] for s in (1, -1)]
        np.testing.assert_allclose(gradient, np.subtract(*ends) / 2e-6, rtol=1e-4, atol=1e-5)
        theirs = sum(map(np.sum, logp(named(values) | others)))
        gaps.append(density - log_jacobian(parameters, point) - theirs)
    assert np.ptp(gaps) < 1e-5


def test_the_gamma_density_is_that_of_the_generative_model():
    table = bm.datasets.load("simulated_inventory")
    table = pd.concat([table, table.head(5).assign(stratum="bog", volume=0.0)])
    design = bm.Design(
        stratum="stratum", stratum_weight=1, auxiliary="canopy", auxiliary_mean="mean_canopy"
    )
    priors = {"mean[ridge]": bm.Normal(7, 2), "cv[slope]": bm.HalfStudentT(4, 1)}
    survey = bm.Survey("volume", design, "regression", "gamma", priors=priors)
    with pytest.warns(bm.DataWarning, match="bog"):
        strata, model = models_of(survey, table)["volume"].strata, survey.to_pymc(table)

    def named(values):
        found = {"typical_cv_log__": np.log(values[0]), "cv_spread_log__": np.log(values[1])}
        for stratum, own in zip(strata, values[2:].reshape(-1, 6), strict=True):
            level, cv, zero_logit, tilt, rise, stocked = own
            name, log_level = stratum.name, np.log(level * stratum.unit)
            if stratum.is_borrowing:
                found[f"{name('stocked_mean')}_log__"] = log_level - np.log(stocked)
            else:
                is_flat = stratum.level_prior is None
                found[name("log_level") if is_flat else f"{name('level')}_interval__"] = log_level
            if stratum.cv_prior is None:
                found[name("cv_z")] = np.log(cv / values[0]) / values[1]
            else:
                found[f"{name('cv')}_log__"] = np.log(cv)
            found[f"{name('zero_share')}_logodds__"] = zero_logit
            found[name("zero_tilt")] = tilt
            found[f"{name('rise')}_interval__"] = special.logit(rise)
        return found

    assert_is_the_density_of(model, gamma_density.log_density, *density_inputs(strata), named)


def test_the_density_of_shared_variances_is_that_of_the_generative_model():
    priors = {f"mean[{label}]": bm.StudentT(4, 11, 2) for label in "ABC"}
    survey, table = case("scheme_37_regression", priors=priors | {"slope": bm.Normal(0.5, 0.1)})
    parts = models_of(survey, table)["y"].parts
    strata = RotatedStrata.of([part.regression for part in parts])

    def named(values):
        found = {"sigma_excess_df_log__": np.log(values[0] - 1)}
        found["log_typical_sigma"] = np.log(values[1])
        coefficients = strata.coefficients(values[5:].reshape(3, 2))
        for part, sigma, (level, slope) in zip(parts, values[2:5], coefficients, strict=True):
            found[f"{part.name('sigma')}_squared_log__"] = 2 * np.log(sigma)
            found |= {part.name("level"): level, part.name("slope"): slope}
        return found

    model = survey.to_pymc(table)
    assert_is_the_density_of(model, shared_nuts.log_density, strata, np.zeros(11), named)


def models_of(survey, units):
    responses = response_models(survey, read_units(survey, survey.table(units)))
    return {response.name: response.core for response in responses}
