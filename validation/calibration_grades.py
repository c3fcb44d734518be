"""Simulation-based calibration of the grade yield models, under proper priors."""

import numpy as np
import pandas as pd
from scipy import special, stats

import bayesmens as bm
from bayesmens.grades import composition
from validation.calibration_nested import from_priors, rows_of
from validation.sbc import calibrate
from validation.study import Study, main

GRADES = ["a", "b", "c"]
SIGMA = bm.InverseGamma(4, 0.004)
NORMAL_PRIORS = {
    "a[intercept]": bm.Normal(0.3, 0.02),
    "a[x]": bm.StudentT(5, 0.05, 0.02),
    "b[intercept]": bm.Normal(0.35, 0.02),
    "b[x]": bm.Normal(0, 0.02),
}
COMPOSITION = bm.GradeYield(GRADES, ["x"], family="compositional")


def normal_trial(rng, run):
    x, shares = np.linspace(-1, 1.5, 8), np.array(-1.0)
    # Drawing everything again selects on the data alone, which leaves the ranks uniform.
    while (shares < 0).any():
        truth = from_priors(NORMAL_PRIORS, rng)
        scale = 2 * SIGMA.scale * np.array([[1, -0.5], [-0.5, 1]])
        covariance = stats.invwishart.rvs(2 * SIGMA.shape + 1, scale, random_state=rng)
        lines = np.column_stack([truth[f"{g}[intercept]"] + truth[f"{g}[x]"] * x for g in "ab"])
        free = lines + rng.multivariate_normal([0, 0], covariance, len(x))
        shares = np.column_stack([free, 1 - free.sum(axis=1)])
    variances = [*np.diag(covariance), covariance.sum()]
    truth |= {f"sigma[{grade}]": v**0.5 for grade, v in zip(GRADES, variances, strict=True)}
    truth["c[x]"] = -truth["a[x]"] - truth["b[x]"]
    model = bm.GradeYield(GRADES, ["x"], priors=NORMAL_PRIORS | {"sigma": SIGMA})
    fit = model.sample(run, pd.DataFrame(shares, columns=GRADES).assign(x=x))
    return truth, rows_of(fit.posterior)


def composition_trial(rng, run):
    """Under the default priors, with logs simulated apart from the library's own code."""
    x = np.tile(np.linspace(-1, 1, 10), 2)
    design = np.column_stack([np.ones(len(x)), x])
    priors = composition.filled_priors(COMPOSITION.priors, GRADES, COMPOSITION.predictors, design)
    underflows = True
    while underflows:  # a part too small for a float would be read as none
        truth, log_left, logs = from_priors(priors, rng), np.zeros(len(x)), []
        for grade in GRADES[:-1]:
            share, none, whole = (
                truth[f"{part}[{grade}, at_mean]"] + truth[f"{part}[{grade}, x]"] * x
                for part in ("share", "none", "all")
            )
            shapes = np.exp(truth[f"log_precision[{grade}]"]) * special.expit([share, -share])
            split = special.log_softmax(stats.loggamma.rvs(shapes, random_state=rng), axis=0)
            outcome = rng.gumbel([none, whole, 0 * x]).argmax(axis=0)
            split[:, outcome == 0], split[:, outcome == 1] = [[-np.inf], [0]], [[0], [-np.inf]]
            logs.append(log_left + split[0])
            log_left = log_left + split[1]
        logs = np.column_stack([*logs, log_left])
        underflows = (logs[np.isfinite(logs)] < -700).any()
    fit = COMPOSITION.sample(run, pd.DataFrame(np.exp(logs), columns=GRADES).assign(x=x))
    return truth, rows_of(fit.posterior)


def run(study: Study) -> None:
    repeats = {"gibbs": study.repeats(300, 50), "nuts": study.repeats(100, 6)}
    trials = {"GradeYield, normal": normal_trial, "GradeYield, compositional": composition_trial}
    study.table(pd.concat(calibrate(study, name, trial, repeats) for name, trial in trials.items()))


if __name__ == "__main__":
    main(run)
