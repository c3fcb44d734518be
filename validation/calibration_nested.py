"""Simulation-based calibration of the crop survey models, under proper priors."""

import numpy as np
import pandas as pd

import bayesmens as bm
from bayesmens.inference.priors import draw_prior
from bayesmens.inference.quantities import as_rows
from validation.sbc import calibrate
from validation.study import Study, main

LEVELS = ["block", "tree", "primary"]
NESTED_PRIORS = {
    "mean": bm.StudentT(5, 10, 2),
    "variance[block]": bm.HalfStudentT(3, 1),
    "variance[tree]": bm.InverseGamma(3, 2),
    "variance[primary]": bm.HalfStudentT(3, 1),
    "variance[residual]": bm.InverseGamma(3, 2),
}
DOUBLE_PRIORS = {
    "mean": bm.Normal(10, 2),
    "slope": bm.StudentT(5, 1, 0.5),
    "variance[block]": bm.HalfStudentT(3, 1),
    "variance[residual]": bm.InverseGamma(3, 2),
    "covariate.mean": bm.Normal(5, 1),
    "covariate.variance[block]": bm.HalfStudentT(3, 1),
    "covariate.variance[residual]": bm.InverseGamma(4, 6),
}
UNDERCOUNT_PRIORS = {"ratio": bm.Normal(1.15, 0.05), "sigma": bm.InverseGamma(6, 2)}


def from_priors(priors, rng):
    """True values by summary row; a scale's is an SD."""
    return {name: float(draw_prior(name, prior, rng, ())) for name, prior in priors.items()}


def as_summarised(truth):
    return {name: value**2 if "variance" in name else value for name, value in truth.items()}


def rows_of(draws):
    names, values, _ = as_rows(draws)
    return dict(zip(names, values, strict=True))


def nested_trial(rng, run):
    truth = from_priors(NESTED_PRIORS, rng)
    rows = np.indices((5, 3, 2, 2)).reshape(4, -1).T
    table = pd.DataFrame(rows[rng.random(len(rows)) < 0.8, :3], columns=LEVELS)
    means = np.full(len(table), truth["mean"])
    for depth, level in enumerate(LEVELS, start=1):
        codes = table.groupby(LEVELS[:depth]).ngroup().to_numpy()
        means += rng.normal(0, truth[f"variance[{level}]"], codes.max() + 1)[codes]
    table["y"] = rng.normal(means, truth["variance[residual]"])
    fit = bm.NestedSurvey("y", LEVELS, priors=NESTED_PRIORS).sample(run, table)
    primary = fit.predict(table.head(1), "mean", seed=run.seed).draws["y"]
    return (
        as_summarised(truth) | {"one primary": means[0]},
        rows_of(fit.posterior) | {"one primary": primary},
    )


def double_sampling_trial(rng, run):
    truth, shape = from_priors(DOUBLE_PRIORS, rng), (6, 8)
    sizes = rng.normal(truth["covariate.mean"], truth["covariate.variance[block]"], (6, 1))
    levels = rng.normal(truth["mean"], truth["variance[block]"], (6, 1))
    x = rng.normal(sizes, truth["covariate.variance[residual]"], shape)
    centre = x.mean(axis=1, keepdims=True)
    y = rng.normal(levels + truth["slope"] * (x - centre), truth["variance[residual]"])
    y[:, 3:] = np.nan
    table = {"block": np.indices(shape)[0].ravel(), "x": x.ravel(), "y": y.ravel()}
    fit = bm.nested.DoubleSampling("y", "x", "block", priors=DOUBLE_PRIORS).sample(run, table)
    first = (levels + truth["slope"] * (sizes - centre))[0, 0]
    return as_summarised(truth) | {"mean[0]": first}, rows_of(fit.posterior)


def undercount_trial(rng, run):
    truth, counted = from_priors(UNDERCOUNT_PRIORS, rng), rng.integers(30, 150, 8)
    stripped = rng.normal(truth["ratio"] * counted, truth["sigma"] * np.sqrt(counted))
    model = bm.nested.Undercount("counted", "stripped", priors=UNDERCOUNT_PRIORS)
    return truth, rows_of(model.sample(run, {"counted": counted, "stripped": stripped}).posterior)


def run(study: Study) -> None:
    repeats = {"gibbs": study.repeats(400, 80), "nuts": study.repeats(100, 6)}
    trials = {
        "NestedSurvey": nested_trial,
        "DoubleSampling": double_sampling_trial,
        "Undercount": undercount_trial,
    }
    study.table(pd.concat(calibrate(study, name, trial, repeats) for name, trial in trials.items()))


if __name__ == "__main__":
    main(run)
