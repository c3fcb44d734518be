"""Simulation-based calibration of the yield model with nested groups and a covariate."""

from functools import partial

import numpy as np
import pandas as pd

import bayesmens as bm
from bayesmens.inference.priors import draw_prior
from bayesmens.inference.run import Run
from bayesmens.stands.context import StandContext
from bayesmens.stands.data import Plots
from bayesmens.stands.sampling import fit_plots
from validation.sbc import calibrate, draws_by_row
from validation.study import Study, main

STANDS, PLOTS, VISITS, TREES = 5, 10, 20, 60
MEANS = {
    "survival": {"intercept": 0.01, "age": 0.003},
    "basal_area": {
        "intercept": -3.3,
        "ln_dominant_height": 1.1,
        "ln_stems": 0.5,
        "inverse_age": 0,
        "soil=sand": -0.1,
    },
    "height": {
        "intercept": 0,
        "ln_dominant_height": 1,
        "ln_basal_area": 0,
        "ln_stems": 0,
        "ln_relative_dbh": 0.3,
    },
    "stand_volume": {"intercept": -0.8, "ln_basal_area": 1, "ln_dominant_height": 1},
}
SCALES = {name: 0.002 if name == "survival" else 0.08 for name in MEANS}
PRIORS = {
    f"{name}[{term}]": bm.Normal(mean, SCALES[name] / 2)
    for name, terms in MEANS.items()
    for term, mean in terms.items()
}
PRIORS |= {f"{name}[sigma]": bm.LogNormal(scale, 0.3) for name, scale in SCALES.items()}
PRIORS |= {
    f"{name}[{sd}]": bm.HalfStudentT(5, scale)
    for name, scale in SCALES.items()
    for sd in ("stand_sd", "plot_sd")
}
PRIORS["height[plot_visit_sd]"] = bm.HalfStudentT(5, 0.08)


def trial(family: str, rng: np.random.Generator, run: Run) -> tuple[dict, dict]:
    truth = {name: draw_prior(name, prior, rng, 1).item() for name, prior in PRIORS.items()}
    visits = np.arange(VISITS)
    codes = {"stand_sd": visits % STANDS, "plot_sd": visits % PLOTS, "plot_visit_sd": visits}

    def drawn(name: str, terms: dict, rows: np.ndarray = visits) -> np.ndarray:
        values = sum(truth[f"{name}[{term}]"] * terms[term] for term in MEANS[name])
        for sd, groups in codes.items():
            values = values + rng.normal(0, truth.get(f"{name}[{sd}]", 0), VISITS)[groups[rows]]
        errors = rng.normal(size=len(rows)) if family == "normal" else rng.standard_t(4, len(rows))
        return values + truth[f"{name}[sigma]"] * errors

    age, planted = rng.uniform(10, 35, VISITS), rng.uniform(900, 2500, VISITS)
    is_sand = rng.permutation(VISITS) % 2
    terms = {"intercept": np.ones(VISITS), "age": age, "inverse_age": 1 / age, "soil=sand": is_sand}
    terms["ln_dominant_height"] = rng.normal(4 - 6 * age**-0.5, 0.15)
    terms["ln_stems"] = np.log(planted) * (1 - drawn("survival", terms))
    terms["ln_basal_area"] = drawn("basal_area", terms)
    terms["ln_volume"] = drawn("stand_volume", terms)
    stand = {name[3:]: np.exp(values) for name, values in terms.items() if name.startswith("ln_")}
    stand |= {"age": age, "planted": planted} | dict.fromkeys(("d93", "dmin"), np.nan * age)

    visit, relative = np.arange(TREES) % VISITS, rng.normal(0, 0.3, TREES)
    of_trees = {name: values[visit] for name, values in terms.items()}
    dq = np.sqrt(stand["basal_area"] / stand["stems"] * 40_000 / np.pi)
    trees = {
        "visit": visit,
        "dbh": dq[visit] * np.exp(relative),
        "height": np.exp(drawn("height", of_trees | {"ln_relative_dbh": relative}, visit)),
        "volume": np.full(TREES, np.nan),
    }
    model = bm.YieldModel(
        group="stand/plot", covariates={"basal_area": ["soil"]}, family=family, priors=PRIORS
    )
    soil = np.where(is_sand, "sand", "clay")
    table = model.table({"stand": codes["stand_sd"], "plot": codes["plot_sd"], "soil": soil})
    plots = Plots(codes["plot_sd"], stand, trees, StandContext.of_plots(model, table))
    return truth, draws_by_row(fit_plots(model, run, plots, only=MEANS))


def run(study: Study) -> None:
    repeats = {"gibbs": study.repeats(300, 50), "nuts": study.repeats(100, 5)}
    tables = [
        calibrate(study, f"grouped yield, {family}", partial(trial, family), repeats)
        for family in ("normal", "student_t")
    ]
    study.table(pd.concat(tables))


if __name__ == "__main__":
    main(run)
