"""Simulation-based calibration of tree equations with several factors, covariates and t errors."""

from functools import partial

import numpy as np
import pandas as pd

import bayesmens as bm
from bayesmens.inference.priors import draw_priors, prior_rows
from bayesmens.inference.run import Run
from validation.sbc import calibrate, draws_by_row
from validation.study import Study, main

LINE = {
    ("b0", "b1"): bm.MvNormal([-8, 2.3], [[0.09, -0.025], [-0.025, 0.01]]),
    "sigma": bm.LogNormal(0.15, 0.3),
}
SOIL = {"soil=sand": bm.Normal(0.1, 0.2, lower=0)}
BY_STAND = {"group_sd[stand, b0]": bm.HalfStudentT(5, 0.2)}
BY_PLOT = {"group_sd[plot, b0]": bm.LogNormal(0.1, 0.5)}
GROUPED = {"varying": ["b0"], "covariates": ["soil"], "priors": LINE | SOIL | BY_STAND | BY_PLOT}
# The number of trees, and the model.
MODELS = {
    "nested, Student-t": (
        36,
        bm.TreeEquation("power", group="stand/plot", family="student_t", **GROUPED),
    ),
    "two trees": (2, bm.TreeEquation("power", priors=LINE)),
    "crossed": (36, bm.TreeEquation("power", group=["stand", "plot"], **GROUPED)),
}


def trial(
    count: int, model: bm.TreeEquation, rng: np.random.Generator, run: Run
) -> tuple[dict, dict]:
    rows = prior_rows(model.priors)
    truth = dict(zip(rows, draw_priors(model.priors, rows, rng, 1)[:, 0], strict=True))
    tree = np.arange(count)
    stand, plot, is_sand = tree % 4, tree // 4 % 3, tree % 5 < 2
    dbh = rng.uniform(8, 50, count)
    errors = rng.normal(size=count) if model.family == "normal" else rng.standard_t(4, count)
    log_volume = truth["b0"] + truth["b1"] * np.log(dbh) + truth["sigma"] * errors
    if model.group:
        is_nested = isinstance(model.group, str)
        of_stand = truth["group_sd[stand, b0]"] * rng.normal(size=4)
        of_plot = truth["group_sd[plot, b0]"] * rng.normal(size=12)
        log_volume += truth["soil=sand"] * is_sand + of_stand[stand]
        log_volume += of_plot[plot + 3 * stand * is_nested]
        truth["stand_effect[0, b0]"] = of_stand[0]
        truth["plot_effect[0/0, b0]" if is_nested else "plot_effect[0, b0]"] = of_plot[0]
    trees = {"dbh": dbh, "volume": np.exp(log_volume), "stand": stand, "plot": plot}
    fit = model.sample(run, trees | {"soil": np.where(is_sand, "sand", "clay")})
    return truth, draws_by_row(fit)


def run(study: Study) -> None:
    repeats = {"gibbs": study.repeats(400, 100), "nuts": study.repeats(100, 10)}
    tables = [
        calibrate(study, name, partial(trial, *case), repeats)
        for name, case in list(MODELS.items())[: study.repeats(3, 1)]
    ]
    study.table(pd.concat(tables))


if __name__ == "__main__":
    main(run)
