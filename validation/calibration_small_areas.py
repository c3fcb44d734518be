"""Simulation-based calibration of small areas, with sampled, unsampled and nearly whole domains."""

import numpy as np
import pandas as pd

import bayesmens as bm
from validation.sbc import calibrate, draws_by_row
from validation.study import Study, main

PRIORS = {
    "intercept": bm.Normal(100, 20),
    "slope[x]": bm.Normal(10, 3),
    "sigma": bm.LogNormal(20, 0.4),
    "domain_sd": bm.HalfStudentT(5, 15),
}
SIZES, TAKEN = np.array([5, 30, 8, 40, 40, 40, 40, 40]), np.array([4, 1, 0, 2, 3, 5, 6, 3])


def trial(rng, run):
    truth = {
        "intercept": rng.normal(100, 20),
        "slope[x]": rng.normal(10, 3),
        "sigma": rng.lognormal(np.log(20), 0.4),
        "domain_sd": 15 * abs(rng.standard_t(5)),
    }
    domain = np.repeat(np.arange(len(SIZES)), SIZES)
    x = rng.normal(0, 1, len(SIZES))[domain] + rng.normal(0, 1, len(domain))
    levels = rng.normal(truth["intercept"], truth["domain_sd"], len(SIZES))
    y = rng.normal(levels[domain] + truth["slope[x]"] * x, truth["sigma"])
    census = pd.DataFrame({"domain": domain, "x": x, "y": y})
    plots = census[census.groupby("domain").cumcount() < TAKEN[domain]]
    domains = census.groupby("domain", as_index=False).mean().assign(size=SIZES)
    fit = bm.SmallAreas("y", auxiliary="x", priors=PRIORS).sample(run, plots, domains)
    return truth | {f"mean[{d}]": domains.loc[d, "y"] for d in range(4)}, draws_by_row(fit)


def run(study: Study) -> None:
    repeats = {"gibbs": study.repeats(400, 80), "nuts": study.repeats(150, 6)}
    study.table(calibrate(study, "SmallAreas", trial, repeats))


if __name__ == "__main__":
    main(run)
