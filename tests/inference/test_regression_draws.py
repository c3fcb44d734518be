"""What follows from a regression's draws: its effects, likelihood, replicates and suspects."""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import integrate, stats

import bayesmens as bm
from bayesmens.inference.error_law import ErrorLaw
from bayesmens.inference.linear import FittedEffects, RegressionPosterior, outside_system
from bayesmens.inference.linear.generative import add_regression
from bayesmens.inference.linear.suspects import find_suspects, power_test
from bayesmens.inference.outside import OutsideDraws
from tests.inference.regressions import STRUCTURES, Factor, posterior, simulated
from tests.support import assert_agree, assert_standard_normal

GENERAL = STRUCTURES["every kind of prior"]


@pytest.mark.parametrize("regression", [GENERAL, STRUCTURES["two rows, a joint prior"]])
def test_the_likelihood_prior_and_mean_are_those_of_the_pymc_model(regression):
    part = posterior(regression, "gibbs")
    free = xr.Dataset(part.free_variables()).isel(chain=0, draw=0)
    with pm.Model() as model:
        mean = add_regression(regression, "y", row_dim="row")["mu"]
    given = {rv: free[rv.name].to_numpy() for rv in model.free_RVs}

    def at_draw(graph):
        return graph.eval(given, on_unused_input="ignore", mode="FAST_COMPILE")

    np.testing.assert_allclose(at_draw(mean), part.row_means()[0, 0])
    np.testing.assert_allclose(
        at_draw(pm.logp(model["y"], regression.response)), part.log_likelihood()[0, 0]
    )
    parameters = [rv for rv in model.free_RVs if not rv.name.endswith("_z")]
    theirs = sum(at_draw(pm.logp(rv, given[rv])) for rv in parameters)
    if "sd2_squared" in free:  # PyMC's is a density of the variance
        theirs += np.log(2 * float(free["sd2"]))
    assert sum(float(one[0, 0]) for one in part.log_prior().values()) == pytest.approx(theirs)


def test_the_pymc_model_takes_new_rows():
    with pm.Model() as model:
        variables = add_regression(STRUCTURES["nested"], "y", row_dim="row")
        new = {
            "y_design": [[1, 2, 3]],
            "y_weight": [4],
            "y_group_index": [1],
            "y_group_2_index": [7],
        }
        pm.set_data(new, coords={"row": [0]})
    values = {"a": 1, "b": 10, "c": 100, "sd1": 1e3, "sd2": 1e4}
    given = {variables[name]: value for name, value in values.items()}
    given |= {model["sd1_z"]: np.arange(5), model["sd2_z"]: np.arange(15)}
    assert model["y_mean"].eval(given, mode="FAST_COMPILE").tolist() == [71_321]


def test_draws_come_back_from_their_variables_in_any_order_of_groups():
    part = posterior(GENERAL, "gibbs")
    variables = xr.Dataset(part.free_variables())
    stored = RegressionPosterior.from_variables(GENERAL, variables)
    outside = outside_system({"y": GENERAL}, OutsideDraws(variables.isel(group=[2, 0, 1])))
    for again in (stored, outside.parts["y"]):
        np.testing.assert_allclose(again.log_likelihood(), part.log_likelihood())


def test_effects_that_were_not_kept_are_drawn_again_or_refused():
    rng, part = np.random.default_rng(0), posterior(simulated(factors=[Factor(5, 2)]), "gibbs")
    without = RegressionPosterior.from_variables(part.regression, xr.Dataset(part.variables()))
    assert_agree(without.with_effects(rng).row_means()[..., 0], part.row_means()[..., 0])
    variables = xr.Dataset(posterior(GENERAL, "gibbs").variables())
    with pytest.raises(bm.DataError, match="Fit it again"):
        RegressionPosterior.from_variables(GENERAL, variables).with_effects(rng)


def test_replicates_have_the_errors_of_the_model():
    part = posterior(GENERAL, "gibbs")
    errors = part.replicates(np.random.default_rng(0)) - part.row_means()
    assert_standard_normal(
        stats.norm.ppf(stats.t.cdf(errors / part.row_variances() ** 0.5, 4))[..., 3]
    )


def test_a_group_shares_its_effect_and_an_unseen_one_is_drawn_anew():
    part = posterior(STRUCTURES["nested"], "gibbs")
    sds, variables = part.draws.group_sds[..., 1], xr.Dataset(part.effect_variables())
    fitted = FittedEffects.from_posterior(variables, part.regression.names, ["sd2"], sds)
    seen, new, other, again = fitted.of_rows(np.array(["7", "x", "y", "x"]), 1).reshape(4, 4, -1)
    np.testing.assert_allclose(seen, part.draws.more_effects[0][:, :, 7, 0])
    np.testing.assert_array_equal(new, again)
    np.testing.assert_array_equal(new.ravel(), fitted.of_group("x", 1).ravel())
    assert_standard_normal((new - other) / sds / np.sqrt(2))


def test_predictions_cut_a_t_so_that_its_exponential_has_a_mean():
    law, limit = ErrorLaw(4.0), stats.t.ppf(0.9995, 4)

    def mean_of(function):
        return integrate.quad(lambda t: function(t) * stats.t.pdf(t, 4), -limit, limit)[0] / 0.999

    scales = np.array([0, 0.05, 0.4, 3])
    expected = [mean_of(lambda t, scale=scale: np.exp(scale * t)) for scale in scales]
    np.testing.assert_allclose(law.mean_exp(scales), expected)
    assert law.moment(4) == pytest.approx(mean_of(lambda t: t**4))
    scores = np.array([-40, -3.3, 0.123, 2.5])
    expected = stats.t.ppf(0.0005 + 0.999 * stats.norm.cdf(scores), 4)
    np.testing.assert_allclose(law.from_normal(scores), expected, rtol=1e-5)
    assert (ErrorLaw().moment(4), ErrorLaw().mean_exp(2.0)) == pytest.approx((3, np.exp(2)))


def moved(regression, shifts):
    response = regression.response.copy()
    response[list(shifts)] += list(shifts.values())
    return replace(regression, response=response)


def test_a_suspect_has_the_residual_of_a_fit_without_it():
    regression = moved(simulated(20), {7: 3.0})
    rest = {
        name: np.delete(getattr(regression, name), 7, 0)
        for name in ("design", "response", "weights")
    }
    fit, row = replace(regression, **rest).least_squares, regression.design[7]
    expected = row @ fit.coefficients
    error = fit.sigma * np.sqrt(1 / regression.weights[7] + fit.leverage(row))
    studentised = (regression.response[7] - expected) / error
    p_value = 20 * 2 * stats.t.sf(studentised, 16)
    found = find_suspects(regression)
    assert found.index.tolist() == [7]
    np.testing.assert_allclose(found.iloc[0, 1:], [expected, studentised, p_value])


def test_gross_errors_do_not_hide_each_other():
    assert find_suspects(simulated(30)).empty
    assert set(find_suspects(moved(simulated(30), {3: 4.0, 9: 4.0, 20: 4.0})).index) == {3, 9, 20}


def test_a_row_is_judged_by_its_own_groups():
    regression = moved(simulated(120, [Factor(6), Factor(24)], sd=3), {50: 3.0})
    assert find_suspects(regression).index.tolist() == [50]
    assert find_suspects(regression.with_factors([])).empty


def test_the_residuals_reject_a_wrong_variance_power():
    right = simulated(400)
    log_size = right.design[:, 1] - 1
    assert not power_test(right, log_size).rejects
    wrong = power_test(replace(right, weights=right.weights * np.exp(2 * log_size)), log_size)
    assert wrong.rejects
    assert wrong.shift == pytest.approx(2, abs=4 * 2.22 / np.linalg.norm(log_size))  # SD of ln χ²₁


def test_a_model_of_regressions_names_the_rows_of_a_suspect_unit(tmp_path):
    limbs = bm.datasets.load("filbert_limbs")
    limbs.index += 100
    limbs.loc[104, "stripped_clusters"] *= 10
    model = bm.nested.Undercount("on_tree_clusters", "stripped_clusters")
    with pytest.warns(bm.DataWarning, match="contradict the stripped of row 104"):
        model.fit(limbs, sampler="exact", seed=1).save(tmp_path / "fit.nc")
    assert bm.load(tmp_path / "fit.nc").suspects().index.tolist() == [104]
    paired = replace(model, levels=["pair"])
    with pytest.warns(bm.DataWarning, match="rows 104, 105"):
        paired.fit(limbs.assign(pair=limbs.index // 2), sampler="exact", seed=1)
