"""Simulation-based calibration of the growth equations, with and without groups."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

import bayesmens as bm
from bayesmens.inference.priors import draw_prior
from bayesmens.inference.run import Run
from bayesmens.stands.data import read_plots
from bayesmens.stands.growth.priors import default_equations, with_model_priors
from bayesmens.stands.growth.sampling import fit_growth
from bayesmens.stands.growth.system import GrowthSystem
from validation.growth_process import HEIGHT_GUIDE, TRUTH, TYPICAL, simulate_plots
from validation.sbc import calibrate, draws_by_row
from validation.study import Study, main

PLOTS = 18
POSITIVE = ("sigma", "plot_sd", "visit_sd", "df", "jump", "stand_sd")
STAND_SDS = {"dominant_height": 0.06, "stems": 0.4}


def trial(centres: dict, rng: np.random.Generator, run: Run) -> tuple[dict, dict]:
    priors = {
        f"{name}[{key}]": bm.LogNormal(centre, 0.5) if key in POSITIVE else bm.Normal(centre, 0.25)
        for name, own in centres.items()
        for key, centre in own.items()
    }
    truth = {row: draw_prior(row, prior, rng, 1).item() for row, prior in priors.items()}
    by_equation = {name: {k: truth[f"{name}[{k}]"] for k in own} for name, own in centres.items()}
    model = bm.GrowthModel(group="stand" if "stems[stand_sd]" in truth else None, priors=priors)
    table = model.table(simulate_plots(by_equation, rng, PLOTS))
    system = GrowthSystem.of(model, table, read_plots(model.structure, table))
    # The parameters are measured from the typical visit, which must not follow the simulated data.
    design = replace(system.design, typical=TYPICAL, height_guide=HEIGHT_GUIDE)
    equations = with_model_priors(model, default_equations(design, system.visits))
    return truth, draws_by_row(fit_growth(replace(system, design=design, equations=equations), run))


def run(study: Study) -> None:
    repeats = {"gibbs": study.repeats(200, 80), "nuts": study.repeats(30, 4)}
    models = {"grouped growth": {k: TRUTH[k] | {"stand_sd": sd} for k, sd in STAND_SDS.items()}}
    if not study.quick:
        models["growth"] = TRUTH
    rows = [
        calibrate(study, name, partial(trial, centres), repeats, draws=200, tune=100)
        for name, centres in models.items()
    ]
    study.table(pd.concat(rows))


if __name__ == "__main__":
    main(run)
