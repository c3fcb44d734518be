"""Every model through PyMC's own sampler and back, and through ArviZ's plots."""

import logging
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayesmens as bm
from bayesmens.inference.quantities import as_rows
from bayesmens.registry import FAMILIES
from tests.contract.cases import VARIANTS, Case
from tests.support import gap
from validation.study import Study, main

QUICK = ["equation", "undercount"]
# A chance of about 1 in 1,000 that any of some 400 sound rows passes it.
MOST_GAP = 4.7


def trial(name: str) -> dict[str, object]:
    import arviz as az
    import matplotlib.pyplot as plt
    import pymc as pm

    with tempfile.TemporaryDirectory() as folder:
        case = Case.of(name, Path(folder))
    model, tables = case.model, case.tables
    if getattr(model, "method", None) == "bmom":
        return {}
    fit = model.fit(**tables, sampler="gibbs", seed=1)
    tree = fit.to_arviz(seed=1)
    observed = next(iter(tree["observed_data"].data_vars))
    az.plot_ppc_dist(tree, var_names=[observed])
    if tree["log_likelihood"][observed].shape == tree["posterior_predictive"][observed].shape:
        az.plot_loo_pit(tree, var_names=[observed])
    plt.close("all")
    if isinstance(model, bm.Cruise):  # it takes no outside draws
        return {}

    generative = model.to_pymc(**tables)
    # PyMC starts a flat parameter at zero, which may be very far off. Tuning forgets the start.
    draws = fit.datatree["posterior"]
    start = {rv.name: draws[rv.name].to_numpy()[0, -1] for rv in generative.free_RVs}
    outside = pm.sample(
        model=generative, chains=2, initvals=start, target_accept=0.9, random_seed=1, quiet=True
    )
    back = model.from_draws(outside, **tables, seed=1)
    pairs = zip(as_rows(fit.posterior)[1], as_rows(back.posterior)[1], strict=True)
    gaps = [abs(gap(ours, theirs, 0.5)) for ours, theirs in pairs if np.ptp(ours) > 0]
    return {
        "rows": len(gaps),
        "largest gap": round(max(gaps), 1),
        "PyMC's least ESS": round(back.diagnostics()["ess_bulk"].min()),
        "PyMC's divergences": int(outside["sample_stats"]["diverging"].sum()),
    }


def run(study: Study) -> None:
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore", FutureWarning)
    names = QUICK if study.quick else [*FAMILIES, *VARIANTS]
    rows = dict(zip(names, study.map(trial, names), strict=True))
    table = pd.DataFrame.from_dict({k: v for k, v in rows.items() if v}, orient="index")
    study.table(table.rename_axis("model"))
    study.check(table["largest gap"].max() < MOST_GAP, "PyMC's draws give the same fits")


if __name__ == "__main__":
    main(run)
