"""Unequal clusters whose means rise with their size, formed from the plots of censuses."""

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


def two_stage(plots: pd.DataFrame, taken: int, rng: np.random.Generator) -> pd.DataFrame:
    chosen = plots[plots["cluster"].isin(rng.choice(CLUSTERS, taken, replace=False))]
    return chosen.sample(frac=1, random_state=rng).groupby("cluster").head(WITHIN)


def by_size(plots: pd.DataFrame, taken: int, rng: np.random.Generator) -> pd.DataFrame:
    """The clusters of plots drawn with replacement, with a label for each draw."""
    draws = pd.DataFrame({"cluster": rng.choice(plots["cluster"], taken), "draw": range(taken)})
    chosen = draws.merge(plots).assign(chance=lambda own: own["size"] / len(plots))
    return chosen.sample(frac=1, random_state=rng).groupby("draw").head(WITHIN)


def run(study: Study) -> None:
    scbi = study.data("scbi_census")["basal_area_2008"]
    fir = study.data("douglas_fir_census")["volume"]
    simulated = pd.Series(stream(0, "skewed").lognormal(0, 0.7, 1000))
    # The plots, the log SD of the clusters' sizes, and the number of clusters taken.
    even = {
        "SCBI basal area, log SD 0.5": (scbi, 0.5, TAKEN),
        "SCBI basal area, log SD 1": (scbi, 1.0, TAKEN),
        "Bartlett biomass, log SD 1": (study.data("bartlett_census")["bio02"], 1.0, TAKEN),
    }
    skewed = {
        "Douglas-fir volume, log SD 0.5": (fir, 0.5, TAKEN),
        "Douglas-fir volume, log SD 1, 24 clusters": (fir, 1.0, 2 * TAKEN),
        "simulated log-normal, log SD 0.5": (simulated, 0.5, TAKEN),
    }
    tables, count = {}, study.repeats(150, 10)
    for name, (y, log_sd, taken) in (even | skewed).items():
        plots, sized = clustered(y, log_sd), {"cluster_size": "size", "cluster_count": CLUSTERS}
        known = sized | {"population_size": len(y)}
        fitters = {
            "known population, ": fitter(bm.Survey("y", bm.Design(cluster="cluster", **known))),
            "ratio to size, ": fitter(bm.Survey("y", bm.Design(cluster="cluster", **sized))),
        }
        table = coverage(study, fitters, partial(two_stage, plots, taken), y.mean(), count)
        for method in fitters:
            _judge(study, table, name, method, is_skewed=name in skewed)
        if name in skewed:
            design = bm.Design(cluster="draw", probability="chance", **known)
            remedy = {"drawn by size, ": fitter(bm.Survey("y", design))}
            draw = partial(by_size, plots, taken)
            table = pd.concat([table, coverage(study, remedy, draw, y.mean(), count)])
        tables[name] = table
    study.table(pd.concat(tables, names=["clusters", "interval"]))


def _judge(study: Study, table: pd.DataFrame, name: str, method: str, *, is_skewed: bool) -> None:
    found, warned = table.loc[f"{method}posterior", ["95%", "warned, %"]]
    classical, case = table.loc[f"{method}classical", "95%"], f"{name}, {method}"
    study.check(found >= classical - 2 * slack(table), f"{case}no worse")
    study.check((warned > 50) == is_skewed, f"{case}mostly {'warns' if is_skewed else 'quiet'}")
    if found < TARGET - (2 * slack(table) if study.quick else 0):
        study.say(f"{case}covers {found:.0f}%, short of the target of {TARGET}%.")


if __name__ == "__main__":
    main(run)
