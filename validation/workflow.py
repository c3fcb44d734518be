"""Every model through PyMC's own sampler and back, and through ArviZ's plots and tables."""

import logging
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayesmens as bm
from bayesmens.inference.quantities import as_rows
from bayesmens.registry import FAMILIES
from tests.contract.cases import SHORT, VARIANTS, Case
from tests.contract.workflow import with_proper_priors
from tests.support import gap
from tests.surveys.cases import case as survey_case
from validation.study import Study, main

EQUATIONS = {
    "equation, grouped": {"form": "power", "group": "site"},
    "equation, Student-t": {"form": "power", "family": "student_t"},
}
SURVEYS = {
    "survey, systematic strata": "scheme_34_mean",
    "survey, two stages": "scheme_18_mean",
    "survey, two phases": "scheme_09_regression",
}
# The method of moments has no likelihood.
MODELS = sorted({*FAMILIES, *VARIANTS, *EQUATIONS, *SURVEYS} - {"yield, by moments"})
QUICK = ["undercount"]
# A chance of about 1 in 1,000 that any of some 400 sound rows passes it.
MOST_GAP = 4.7
LEAST_ESS = 50  # with fewer, the Monte Carlo error would excuse any gap


def model_and_tables(name: str) -> tuple:
    if name in EQUATIONS:
        trees = bm.datasets.load("black_cherry").assign(site=np.arange(31) % 6)
        return bm.TreeEquation(**EQUATIONS[name], units="imperial"), {"trees": trees}
    if name in SURVEYS:
        survey, units = survey_case(SURVEYS[name])
        return survey, {"units": units}
    with tempfile.TemporaryDirectory() as folder:
        case = Case.of(name, Path(folder))
    return case.model, case.tables


def use_arviz(model, tables: dict) -> None:
    """Short runs will do: all that is asked is that each function works."""
    import arviz as az
    import matplotlib.pyplot as plt

    fit = model.fit(**tables, **SHORT)
    informed = with_proper_priors(fit, model.to_pymc(**tables)).fit(**tables, **SHORT)
    trees = {"default": fit.to_arviz(seed=1), "informed": informed.to_arviz(seed=1)}
    *_, observed = trees["default"]["observed_data"].data_vars
    row, *_ = fit.posterior.data_vars
    az.plot_ppc_dist(trees["default"], var_names=[observed], num_samples=5)
    az.plot_loo_pit(trees["default"], var_names=[observed])
    az.plot_prior_posterior(trees["informed"], var_names=[next(iter(trees["informed"]["prior"]))])
    az.psense_summary(trees["informed"], var_names=[row])
    az.compare(trees, var_name=observed)
    plt.close("all")


def trial(name: str) -> dict[str, object]:
    import pymc as pm

    model, tables = model_and_tables(name)
    use_arviz(model, tables)
    if isinstance(model, bm.Cruise):  # it takes no outside draws
        return {}

    fit, generative = model.fit(**tables, sampler="gibbs", seed=1), model.to_pymc(**tables)
    # PyMC starts a flat parameter at zero, which may be very far off. Tuning forgets the start.
    draws = fit.datatree["posterior"]
    start = {rv.name: draws[rv.name].to_numpy()[0, -1] for rv in generative.free_RVs}
    # A yield model's coefficients are too strongly correlated for a diagonal mass matrix.
    nuts = {"target_accept": 0.9, "adaptation": "low_rank" if name == "yield" else "diag"}
    outside = pm.sample(
        model=generative, chains=2, initvals=start, nuts=nuts, random_seed=1, quiet=True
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
    names = QUICK if study.quick else MODELS
    rows = dict(zip(names, study.map(trial, names), strict=True))
    table = pd.DataFrame.from_dict({k: v for k, v in rows.items() if v}, orient="index")
    study.table(table.rename_axis("model"))
    study.check(table["largest gap"].max() < MOST_GAP, "PyMC's draws give the same fits")
    study.check(
        table["PyMC's least ESS"].min() >= LEAST_ESS, "PyMC's chains mix well enough to tell"
    )


if __name__ == "__main__":
    main(run)
