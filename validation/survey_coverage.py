"""Coverage and width of survey intervals, over repeated samples of a Douglas-fir census."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

import bayesmens as bm
from bayesmens.inference.run import Run, stream
from validation.study import Study, main

type Sampler = Callable[[pd.DataFrame, int, np.random.Generator], pd.DataFrame]

INTERVALS = (43, 47, 53, 59, 61, 67, 71)  # of the systematic samples; none is in step with the grid


def random(count: int, plots: pd.DataFrame, index: int, rng: np.random.Generator) -> pd.DataFrame:
    return plots.sample(count, random_state=rng)


def systematic(plots: pd.DataFrame, index: int, rng: np.random.Generator) -> pd.DataFrame:
    """Each possible sample in turn."""
    interval, start = [(k, start) for k in INTERVALS for start in range(k)][index]
    return plots[start::interval]


def two_stage(plots: pd.DataFrame, index: int, rng: np.random.Generator) -> pd.DataFrame:
    chosen = plots[plots["row"].isin(rng.choice(plots["row"].unique(), 8, replace=False))]
    return chosen.groupby("row").sample(5, random_state=rng)


def intervals(
    survey: bm.Survey,
    draw: Sampler,
    population: pd.DataFrame,
    families: tuple[str, ...],
    index: int,
) -> dict[str, np.ndarray]:
    """The 95% limits for the mean from one sample, by each method."""
    sample, limits = draw(population, index, stream(index, "survey coverage")), {}
    for family in families:
        sampler = "gibbs" if family == "gamma" or survey.is_hierarchical else "exact"
        fit = replace(survey, family=family).sample(Run(sampler, 1000, 1, index, tune=50), sample)
        limits["classical t"] = fit.classical.summary().loc["mean", ["lower", "upper"]].to_numpy()
        limits[f"{family} model"] = np.quantile(fit.posterior["mean"], [0.025, 0.975])
    return limits


def scored(results: list[dict[str, np.ndarray]], truth: float) -> pd.DataFrame:
    """Each method's coverage, median width in percent of the mean, and negative lower limits."""
    rows = {}
    for method in results[0]:
        lower, upper = np.transpose([result[method] for result in results])
        rows[method] = {
            "samples": len(results),
            "covers, %": round(100 * np.mean((lower <= truth) & (truth <= upper)), 1),
            "width, % of mean": round(100 * np.median(upper - lower) / truth, 1),
            "below zero, %": round(100 * np.mean(lower < 0), 1),
        }
    return pd.DataFrame.from_dict(rows, orient="index")


def run(study: Study) -> None:
    plots = study.data("douglas_fir_census")
    along = np.where(plots["row"] % 2, plots["col"], -plots["col"])  # walked back and forth
    plots = plots.iloc[np.lexsort([along, plots["row"]])]
    whole, both = {"population_size": len(plots)}, ("normal", "gamma")
    rows = whole | {"cluster": "row", "cluster_count": 40, "cluster_size": 40}
    designs = {
        "random, 10 plots": (whole, partial(random, 10), both, 2000),
        "random, 20 plots": (whole, partial(random, 20), both, 2000),
        "systematic, 22–38 plots": (whole | {"systematic": True}, systematic, both, sum(INTERVALS)),
        "8 rows × 5 plots": (rows, two_stage, ("normal",), 500),
    }
    tables = {}
    for name, (design, draw, families, count) in designs.items():
        trial = partial(intervals, bm.Survey("volume", bm.Design(**design)), draw, plots, families)
        results = study.map(trial, range(study.repeats(count, 20)))
        tables[name] = scored(results, plots["volume"].mean())
    study.table(pd.concat(tables, names=["design", "interval"]))
    for name, t_covers in (("random, 10 plots", 90), ("random, 20 plots", 92)):
        gamma, classical = (tables[name].loc[method] for method in ("gamma model", "classical t"))
        study.check(gamma["below zero, %"] == 0, f"{name}: the gamma interval is never negative")
        if not study.quick:
            study.check(gamma["covers, %"] >= 94, f"{name}: the gamma interval covers 94% or more")
            close = abs(classical["covers, %"] - t_covers) < 2  # three standard errors
            study.check(close, f"{name}: the t interval covers about {t_covers}%")


if __name__ == "__main__":
    main(run)
