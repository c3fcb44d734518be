"""Recovery and volume in PyTensor, against the array code and finite differences."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import integrate, stats

import bayesmens as bm
from bayesmens.stands import symbolic
from bayesmens.stands.symbolic.chain import SymbolicChain
from bayesmens.stands.symbolic.volume import drawn_curves, tree_moments

K = np.pi / 40_000
NAMES = ("basal_area", "stems", "dmin", "d93")


def interpreted(inputs, outputs):
    return pytensor.function(inputs, outputs, mode=pytensor.compile.Mode("py", None))


def awkward_stands(limit):
    """Ordinary ones, and those whose D93 is too low or too high for any Weibull."""
    rng = np.random.default_rng(1)
    dq = rng.uniform(9, 40, 200)
    dmin, d93 = rng.uniform(max(limit, 1), dq), dq * rng.uniform(0.9, 2.1, 200)
    return dict(zip(NAMES, (K * 500 * dq**2, np.full(200, 500.0), dmin, d93), strict=True))


@pytest.mark.parametrize("limit", [0.0, 7.5])
def test_recovery_and_its_gradient_match_the_array_code(limit):
    stands, inputs = awkward_stands(limit), {name: pt.dvector(name) for name in NAMES}
    weibull = symbolic.recover_weibull(**inputs, min_dbh=limit)
    tensors = list(inputs.values())
    gradients = [pt.stack(pt.grad(v.sum(), tensors)) for v in (weibull.b, weibull.c)]
    b, c, fallback, *found = interpreted(
        tensors, [weibull.b, weibull.c, weibull.fallback, *gradients]
    )(*stands.values())

    expected = bm.recover_weibull(**stands, min_dbh=limit)
    np.testing.assert_allclose([b, c], [expected.b, expected.c], rtol=1e-9)
    assert list(fallback) == list(expected.status == "fallback")
    assert min((c == 50).sum(), (fallback & (c < 50)).sum(), (~fallback).sum()) >= 10

    for k, name in enumerate(NAMES):
        # The shape that comes nearest is found to six digits, and so needs a longer step.
        step = np.where(fallback, 1e-3, 1e-6)
        up, down = (
            bm.recover_weibull(**stands | {name: stands[name] * (1 + sign * step)}, min_dbh=limit)
            for sign in (1, -1)
        )
        same = (up.status == down.status) & ((up.c == 50) == (down.c == 50))
        for gradient, above, below in zip(found, (up.b, up.c), (down.b, down.c), strict=True):
            elasticity = np.log(above / below) / (2 * step)
            error = gradient[k] * stands[name] / np.sqrt(above * below) - elasticity
            allowed = np.where(fallback, 5e-3, 1e-5) * (1 + abs(elasticity))
            assert (abs(error) < allowed)[same].all()


def test_an_impossible_draw_gives_nan_and_no_error():
    basal_area = pt.dvector()
    weibull = symbolic.recover_weibull(basal_area=basal_area, stems=1000, dmin=8, d93=20)
    with np.errstate(invalid="ignore"):
        c, gradient = interpreted([basal_area], [weibull.c, pt.grad(weibull.c.sum(), basal_area)])(
            [0.5, -1, np.nan, np.inf, 20]
        )
    assert list(np.isnan(c)) == [True, True, True, True, False]
    assert np.isfinite(gradient[-1])


@pytest.mark.parametrize("limit", [0.0, 7.5])
def test_stand_volume_is_the_integral_over_the_weibull(limit):
    def volume_of(dbh):
        return 1e-4 * dbh**2.5

    basal_area = pt.dscalar()
    given = {"stems": 957.7, "dmin": 8, "d93": 22.4, "min_dbh": limit}
    weibull = symbolic.recover_weibull(basal_area=basal_area, **given)
    volume = symbolic.stand_volume(weibull, 957.7, volume_of)
    outputs = [volume, pt.grad(volume, basal_area), weibull.share_above(20)]
    function = interpreted([basal_area], outputs)
    found, slope, share = function(22.3)

    exact = bm.recover_weibull(basal_area=22.3, **given)
    law = stats.weibull_min(exact.c, exact.a, exact.b)
    integral = integrate.quad(lambda d: volume_of(d) * law.pdf(d), limit, 60)[0] / law.sf(limit)
    assert found == pytest.approx(957.7 * integral, rel=2e-4)
    assert share == pytest.approx(law.sf(20) / law.sf(limit))
    assert slope == pytest.approx((function(22.301)[0] - function(22.299)[0]) / 0.002, rel=1e-6)


@pytest.mark.parametrize("form", ["schumacher_hall", "combined_variable", "sqrt_linear"])
def test_tree_volume_is_a_draw_of_the_fitted_mean_in_any_units(form):
    trees = bm.datasets.load("black_cherry")
    equation = bm.TreeEquation(form, units="imperial").fit(trees, sampler="exact", seed=1)
    curves = equation.curves("metric")
    sizes = {name: {"dbh": 30.0, "height": 22.0}[name] for name in curves.form.predictors}
    volume = symbolic.tree_volume(equation, draw=0.5, units="metric", **sizes)
    expected = curves.mean({name: np.array([size]) for name, size in sizes.items()})[2000]
    assert interpreted([], volume)() == pytest.approx(expected)
    with pytest.raises(bm.DataError, match="reads dbh"):
        symbolic.tree_volume(equation, diameter=30)


def test_tree_volume_allows_for_student_t_errors():
    model = bm.TreeEquation("power", family="student_t", units="imperial")
    curves = model.fit(bm.datasets.load("black_cherry"), sampler="gibbs", seed=1).curves()
    found = interpreted([], tree_moments(drawn_curves(curves, 0.5), {"dbh": 12.0}))()
    expected = [values[2000] for values in curves.moments({"dbh": np.array([12.0])})]
    np.testing.assert_allclose(found, expected, rtol=1e-9)


def test_the_chain_in_a_graph_is_the_array_chain_even_for_wild_stands(fit, stands):
    chain = fit.chain().take(np.array([7]))
    inputs = fit.classical.read_stands(stands).inputs
    inputs = {name: np.repeat(values, 100) for name, values in inputs.items()}
    names = ("survival", "basal_area", *chain.deviate_names)
    deviates = dict(zip(names, np.random.default_rng(0).normal(0, 4, (6, 200)), strict=True))
    expected = chain.stand(inputs, chain.departures(deviates))
    assert expected["fallback"].any()
    assert expected["reordered"].any()

    linked = SymbolicChain.drawn(chain, 0.5)
    inputs["planted"] = pt.as_tensor(inputs["planted"])
    stand = linked.stand(inputs, linked.departures(deviates))
    compared = ["stems", "basal_area", *chain.completed_quantities, "fallback", "reordered"]
    found = interpreted([], [stand[name] for name in compared])()
    for name, values in zip(compared, found, strict=True):
        np.testing.assert_allclose(values, expected[name], rtol=1e-6, err_msg=name)


def test_nuts_learns_d93_through_the_recovery_and_the_stand_is_drawn_forwards(fit):
    """A sharp measure of the shape pins D93, at the 1996 paper's value."""
    with pm.Model():
        d93 = pm.Normal("d93", 22, 0.5)
        weibull = symbolic.recover_weibull(basal_area=22.3, stems=957.7, dmin=6.8, d93=d93)
        pm.Normal("shape", weibull.c, 0.02, observed=3.9021)
        trace = pm.sample(500, tune=300, chains=2, random_seed=1, progressbar=False)
        symbolic.add_stand(fit, age=20, dominant_height=16, stems=950)
        drawn = pm.sample_posterior_predictive(
            trace, var_names=["stand.volume"], random_seed=1, progressbar=False
        )
    assert float(trace.posterior["d93"].mean()) == pytest.approx(22.4, abs=0.01)

    own = fit.predict({"age": 20, "dominant_height": 16, "stems": 950}, seed=1).draws["volume"]
    volumes = drawn.posterior_predictive["stand.volume"].to_numpy().ravel()
    assert stats.ks_2samp(volumes, own.to_numpy().ravel()).pvalue > 0.001
