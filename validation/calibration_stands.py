"""Simulation-based calibration of the yield model's equations and of one stand's Weibull."""

import numpy as np
import pandas as pd

import bayesmens as bm
from bayesmens.inference.priors import draw_prior
from bayesmens.inference.run import Run
from bayesmens.stands.data import Plots
from bayesmens.stands.sampling import fit_plots
from validation.sbc import calibrate, draws_by_row
from validation.study import Study, main

PLOTS, TREES = 14, 4
STAND = {"intercept": 0, "ln_dominant_height": 0, "ln_stems": 0, "inverse_age": 0}
MEANS = {
    "dominant_height": {"intercept": 4, "inverse_sqrt_age": -6},
    "survival": {"age": 0.003},
    "basal_area": STAND | {"intercept": -3.3, "ln_dominant_height": 1.1, "ln_stems": 0.5},
    "d93": STAND | {"intercept": 5, "ln_stems": -0.5, "ln_basal_area": 0.5},
    "dmin": STAND | {"intercept": -1.2, "ln_basal_area": 0, "ln_d93": 1},
    "height": {
        "intercept": 0,
        "ln_dominant_height": 1,
        "ln_basal_area": 0,
        "ln_stems": 0,
        "ln_relative_dbh": 0.3,
    },
}
PRIORS = {
    f"{name}[{term}]": bm.Normal(mean, 0.001 if name == "survival" else 0.05)
    for name, terms in MEANS.items()
    for term, mean in terms.items()
}
PRIORS |= {
    f"{name}[sigma]": bm.InverseGamma(5, 0.002 if name == "survival" else 0.04) for name in MEANS
}
PRIORS["height[plot_sd]"] = bm.HalfStudentT(5, 0.1)
WEIBULL_PRIORS = {"a": bm.Normal(5, 1.2), "b": bm.Normal(14, 2.5), "c": bm.Normal(2.6, 0.5)}


def yield_trial(rng: np.random.Generator, run: Run) -> tuple[dict, dict]:
    truth = {name: draw_prior(name, prior, rng, 1).item() for name, prior in PRIORS.items()}

    def drawn(name: str, terms: dict) -> np.ndarray:
        mean = sum(truth[f"{name}[{term}]"] * terms[term] for term in MEANS[name])
        return rng.normal(mean, truth[f"{name}[sigma]"])

    age, planted = rng.uniform(10, 35, PLOTS), rng.uniform(900, 2500, PLOTS)
    terms = {
        "intercept": np.ones(PLOTS),
        "age": age,
        "inverse_age": 1 / age,
        "inverse_sqrt_age": age**-0.5,
    }
    terms["ln_stems"] = np.log(planted) * (1 - drawn("survival", terms))
    for name in ("dominant_height", "basal_area", "d93", "dmin"):
        terms[f"ln_{name}"] = drawn(name, terms)
    stand = {name[3:]: np.exp(values) for name, values in terms.items() if name.startswith("ln_")}
    visit, relative = np.repeat(np.arange(PLOTS), TREES), rng.normal(0, 0.3, PLOTS * TREES)
    of_trees = {name: values[visit] for name, values in terms.items()} | {
        "ln_relative_dbh": relative
    }
    trees = {
        "visit": visit,
        "dbh": np.sqrt(stand["basal_area"] / stand["stems"] * 40_000 / np.pi)[visit]
        * np.exp(relative),
        "height": np.exp(
            drawn("height", of_trees) + rng.normal(0, truth["height[plot_sd]"], PLOTS)[visit]
        ),
        "volume": np.full(len(visit), np.nan),
    }
    stand |= {"age": age, "planted": planted, "volume": np.full(PLOTS, np.nan)}
    plots = Plots(np.arange(PLOTS), stand, trees)
    return truth, draws_by_row(fit_plots(bm.YieldModel(priors=PRIORS), run, plots))


def weibull_trial(rng: np.random.Generator, run: Run) -> tuple[dict, dict]:
    truth = {"a": -1.0}
    while min(truth.values()) <= 0:  # the priors are cut at zero
        truth = {
            name: draw_prior(name, prior, rng, 1).item() for name, prior in WEIBULL_PRIORS.items()
        }
    dbh = truth["a"] + truth["b"] * rng.weibull(truth["c"], 60)
    lower = 2 * np.floor(dbh[dbh >= 8] / 2)
    model = bm.stands.DiameterDistribution(min_dbh=8, priors=WEIBULL_PRIORS)
    return truth, draws_by_row(model.sample(run, {"lower": lower, "upper": lower + 2}))


def run(study: Study) -> None:
    repeats = {"gibbs": study.repeats(500, 150), "nuts": study.repeats(200, 15)}
    trials = {"yield": yield_trial, "Weibull": weibull_trial}
    study.table(
        pd.concat([calibrate(study, name, trial, repeats) for name, trial in trials.items()])
    )


if __name__ == "__main__":
    main(run)
