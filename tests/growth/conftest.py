import pytest

import bayesmens as bm
from tests.growth.cases import quick_fit


@pytest.fixture(scope="session")
def plots():
    return bm.datasets.load("simulated_growth_plots")


@pytest.fixture(scope="session")
def trees():
    return bm.datasets.load("simulated_growth_trees")


@pytest.fixture(scope="session")
def fit(plots):
    return quick_fit(bm.GrowthModel(), plots, draws=500)


@pytest.fixture(scope="session")
def grouped(plots):
    return quick_fit(bm.GrowthModel(group="stand"), plots, draws=300)


@pytest.fixture(scope="session")
def of_trees(plots, trees):
    model = bm.GrowthModel(bm.equations.form_factor(0.45))
    return quick_fit(model, plots.drop(columns="volume"), trees, draws=300)
