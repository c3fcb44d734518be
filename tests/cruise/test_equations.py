"""Equations with groups, covariates or Student-t errors, in a cruise."""

import numpy as np
import pytest

import bayesmens as bm
from bayesmens.inference.run import Run
from tests.cruise.test_posterior import drawn, fitted
from tests.support import assert_agree

CONTEXT = {"stand": ["a", "new", "new"], "block": [1, 1, 2], "soil": ["sand", "clay", "sand"]}


@pytest.fixture(scope="module", params=["normal", "student_t"])
def rich(request, felled):
    """Blocks within stands, and a soil that adds a fifth."""
    rows = np.arange(len(felled))
    trees = felled.assign(stand=np.resize(list("abcde"), 30), block=rows // 15 + 1)
    trees["soil"] = np.where(rows % 3, "sand", "clay")
    trees["volume"] *= np.where(rows % 3, 1, 1.2) * (1 + 0.05 * (rows % 5 - 2))
    options = {"group": "stand/block", "varying": ["b0"], "covariates": ["soil"]}
    model = bm.TreeEquation("schumacher_hall", family=request.param, **options)
    return model.sample(Run("gibbs", 500, 2, seed=1), trees)


def test_a_census_has_what_the_equation_predicts_for_its_trees(rich, felled):
    plots = {"plot": [0, 1, 2], "area": 0.1, **CONTEXT}
    trees = felled.drop(columns="volume").assign(plot=np.arange(30) % 3)
    flat = trees.assign(**{name: np.take(v, trees["plot"]) for name, v in CONTEXT.items()})
    expected = rich.predict(flat, seed=2).total().draws["volume"]
    cruise = bm.Cruise(rich, tract_area=0.3)
    which = (0.1, 0.5, 0.9)
    assert_agree(fitted(cruise, plots, trees, draws=250).posterior["volume_total"], expected, which)
    given = {"plots.level": 0.0, "log_plots.sigma": 0.0}
    assert_agree(drawn(cruise.to_pymc(plots, trees), "volume_total", given), expected, (0.5,))


def test_a_soil_that_the_equation_lacks_is_refused(rich, felled):
    flat = felled.assign(plot=np.arange(30) % 3, area=0.1, stand="a", block=1, soil="peat")
    with pytest.raises(bm.DataError, match="soil.*peat"):
        bm.Cruise(rich).classical(flat)
