"""Repeated samples of a census: how often each interval covers the census's own value."""

import warnings
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

import bayesmens as bm
from bayesmens.inference.quantities import as_rows
from bayesmens.inference.run import Run, stream
from validation.study import Study

LEVELS = np.array([0.5, 0.8, 0.95])
_TAILS = np.array([(1 - LEVELS) / 2, (1 + LEVELS) / 2])

type Draw = Callable[[np.random.Generator], pd.DataFrame]
# Takes a sample and a run, and gives a fit.
type Fitter = Callable[[pd.DataFrame, Run], Any]


def fitter(survey: bm.Survey) -> Fitter:
    return partial(_fit, survey)


def coverage(
    study: Study,
    fitters: Mapping[str, Fitter],
    draw: Draw,
    truth: float,
    count: int,
    row: str = "mean",
) -> pd.DataFrame:
    """A line for each fitter's posterior and, but for the gamma family's, its classical interval.

    Widths are of the 95% interval, and are medians over the first classical one's.
    """
    trials = [t for t in study.map(partial(_trial, fitters, draw, row), range(count)) if t]
    lines = {}
    for method in trials[0]:
        limits, centres, warned = (np.array([t[method][i] for t in trials]) for i in range(3))
        first = np.array([next(iter(t.values()))[0] for t in trials])
        covers = 100 * ((limits[:, 0] <= truth) & (truth <= limits[:, 1])).mean(axis=0)
        lines[method] = {
            "samples": len(trials),
            **{f"{p:.0%}": round(value) for p, value in zip(LEVELS, covers, strict=True)},
            "width": round(np.median(np.diff(limits[..., -1]) / np.diff(first[..., -1])), 2),
            "bias, %": round(100 * (centres.mean() / truth - 1), 1),
            "warned, %": round(100 * warned.mean()),
        }
    return pd.DataFrame.from_dict(lines, orient="index")


def slack(table: pd.DataFrame) -> float:
    """Two standard errors of a coverage of 95%, in points."""
    return 2 * np.sqrt(95 * 5 / table["samples"].iloc[0])


def _fit(survey: bm.Survey, sample: pd.DataFrame, run: Run) -> Any:
    sampler = "nuts" if survey.family == "gamma" else "gibbs" if survey.is_hierarchical else "exact"
    return survey.sample(Run(sampler, run.draws, 1, run.seed, tune=200), sample)


def _trial(fitters: Mapping[str, Fitter], draw: Draw, row: str, index: int) -> dict[str, Any]:
    """By method: its limits (side, level), its estimate, and whether it warned of the interval."""
    sample, found = draw(stream(index, "census")), {}
    for name, fit_to in fitters.items():
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                fit = fit_to(sample, Run("exact", 800, 1, index))
            except bm.DataError:  # a sample with none of a rare species
                return {}
        warned = any("the interval" in str(w.message) or "patchy" in str(w.message) for w in caught)
        if fit.model.family != "gamma":
            estimate, error, df, _ = fit.classical.estimates.loc[row]
            found[f"{name}classical"] = (
                estimate + error * special.stdtrit(df, _TAILS),
                estimate,
                False,
            )
        rows, draws, _ = as_rows(fit.posterior)
        own = draws[rows.index(row)]
        found[f"{name}posterior"] = np.quantile(own, _TAILS), np.median(own), warned
    return found
