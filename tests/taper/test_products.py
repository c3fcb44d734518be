"""Cutting and pricing, worked by hand on a cone of 32 cm and 24 m."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad

import bayesmens as bm
from bayesmens.inference.quantities import flat_draws
from tests.taper.solids import Solid, estimates

CONE = Solid(1)  # 20 cm thick at 9.81 m, 13 cm at 14.78 m, and 7 cm at 19.03 m
GRADES = {"fas": 200, "select": 190, "common_1": 125, "common_2": 80, "common_3": 50}


def cut(cones, *products, **options):
    return estimates(cones.predict(CONE.tree, list(products), seed=1, **options))


def near(expected):
    return pytest.approx(expected, rel=1e-3)


@pytest.fixture(scope="module")
def value():
    logs = bm.datasets.load("log_grades")
    model = bm.GradeYield(list(GRADES), predictors=["dib"])
    return model.fit(logs, sampler="exact", seed=1).value(GRADES)


@pytest.mark.parametrize("target", ["new", "mean", "median"])
def test_products_are_cut_in_order_from_the_stump(cones, products, target):
    # Sawlogs of 4.9 and 3.7 m end at 5.2 and 8.9 m; two pallet logs end at 13.9 m.
    sawlog, pallet = CONE.volume(0.3, 8.9), CONE.volume(8.9, 13.9)
    pulp = CONE.volume(13.9, CONE.level(7))
    found = cut(cones, *products, target=target)
    assert list(found.index) == ["volume", "sawlog", "pallet", "pulp", "remainder", "value"]
    expected = [CONE.volume(0.3), sawlog, pallet, pulp, CONE.volume(CONE.level(7))]
    expected.append(55 * sawlog + 38 * pallet + 24 * pulp)
    # The mean is read from a grid of sizes, which rounds the corner where a log starts to fit.
    assert list(found) == pytest.approx(expected, rel=1e-2 if target == "mean" else 1e-3)


def test_with_no_lengths_all_the_stem_up_to_the_top_is_taken(cones):
    found = cut(cones, bm.Product("sawlog", top=20), bm.Product("rest", top=0), stump=0.1)
    assert found["sawlog"] == near(CONE.volume(0.1, CONE.level(20)))
    assert found["rest"] == near(CONE.volume(CONE.level(20)))
    assert found["remainder"] == 0


def test_a_log_that_does_not_fit_passes_to_the_next_product(cones):
    found = cut(cones, bm.Product("pole", top=20, lengths=10), bm.Product("pulp", top=7))
    assert found["pole"] == 0
    assert found["pulp"] == near(CONE.volume(0.3, CONE.level(7)))


@pytest.mark.parametrize("target", ["new", "mean", "median"])
def test_products_and_remainder_add_up_in_every_draw(taper, products, target):
    trees = {"dbh": [14, 21, 22, 30, 45], "height": [17, 21, 21, 24, 26]}
    draws = taper.predict(trees, products, target=target, seed=1).draws
    parts = draws[["sawlog", "pallet", "pulp", "remainder"]].to_dataarray()
    assert (parts >= 0).all()
    np.testing.assert_allclose(parts.sum("variable"), draws["volume"], rtol=1e-12)


@pytest.mark.parametrize(
    "table",
    [
        {20: 55, 25: 70},
        pd.Series([70, 55], index=[25, 20]),
        pd.DataFrame({"top": [20, 25], "price": [55, 70]}),
    ],
    ids=["dict", "series", "frame"],
)
def test_a_table_prices_each_log_by_its_small_end(cones, table):
    # The small ends are 26.8 and 21.1 cm.
    logs = bm.Product("sawlog", top=20, lengths=4, price=table)
    assert cut(cones, logs, stump=1)["value"] == near(
        70 * CONE.volume(1, 5) + 55 * CONE.volume(5, 9)
    )


def test_with_no_lengths_a_table_prices_each_slice(cones):
    found = cut(cones, bm.Product("sawlog", top=20, price={18: 55, 25: 70, 60: 90}))
    thick, thin = CONE.volume(0.3, CONE.level(25)), CONE.volume(CONE.level(25), CONE.level(20))
    assert found["value"] == near(70 * thick + 55 * thin)


def test_one_draw_of_a_price_serves_all_the_trees(taper):
    prices = np.random.default_rng(1).normal(50, 8, 4000)
    trees = {"dbh": [25, 35], "height": [22, 25]}
    for target in ("new", "mean"):
        found = taper.predict(trees, [bm.Product("log", top=10, price=prices)], target=target)
        total = found.total().draws
        np.testing.assert_allclose(flat_draws(total["value"] / total["log"]), prices)


def test_a_value_regression_prices_each_log_by_its_top(cones, value):
    price = bm.taper.Price.from_regression(value, recovery=0.2, diameter_factor=1 / 2.54)
    logs = bm.Product("sawlog", top=20, lengths=4, price=price)
    found = flat_draws(cones.predict(CONE.tree, [logs], stump=1, seed=1).draws["value"])[:, 0]
    intercept, slope = (flat_draws(value.draws[name])[::20] for name in ("intercept", "dib"))
    expected = sum(
        0.2 * CONE.volume(top - 4, top) * (intercept + slope * CONE.diameter(top) / 2.54)
        for top in (5, 9)
    )
    np.testing.assert_allclose(found, expected, rtol=2e-3)


def test_with_no_lengths_a_value_regression_prices_each_slice(cones, value):
    intercept, slope = value.summary()["estimate"]

    def worth(level):
        return np.pi / 4e4 * CONE.diameter(level) ** 2 * (intercept + slope * CONE.diameter(level))

    found = cones.classical.predict(CONE.tree, [bm.Product("sawlog", top=16, price=value)])
    assert estimates(found)["value"] == near(quad(worth, 0.3, CONE.level(16))[0])


def test_a_value_regression_in_other_units_is_warned_of(cones, value):
    with pytest.warns(bm.DataWarning, match="diameter_factor"):
        cut(cones, bm.Product("sawlog", top=40, price=value))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"name": "value"}, "is taken"),
        ({"top": -1}, "top of log"),
        ({"lengths": []}, "never be cut"),
        ({"lengths": [4, 0]}, "length of log"),
        ({"price": "55"}, "A price must be"),
        ({"price": [50, np.nan]}, "A price must be"),
        ({"price": {25: 55}}, "starts at 25"),
    ],
)
def test_a_bad_product_is_refused(options, message):
    with pytest.raises(bm.DataError, match=message):
        bm.Product(**{"name": "log", "top": 20} | options)


def test_a_product_that_can_never_be_cut_is_refused_or_warned_of(cones):
    sawlog, pulp = bm.Product("sawlog", top=20, lengths=4), bm.Product("pulp", top=7)
    with pytest.raises(bm.DataError, match="'sawlog' can never be cut: 'pulp' comes before"):
        cones.assortments([pulp, sawlog])
    with pytest.raises(bm.DataError, match="Two products"):
        cones.assortments([sawlog, sawlog])
    with pytest.warns(bm.DataWarning, match="never be cut: its top, 200 cm"):
        cones.assortments([bm.Product("sawlog", top=200)])
    with pytest.warns(bm.DataWarning, match="never be cut: a log of 40 m"):
        cones.assortments([bm.Product("sawlog", top=20, lengths=40)])
