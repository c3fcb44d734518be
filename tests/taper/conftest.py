import pytest

import bayesmens as bm
from tests.support import short_run
from tests.taper.solids import quick_fit, sections_of_solids


@pytest.fixture(scope="session")
def sections():
    return bm.datasets.load("simulated_stem_sections")


@pytest.fixture(scope="session")
def taper(sections):
    return bm.TaperEquation().fit(sections, sampler="gibbs", seed=1)


@pytest.fixture(scope="session")
def by_plot(sections):
    with short_run():
        model = bm.TaperEquation(group="plot")
        return model.fit(sections, sampler="gibbs", draws=500, chains=2, tune=200, seed=1)


@pytest.fixture(scope="session")
def cones():
    return quick_fit(sections_of_solids(1))


@pytest.fixture(scope="session")
def products():
    return [
        bm.Product("sawlog", top=20, lengths=[3.7, 4.9], price={20: 55, 28: 70}),
        bm.Product("pallet", top=13, lengths=2.5, price=38),
        bm.Product("pulp", top=7, price=24),
    ]
