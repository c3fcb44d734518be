"""Prices applied last, against the report and against regressing the priced logs."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import bayesmens as bm
from tests.support import assert_matches

LOGS = bm.datasets.load("log_grades")
PRICES = {"fas": 125, "select": 100, "common_1": 80, "common_2": 50, "common_3": 30}
GRADES = list(PRICES)
SHARES = LOGS[GRADES].div(LOGS[GRADES].sum(axis=1), axis=0)
MODEL = bm.GradeYield(grades=GRADES, predictors=["dib"])
CLASSICAL = MODEL.classical(LOGS)


@pytest.fixture(scope="module")
def fit():
    return MODEL.fit(LOGS, sampler="exact", seed=1)


@pytest.fixture(params=["classical", "fit"])
def result(request, fit):
    return CLASSICAL if request.param == "classical" else fit


def test_the_report_s_quality_index_and_value():
    index = CLASSICAL.value(PRICES, base="common_1")
    assert list(index.summary().index) == ["intercept", "dib"]
    np.testing.assert_allclose(index["estimate"], [0.3294554, 0.04195114], rtol=2e-7)
    np.testing.assert_allclose(index.sums_of_squares, [6.078624, 6.063680, 0.014944], atol=1e-6)
    np.testing.assert_allclose(CLASSICAL.value(PRICES)["estimate"], [26.35643, 3.356092], rtol=2e-7)
    assert CLASSICAL.coefficients.loc["intercept", "fas"] == pytest.approx(-0.1432, abs=2e-4)
    np.testing.assert_allclose(CLASSICAL.total_products, SHARES.T @ SHARES)


@pytest.mark.parametrize("seed", range(10))
def test_pricing_last_equals_regressing_the_priced_logs(seed):
    prices = dict(zip(GRADES, np.random.default_rng(seed).uniform(-20, 300, 5), strict=True))
    priced = SHARES @ pd.Series(prices)
    line, value = stats.linregress(LOGS["dib"], priced), CLASSICAL.value(prices)
    np.testing.assert_allclose(value["estimate"], [line.intercept, line.slope])
    np.testing.assert_allclose(value["sd"], [line.intercept_stderr, line.stderr])
    fitted = line.intercept + line.slope * LOGS["dib"]
    squares = [priced @ priced, fitted @ fitted, ((priced - fitted) ** 2).sum()]
    np.testing.assert_allclose(value.sums_of_squares, squares)
    new = value.predict({"dib": [12]}).summary().iloc[0]
    leverage = 1 / 8 + (12 - 102 / 8) ** 2 / (1350 - 102**2 / 8)
    assert new["estimate"] == pytest.approx(line.intercept + 12 * line.slope)
    assert new["sd"] == pytest.approx(np.sqrt(squares[2] / 6 * (1 + leverage)))


@pytest.mark.parametrize("target", ["new", "mean"])
def test_posterior_predictions_have_the_classical_limits(fit, target):
    logs = {"dib": [10, 16]}
    prediction = fit.value(PRICES, "common_1").predict(logs, target, seed=1)
    limits = prediction.compare()["classical"]
    assert_matches(prediction.draws["quality_index"][..., 1], limits["lower"].iloc[1], 0.025)
    shares = fit.predict(logs, target, seed=1)
    np.testing.assert_allclose(sum(shares.draws.values()), 1)
    upper = shares.compare().loc[(0, "common_3"), ("classical", "upper")]
    assert_matches(shares.draws["common_3"][..., 0], upper, 0.975)


def test_a_lot_s_value_is_its_lumber_times_the_prices(fit):
    feet = LOGS[GRADES].sum(axis=1)
    lumber = fit.predict(LOGS, seed=1).total(feet).draws
    money = fit.value(PRICES).predict(LOGS, seed=1).total(feet / 1000).draws["value"]
    np.testing.assert_allclose(money, sum(lumber[g] * p / 1000 for g, p in PRICES.items()))


def test_a_table_of_prices_equals_its_lists_one_by_one(result, tmp_path):
    table = pd.DataFrame(np.random.default_rng(0).uniform(20, 200, (40, 5)), columns=GRADES[::-1])
    table.assign(year=range(1980, 2020)).to_csv(tmp_path / "prices.csv", index=False)
    whole = result.value(tmp_path / "prices.csv", base="fas")
    last = result.value(table.iloc[-1], base="fas")
    pd.testing.assert_frame_equal(whole.summary().loc[2019], last.summary())
    np.testing.assert_allclose(whole.sums_of_squares.loc[2019], last.sums_of_squares)
    means = [value.predict({"dib": 12}, "mean").summary() for value in (whole, last)]
    np.testing.assert_allclose(means[0].loc[(0, "quality_index[2019]")], means[1].iloc[0])


def test_prices_that_are_draws_add_their_own_error(fit):
    fas = np.random.default_rng(0).normal(125, 40, 4000)
    value, fixed = fit.value(PRICES | {"fas": fas}), fit.value(PRICES).draws["dib"]
    slope = fit.posterior["fas"].sel(term="dib")
    np.testing.assert_allclose(value.draws["dib"], fixed + slope * (fas.reshape(4, -1) - 125))
    labelled = xr.Dataset(PRICES | {"fas": (("draw", "chain"), fas.reshape(4, -1).T)})
    pd.testing.assert_frame_equal(fit.value(labelled).summary(), value.summary())

    each = CLASSICAL.value(pd.DataFrame(PRICES | {"fas": fas})).summary().xs("dib", level=1)
    mixed = value.compare().loc["dib", "classical"]
    assert mixed["estimate"] == pytest.approx(each["estimate"].mean())
    assert mixed["sd"] ** 2 == pytest.approx(
        each["estimate"].var(ddof=0) + (each["sd"] ** 2).mean()
    )


def test_equal_prices_give_a_value_that_is_certain(result):
    summary = result.value(dict.fromkeys(GRADES, 70)).summary()
    np.testing.assert_allclose(summary[["lower", "upper"]], [[70, 70], [0, 0]], atol=1e-5)


def test_a_saved_fit_is_priced_without_its_data(fit, tmp_path):
    fit.save(tmp_path / "fit.nc", data=False)
    loaded = bm.load(tmp_path / "fit.nc")
    assert loaded.model == MODEL
    for ask in (lambda f: f.value(PRICES), lambda f: f.predict(LOGS, seed=1)):
        pd.testing.assert_frame_equal(ask(loaded).compare(), ask(fit).compare())


def test_a_grade_s_name_may_hold_a_slash(fit):
    model = bm.GradeYield(["1/F", *GRADES[1:]], ["dib"], columns={"1/F": "fas"})
    renamed = model.fit(LOGS, sampler="exact", seed=1)
    assert renamed.summary().loc["1/F[dib]"].equals(fit.summary().loc["fas[dib]"])
    assert "1_F" in renamed.datatree["posterior"]


def test_extrapolation_and_impossible_shares_draw_warnings(result):
    with pytest.warns(bm.DataWarning) as caught:
        result.predict({"dib": [12, 30]})
    outside, negative = (str(warning.message) for warning in caught)
    assert "(9 to 17) in row 1" in outside
    assert "common_3 a negative share" in negative


@pytest.mark.parametrize(
    ("prices", "base", "message"),
    [
        ({g: PRICES[g] for g in GRADES[1:]}, None, "no price for the grade fas"),
        (pd.DataFrame([PRICES]).drop(columns="select"), None, "no price for the grade select"),
        (PRICES | {"fas": None}, None, "price of 'fas' must be a finite number"),
        (PRICES | {"fas": "dear"}, None, "price of 'fas' must be a finite number"),
        (PRICES | {"veneer": 400}, None, "veneer"),
        (PRICES | {"fas": [1, 2], "select": [1, 2, 3]}, None, "different numbers of draws"),
        (PRICES, "common", "Unknown base grade"),
        (PRICES | {"fas": 0}, "fas", "above zero"),
        (pd.DataFrame([PRICES] * 2).assign(year=1), None, "repeats 1"),
        (pd.DataFrame([PRICES]).assign(year=1, veneer=2), None, "no grade: year, veneer"),
        (list(PRICES.values()), None, "dict by grade"),
    ],
)
def test_bad_prices_are_refused(result, prices, base, message):
    with pytest.raises(bm.DataError, match=message):
        result.value(prices, base)
