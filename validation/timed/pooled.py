"""Fit Schumacher–Hall by NUTS: ``python -m validation.timed.pooled LIBRARY FILE GROUP [again]``.

Both libraries get the same model: flat coefficients, half-t scales and, unless GROUP is "-", each
group's own departure in all three coefficients, taken about the average tree.
"""

import json
import logging
import sys
import warnings
from timeit import timeit

import numpy as np
import pandas as pd

DF, SCALE = 3, 0.3


def by_bayesmens(trees: pd.DataFrame, group: str | None) -> np.ndarray:
    import bayesmens as bm

    rows = ["sigma", *(f"group_sd[b{k}]" for k in range(3) if group)]
    priors = dict.fromkeys(rows, bm.HalfStudentT(DF, SCALE))
    model = bm.TreeEquation("schumacher_hall", group=group, priors=priors)
    return model.fit(trees, seed=1).posterior["b1"].to_numpy()


def by_bambi(trees: pd.DataFrame, group: str | None) -> np.ndarray:
    import bambi

    logs = np.log(trees[["volume", "dbh", "height"]])
    data = (logs - logs.mean()).assign(species=trees["species"])
    scale = bambi.Prior("HalfStudentT", nu=DF, sigma=SCALE)
    priors = dict.fromkeys(("Intercept", "dbh", "height"), bambi.Prior("Flat")) | {"sigma": scale}
    formula = "volume ~ dbh + height"
    if group:
        formula += f" + (1 + dbh + height | {group})"
        priors["group_specific"] = bambi.Prior("Normal", mu=0, sigma=scale)
    model = bambi.Model(formula, data, priors=priors)
    tree = model.fit(draws=1000, chains=4, random_seed=1, progressbar=False)
    return tree["posterior"]["dbh"].to_numpy()


if __name__ == "__main__":
    logging.disable(logging.ERROR)
    warnings.simplefilter("ignore")
    fit = {"bayesmens": by_bayesmens, "bambi": by_bambi}[sys.argv[1]]
    trees, group = pd.read_csv(sys.argv[2]), sys.argv[3].strip("-") or None
    result = {"slope": fit(trees, group).tolist()}
    if sys.argv[4:]:
        result["again"] = min(timeit(lambda n=n: fit(trees[n:], group), number=1) for n in (1, 2))
    print(json.dumps(result))
