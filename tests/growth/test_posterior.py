"""The likelihood against a third source, the two samplers, and the classical limit."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import bayesmens as bm
from bayesmens.inference.log_density import LogDensity
from bayesmens.stands.data import read_plots
from bayesmens.stands.growth.coordinates import coordinates_for, log_posterior
from bayesmens.stands.growth.graphs import growth_target
from bayesmens.stands.growth.likelihood import log_likelihood
from bayesmens.stands.growth.system import GrowthSystem
from tests.growth.cases import STATE, quick_fit
from tests.support import assert_agree, assert_matches
from validation.growth_process import TRUTH, simulate_plots

HEIGHTS = ["plot", "age", "dominant_height"]


def system_of(model, plots):
    table = model.table(plots)
    return GrowthSystem.of(model, table, read_plots(model.structure, table))


def clutter(plots, name):
    """The ratio of successive ages, and y₂ − r · y₁."""
    before = plots.groupby("plot").shift().dropna()
    after = plots.loc[before.index]
    ratio = (before["age"] / after["age"]).to_numpy()
    return ratio, np.log(after[name]).to_numpy() - ratio * np.log(before[name]).to_numpy()


def test_a_plots_likelihood_is_the_student_t_that_quadrature_of_the_process_gives(plots):
    system, law = system_of(bm.GrowthModel(), plots[HEIGHTS]), TRUTH["dominant_height"]
    equation, typical = system.equations["dominant_height"], system.design.typical
    first, *times = np.log(plots["age"][:4] / typical["age"])
    start, *levels = np.log(plots["dominant_height"][:4] / typical["dominant_height"])
    k, q, drift = law["rate"], law["age_power"], law["intercept"] - np.log(typical[STATE[0]])

    def faded(force, end, rate=k):
        return integrate.quad(lambda t: force(t) * np.exp(-rate * (end - t)), first, end)[0]

    carried = np.exp(-k * (np.array(times) - first))
    pulled = [faded(lambda t: drift + law["inverse_sqrt_age"] * np.expm1(-t / 2), t) for t in times]
    reach = np.array([faded(lambda t: np.exp(q * t), end) for end in times])
    noise = [faded(lambda t: np.exp(2 * q * t), end, 2 * k) for end in times]
    apart = np.exp(-k * np.abs(np.subtract.outer(times, times)))
    errors = np.diag(np.exp(2 * q * np.array(times))) + np.outer(carried, carried) * np.exp(
        2 * q * first
    )
    covariance = law["sigma"] ** 2 * apart * np.array(noise)[np.minimum.outer(range(3), range(3))]
    covariance += law["plot_sd"] ** 2 * np.outer(reach, reach) + law["visit_sd"] ** 2 * errors
    expected = stats.multivariate_t(carried * start + pulled, covariance, law["df"]).logpdf(levels)
    values = np.array([law[name] for name in equation.priors], float)
    assert log_likelihood(equation, values, equation.no_offsets)[0] == pytest.approx(expected)


def test_a_plots_losses_have_the_likelihood_that_quadrature_over_its_jump_gives():
    ages, counts = np.array([3, 4.5, 6, 8]), np.array([1500, 1400, 1400, 1210])
    visits = pd.concat(
        pd.DataFrame({"plot": plot, "age": ages, "stems": counts * size})
        for plot, size in enumerate((1, 0.8, 1.2))
    )
    system = system_of(bm.GrowthModel(), visits)
    equation, law = system.equations["stems"], TRUTH["stems"]
    times = np.log(ages / system.design.typical["age"])
    rate = np.exp(law["intercept"]) * counts[0] / system.design.typical["stems"]
    shapes, gained = rate * np.diff(np.exp(times)), np.diff(counts[0] / counts)

    def density(jump):
        none = stats.gamma.cdf(0.002 * counts[0] / counts[1], shapes[1], scale=jump)
        lost = stats.gamma.pdf(gained[::2], shapes[::2], scale=jump).prod()
        return none * lost * stats.invgamma.pdf(jump, law["df"], scale=law["df"] * law["jump"])

    values = np.array([law[name] for name in equation.priors], float)
    found = log_likelihood(equation, values, equation.no_offsets)[0]
    assert found == pytest.approx(np.log(integrate.quad(density, 0, 2)[0]), abs=1e-4)


@pytest.mark.parametrize("name", STATE)
def test_the_graph_has_the_gibbs_samplers_density_and_its_gradient(plots, name):
    priors = {
        "basal_area[sigma]": bm.InverseGamma(3, 0.01),
        "basal_area[plot_sd]": bm.HalfStudentT(4, 0.1),
        "stems[site]": bm.StudentT(4, 1, 1),
        ("basal_area[rate]", "basal_area[ln_stems]"): bm.MvNormal([1, 0.5], [[1, 0.2], [0.2, 0.1]]),
    }
    model = bm.GrowthModel(group=["stand", "crew"], priors=priors)
    equation = system_of(model, plots.assign(crew=plots["plot"] % 4).drop([3, 6])).equations[name]
    coordinates = coordinates_for(equation)
    density, size = LogDensity(growth_target(equation, coordinates)), len(coordinates.centre)

    def gibbs(point):
        x = coordinates.centre + coordinates.factor @ point[:size]
        return log_posterior(equation, coordinates, x, point[size:])

    for point in np.random.default_rng(1).standard_normal((2, len(density.start))):
        value, gradient = density.evaluate(point)
        slopes = [(gibbs(point + h) - gibbs(point - h)) / 2e-5 for h in 1e-5 * np.eye(len(point))]
        assert value == pytest.approx(gibbs(point))
        np.testing.assert_allclose(gradient, slopes, atol=1e-5)


def test_nuts_and_gibbs_agree(plots):
    model, heights = bm.GrowthModel(group="stand"), plots[["stand", *HEIGHTS]]
    nuts, gibbs = (
        model.fit(heights, sampler=sampler, draws=draws, chains=2, seed=1)
        for sampler, draws in (("nuts", 2000), ("gibbs", 1500))
    )
    assert not nuts.sample_stats["diverging"].any()
    for row in nuts.summary().index:
        assert_agree(nuts.posterior[row], gibbs.posterior[row])


def test_with_its_extra_parameters_fixed_the_posterior_is_weighted_least_squares(plots):
    fixed = {"rate": 1, "age_power": 0, "inverse_sqrt_age": 0}
    priors = {name: bm.Normal(value, 1e-6) for name, value in fixed.items()}
    priors |= dict.fromkeys(("plot_sd", "visit_sd"), bm.LogNormal(1e-7, 0.01))
    priors |= {"df": bm.LogNormal(1e6, 0.01), "sigma": bm.InverseGamma(1e-6, 1e-9)}
    priors["intercept"] = bm.Normal(0, 1000)
    model = bm.GrowthModel(priors={f"dominant_height[{k}]": v for k, v in priors.items()})
    with pytest.warns(bm.PriorConflictWarning):
        fit = quick_fit(model, plots[HEIGHTS], draws=1000)
    ratio, response = clutter(plots, "dominant_height")
    weights = 2 / (1 - ratio**2)
    precision, df = weights @ (1 - ratio) ** 2, len(ratio) - 1
    estimate = (weights * (1 - ratio)) @ response / precision
    variance = weights @ (response - estimate * (1 - ratio)) ** 2 / df
    draws = fit.posterior["dominant_height[intercept]"]
    assert_matches(draws, estimate)
    assert_matches(draws, np.sqrt(variance / precision * df / (df - 2)), "sd")
    assert_matches(fit.posterior["dominant_height[sigma]"] ** 2, variance * df / (df - 2))
    classical = model.classical(plots[HEIGHTS], predictors=False).summary()
    np.testing.assert_allclose(classical["estimate"], [estimate, np.sqrt(variance)])

    later = fit.predict({"age": 7}, measured={"age": 3.5, "dominant_height": 20}, seed=1)
    logs = np.log(later.draws["dominant_height"][..., 0])
    assert_matches(logs, 0.5 * np.log(20) + 0.5 * estimate)
    assert_matches(logs, np.sqrt(variance * (0.375 + 0.25 / precision) * df / (df - 2)), "sd")


def test_the_unweighted_projection_is_clutters(plots):
    classical = bm.GrowthModel().classical(plots, weighted=False, predictors=False)
    ratio, response = clutter(plots, "basal_area")
    (estimate,), (squares,), *_ = np.linalg.lstsq((1 - ratio)[:, None], response)
    found = classical.summary().loc[["basal_area[intercept]", "basal_area[sigma]"], "estimate"]
    np.testing.assert_allclose(found, [estimate, np.sqrt(squares / (len(ratio) - 1))])
    later = classical.predict({"plot": 1, "age": 7.8}, plots[:1]).summary()["estimate"]
    assert later[0, "basal_area"] == pytest.approx(
        np.sqrt(plots["basal_area"][0] * np.exp(estimate))
    )


def test_covariates_are_recovered_and_move_a_projection():
    rng, height = np.random.default_rng(1), TRUTH["dominant_height"]
    parts = [
        simulate_plots({"dominant_height": height | {"intercept": 3.7 + gain}}, rng, 30)
        .assign(clone=clone, rain=lambda table: table["plot"] % 7)
        .assign(plot=lambda table: table["clone"] + table["plot"].astype(str))
        for clone, gain in (("a", 0), ("b", 0.2))
    ]
    fit = quick_fit(bm.GrowthModel(covariates=["clone", "rain"]), pd.concat(parts), draws=200)
    rows = fit.summary(0.999).loc[["dominant_height[clone=b]", "dominant_height[rain]"]]
    assert ((rows["lower"] < [0.2, 0]) & (rows["upper"] > [0.2, 0]) & (rows["sd"] < 0.04)).all()
    visits = {"plot": ["x", "y"], "age": 3, "dominant_height": 16, "clone": ["a", "b"], "rain": 3}
    later = fit.predict({"plot": ["x", "y"], "age": 7}, visits, target="median", seed=1)
    first, second = later.summary()["median"]
    assert np.log(second / first) == pytest.approx(0.2 * (1 - (3 / 7) ** 0.8) / 0.8, abs=0.04)
    with pytest.raises(bm.DataError, match="clone"):
        fit.predict({"age": 7}, {"age": 3, "dominant_height": 16, "rain": 3})


def test_the_units_change_nothing(plots, fit):
    factors = {"age": 12, "dominant_height": 1 / 0.3048, "stems": 0.40468564224}
    factors |= {"basal_area": 0.40468564224 / 0.3048**2, "volume": 0.40468564224 / 0.3048**3}
    imperial = plots.assign(**{name: plots[name] * factor for name, factor in factors.items()})
    other = quick_fit(bm.GrowthModel(units="imperial"), imperial, draws=500)
    theirs = other.predict({"plot": 1, "age": 8.4 * 12}, seed=1).draws
    ours = fit.predict({"plot": 1, "age": 8.4}, seed=2).draws
    for name in ("dominant_height", "basal_area", "volume"):
        assert_agree(ours[name][..., 0], theirs[name][..., 0] / factors[name], ["mean"])


def test_a_fit_serves_as_the_joint_prior_of_a_later_one(plots):
    earlier = quick_fit(bm.GrowthModel(), plots[HEIGHTS][:120], draws=300)
    model = bm.GrowthModel(priors=earlier.as_priors(joint=True))
    assert model.prior_on("dominant_height[intercept]") is None  # it is of the typical visit
    with_priors, alone = (
        quick_fit(m, plots[HEIGHTS][120:], draws=200) for m in (model, earlier.model)
    )
    row = "dominant_height[rate]"
    assert with_priors.posterior[row].std() < 0.7 * alone.posterior[row].std()
