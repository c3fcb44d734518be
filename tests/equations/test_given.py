import math

import numpy as np
import pandas as pd
import pytest

import bayesmens as bm
from tests.support import assert_matches, short_run

POWER = {"b0": -8.5, "b1": 2.4}
PLAIN = math.exp(-8.5) * 30**2.4


def estimate(equation, target, trees=None):
    prediction = equation.predict(trees or {"dbh": 30}, target=target, seed=1)
    return prediction.summary()["estimate"].item()


@pytest.mark.parametrize(
    ("options", "mean", "median"),
    [
        ({}, 1, 1),
        ({"corrected": True}, 1, 1),
        ({"sigma": 0.4}, math.exp(0.08), 1),
        ({"sigma": 0.4, "corrected": True}, 1, math.exp(-0.08)),
    ],
)
def test_a_log_form_is_corrected_once(options, mean, median):
    equation = bm.TreeEquation("power").from_coefficients(POWER, **options)
    for target, factor in (("mean", mean), ("median", median)):
        assert estimate(equation, target) == pytest.approx(PLAIN * factor)
        classical = equation.classical.predict({"dbh": 30}, target=target).summary()
        assert classical["estimate"].item() == pytest.approx(PLAIN * factor)
    assert equation.summary().loc["b0", "estimate"] == pytest.approx(-8.5)
    if "sigma" in options:
        new = equation.predict({"dbh": 30}, seed=1).draws["volume"][..., 0]
        assert_matches(new, PLAIN * mean)


def test_a_covariance_gives_the_error_of_the_line():
    covariance = np.array([[4e-4, -1.1e-5], [-1.1e-5, 4e-7]])
    labelled = pd.DataFrame(covariance, ["b0", "b1"], ["b0", "b1"]).iloc[::-1, ::-1]
    for given in (covariance, labelled):
        equation = bm.TreeEquation("linear").from_coefficients(
            {"b0": -0.2, "b1": 0.03}, covariance=given
        )
        both = equation.predict({"dbh": 50}, target="mean").compare()
        expected = math.sqrt(np.array([1, 50]) @ covariance @ [1, 50])
        sds = both.to_numpy()[0, [name[-1] == "sd" for name in both.columns]]
        assert sds == pytest.approx([expected, expected], rel=1e-3)


def test_it_says_which_errors_it_lacks():
    bare = bm.TreeEquation("power").from_coefficients(POWER)
    for shown in (bare, bare.table([20]), bare.predict({"dbh": [20, 30]}).total()):
        assert all(word in str(shown) for word in ("Not counted", "exact", "scatter", "bias"))
    whole = bm.TreeEquation("power").from_coefficients(POWER, sigma=0.1, covariance=np.eye(2) / 1e4)
    assert whole.errors_left_out() == []


def test_a_form_factor_in_any_units():
    assert estimate(bm.equations.form_factor(0.5), "new", {"dbh": 30, "height": 20}) == (
        pytest.approx(0.5 * math.pi * 0.15**2 * 20)
    )
    imperial = bm.equations.form_factor(0.45, standard_error=0.045, units="imperial")
    row = imperial.predict({"dbh": 12, "height": 80}).summary().iloc[0]
    assert [row["estimate"], row["sd"]] == pytest.approx([9 * math.pi, 0.9 * math.pi], rel=1e-3)


def test_it_serves_a_cruise_and_is_saved_with_it(tmp_path):
    plots = {"plot": [1, 2, 3, 4, 5], "area": [0.1] * 5}
    trees = pd.DataFrame({"plot": [1, 1, 2, 3, 4, 5], "dbh": [20, 30, 40, 25, 35, 30]})
    trees["height"] = [18, 22, 26, 20, 24, 23]
    cylinders = math.pi * (trees["dbh"] / 200) ** 2 * trees["height"]
    with short_run():
        fit = bm.Cruise(bm.equations.form_factor(0.5)).fit(plots, trees, sampler="gibbs", seed=1)
    fit.save(tmp_path / "fit.nc")
    loaded = bm.load(tmp_path / "fit.nc")
    found = loaded.classical.summary().loc["volume_per_area", "estimate"]
    assert found == pytest.approx(0.5 * cylinders.sum() / 0.5)
    assert len(loaded.model.volume.errors_left_out()) == 2


def test_it_is_saved_alone_and_has_a_report(tmp_path):
    model = bm.TreeEquation("power")
    model.from_coefficients(POWER, sigma=0.4, corrected=True).save(tmp_path / "given.nc")
    loaded = bm.load(tmp_path / "given.nc")
    assert estimate(loaded, "mean") == pytest.approx(PLAIN)
    bm.report.write_report(loaded, tmp_path / "given.html")
    assert "taken as exact" in (tmp_path / "given.html").read_text(encoding="utf-8")


def test_its_range_is_heeded():
    equation = bm.TreeEquation("power").from_coefficients(POWER, ranges={"dbh": (5, 25)})
    with pytest.warns(bm.DataWarning, match="outside the fitted range of dbh"):
        equation.predict({"dbh": 30})


@pytest.mark.parametrize(
    ("options", "coefficients", "given", "words"),
    [
        ({}, {"b0": 1}, {}, "needs a value for b1"),
        ({}, POWER | {"b2": 1}, {}, "Unknown coefficient 'b2'"),
        ({}, POWER, {"covariance": [0.1, 0.1]}, "2 × 2"),
        ({}, POWER, {"covariance": [[1, 2], [2, 1]]}, "negative variance"),
        ({}, POWER, {"covariance": [[1, 0.5], [0, 1]]}, "symmetric"),
        ({}, {"b1": 2.4, "b0": -8.5}, {"covariance": np.eye(2)}, "in its order"),
        ({}, POWER, {"sigma": -1}, "sigma must be"),
        ({"group": "species"}, POWER, {}, "cannot have group"),
        ({"variance_power": 1}, POWER, {"sigma": 0.1, "corrected": True}, "leave out sigma"),
    ],
)
def test_refusals(options, coefficients, given, words):
    with pytest.raises(bm.DataError, match=words):
        bm.TreeEquation("power", **options).from_coefficients(coefficients, **given)


def test_a_table_marks_a_cell_that_is_not_positive():
    equation = bm.TreeEquation("linear").from_coefficients({"b0": -0.5, "b1": 0.04})
    for source in (equation, equation.classical):
        with pytest.warns(bm.DataWarning, match="not positive at dbh 9,"):
            table = source.table([9, 30])
        assert table.cells["not_positive"].tolist() == [True, False]
        assert table.formatted()["estimate"].str.endswith("†").tolist() == [True, False]
