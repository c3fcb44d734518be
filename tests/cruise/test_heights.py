"""The height curve: each plot's own slope, and the heights that it contradicts."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesmens as bm
from bayesmens.cruise.compilation import Compilation
from tests.cruise.test_posterior import fitted
from tests.support import assert_matches


@pytest.fixture(scope="module")
def steep():
    """Twelve plots whose curves differ in slope, with heights on a third of their trees."""
    rng = np.random.default_rng(0)
    plot, dbh = np.repeat(np.arange(12), 18), rng.uniform(10, 45, 216)
    size = 2 * (1 - np.sqrt(25 / dbh))
    slope = 0.6 + np.linspace(-0.3, 0.3, 12)
    height = 20 * np.exp(slope[plot] * size + rng.normal(0, 0.03, 216))
    trees = pd.DataFrame({"plot": plot, "area": 0.1, "dbh": dbh, "true_height": height})
    return trees.assign(height=trees["true_height"].where(np.arange(216) % 3 == 0))


def test_plots_whose_curves_differ_get_their_own_slopes(exact_equation, steep):
    fit = fitted(bm.Cruise(exact_equation), steep, None, "gibbs", 200)
    lower, upper = fit.summary().loc["height[plot_slope_sd]", ["lower", "upper"]]
    assert lower < np.linspace(-0.3, 0.3, 12).std(ddof=1) < upper
    truth = (4e-4 * steep["dbh"] ** 2 * steep["true_height"]).groupby(steep["plot"]).sum()
    volumes = fit.plots.summary().xs("volume", level="quantity")
    errors = (volumes["estimate"].to_numpy() - truth) / volumes["sd"].to_numpy()
    assert 0.2 < np.mean(errors**2) < 3.3  # the 99.8% range of χ² / 12
    assert fit.suspects().empty


def test_a_plots_level_and_slope_are_drawn_from_their_joint_normal(exact_equation, steep):
    cruise = bm.Cruise(exact_equation)
    heights = Compilation.of(cruise, *cruise.open_tables(steep)).height_model
    values = {"intercept": 3, "slope": 0.6, "curvature": 0, "sigma": 0.2}
    values |= {"plot_sd": 0.1, "plot_slope_sd": 0.3}
    draws = {f"height[{name}]": np.full(8000, value * 1.0) for name, value in values.items()}
    drawn = np.log(heights.simulator(draws, np.random.default_rng(1))(np.array([1]))).reshape(2, -1)
    # Kriging from the six measured trees of the plot.
    lines, known = heights.design[:18, :2], np.arange(0, 18, 3)
    covariance = lines * [0.01, 0.09] @ lines.T + 0.04 * np.eye(18)
    weights = np.linalg.solve(covariance[np.ix_(known, known)], covariance[known, 1])
    residuals = np.log(steep["height"].to_numpy()[known]) - lines[known] @ [3, 0.6]
    assert_matches(drawn, lines[1] @ [3, 0.6] + weights @ residuals)
    assert_matches(drawn, np.sqrt(covariance[1, 1] - weights @ covariance[known, 1]), "sd")


def test_a_height_that_the_curve_contradicts_is_named(exact_equation, steep):
    trees = steep.set_axis(steep.index + 100)
    trees.loc[130, "height"] *= 0.6
    with pytest.warns(bm.DataWarning, match="contradict the height of row 130.*'broken'"):
        found = fitted(bm.Cruise(exact_equation), trees, None, "gibbs", 20).suspects()
    assert list(found.index) == [130]
    assert found.loc[130, "observed"] == pytest.approx(trees.loc[130, "height"])
    assert found.loc[130, "expected"] == pytest.approx(trees.loc[130, "true_height"], rel=0.1)
    bm.Cruise(exact_equation).classical(trees.assign(broken=trees.index == 130))


def test_a_fit_that_was_saved_with_no_slopes_still_simulates_its_heights():
    fit = bm.load(Path(__file__).parents[1] / "fixtures" / "format_1" / "cruise.nc")
    ratios = fit.replicates(1)["height"].mean(("chain", "draw")) / fit.observed_data["height"]
    assert float(ratios.mean()) == pytest.approx(1, abs=0.03)
    with pytest.raises(bm.DataError, match="Refit"):
        fit.to_arviz()
