"""Ratio, regression, change, domains and post-strata, by repeated samples of two censuses."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

import bayesmens as bm
from bayesmens.inference.run import Run
from validation.census import coverage, fitter, slack
from validation.study import Study, main


def random(plots: pd.DataFrame, count: int, rng: np.random.Generator) -> pd.DataFrame:
    return plots.sample(count, random_state=rng)


def change(survey: bm.Survey, sample: pd.DataFrame, run: Run) -> bm.Fit:
    return survey.sample(run, sample).change(*survey.response)


def run(study: Study) -> None:
    scbi, bartlett = study.data("scbi_census"), study.data("bartlett_census")
    scbi = scbi[["basal_area_2008", "basal_area_2018"]]
    bartlett = bartlett[["bio91", "bio02", "band"]]
    visits = {
        "SCBI": (scbi, "basal_area_2008", "basal_area_2018"),
        "Bartlett": (bartlett, "bio91", "bio02"),
    }
    count, tables = study.repeats(150, 12), {}
    for place, (plots, then, now) in visits.items():
        whole = bm.Design(population_size=len(plots))
        known = replace(whole, auxiliary=then, auxiliary_total=plots[then].sum())
        for estimator, taken in (("ratio", 10), ("regression", 10), ("regression", 30)):
            survey = bm.Survey(now, known, estimator)
            fitters = {"": fitter(survey), "robust ": fitter(replace(survey, variance="robust"))}
            draw, truth = partial(random, plots, taken), plots[now].mean()
            tables[f"{place} {estimator}, {taken}"] = coverage(study, fitters, draw, truth, count)
        paired = {"": partial(change, bm.Survey([then, now], whole))}
        draw, gain = partial(random, plots, 20), (plots[now] - plots[then]).mean()
        tables[f"{place} change, 20"] = coverage(study, paired, draw, gain, count, "difference")

    whole, draw = bm.Design(population_size=len(bartlett)), partial(random, bartlett, 40)
    band = bartlett["band"].iloc[0]
    domain = {"": fitter(bm.Survey("bio02", whole, domain="band"))}
    truth, row = bartlett["bio02"][bartlett["band"] == band].mean(), f"mean[domain {band}]"
    tables["Bartlett domain, 40"] = coverage(study, domain, draw, truth, count, row)
    post = replace(whole, post_stratum="band", post_stratum_size=bartlett["band"].value_counts())
    fitters, truth = {"": fitter(bm.Survey("bio02", post))}, bartlett["bio02"].mean()
    tables["Bartlett post-strata, 40"] = coverage(study, fitters, draw, truth, count)

    for name, table in tables.items():
        method = "robust " if "robust posterior" in table.index else ""
        found, classical = table.loc[[f"{method}posterior", f"{method}classical"], "95%"]
        study.check(found >= classical - slack(table), f"{name}: the {method}posterior is no worse")
    study.table(pd.concat(tables, names=["case, plots", "interval"]).drop(columns="warned, %"))


if __name__ == "__main__":
    main(run)
