import numpy as np
import pandas as pd
import pytest

import bayesmens as bm
from tests.support import REFERENCE

CHAINS = pd.read_csv(REFERENCE / "chains" / "chains.csv")
CODA = pd.read_csv(REFERENCE / "chains" / "raftery_lewis.csv")


@pytest.mark.parametrize("row", list(CODA.itertuples()), ids=lambda row: f"{row.chain}-{row.Index}")
def test_equals_coda(row):
    result = bm.raftery_lewis(CHAINS[row.chain], q=row.q, r=row.r, s=row.s)
    assert (result.burn_in, result.total, result.minimum) == (row.burn_in, row.total, row.minimum)
    assert float(f"{result.dependence:.3g}") == row.dependence


@pytest.mark.parametrize(
    ("chain", "status"),
    [
        (np.arange(100), "too_short"),
        ([], "too_short"),
        (np.ones(1000), "constant"),
        (np.append(np.arange(999), np.nan), "non_finite"),
        (np.arange(1000), "no_mixing"),
    ],
)
def test_a_useless_chain_gets_a_status(chain, status):
    result = bm.raftery_lewis(chain)
    assert result.status == status and np.isnan(result.total)
