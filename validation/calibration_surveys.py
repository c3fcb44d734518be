"""Simulation-based calibration of the survey models, on the finite population's mean."""

from functools import partial

import numpy as np
import pandas as pd
from scipy import special, stats

import bayesmens as bm
from bayesmens.inference.priors import draw_prior
from bayesmens.inference.run import Run
from validation.sbc import calibrate
from validation.study import Study, main

type Result = tuple[dict[str, float], dict[str, np.ndarray]]

SIZE, COUNT = 48, 12
SCALE, SPREAD = bm.InverseGamma(4, 6), bm.HalfStudentT(6, 1.5)


def fitted(survey: bm.Survey, sample: pd.DataFrame, truth: dict[str, float], run: Run) -> Result:
    posterior = survey.sample(run, sample).posterior
    return truth, {name: posterior[name].to_numpy() for name in truth}


def drawn(priors: dict, rng: np.random.Generator) -> dict[str, float]:
    return {name: float(draw_prior(name, prior, rng, ())) for name, prior in priors.items()}


def one_stage(estimator: str, systematic: bool, rng: np.random.Generator, run: Run) -> Result:
    priors = {
        "mean": {"mean": bm.StudentT(5, 10, 1), "sigma": SPREAD},
        "ratio": {"ratio": bm.Normal(2, 0.3), "sigma": SCALE},
        "regression": {"mean": bm.Normal(10, 1), "slope": bm.Normal(1, 0.3), "sigma": SCALE},
    }[estimator]
    true, x = drawn(priors, rng), rng.gamma(4, 1, SIZE)
    y = true["sigma"] * rng.standard_normal(SIZE)
    if estimator == "ratio":
        y = true.pop("ratio") * x + np.sqrt(x) * y
    else:
        y += true["mean"] + true.get("slope", 0) * (x - x.mean())
    if systematic:  # any trend of the slowest cosines; the model's prior on it is flat
        angles = np.pi * (np.arange(COUNT) + 0.5) / COUNT
        y[:COUNT] += 5 * np.cos(angles) - 3 * np.cos(3 * angles)
    known = {} if estimator == "mean" else {"auxiliary": "x", "auxiliary_total": x.sum()}
    design = bm.Design(population_size=SIZE, systematic=systematic, **known)
    survey = bm.Survey("y", design, estimator, priors=priors)
    return fitted(survey, pd.DataFrame({"x": x, "y": y})[:COUNT], true | {"mean": y.mean()}, run)


def grouped(pool: bool, rng: np.random.Generator, run: Run) -> Result:
    """Six strata, all sampled; or six clusters out of ten. The subsamples are unequal."""
    between, groups = ("stratum_sd", 6) if pool else ("cluster_sd", 10)
    priors = {"mean": bm.Normal(10, 1), "sigma": SCALE, between: SPREAD}
    true = drawn(priors, rng)
    y = rng.normal(rng.normal(true["mean"], true[between], (groups, 1)), true["sigma"], (groups, 8))
    group, unit = np.nonzero(np.arange(8) < np.array([1, 2, 3, 4, 5, 8])[:, None])
    design = (
        bm.Design(stratum="group", population_size=8)
        if pool
        else bm.Design(population_size=80, cluster="group", cluster_count=10, cluster_size=8)
    )
    sample = pd.DataFrame({"group": group, "y": y[group, unit]})
    survey = bm.Survey("y", design, pool=pool, priors=priors)
    return fitted(survey, sample, true | {"mean": y.mean()}, run)


def gamma(estimator: str, rng: np.random.Generator, run: Run) -> Result:
    """With an auxiliary the population is infinite, since the other units' x are not known."""
    priors = {"mean": bm.Normal(10, 3), "cv": bm.InverseGamma(6, 2)}
    level = stats.truncnorm.rvs(-10 / 3, np.inf, 10, 3, random_state=rng)
    cv, zero_share = drawn({"cv": priors["cv"]}, rng)["cv"], rng.beta(0.5, 1)
    x = np.ones(SIZE) if estimator == "mean" else np.linspace(1, 5, COUNT)
    size, tilt = x / x.mean(), 0
    if estimator != "mean":
        tilt = rng.normal(0, 1.5) * (x - 3) / x.std()
    if estimator == "regression":  # between the lines that reach zero 5% beyond the range of x
        size = 1 + rng.uniform(-1, 1) * (x - 3) / 2.2
    chance = special.expit(-special.logit(zero_share) - tilt)
    scale = level * cv**2 / np.average(chance + 0 * x, weights=size)
    y = rng.gamma(size / cv**2, scale) * (rng.random(len(x)) < chance)
    design = (
        bm.Design(population_size=SIZE)
        if estimator == "mean"
        else bm.Design(auxiliary="x", auxiliary_mean=3)
    )
    truth = {"mean": y.mean() if estimator == "mean" else level, "cv": cv, "zero_share": zero_share}
    if estimator == "mean" and not y[COUNT:].any():
        truth["mean"] += rng.normal(0, 1e-9)  # draws with no further stocked plot would tie
    survey = bm.Survey("y", design, estimator, "gamma", priors=priors)
    truth, draws = fitted(survey, pd.DataFrame({"x": x, "y": y})[:COUNT], truth, run)
    return truth, draws | {"mean": draws["mean"] + rng.normal(0, 1e-9, draws["mean"].shape)}


def run(study: Study) -> None:
    models = {
        "mean": partial(one_stage, "mean", False),
        "systematic": partial(one_stage, "mean", True),
        "ratio": partial(one_stage, "ratio", False),
        "regression": partial(one_stage, "regression", False),
        "two-stage": partial(grouped, False),
        "pooled strata": partial(grouped, True),
        "gamma mean": partial(gamma, "mean"),
        "gamma ratio": partial(gamma, "ratio"),
        "gamma regression": partial(gamma, "regression"),
    }
    repeats = {"gibbs": 100} if study.quick else {"gibbs": 300, "nuts": 60}
    chosen = ["regression", "two-stage", "gamma mean"] if study.quick else models
    study.table(pd.concat(calibrate(study, name, models[name], repeats) for name in chosen))


if __name__ == "__main__":
    main(run)
