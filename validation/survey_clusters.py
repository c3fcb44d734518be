"""Unequal clusters whose means rise with their size, formed from the plots of three censuses."""

from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import bayesmens as bm
from bayesmens.inference.run import stream
from validation.census import coverage, fitter, slack
from validation.study import Study, main

CLUSTERS, TAKEN, WITHIN = 50, 12, 4
TARGET = 90


def clustered(y: pd.Series, log_sd: float) -> pd.DataFrame:
    """Log-normal sizes, filled from the smallest by the plots' values plus noise of equal SD."""
    order = np.argsort(y + y.std() * stream(0, "clusters").standard_normal(len(y)))
    shares = np.exp(log_sd * stats.norm.ppf((np.arange(CLUSTERS) + 0.5) / CLUSTERS))
    sizes = 1 + np.diff(np.round(np.cumsum([0, *shares]) / shares.sum() * (len(y) - CLUSTERS)))
    cluster = np.repeat(np.arange(CLUSTERS), sizes.astype(int))
    return pd.DataFrame({"cluster": cluster, "size": sizes[cluster], "y": y.to_numpy()[order]})


def two_stage(plots: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    chosen = plots[plots["cluster"].isin(rng.choice(CLUSTERS, TAKEN, replace=False))]
    return chosen.sample(frac=1, random_state=rng).groupby("cluster").head(WITHIN)


def run(study: Study) -> None:
    cases = {
        "SCBI basal area, log SD 0.5": (study.data("scbi_census")["basal_area_2008"], 0.5),
        "SCBI basal area, log SD 1": (study.data("scbi_census")["basal_area_2008"], 1.0),
        "Bartlett biomass, log SD 1": (study.data("bartlett_census")["bio02"], 1.0),
        "Douglas-fir volume, log SD 0.5": (study.data("douglas_fir_census")["volume"], 0.5),
    }
    tables, sized = {}, {"cluster": "cluster", "cluster_size": "size", "cluster_count": CLUSTERS}
    for name, (y, log_sd) in cases.items():
        fitters = {
            "known population, ": fitter(
                bm.Survey("y", bm.Design(**sized, population_size=len(y)))
            ),
            "ratio to size, ": fitter(bm.Survey("y", bm.Design(**sized))),
        }
        draw = partial(two_stage, clustered(y, log_sd))
        table = tables[name] = coverage(study, fitters, draw, y.mean(), study.repeats(150, 15))
        margin = 2 * slack(table) if study.quick else 0
        for method in fitters:
            found, classical = table.loc[[f"{method}posterior", f"{method}classical"], "95%"]
            study.check(found >= classical - 2 * slack(table), f"{name}, {method}no worse")
            if found < TARGET - margin:
                study.say(f"{name}, {method}covers {found}%, short of the target of {TARGET}%.")
    study.table(pd.concat(tables, names=["clusters", "interval"]))


if __name__ == "__main__":
    main(run)
