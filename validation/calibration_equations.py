"""Simulation-based calibration of tree equations."""

from functools import partial

import numpy as np
import pandas as pd

import bayesmens as bm
from bayesmens.inference.priors import draw_prior
from bayesmens.inference.run import Run
from validation.sbc import calibrate, draws_by_row
from validation.study import Study, main

COUNT, GROUPS = 30, 5
BASE = {"b0": bm.Normal(-8, 0.3), "b1": bm.StudentT(5, 2.3, 0.1), "sigma": bm.InverseGamma(4, 0.1)}
BY_GROUP = {"group_sd[b0]": bm.HalfStudentT(5, 0.2), "group_sd[b1]": bm.InverseGamma(4, 0.05)}
POWER = {"variance_power": bm.Normal(0, 0.5)}
MODELS = {
    "normal priors": BASE | {"b1": bm.Normal(2.3, 0.1), "sigma": bm.HalfStudentT(5, 0.2)},
    "Student-t prior": BASE,
    "sampled power": BASE | POWER,
    "pooled": BASE | BY_GROUP,
    "pooled, sampled power": BASE | BY_GROUP | POWER,
}


def trial(priors: dict, rng: np.random.Generator, run: Run) -> tuple[dict, dict]:
    truth = {name: draw_prior(name, prior, rng, 1).item() for name, prior in priors.items()}
    log_dbh, site = np.log(rng.uniform(8, 50, COUNT)), np.arange(COUNT) % GROUPS
    centred = log_dbh - log_dbh.mean()
    level, slope = (truth.get(name, 0) * rng.normal(size=GROUPS) for name in BY_GROUP)
    sd = truth["sigma"] * np.exp(truth.get("variance_power", 0) * centred)
    volume = np.exp(
        rng.normal(truth["b0"] + truth["b1"] * log_dbh + level[site] + slope[site] * centred, sd)
    )
    is_pooled = "group_sd[b0]" in priors
    model = bm.TreeEquation(
        "power",
        priors=priors,
        group="site" if is_pooled else None,
        variance_power="sampled" if "variance_power" in priors else None,
    )
    fit = model.sample(run, {"dbh": np.exp(log_dbh), "volume": volume, "site": site})
    return truth | ({"b1[0]": truth["b1"] + slope[0]} if is_pooled else {}), draws_by_row(fit)


def run(study: Study) -> None:
    tables = []
    for name, priors in list(MODELS.items())[: study.repeats(5, 4)]:
        repeats = {"gibbs": study.repeats(1000, 200), "nuts": study.repeats(300, 30)}
        repeats |= {"exact": repeats["gibbs"]} if name == "normal priors" else {}
        tables.append(calibrate(study, name, partial(trial, priors), repeats))
    study.table(pd.concat(tables))


if __name__ == "__main__":
    main(run)
