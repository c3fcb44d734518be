import numpy as np
import pandas as pd
import pytest

import bayesmens as bm


@pytest.fixture(scope="package")
def felled():
    return bm.datasets.load("simulated_cruise_felled")


@pytest.fixture(scope="package")
def equation(felled):
    return bm.TreeEquation("schumacher_hall").fit(felled, sampler="exact", seed=1)


@pytest.fixture(scope="package")
def exact_equation():
    """Volume = 0.00004 · dbh² · height, with an error too small to matter."""
    dbh = np.linspace(5, 60, 40)
    volume = 4e-5 * dbh**2 * (5 + dbh / 2) * (1 + 1e-10 * np.cos(dbh))
    trees = pd.DataFrame({"dbh": dbh, "height": 5 + dbh / 2, "volume": volume})
    return bm.TreeEquation("combined_variable").fit(trees, sampler="exact", seed=1)


@pytest.fixture
def plots():
    return bm.datasets.load("simulated_cruise_plots")


@pytest.fixture
def trees():
    return bm.datasets.load("simulated_cruise_trees")


@pytest.fixture
def measured(trees):
    """The trees, with every height."""
    return trees.assign(height=trees["height"].fillna(5 + 0.6 * trees["dbh"]))
