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
