"""A stand's products, against its trees cut one by one; and rotation, against a case by hand."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import bayesmens as bm
from bayesmens.inference.prediction import PredictOptions
from bayesmens.stands.curve import YieldCurve
from bayesmens.stands.volume import median_height
from tests.support import STANDARD_ERRORS, short_run

PRODUCTS = [
    bm.Product("sawlog", top=18, lengths=[4], price=55),
    bm.Product("pulp", top=7, lengths=[2.5], price=24),
]
PARTS = ["sawlog", "pulp", "remainder"]
STAND = {"age": 22, "site_index": 20, "planted": 1200}


@pytest.fixture(scope="module")
def taper():
    sections = bm.datasets.load("simulated_stem_sections")
    with short_run():
        return bm.TaperEquation().fit(sections, sampler="gibbs", draws=200, chains=2, seed=1)


@pytest.fixture(scope="module")
def priced(study, taper):
    model = bm.YieldModel(taper.assortments(PRODUCTS))
    with short_run():
        return model.fit(*study, sampler="gibbs", draws=200, chains=2, seed=1)


def assert_adds_up(draws):
    np.testing.assert_allclose(sum(draws[name] for name in PARTS), draws["volume"], atol=1e-9)
    np.testing.assert_allclose(55 * draws["sawlog"] + 24 * draws["pulp"], draws["value"], atol=1e-9)


@pytest.mark.parametrize("target", ["new", "mean", "median"])
def test_products_add_up_in_stands_classes_and_totals(priced, target):
    stands = pd.DataFrame([STAND, STAND | {"age": 14, "site_index": 17}]).assign(area=[3, 0.1])
    prediction = priced.predict(stands, target=target, seed=1)
    table = prediction.stand_table([15, 20]).draws
    assert_adds_up(prediction.draws)
    assert_adds_up(table)
    for name in ("volume", *PARTS, "value"):
        np.testing.assert_allclose(table[name].sum("dbh_class"), prediction.draws[name], atol=1e-9)
    assert float(table["sawlog"].isel(dbh_class=0).max()) < 1e-6
    if target != "median":
        assert_adds_up(prediction.total().draws)


@pytest.mark.filterwarnings("ignore::bayesmens.DataWarning")  # the smallest trees are out of range
def test_a_stands_products_are_those_of_its_trees_cut_one_by_one(priced, taper):
    """Each draw's stand is the same, so that only the trees and the taper vary."""
    chain = priced.chain()
    chain = replace(chain, equations=chain.take(np.zeros(chain.samples, int)).equations)
    state = {"age": 22.0, "dominant_height": 18.5, "stems": 800.0, "basal_area": 26.0}
    stand = chain.completed({name: np.full((1, 1), value) for name, value in state.items()}, {})

    count, rng, one = 4000, np.random.default_rng(0), chain.take(np.zeros(1, int))
    first = {name: np.ravel(values)[:1] for name, values in stand.items()}
    dbh = one.weibull(first).at_hazard(-np.log((np.arange(count) + 0.5) / count))
    heights = one.equations["height"]
    height = median_height(heights, first, dbh) * np.exp(heights.sigma * rng.normal(size=count))
    cut = taper.predict({"dbh": dbh, "height": height}, products=PRODUCTS, seed=1)
    sums = cut.total(800 / count).draws
    by_tree = cut.summary()["estimate"].unstack("quantity")
    for name in ("volume", *PARTS, "value"):
        # The trees' heights are random, and show in the differences between neighbours in dbh.
        of_heights = 800 * np.diff(by_tree[name]).std() / np.sqrt(2 * count)
        error = np.hypot(of_heights, stand[name].std() / np.sqrt(chain.samples))
        assert abs(stand[name].mean() - float(sums[name].mean())) < STANDARD_ERRORS * error, name


def test_the_classical_chain_has_the_products_near_the_median_stands(priced):
    both = priced.predict(STAND, target="median", seed=1).compare().loc[0]
    classical = both["classical", "estimate"]
    assert_adds_up(classical)
    assert (both["bayesian", "lower"] < classical)[["volume", "sawlog", "value"]].all()
    assert (classical < both["bayesian", "upper"])[["volume", "sawlog", "value"]].all()


def test_an_uncertain_price_is_in_the_budget_of_value_and_not_of_volume(priced, taper, tmp_path):
    prices = np.random.default_rng(0).lognormal(np.log(55), 0.4, 400)
    model = replace(
        priced.model, volume=taper.assortments([bm.Product("log", top=7, price=prices)])
    )
    fit = replace(priced, model=model, classical=replace(priced.classical, model=model))
    shares = [fit.variance_shares(STAND, quantity=q, seed=1)["share"] for q in ("volume", "value")]
    assert 0 < shares[0]["volume_equation"] < 0.1 < 0.7 < shares[1]["volume_equation"]
    fit.save(tmp_path / "fit.nc", data=False)
    again = bm.load(tmp_path / "fit.nc").predict(STAND, seed=1).draws
    assert again.identical(fit.predict(STAND, seed=1).draws)


def test_products_run_forwards_in_pymc(priced, study):
    drawn = pm.sample_posterior_predictive(
        priced.datatree.isel(draw=slice(60)),
        priced.model.to_pymc(*study, stand=STAND),
        var_names=[f"stand.{name}" for name in ("volume", *PARTS, "value")],
        compile_kwargs={"mode": "FAST_COMPILE"},
        progressbar=False,
        random_seed=1,
    )["posterior_predictive"]
    theirs = {name.removeprefix("stand."): values for name, values in drawn.data_vars.items()}
    assert_adds_up(theirs)
    ours = priced.predict(STAND, seed=1).draws["value"]
    error = float(ours.std()) * np.sqrt(1 / 120 + 1 / 400)
    assert abs(float(theirs["value"].mean() - ours.mean())) < STANDARD_ERRORS * error


def test_what_a_stand_cannot_use_is_refused(taper):
    with pytest.raises(bm.DataError, match="Rename the product"):
        bm.YieldModel(taper.assortments([bm.Product("a", top=18)]))
    with pytest.raises(bm.DataError, match="likelihood"):
        bm.YieldModel(taper.assortments(PRODUCTS), method="bmom")
    assert bm.GrowthModel(taper).volume.quantities == ("volume",)


@pytest.mark.filterwarnings("ignore::bayesmens.DataWarning")  # the best age is not the point
def test_a_growth_curve_has_products_and_counts_its_thinnings_value(taper):
    plots = bm.datasets.load("simulated_growth_plots").query("plot <= 15").drop(columns="volume")
    rng = np.random.default_rng(0)
    visit = plots.loc[plots.index.repeat(30)]
    dq = np.sqrt(visit["basal_area"] / visit["stems"] * 40_000 / np.pi)
    relative = 0.3 + 0.75 * rng.weibull(3.5, len(visit))
    height = 0.9 * visit["dominant_height"] * relative**0.3 * rng.lognormal(0, 0.05, len(visit))
    trees = visit[["plot", "age"]].assign(
        dbh=dq * relative, height=height, expansion=visit["stems"] / 30
    )
    with short_run():
        fit = bm.GrowthModel(taper.assortments(PRODUCTS)).fit(
            plots.drop(columns=["stems", "basal_area"]),
            trees.reset_index(drop=True),
            sampler="gibbs",
            draws=40,
            chains=2,
            tune=40,
            seed=1,
        )
    measured = {"age": 3, "dominant_height": 16, "stems": 1200, "basal_area": 13}
    thinning = {"age": 5, "removed_stems": 300, "removed_basal_area": 4}
    curve = fit.curve(measured, [4, 7], thinnings=thinning, seed=1)
    assert_adds_up(curve.draws)
    assert_adds_up(curve.stand_table([15]).draws)
    income = curve.draws["removed_value"].sel(row=5)
    assert (income > 0).all()
    at_felling = curve.draws["value"].sel(row=7) + income * 1.1**2 - 500 * 1.1**7
    found = curve.rotation(rate=0.1, planting_cost=500).draws["land_expectation_value"]
    np.testing.assert_allclose(found.sel(age=7), at_felling / (1.1**7 - 1))


def certain_curve(fit, **columns):
    """A curve at 10, 20, 30 and 40 whose every draw is the same."""
    block = {name: np.repeat(np.array(v, float)[:, None], 4, axis=1) for name, v in columns.items()}
    return YieldCurve(
        rows=pd.Index([10, 20, 30, 40], name="age"),
        options=PredictOptions("new", 1),
        simulate=lambda rows, rng: block,
        source=fit.predict(STAND, seed=1).source,
        shape=(2, 2),
        quantities=tuple(block),
        additive=(),
    )


def test_land_expectation_value_matches_a_case_worked_by_hand(fit):
    """At 5%, money grows by 1.628895, 2.653298, 4.321942 and 7.039989 in 10 to 40 years.

    At 30: (12,000 − 1,000 × 4.321942) / 3.321942 = 2,311.32. A thinning of 800 at 20 adds
    800 × 1.628895 / 3.321942 = 392.28, and 15 a year takes 300.
    """
    volume = [50, 150, 300, 400]
    rotation = certain_curve(fit, volume=volume).rotation(rate=0.05, planting_cost=1000, price=40)
    by_hand = [590.09, 2024.26, 2311.32, 1483.45]
    np.testing.assert_allclose(rotation.by_age()["estimate"], by_hand, atol=0.01)
    assert list(rotation.by_age()["chance_best"]) == [0, 0, 1, 0]
    assert rotation.chosen_age == rotation.summary().loc["best_age", "estimate"] == 30

    thinned = certain_curve(
        fit, volume=volume, removed_volume=[0, 20, 0, 0], total_volume=[50, 150, 320, 420]
    ).rotation(rate=0.05, planting_cost=1000, annual_cost=15, price=40)
    estimates = thinned.summary()["estimate"]
    assert estimates["land_expectation_value[20]"] == pytest.approx(2024.26 - 300, abs=0.01)
    assert estimates["best_value"] == pytest.approx(2311.32 + 392.28 - 300, abs=0.01)


def test_a_rotation_says_what_is_wrong(fit):
    curve = certain_curve(fit, volume=[50, 150, 300, 400])
    with pytest.warns(bm.DataWarning, match="100% .* last age, 40"):
        curve.rotation(rate=0.001, planting_cost=5000, price=40)
    with pytest.raises(bm.DataError, match="4% is 0.04"):
        curve.rotation(rate=4, planting_cost=0, price=40)
    with pytest.raises(bm.DataError, match="no value"):
        curve.rotation(rate=0.04, planting_cost=0)
    earlier = certain_curve(fit, volume=[1] * 4, removed_volume=[0] * 4, total_volume=[2] * 4)
    with pytest.raises(bm.DataError, match="thinned at a visit"):
        earlier.rotation(rate=0.04, planting_cost=0, price=40)
    with pytest.raises(bm.DataError, match="10,000 ages"):
        fit.curve({"site_index": 18, "planted": 1483}, range(1, 10**12))
