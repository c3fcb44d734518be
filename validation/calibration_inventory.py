"""Simulation-based calibration of shared variances, unequal clusters, domains and change.

A flat prior on a mean, or on the logarithm of a typical SD, looks the same from every value. So
the ranks are uniform whatever value those parameters are fixed at.
"""

from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import bayesmens as bm
from bayesmens.inference.run import Run
from validation.calibration_surveys import SCALE, SPREAD, Result, drawn
from validation.sbc import calibrate, draws_by_row
from validation.study import Study, main

STRATA, SIZE = 8, 20


def judged(fit: bm.Fit, truth: dict[str, float]) -> Result:
    draws = draws_by_row(fit)
    return truth, {row: draws[row] for row in truth}


def small_strata(post: bool, rng: np.random.Generator, run: Run) -> Result:
    """Two or three plots of twenty in each. As post-strata, they have proper priors too."""
    df = 1 + rng.lognormal(np.log(4), 1.5)
    sigmas, levels = 3 * np.sqrt(df / rng.chisquare(df, STRATA)), np.full(STRATA, 50.0)
    priors = {}
    if post:  # one prior has too little weight to break the symmetry in the typical SD
        priors = {"mean[0]": bm.Normal(50, 3)}
        levels[0] = rng.normal(50, 3)
    y = rng.normal(levels[:, None], sigmas[:, None], (STRATA, SIZE))
    stratum, unit = np.nonzero(np.arange(SIZE) < 2 + np.arange(STRATA)[:, None] % 2)
    design = bm.Design(stratum="stratum", population_size=SIZE)
    if post:
        design = bm.Design(post_stratum="stratum", post_stratum_size=SIZE)
    fit = bm.Survey("y", design, priors=priors).sample(
        run, {"stratum": stratum, "y": y[stratum, unit]}
    )
    return judged(fit, {"mean": y.mean(), "mean[0]": y[0].mean(), "sigma[1]": sigmas[1]})


def gamma_strata(rng: np.random.Generator, run: Run) -> Result:
    """Four strata of six plots, whose cvs are shared."""
    count, taken = 4, 6
    while True:  # samples are kept by what they show, which leaves the posterior as it is
        cvs = abs(rng.standard_t(10)) * np.exp(
            0.5 * abs(rng.standard_t(30)) * rng.normal(size=count)
        )
        levels = stats.truncnorm.rvs(-10 / 3, np.inf, 10, 3, count, random_state=rng)
        stocked = 1 - rng.beta(0.5 / count, 1, count)
        y = rng.gamma(cvs**-2, levels * cvs**2 / stocked, (taken, count))
        is_usable = (y > 1e-30).all() and (y.std(axis=0) > 1e-3 * y.mean(axis=0)).all()
        y *= rng.random(y.shape) < stocked
        if is_usable and ((y > 0).sum(axis=0) > 1).all():
            break
    priors = {f"mean[{h}]": bm.Normal(10, 3) for h in range(count)}
    survey = bm.Survey("y", bm.Design(stratum="h", stratum_weight=1), family="gamma", priors=priors)
    fit = survey.sample(run, {"h": np.tile(np.arange(count), taken), "y": y.ravel()})
    return judged(fit, {"mean": levels.mean(), "cv[0]": cvs[0], "cv[1]": cvs[1]})


def unequal_clusters(rng: np.random.Generator, run: Run) -> Result:
    """Seven clusters of eight, so that the size of the last is known."""
    sizes = np.array([4, 5, 7, 9, 12, 20, 30, 14])
    priors = {"mean": bm.Normal(10, 1), "size_slope": bm.Normal(0.2, 0.2)}
    priors |= {"sigma": SCALE, "cluster_sd": SPREAD}
    true, cluster = drawn(priors, rng), np.repeat(np.arange(8), sizes)
    means = true["mean"] + true["size_slope"] * (sizes - sizes @ sizes / sizes.sum())
    y = rng.normal(rng.normal(means, true["cluster_sd"])[cluster], true["sigma"])
    units = pd.DataFrame({"cluster": cluster, "size": sizes[cluster], "y": y})
    design = bm.Design(
        population_size=sizes.sum(), cluster="cluster", cluster_count=8, cluster_size="size"
    )
    sample = units[cluster < 7].groupby("cluster").head(3)
    return judged(
        bm.Survey("y", design, priors=priors).sample(run, sample), true | {"mean": y.mean()}
    )


def derived(kind: str, rng: np.random.Generator, run: Run) -> Result:
    """Thirty jointly normal units of 120. These posteriors are right only to first order."""
    then = rng.normal(100, 20, 120)
    units = pd.DataFrame({"then": then, "now": 10 + then + rng.normal(0, 8, 120)})
    units["kind"] = np.where(rng.random(120) < 0.4, "oak", "pine")
    means, design = units[["then", "now"]].mean(), bm.Design(population_size=120)
    ratio = means["now"] / means["then"]
    if kind == "change":
        fit = bm.Survey(["then", "now"], design).sample(run, units[:30]).change("then", "now")
        return judged(fit, {"difference": means["now"] - means["then"], "ratio": ratio})
    if kind == "domains":
        oak = units["now"][units["kind"] == "oak"]
        truth = {"mean[domain oak]": oak.mean(), "total[domain oak]": oak.sum()}
        return judged(bm.Survey("now", design, domain="kind").sample(run, units[:30]), truth)
    known = {"auxiliary_mean": means["then"]} if kind == "robust ratio" else {}
    design = bm.Design(population_size=120, auxiliary="then", **known)
    survey = bm.Survey("now", design, "ratio", variance="robust" if known else "plain")
    return judged(survey.sample(run, units[:30]), {"ratio": ratio})


def run(study: Study) -> None:
    models = {
        "shared variances": partial(small_strata, False),
        "post-strata, with a prior": partial(small_strata, True),
        "unequal clusters": unequal_clusters,
        "gamma strata": gamma_strata,
    }
    kinds = ("change", "domains", "estimated denominator", "robust ratio")
    models |= {kind: partial(derived, kind) for kind in kinds}
    tables = []
    for name in ["shared variances", "unequal clusters"] if study.quick else models:
        repeats = {"gibbs": 100} if study.quick else {"gibbs": 120, "nuts": 20}
        if name == "shared variances" and not study.quick:
            repeats["exact"] = 120
        tables.append(calibrate(study, name, models[name], repeats))
    study.table(pd.concat(tables))


if __name__ == "__main__":
    main(run)
