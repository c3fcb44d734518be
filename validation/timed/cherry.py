"""Fit the black cherry model by NUTS: ``python -m validation.timed.cherry LIBRARY TREES [again]``.

Every library gets the same model: V/x on (1/x, 1), a flat b0, a normal b1 and a half-t sigma.
"""

import json
import logging
import sys
from functools import partial
from pathlib import Path
from timeit import timeit

import numpy as np
import pandas as pd

CHERRY = Path(__file__).parents[2] / "src" / "bayesmens" / "datasets" / "black_cherry.csv"
SLOPE, SLOPE_SD, SIGMA_DF, SIGMA_SCALE = 0.002, 0.00006, 3, 0.001


def cherry_trees(count: int) -> pd.DataFrame:
    """The 31 real trees, or any other number simulated to be like them."""
    trees = pd.read_csv(CHERRY)
    if count == len(trees):
        return trees
    rng = np.random.default_rng(count)
    trees = trees.sample(count, replace=True, random_state=rng, ignore_index=True)
    return trees.assign(volume=trees.eval("dbh**2 * height") * rng.normal(0.0021, 0.000167, count))


def equation():
    import bayesmens as bm

    priors = {"b1": bm.Normal(SLOPE, SLOPE_SD), "sigma": bm.HalfStudentT(SIGMA_DF, SIGMA_SCALE)}
    return bm.TreeEquation("combined_variable", units="imperial", priors=priors)


def by_bayesmens(trees: pd.DataFrame) -> np.ndarray:
    return equation().fit(trees, seed=1).posterior["b1"].to_numpy()


def by_pymc(trees: pd.DataFrame) -> np.ndarray:
    import pymc as pm

    with equation().to_pymc(trees):
        # Only the parameters are kept: each tree's mean in each draw would take gigabytes.
        tree = pm.sample(
            chains=4, var_names=["b0", "b1", "sigma"], random_seed=1, progressbar=False
        )
    return tree["posterior"]["b1"].to_numpy()


def by_bambi(trees: pd.DataFrame) -> np.ndarray:
    import bambi

    size = trees.eval("dbh**2 * height")
    priors = {
        "Intercept": bambi.Prior("Normal", mu=SLOPE, sigma=SLOPE_SD),
        "inverse": bambi.Prior("Flat"),
        "sigma": bambi.Prior("HalfStudentT", nu=SIGMA_DF, sigma=SIGMA_SCALE),
    }
    data = pd.DataFrame({"ratio": trees["volume"] / size, "inverse": 1 / size})
    model = bambi.Model("ratio ~ inverse", data, priors=priors, center_predictors=False)
    return model.fit(draws=1000, chains=4, random_seed=1, progressbar=False)["posterior"][
        "Intercept"
    ].to_numpy()


if __name__ == "__main__":
    logging.disable(logging.INFO)
    fit = {"bayesmens": by_bayesmens, "pymc": by_pymc, "bambi": by_bambi}[sys.argv[1]]
    result = {"slope": fit(cherry_trees(int(sys.argv[2]))).tolist()}
    if sys.argv[3:]:
        result["again"] = min(timeit(partial(fit, cherry_trees(n)), number=1) for n in (40, 50))
    print(json.dumps(result))
