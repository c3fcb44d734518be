import numpy as np
import pymc as pm
import pytest
from scipy import integrate, stats

import bayesmens as bm
from bayesmens.inference.log_density import LogDensity
from bayesmens.stands.bmom.density import stand_density
from bayesmens.stands.bmom.graphs import bmom_target
from tests.support import assert_agree, assert_matches, log_jacobian

MODEL = bm.YieldModel(method="bmom")


@pytest.fixture(scope="module")
def exact(study):
    return MODEL.fit(*study, sampler="exact", seed=1)


@pytest.fixture(scope="module")
def forward(exact, stands):
    return exact.predict(stands[1:], seed=1)


@pytest.mark.parametrize("sampler", ["gibbs", "nuts"])
def test_samplers_agree_with_forward_simulation(study, stands, forward, sampler):
    plots, trees = study
    with pytest.warns(bm.DataWarning, match="No tree has a height"):
        fit = MODEL.fit(plots, trees[["plot", "dbh"]], sampler=sampler, seed=1)
    prediction = fit.predict(stands[1:], seed=2)
    assert len(prediction.diagnostics()) == 10
    for name, draws in prediction.variables[1].items():
        assert_agree(draws, forward.variables[1][name])


def test_mortality_has_a_laplace_distribution_cut_at_zero(exact, forward):
    fit = exact.classical.equations["survival"]
    variance = fit.variance * (1 + 15**2 * fit.unscaled_covariance[0, 0])
    laplace = stats.laplace(15 * fit.coefficients[0], np.sqrt(variance / 2))
    for level in (0.025, 0.5, 0.975):
        assert_matches(
            forward.variables[1]["mortality"], laplace.isf((1 - level) * laplace.sf(0)), level
        )


def test_the_site_slope_is_laplace_with_the_variance_of_least_squares(study, forward):
    plots = study[0]
    line = stats.linregress(plots["age"] ** -0.5, np.log(plots["dominant_height"]))
    laplace = stats.laplace(line.slope, line.stderr / np.sqrt(2))
    heights = forward.draws["dominant_height"].sel(row=1)  # site index 15 at 25 years, aged 15
    slopes_of_heights = np.log(heights / 15) / (15**-0.5 - 25**-0.5)
    for slopes in (forward.variables[1]["site_slope"], slopes_of_heights):
        assert_matches(slopes, line.stderr, "sd")
        for level in (0.025, 0.5, 0.975):
            assert_matches(slopes, laplace.ppf(level), level)


def test_fast_graph_and_to_pymc_differ_by_a_constant(study, exact, stands):
    logp = MODEL.to_pymc(*study, stand=stands[1:]).compile_logp(jacobian=False, mode="FAST_COMPILE")
    joint = stand_density(exact.classical, exact.classical.read_stands(stands[1:]).inputs, 0)
    density = LogDensity(bmom_target(joint))

    def variables(point):
        return density.values(point)["variables"]

    def generative(point):
        values = dict(zip(joint.variables, variables(point), strict=True))
        mortality = values.pop("mortality")
        point = {
            "mortality_interval__": np.log(mortality / (1 - mortality)),
            "stand.trees_deviate": 0.0,
        }
        for name, value in values.items():
            point |= {f"{name}_log__": np.log(value)} if "variance" in name else {name: value}
        return logp(point)

    points = np.random.default_rng(0).normal(size=(4, 10))
    assert (
        np.ptp(
            [density.evaluate(p)[0] - log_jacobian(variables, p) - generative(p) for p in points]
        )
        < 1e-5
    )


def test_to_pymc_runs_forwards_to_the_predicted_stand(study, stands, forward):
    joint = MODEL.to_pymc(*study, stand=stands[1:])
    assert not joint.potentials
    theirs = {f"stand.{name}": forward.draws[name].sel(row=1) for name in forward.quantities}
    theirs["variance[survival]"] = forward.variables[1]["variance[survival]"]
    drawn = pm.draw([joint[name] for name in theirs], 1200, random_seed=1, mode="FAST_COMPILE")
    for ours, expected in zip(drawn, theirs.values(), strict=True):
        assert stats.ks_2samp(ours, expected.to_numpy().ravel()).pvalue > 1e-3


def test_the_tree_by_tree_total_has_the_mean_of_its_integral(exact, forward):
    stand = {name: values.to_numpy().ravel() for name, values in forward.draws.items()}
    heights, volume = (
        exact.classical.equations["height"],
        exact.classical.volume.least_squares.coefficients,
    )
    level = heights.coefficients[:4] @ np.log(
        [np.full(4000, np.e), stand["dominant_height"], stand["basal_area"], stand["stems"]]
    )

    def mean_volume(hazard):
        dbh = stand["a"] + stand["b"] * hazard ** (1 / stand["c"])
        size = dbh**2 * np.exp(level + heights.coefficients[4] * dbh + heights.variance / 2)
        return (
            volume[0] + volume[1] * size + volume[2] * size**2 * np.exp(heights.variance)
        ) * np.exp(-hazard)

    expected = stand["stems"] * integrate.quad_vec(mean_volume, 0, 20, epsrel=1e-6)[0]
    assert_matches((stand["volume"] / expected).reshape(4, -1), 1)


def test_class_tables_add_up(forward):
    table = forward.stand_table().draws
    np.testing.assert_allclose(table["volume"].sum("dbh_class"), forward.draws["volume"])


def test_what_the_method_lacks_is_refused(exact, forward, stands):
    for call in (
        exact.loo,
        lambda: MODEL.prior_predictive(**exact.data),
        forward.total,
        lambda: exact.curve(stands[:1], [10, 20]),
        lambda: exact.predict(stands, target="mean"),
        lambda: bm.YieldModel(method="bmom", priors={"survival[age]": bm.Normal(0, 1)}),
    ):
        with pytest.raises(bm.DataError, match="method='likelihood'"):
            call()
