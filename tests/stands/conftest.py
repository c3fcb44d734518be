import pandas as pd
import pytest

import bayesmens as bm


@pytest.fixture(scope="session")
def study():
    return tuple(bm.datasets.load(f"slash_pine_simulated_{name}") for name in ("plots", "trees"))


@pytest.fixture(scope="session")
def fit(study):
    return bm.YieldModel().fit(*study, sampler="gibbs", seed=1)


@pytest.fixture(scope="session")
def stands():
    """The two stands of the 1996 paper."""
    return pd.DataFrame({"age": [20, 15], "site_index": [18, 15], "planted": [1483, 1977]})
