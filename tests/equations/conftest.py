import numpy as np
import pandas as pd
import pytest

import bayesmens as bm


@pytest.fixture(scope="session")
def cherry():
    return bm.datasets.load("black_cherry")


@pytest.fixture(scope="session")
def cherry_fit(cherry):
    return bm.TreeEquation("combined_variable", units="imperial").fit(
        cherry, sampler="exact", seed=1
    )


@pytest.fixture(scope="session")
def felled():
    """Forty simulated trees, whose volume is 5e-5 · dbh^1.9 · height with 8% of scatter."""
    rng = np.random.default_rng(0)
    dbh = rng.uniform(8, 55, 40).round(1)
    height = ((1.3 + 28 * (1 - np.exp(-0.05 * dbh))) * np.exp(rng.normal(0, 0.1, 40))).round(1)
    volume = 5e-5 * dbh**1.9 * height * np.exp(rng.normal(0, 0.08, 40))
    return pd.DataFrame({"dbh": dbh, "height": height, "volume": volume})
