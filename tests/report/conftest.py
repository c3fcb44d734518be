import pytest

import bayesmens as bm


@pytest.fixture(scope="package")
def cherry():
    priors = {"b1": bm.Normal(0.002, 0.00006)}
    model = bm.TreeEquation("combined_variable", units="imperial", priors=priors)
    return model.fit(bm.datasets.load("black_cherry"), sampler="exact", seed=1)


@pytest.fixture(scope="package")
def cruise():
    load = bm.datasets.load
    felled = load("simulated_cruise_felled")
    volume = bm.TreeEquation("schumacher_hall").fit(felled, sampler="exact", seed=1)
    model = bm.Cruise(volume, tract_area="stratum_area", design=bm.Design(stratum="stratum"))
    tables = load("simulated_cruise_plots"), load("simulated_cruise_trees")
    return model.fit(*tables, sampler="gibbs", seed=1)
