"""Fit simulated slash pine by Gibbs, and total an estate: ``python -m validation.timed.estate N``.

It uses only what the first release had, so that either can run it.
"""

import json
import sys
import warnings
from timeit import timeit

import numpy as np

import bayesmens as bm

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    tables = [bm.datasets.load(f"slash_pine_simulated_{name}") for name in ("plots", "trees")]
    fit = bm.YieldModel().fit(*tables, sampler="gibbs", seed=1)
    fit.predict({"age": 20, "site_index": 18, "planted": 1483}, seed=1).summary()
    result, count, rng = {}, int(sys.argv[1]), np.random.default_rng(1)
    if count:
        stands = {
            "age": rng.uniform(12, 30, count),
            "site_index": rng.uniform(14, 20, count),
            "planted": rng.uniform(1000, 2400, count),
        }

        def total() -> None:
            result["total"] = fit.predict(stands, seed=1).total().draws["volume"].values.tolist()

        result["seconds"] = min(timeit(total, number=1) for _ in range(2))
    print(json.dumps(result))
